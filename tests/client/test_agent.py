"""The agent's client against a served cluster."""

import asyncio
import json
import shutil
import subprocess
import sys
from contextlib import closing
from decimal import Decimal

import pytest

from tests.rig.cluster import tglm
from tests.rig.meddling import lose, meddle
from tests.rig.studies import ANSWERS, make_rows
from tglm_dist import Agent, AsyncAgent, InputError, Offer, Payment, RefusedError, UnavailableError
from tglm_dist.protocol.refusals import refusal
from tglm_dist.protocol.v1 import agent_pb2 as pb


@pytest.fixture
def study(cluster):
    name = cluster.open()
    cluster.report(name, make_rows(20))
    return name


@pytest.fixture
def agent(cluster, tmp_path):
    with cluster.agent(tmp_path / "agent") as enrolled:
        yield enrolled


def refused(reason):
    return pytest.raises(RefusedError, match=rf"\({reason}\)")


def test_a_report_is_paid_and_the_payment_checked(cluster, study, agent, tmp_path):
    offer = agent.terms(study)
    assert (offer.epsilon, offer.delta, offer.min_payment, offer.max_payment) == (1, 1e-6, Decimal("0.5"), 2)
    with refused("no_report"):
        agent.payment(study)
    agent.submit(offer, ANSWERS)
    agent.submit(study, {"Visits": "3", "AGE": 40.0, "region": " South "})
    with refused("second_report"):
        agent.submit(study, ANSWERS | {"visits": 4})
    with refused("not_settled"):
        agent.payment(study, wait=0.2)
    assert cluster.operator.close_round(study).reports == 21
    paid, account = agent.payment(study), agent.account()
    assert paid.checked and 0.5 <= paid.amount <= 2 and account.payments == [paid]
    assert account.epsilon == pytest.approx(1) and account.cluster_lifetime_epsilon == 3
    files = list((tmp_path / "agent").iterdir())
    assert {file.stat().st_mode & 0o077 for file in files} == {0}
    assert "south" not in "".join(file.read_text() for file in files)


def test_the_stream_pushes_rounds_and_receipts_across_rounds(cluster, study, tmp_path):
    async def take_part():
        async with await AsyncAgent.enrol(cluster.operator.invite(1)[0].invitation, tmp_path) as agent:
            seen = []
            async for event in agent.watch():
                if isinstance(event, Offer) and event.study.name == study:
                    await agent.submit(event, ANSWERS)
                    end = cluster.operator.close_round if event.round == 1 else cluster.operator.cancel_round
                    await asyncio.to_thread(end, study)
                elif isinstance(event, Payment):
                    seen.append((event.round, event.state, event.amount > 0, event.checked))
                    if event.round == 2:
                        break
                    cluster.operator.open_round(study)
            return seen, await agent.account()

    seen, account = asyncio.run(asyncio.wait_for(take_part(), 90))
    assert seen == [(1, "settled", True, True), (2, "cancelled", False, False)]
    assert account.epsilon == pytest.approx(1)


def test_the_blocking_stream_starts_with_past_payments(cluster, study, agent):
    agent.submit(study, ANSWERS)
    cluster.operator.close_round(study)
    assert next(agent.watch()) == agent.payment(study)


def test_withdrawing_frees_the_agent_to_report_again(cluster, study, agent):
    agent.submit(study, ANSWERS)
    assert agent.withdraw(study) == agent.withdraw(study) == 1
    assert (cluster.operator.round(study).reports, agent.account().epsilon) == (20, 0)
    agent.submit(study, ANSWERS | {"visits": 9})
    cluster.operator.close_round(study)
    with refused("round_closed"):
        agent.withdraw(study)
    assert agent.payment(study).checked


def test_withdrawing_what_is_not_in_the_round_costs_nothing(cluster, study, agent):
    agent.submit(other := cluster.open(), ANSWERS)
    agent.withdraw(other)
    offer = agent.terms(study)
    cluster.operator.close_round(study)
    cluster.operator.close_round(other)
    with refused("round_closed"):
        agent.submit(offer, ANSWERS)
    with refused("no_report"):
        agent.withdraw(study)
    assert (agent.withdraw(other), agent.account().epsilon) == (1, 0)


def test_its_own_cap_stops_a_report_that_the_cluster_would_take(cluster, study, agent):
    agent.set_cap(1.2)
    agent.submit(study, ANSWERS)
    other = cluster.open()
    with refused("own_privacy_cap"):
        agent.submit(other, ANSWERS)
    assert cluster.operator.round(other).reports == 0


def test_a_cluster_that_forgets_a_round_does_not_lower_the_ledger(study, agent, monkeypatch):
    agent.submit(study, ANSWERS)
    meddle(monkeypatch, "GetAccount", lambda reply: reply.ClearField("entries"), agent._session.credential)
    assert agent.account().epsilon == pytest.approx(1)


def test_a_cancelled_round_that_comes_back_is_charged_again(study, agent, monkeypatch):
    def as_cancelled(reply):
        reply.entries[0].state, reply.entries[0].rho = pb.ROUND_STATE_CANCELLED, 0

    agent.submit(study, ANSWERS)
    with monkeypatch.context() as patch:
        meddle(patch, "GetAccount", as_cancelled, agent._session.credential)
        assert agent.account().epsilon == 0
    assert agent.account().epsilon == pytest.approx(1)


def test_lost_replies_are_made_good(cluster, study, tmp_path, monkeypatch):
    invitation = cluster.operator.invite(1)[0].invitation
    with monkeypatch.context() as patch, pytest.raises(UnavailableError):
        meddle(patch, "Enrol", lose)
        Agent.enrol(invitation, tmp_path / "mine")
    with refused("used_invitation"):
        Agent.enrol(invitation, tmp_path / "other")
    with Agent.enrol(invitation, tmp_path / "mine") as agent, monkeypatch.context() as patch:
        meddle(patch, "Submit", lose)
        with pytest.raises(UnavailableError, match="kept"):
            agent.submit(study, ANSWERS)
    assert cluster.operator.close_round(study).reports == 21
    with Agent(tmp_path / "mine") as restarted:
        assert restarted.payment(study).checked


def test_forged_replies_are_caught(cluster, study, agent, tmp_path, monkeypatch):
    def raise_the_payment(reply):
        reply.terms.payload = reply.terms.payload.replace(b'"max":"2"', b'"max":"9"')

    with monkeypatch.context() as patch, refused("bad_signature"):
        meddle(patch, "GetRound", raise_the_payment, agent._session.credential)
        agent.terms(study)
    with monkeypatch.context() as patch, refused("forged_reply"):
        meddle(patch, "Submit", lambda reply: reply.ClearField("mac"))
        agent.submit(study, ANSWERS)
    with monkeypatch.context() as patch, refused("forged_reply"):
        meddle(patch, "Enrol", lambda reply: reply.ClearField("mac"))
        cluster.agent(tmp_path / "new")


def test_a_short_payment_is_caught(cluster, study, agent, monkeypatch):
    agent.submit(study, ANSWERS)
    cluster.operator.close_round(study)
    credential = agent._session.credential

    def pay_less(reply):
        (entry,) = reply.entries
        amount, group = credential.open_receipt(entry.round_id, entry.sealed_receipt)
        entry.sealed_receipt = credential.seal_receipt(entry.round_id, amount - 3, group)

    meddle(monkeypatch, "GetAccount", pay_less, credential)
    with refused("wrong_payment"):
        agent.payment(study)
    assert [(paid.checked, paid.mismatch) for paid in agent.account().payments] == [(False, True)]


def test_attested_features_are_filled_in_and_cannot_be_changed(cluster, study, tmp_path):
    with cluster.agent(tmp_path, {f"{study}@example.org": {"age": 61.125, "region": "west"}}) as agent:
        assert agent.terms(study).attested == {"age": 61.125, "region": "west"}
        with refused("attested_mismatch"):
            agent.submit(study, {"visits": 1, "region": "north"})
        agent.submit(study, {"visits": 1})
        cluster.operator.close_round(study)
        assert agent.payment(study).checked
    for attested in ({"region": "east"}, {"visits": 1}, {"age": float("nan")}):
        with pytest.raises(InputError):
            cluster.operator.invite({"somebody": attested})


def test_the_length_of_attested_features_does_not_tell_the_level(cluster):
    levels = ["нет", "да, " + "очень " * 30 + "часто"]
    cluster.open(features=[{"name": "habit", "levels": levels}])
    lengths = set()
    for level in levels:
        (credential,) = cluster.credentials({f"habit-{len(level)}": {"habit": level}})
        reply = cluster.stub.GetAccount(pb.GetAccountRequest(proof=credential.proof(b"account")))
        assert credential.open_attested(reply.sealed_attested) == {"habit": level}
        lengths.add(len(reply.sealed_attested))
    assert len(lengths) == 1


def test_revoking_and_reissuing_keep_the_ledgers(cluster, study, agent, tmp_path):
    label = f"agent-{agent.agent_id}"
    agent.submit(study, ANSWERS)
    cluster.operator.revoke(label)
    with refused("revoked"):
        agent.account()
    with refused("revoked"):
        next(agent.watch())
    assert cluster.operator.close_round(study).reports == 21
    with Agent.enrol(cluster.operator.reissue(label).invitation, tmp_path / "agent") as same_folder:
        kept = same_folder.payment(study)
    shutil.rmtree(tmp_path / "agent")
    with Agent.enrol(cluster.operator.reissue(label).invitation, tmp_path / "new") as new_folder:
        assert (kept.checked, new_folder.payment(study).checked) == (True, False)
        assert new_folder.payment(study).amount == kept.amount
        assert new_folder.account().epsilon == pytest.approx(1)


def test_a_report_that_a_thief_withdrew_is_sent_again(cluster, study, agent, tmp_path):
    agent.submit(study, ANSWERS)
    with Agent(shutil.copytree(tmp_path / "agent", tmp_path / "stolen")) as thief:
        thief.withdraw(study)
    invitation = cluster.operator.reissue(f"agent-{agent.agent_id}").invitation
    with Agent.enrol(invitation, tmp_path / "agent") as reissued:
        for _ in range(2):
            reissued.submit(study, ANSWERS)
            assert cluster.operator.round(study).reports == 21
        assert reissued.account().epsilon == pytest.approx(1)


@pytest.mark.parametrize("folder", ["agent", "new"])
def test_a_report_from_before_a_reissue_is_not_called_the_agents_own(cluster, study, agent, tmp_path, folder):
    def said(*command, **options):
        done = tglm("agent", *command, "--home", tmp_path / folder, **options)
        return " ".join((done.stdout + done.stderr).split())

    other = cluster.open()
    cluster.report(other, make_rows(20))
    agent.submit(study, ANSWERS)
    with Agent(shutil.copytree(tmp_path / "agent", tmp_path / "stolen")) as thief:
        thief.withdraw(study)
        for name in (study, other):
            thief.submit(name, ANSWERS | {"visits": 9})
    invitation = cluster.operator.reissue(f"agent-{agent.agent_id}").invitation
    with Agent.enrol(invitation, tmp_path / folder) as owner:
        with pytest.raises(RefusedError, match="before your credential was reissued"):
            owner.submit(study, ANSWERS)
        assert "someone else used your id: withdraw it" in said("account")
        owner.withdraw(study)
        owner.submit(study, ANSWERS)
        cluster.operator.close_round(study)
        with closing(owner.watch()) as events:
            paid = (each for each in events if isinstance(each, Payment))
            assert (own := next(paid)).checked and not own.before_reissue
            cluster.operator.close_round(other)
            assert next(paid).before_reissue
    assert "someone else used your id: tell the operator" in said("payment", other)


def test_withdrawn_answers_leave_the_folder(study, agent, tmp_path):
    def kept():
        (entry,) = json.loads((tmp_path / "agent" / "agent.json").read_text())["entries"].values()
        return entry["sealed_answers"]

    agent.submit(study, ANSWERS)
    assert kept()
    agent.withdraw(study)
    assert not kept()


def test_its_folder_is_looked_after(cluster, agent, tmp_path):
    home = tmp_path / "agent"
    with pytest.raises(InputError, match="belongs to another respondent"):
        cluster.agent(home)
    with pytest.raises(InputError, match="not a whole invitation"):
        Agent.enrol(cluster.operator.invite(1)[0].invitation[:-9], home)
    record = json.loads((home / "agent.json").read_text())
    for text, problem in [
        (json.dumps(record | {"format": 2}), "format 2.*upgrade"),
        ("{", "damaged"),
        ("[]", "damaged"),
    ]:
        (home / "agent.json").write_text(text)
        with pytest.raises(InputError, match=problem):
            Agent(home)


def test_it_loads_none_of_ray_opendp_and_sqlalchemy(cluster, study, agent, tmp_path):
    agent.submit(study, ANSWERS)
    cluster.operator.close_round(study)
    program = f"""
import sys, tglm_dist
assert tglm_dist.Agent({str(tmp_path / "agent")!r}).payment({study!r}).checked
print(sorted({{"grpc", "ray", "opendp", "sqlalchemy"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "['grpc']\n"


def test_every_refusal_has_advice():
    assert [o for o in pb.Outcome.values()[2:] if "upgrade tglm" in str(refusal(o))] == []
    assert refusal(999).reason == "outcome_999"
