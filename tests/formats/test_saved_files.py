"""What each release stored opens, whole, and its rounds can be finished, paid and checked.

Each store was left like this:
- visits 1 is settled and paid; visits 2 is settled, and its batch is exported but not confirmed.
- visits 3 is collecting, with four reports of which bob's is withdrawn. cy's is kept in its folder, unsent.
- paper 1 is cancelled; paper 2, a closed form with four reports, was closing when the server stopped.
- ann has an attested region, gone is revoked, and four invitations are unused.

Those of 0.2.0 also have, with the keys rotated while visits 3 and sleep 2 were collecting:
- sleep, with two models, declines, summaries, a lottery, spot checks, links and a panel. Its round 1 is paid,
  and left out the panel's id `invented`. Round 2 is collecting, with 32 reports and its true answers.
- skipped-medicine 1, with 101 reports and no lottery, collecting. dee declined answers in all three.
- leaver, who was paid and forgotten, and an archived study.

tests/web/page/test_saved_devices.py carries on from what the page kept.
"""

import json
from decimal import Decimal

import pytest

from tests.formats.saved import ANSWERS, RELEASES, SECOND, SLEEP, Copy
from tests.formats.wire import within
from tests.rig.cluster import tglm
from tests.rig.web import Door
from tglm_dist import Fit, RefusedError


@pytest.mark.parametrize(
    ("kind", "backup_of"),
    [("sqlite", None), ("postgresql", None), ("sqlite", "postgresql"), ("postgresql", "sqlite")],
)
@pytest.mark.parametrize("saved", RELEASES, ids=str)
def test_a_cluster_and_its_agents_carry_on(saved, kind, backup_of, tmp_path, request):
    url = request.getfixturevalue("postgresql").new_database() if kind == "postgresql" else ""
    copy, source, restored = Copy(saved, tmp_path, url), backup_of or kind, bool(backup_of)
    expected = saved.recorded(f"{source}/expected.json")
    copy.load_agents(source)
    if restored:
        (tmp_path / "backup").write_bytes(saved.unpacked(f"{source}/backup"))
        tglm("restore", tmp_path / "backup", "--dir", copy.folder, env=copy.environment)
    else:
        copy.load_store()
    with copy.served() as operator:
        if saved == SECOND:
            _find_what_was_left(copy, operator, expected, restored)
        for number, release in enumerate(expected["releases"], 1):
            assert operator.export_release("visits", number) == release
        (tmp_path / "release.json").write_text(json.dumps(release))
        assert "Valid" in tglm("round", "verify", tmp_path / "release.json", "--dir", copy.folder).stdout
        for number, payouts in enumerate(expected["batches"], 1):
            batch = operator.export_payouts(number, after_restore=restored)
            found, payouts = (
                [payout for payout in each if payout["agent_id"] != expected.get("forgotten")]
                for each in ([payout.model_dump() for payout in batch.payouts], payouts)
            )
            assert within(found, payouts) == payouts
            assert batch.confirmed == (number == 1)
        operator.confirm_payouts(2)
        assert operator.round("paper", 1).state == "cancelled"
        assert operator.round("visits").state == ("held" if restored else "collecting")
        if not restored:
            _report_late(copy, expected)
        for study, reports in {"paper": 4, "visits": 3 if restored else 6}.items():
            closed = operator.close_round(study, after_restore=restored)
            assert (closed.state, operator.release(study).n) == ("settled", reports)

        more = _finish_the_questionnaires(copy, operator, expected, restored) if saved == SECOND else 0

        with copy.agent("ann") as ann:
            account = ann.account()
            assert ann.terms("visits").attested == {"region": "south"}
        paid = {(p.study, p.round): p for p in account.payments if p.state == "settled"}
        assert len(paid) == 4 and all(payment.checked for payment in paid.values())
        assert [paid["visits", number].amount for number in (1, 2)] == list(
            map(Decimal, expected["payments"])
        )
        assert account.epsilon == pytest.approx(expected["epsilon"])
        with copy.agent("gone") as gone, pytest.raises(RefusedError, match="revoked"):
            gone.account()

        last = operator.export_payouts(after_restore=restored)
        owed = {payout.currency: payout.minor_units for payout in last.payouts if payout.label == "ann"}
        before = sum(p["minor_units"] for batch in expected["batches"] for p in batch if p["label"] == "ann")
        # Parts of a cent carry over from batch to batch.
        assert before + owed["USD"] == int(100 * sum(paid["visits", n].amount for n in (1, 2, 3)))
        assert owed["EUR"] == int(100 * paid["paper", 2].amount)
        operator.confirm_payouts(last.batch)
        books = operator.verify_ledger()
        assert (books.receipts + books.erased, books.batches, books.problems) == (
            (17 if restored else 20) + more,
            3,
            [],
        )
        assert operator.open_round("visits").round == 4


def _find_what_was_left(copy, operator, expected, restored):
    agents = [agent.model_dump() for agent in operator.agents()]
    assert within(agents, expected["agents"]) == expected["agents"]
    for round in expected["rounds"]:
        if not (restored and round["state"] == "collecting"):
            found = next(r for r in operator.rounds() if r.round_id == round["round_id"])
            assert within(found.model_dump(), round) == round
    sample = [agent.model_dump() for agent in operator.sample("sleep")]
    # Nobody can still report in a held round.
    sampled = [agent for agent in expected["sleep"]["sample"] if agent["reported"] or not restored]
    assert within(sample, sampled) == sampled
    assert operator.study("ausencias").archived
    assert [agent.agent_id for agent in operator.invite(4, key="spare")] == [7, 8, 9, 10]
    assert operator.export_release("sleep", 1) == expected["sleep"]["release"]

    door, links = Door(copy.web_address, patience=90), expected["links"]
    assert operator.panel("sleep").link == copy.moved(links["panel"])
    assert {door.open(links[name]).study for name in ("lin", "newcomer", "panel")} == {"sleep"}
    with pytest.raises(RefusedError, match="dead"):
        door.open(links["leaver"])
    with pytest.raises(RefusedError, match="id_taken"):
        door.join(links["panel"], "member")


def _finish_the_questionnaires(copy, operator, expected, restored):
    """Returns the number of their receipts."""
    if not restored:
        with copy.enrol("later", expected["invitations"][1]) as late:
            late.submit("sleep", SLEEP)
    reports = {"sleep": 32 if restored else 33, "skipped-medicine": 101}
    for study, count in reports.items():
        closed, result = operator.close_round(study, after_restore=restored), operator.result(study)
        assert (closed.state, result.n, len(result.models)) == ("settled", count, 2) and result.summaries
    given = [agent for agent in expected["sleep"]["sample"] if agent["reported"] and agent["given"]]
    # The late report may be in the sample too.
    assert operator.round("sleep").checked - len(given) in (0, 1) and given
    with copy.agent("dee") as dee:
        first, second, plain = dee.account().payments
    assert all(payment.checked for payment in (first, second, plain))
    assert first.amount == Decimal(expected["sleep"]["payment"])
    assert second.amount in (Decimal("0.5"), 2) and second.draw is not None and plain.draw is None
    return 44 + sum(reports.values())


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_an_exported_release_is_read_with_every_key_that_signed_it(kind, tmp_path):
    expected, file = SECOND.recorded(f"{kind}/expected.json"), tmp_path / "release.json"
    operator = SECOND.recorded("cluster/operator.json")
    first, latest = operator["signing_key"], *operator["later_signing_keys"]
    for release, key in (
        (expected["early_release"], first),
        (expected["sleep"]["release"], first),
        (expected["sleep"]["release"], latest),
    ):
        file.write_text(json.dumps(release))
        result = Fit.load(file, key=key)
        assert result.coefficients == release["coefficients"]
        assert result.models["naps"].std_errors == release["models"]["naps"]["std_errors"]
        assert result.summaries.keys() == release["summaries"].keys() and "naps" in result.summary()


def _report_late(copy, expected):
    with copy.agent("cy") as cy, copy.agent("bob") as bob:
        cy.submit("visits", ANSWERS)
        bob.submit("visits", ANSWERS)
    with copy.enrol("late", expected["invitations"][0]) as late:
        late.submit("visits", ANSWERS)
