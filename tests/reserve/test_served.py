"""Follow-ups on a served cluster, as the operator and agents meet them."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from tests.papers import test_weights as weights
from tests.reserve.made import answers, reserved
from tests.rig.cluster import Cluster
from tests.rig.waiting import eventually
from tglm_dist import Fit, InputError, RefusedError
from tglm_dist.lab.planning.follow_ups import dry_run
from tglm_dist.lab.throwaway import throwaway_cluster
from tglm_dist.store import tables
from tglm_dist.study.follow_ups import Request

MODEL = {"family": "linear", "formula": "sleep ~ smokes + I(age > 50)"}
ROWS = answers(400)


@pytest.fixture(scope="module")
def own():
    with throwaway_cluster(lifetime_epsilon=1e4, shards=2) as server:
        yield Cluster(server)


def settled(cluster, name, rows=ROWS, **changes):
    cluster.operator.create_study(reserved(name, **changes))
    cluster.operator.open_round(name)
    credentials = cluster.report(name, rows)
    return cluster.operator.close_round(name), credentials


def stored(cluster, round):
    """How many keys and batches of reports the store has for it."""
    with cluster.folder.open_store(witnessed=False) as store, store.read() as connection:
        counts = (
            sa.select(sa.func.count()).where(table.c.round == round.round_id)
            for table in (tables.round_keys, tables.report_batches)
        )
        return tuple(map(connection.scalar, counts))


def test_a_follow_up_fits_the_kept_reports_once_and_changes_no_payment(own, tmp_path):
    operator = own.operator
    round, credentials = settled(own, "once", privacy={"epsilon": 100.0})
    receipts, release = own.receipts(round.round_id, credentials), operator.release("once")
    spent = [agent.epsilon_spent for agent in operator.agents()]
    with ThreadPoolExecutor(3) as threads:
        first, *repeats = threads.map(lambda _: operator.analyse("once", share=0.2, **MODEL), range(3))
    assert all(each.estimate == first.estimate for each in repeats) and first.chosen_after_round
    x = np.column_stack([np.ones(400), ROWS[:, 3], ROWS[:, 0] > 50])
    exact = np.linalg.lstsq(x, ROWS[:, 4])[0]
    assert list(first.coefficients.values()) == pytest.approx(exact, abs=0.2)
    reserve = operator.round("once").reserve
    assert (reserve.left, reserve.follow_ups, reserve.reports, reserve.ended) == (0.1, 1, 400, "")
    assert reserve.kept_until == round.ended_at + 90 * 86400
    with pytest.raises(RefusedError, match=r"0\.1 left"):
        operator.analyse("once", share=0.11, **MODEL)
    with pytest.raises(InputError, match="age"):
        operator.analyse("once", share=0.1, family="linear", formula="sleep ~ agee")
    assert all(stored(own, round)) and not operator.verify_ledger().problems

    last = operator.analyse("once", share=0.1, summarise=["smokes"], by=["region"])
    assert last.summaries["smokes"].levels["yes"].share == pytest.approx(ROWS[:, 3].mean(), abs=0.03)
    assert operator.round("once").reserve.ended == "spent"
    eventually(lambda: stored(own, round) == (0, 0))
    eventually(lambda: not any(actor.reports for actor in operator.status().actors))
    assert operator.analyse("once", share=0.2, **MODEL).estimate == first.estimate
    with pytest.raises(RefusedError, match="it was spent"):
        operator.analyse("once", share=0.05, **MODEL)
    assert own.receipts(round.round_id, credentials) == receipts and operator.release("once") == release
    assert [agent.epsilon_spent for agent in operator.agents()] == spent

    (file := tmp_path / "release.json").write_text(json.dumps(operator.export_release("once")))
    loaded = Fit.load(file, key=operator.status().signing_key)
    assert [each.estimate for each in loaded.follow_ups] == [first.estimate, last.estimate]
    assert not operator.verify_ledger().problems


def test_attested_weights_bind_and_weigh_a_round_and_its_follow_up(own):
    rows = weights.people(400)
    money = {"currency": "USD", "min": 1, "max": 2}
    keys = {"summaries": weights.SUMMARIES, "reserve": {"share": 0.3, "keep": "1d"}, "payment": money}
    own.operator.create_study(weights.study_of("linear", weights.FAINT, **keys))
    own.operator.open_round("weighted")
    credentials = own.credentials({f"weighted-{at}": {"w": w} for at, w in enumerate(rows[:, -1].tolist())})
    heavier = credentials[0].report(own.announcement("weighted"), np.append(rows[0, :-1], 4.0), 1)
    assert own.submit([heavier]) == ["attested_mismatch"]
    own.report("weighted", rows, credentials)
    own.operator.close_round("weighted")
    fit = own.operator.result("weighted")
    later = own.operator.analyse("weighted", share=0.3, family="poisson", formula="visits ~ age")
    for family, each in ("linear", fit), ("poisson", later):
        expected = weights.plain(family, rows, each.cut)
        assert each.coefficients["age"] == pytest.approx(expected.params[1], abs=3 * expected.bse[1])
    country = weights.mean_and_error(rows, weights.REGION)[0]
    assert fit.summaries["region"].levels["country"].share == pytest.approx(country, abs=0.04)


def test_reports_are_erased_when_the_time_is_up(own):
    round, _ = settled(own, "brief", ROWS[:20], reserve={"share": 0.3, "keep": "1s"})
    eventually(lambda: stored(own, round) == (0, 0))
    with pytest.raises(RefusedError, match="time was up"):
        own.operator.analyse("brief", share=0.1, **MODEL)


def test_without_a_reserve_nothing_is_kept(own):
    round, _ = settled(own, "none", ROWS[:20], reserve=None)
    eventually(lambda: stored(own, round) == (0, 0))
    assert round.reserve is None and "follow_ups" not in own.operator.export_release("none")
    with pytest.raises(RefusedError, match="no_reserve"):
        own.operator.analyse("none", share=0.1, **MODEL)


def test_a_forgotten_persons_report_is_in_no_later_follow_up(own):
    rows = ROWS[:30].copy()
    rows[:, 1] = [2] + [0] * 29
    _, credentials = settled(own, "forgets", rows, privacy={"epsilon": 100.0}, payment=None)
    (label,) = (each.label for each in own.operator.agents() if each.agent_id == credentials[0].agent_id)
    before = own.operator.analyse("forgets", share=0.15, summarise=["region"])
    own.operator.forget(label)
    after = own.operator.analyse("forgets", share=0.149, summarise=["region"])
    assert (before.n, after.n, after.estimate.forgotten) == (30, 29, 1)
    assert own.operator.round("forgets").reserve.reports == 29
    assert not own.operator.verify_ledger().problems


def test_from_the_command_line(own, tmp_path):
    own.operator.create_study(reserved("typed"))
    own.operator.open_round("typed")
    own.agent(home := tmp_path / "agent").close()
    typed = ("age=40", "region=west", "drinks=1", "smokes=no", "sleep=7")
    told = " ".join(own.run("agent", "submit", "typed", *typed, "--home", home).stderr.split())
    assert "up to 90 days" in told and "erases them when the round ends" not in told
    own.report("typed", ROWS)
    own.operator.close_round("typed")
    asking = ("round", "analyse", "typed", "--family", "linear", "--formula", "sleep ~ age", "--share", "0.2")
    expected = own.json(*asking, "--dry-run", "--assume", "sleep=6.8+-1.1")
    assert (expected["left"], expected["n"], own.operator.round("typed").reserve.left) == (0.1, 401, 0.3)
    assert list(expected["margins"]) == ["intercept", "age"]
    shown = own.run(*asking, "--subset", "age > 20", "--focus", "age").stdout
    assert "not preregistered" in shown and "0.1 of the round's budget left" in shown

    file, table = tmp_path / "release.json", tmp_path / "one.csv"
    file.write_text(own.run("round", "result", "typed", "--json").stdout)
    assert "Valid: Follow-up 1, chosen after" in own.run("round", "verify", file).stdout
    assert "not preregistered" in own.run("round", "result", "typed", "--follow-up", 1, "--csv", table).stdout
    assert "chosen_after_round" in table.read_text()
    edited = json.loads(file.read_text())
    edited["follow_ups"][0]["coefficients"]["age"] += 1
    file.write_text(json.dumps(edited))
    assert "edited" in own.run("round", "verify", file, succeeds=False).stderr
    assert "Follow-up 1, chosen after" in own.run("agent", "payment", "typed", "--home", home).stdout
    assert "reports are erased" in own.run("round", "erase", "typed", "--round", 1).stdout
    eventually(lambda: stored(own, own.operator.round("typed")) == (0, 0))
    with pytest.raises(RefusedError, match="reserve_ended"):
        dry_run(own.operator, "typed", None, Request(0.1, **MODEL))
