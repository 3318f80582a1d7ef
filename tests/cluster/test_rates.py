"""Only an agent can use up its own rate."""

import os

import pytest

from tglm_dist.cluster.gateway import rates
from tglm_dist.protocol import replies
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.refusals import name_of
from tglm_dist.protocol.v1 import agent_pb2 as pb

ONE, OTHER = Credential(1, 1, b"one"), Credential(2, 1, b"other")


def ask(credential, round_id):
    return pb.GetReceiptRequest(proof=credential.proof(b"receipt", round_id), round_id=round_id)


def outcomes(cluster, asks):
    """In one batch, so that all fall in one second, or at worst in two."""
    return [
        name_of(r.outcome) for r in cluster.stub.GetReceiptBatch(pb.GetReceiptBatchRequest(items=asks)).items
    ]


def test_a_revoked_credential_spends_only_its_own_calls(cluster):
    (stolen,) = cluster.credentials(1)
    serial = read_invitation(cluster.operator.reissue(f"agent-{stolen.agent_id}").invitation).serial
    real = cluster.folder.key.credential(stolen.agent_id, serial)
    *flood, last = outcomes(cluster, [ask(stolen, number) for number in range(1, 1000)] + [ask(real, 1)])
    assert (set(flood), last) == ({"revoked", "too_fast"}, "unknown_round")


def test_a_relay_that_replays_does_not_lock_the_agent_out(cluster):
    (agent,) = cluster.credentials(1)
    seen = [ask(agent, number) for number in range(1, 51)]
    *flood, last = outcomes(cluster, seen * 30 + [ask(agent, 51)])
    assert "too_fast" in flood and last == "unknown_round"


def test_a_nonce_makes_a_request_new_but_only_the_agent_can_add_one(cluster):
    (agent,) = cluster.credentials(1)
    again, disguised = ask(agent, 1), ask(agent, 1)
    replies.challenge(agent, again.proof)
    disguised.proof.nonce, disguised.proof.nonce_mac = os.urandom(16), again.proof.nonce_mac
    assert outcomes(cluster, [ask(agent, 1)] * 1000 + [again, disguised])[-2:] == ["unknown_round", "bad_mac"]


def test_the_rate_limit_is_for_each_credential_and_each_second():
    now = 0.0
    limit = rates.RateLimit(2, clock=lambda: now)
    assert [limit.allows(who, b"", os.urandom(32)) for who in (ONE, ONE, ONE, OTHER)] == [1, 1, 0, 1]
    now = 1.0
    assert limit.allows(ONE, b"", os.urandom(32))


@pytest.mark.parametrize("others", [0, 30])
def test_requests_gathered_over_time_stay_repeats_while_they_are_replayed(monkeypatch, others):
    monkeypatch.setattr(rates, "_REMEMBERED", 50)
    now, gathered = 0, []
    limit = rates.RateLimit(2, clock=lambda: now)
    for now in range(10):
        assert sum(limit.allows(ONE, b"report", mac) for mac in gathered) == min(now, 2)
        gathered.append(os.urandom(32))
        assert limit.allows(ONE, b"report", gathered[-1])
        for _ in range(others):
            assert limit.allows(Credential(3, 1, os.urandom(32)), b"report", os.urandom(32))
    assert len(limit._seen | limit._seen_before) <= 100
