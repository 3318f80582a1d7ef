"""A test for each way in which a report is refused. Each travels between two good ones."""

import dataclasses
import os

import grpc
import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.rig.studies import make_rows
from tglm_dist.mechanism.payments import payments
from tglm_dist.protocol.credentials import Credential, read_invitation, report_info
from tglm_dist.protocol.refusals import name_of
from tglm_dist.protocol.sealing import seal_to
from tglm_dist.protocol.v1 import agent_pb2 as pb

GOOD = np.array([3.0, 40.0, 1.0])


@pytest.fixture(scope="module")
def study(cluster):
    return cluster.open()


def answers(*row):
    return lambda agent, terms: agent.report(terms, np.array(row, float), 1)


def sealed(content):
    return lambda agent, terms: agent.sealed_report(terms.terms.round_id, terms.digest, 1, content)


def stranger(agent_id):
    return lambda agent, terms: Credential(agent_id, 1, os.urandom(32)).report(terms, GOOD, 1)


def wrong_secret(agent, terms):
    return dataclasses.replace(agent, secret=os.urandom(32)).report(terms, GOOD, 1)


def changed_on_its_way(agent, terms):
    report = agent.report(terms, GOOD, 1)
    report.sealed = agent.report(terms, GOOD + 1, 1).sealed
    return report


def copied_from_another_agent(agent, terms):
    theirs = dataclasses.replace(agent, agent_id=agent.agent_id + 1).report(terms, GOOD, 1)
    return sealed(theirs.sealed)(agent, terms)


def ragged(agent, terms):
    info = report_info(agent.agent_id, terms.terms.round_id, 1, terms.digest)
    return sealed(seal_to(terms.key, bytes(23), info))(agent, terms)


def no_such_round(round_id):
    return lambda agent, terms: agent.sealed_report(round_id, terms.digest, 1, bytes(72))


@pytest.mark.parametrize(
    ("reason", "make"),
    [
        ("unknown_agent", stranger(10**12)),
        ("unknown_agent", stranger(2**64 - 1)),
        ("unknown_agent", lambda agent, terms: pb.SubmitRequest()),
        ("bad_mac", wrong_secret),
        ("bad_mac", changed_on_its_way),
        ("undecryptable", sealed(os.urandom(72))),
        ("undecryptable", sealed(bytes(72))),
        ("undecryptable", sealed(b"")),
        ("undecryptable", copied_from_another_agent),
        ("undecryptable", sealed(bytes(2**14))),
        ("oversized", sealed(bytes(2**14 + 1))),
        ("oversized", sealed(bytes(100_000))),
        ("unknown_round", no_such_round(1)),
        ("unknown_round", no_such_round(2**64 - 1)),
        ("not_finite", answers(np.nan, 40, 1)),
        ("not_finite", answers(3, -np.inf, 1)),
        ("not_finite", answers(3, 40, np.nan)),
        ("wrong_width", answers(3, 40)),
        ("wrong_width", answers(3, 40, 1, 1)),
        ("wrong_width", ragged),
        ("unknown_level", answers(3, 40, 3)),
        ("unknown_level", answers(3, 40, -1)),
        ("unknown_level", answers(3, 40, 0.5)),
        ("fractional_count", answers(2.5, 40, 1)),
    ],
)
def test_a_bad_report_is_refused_by_name_and_harms_nobody(cluster, study, reason, make):
    (before, agent, after), terms = cluster.credentials(3), cluster.announcement(study)
    counted = cluster.operator.round(study).reports
    batch = [before.report(terms, GOOD, 1), make(agent, terms), after.report(terms, GOOD, 1)]
    assert cluster.submit(batch) == ["ok", reason, "ok"]
    singles = [cluster.stub.Submit.future(report) for report in batch]
    assert [name_of(single.result().outcome) for single in singles] == ["ok", reason, "ok"]
    after.check_accepted(batch[2], singles[2].result())
    assert cluster.operator.round(study).reports == counted + 2
    assert cluster.submit([agent.report(terms, GOOD, 1)]) == ["ok"]


def test_a_report_made_for_another_round(cluster, study):
    (agent,), ours, theirs = (
        cluster.credentials(1),
        cluster.announcement(study),
        cluster.announcement(cluster.open()),
    )
    made = agent.report(theirs, GOOD, 1)
    assert cluster.submit([agent.sealed_report(ours.terms.round_id, theirs.digest, 1, made.sealed)]) == [
        "wrong_round"
    ]


def test_a_repeat_counts_once_and_a_second_report_is_refused(cluster):
    study, (agent, other, late) = cluster.open(), cluster.credentials(3)
    terms = cluster.announcement(study)
    first, second = agent.report(terms, GOOD, 1), agent.report(terms, GOOD + 1, 2)
    assert cluster.submit([first, first, second, other.report(terms, GOOD, 1)]) == [
        "ok",
        "ok",
        "second_report",
        "ok",
    ]
    assert cluster.submit([second, first]) == ["second_report", "ok"]
    assert cluster.operator.close_round(study).reports == 2
    # An acknowledgement that was lost can still be had after the key is gone.
    for _ in range(2):
        assert cluster.submit([first, second, late.report(terms, GOOD, 1)]) == [
            "ok",
            "second_report",
            "round_closed",
        ]
        cluster.operator.status()


def test_the_shard_clamps_whatever_the_client_sent(cluster):
    study, rows = cluster.open(), make_rows(50)
    rows[0], rows[1] = (1e300, -1e300, 2), (-7, 1e9, 0)
    credentials = cluster.report(study, rows)
    round_id, terms = cluster.operator.close_round(study).round_id, cluster.announcement(study).terms
    release = cluster.operator.release(study)
    for (amount, group), clamped in zip(
        cluster.receipts(round_id, credentials[:2]), [(20, 18, 2), (0, 80, 0)], strict=True
    ):
        assert amount == pytest.approx(
            payments(terms.study, terms.prior, release, group, np.array([clamped], float))[0], abs=10_000
        )


def test_an_invitation_works_once_but_its_enrolment_can_be_repeated(cluster):
    invited = Credential.invited(read_invitation(cluster.operator.invite(1)[0].invitation))
    key, thief = X25519PrivateKey.generate(), X25519PrivateKey.generate()
    unusable = pb.EnrolRequest(proof=invited.proof(b"enrol", body=bytes(32)), public_key=bytes(32))
    swapped = pb.EnrolRequest(
        proof=invited.enrolment(key).proof, public_key=invited.enrolment(thief).public_key
    )
    batch = [unusable, swapped, invited.enrolment(key), invited.enrolment(thief)]
    replies = cluster.stub.EnrolBatch(pb.EnrolBatchRequest(items=batch)).items
    assert [name_of(reply.outcome) for reply in replies] == ["bad_key", "bad_mac", "ok", "used_invitation"]
    assert not replies[3].sealed_secret
    assert invited.enrolled(key, cluster.stub.Enrol(invited.enrolment(key))) == invited.enrolled(
        key, replies[2]
    )


def test_an_invitation_is_not_a_credential(cluster, study):
    invited = Credential.invited(read_invitation(cluster.operator.invite(1)[0].invitation))
    assert cluster.submit([invited.report(cluster.announcement(study), GOOD, 1)]) == ["bad_mac"]


def test_the_shard_holds_an_agent_to_its_attested_features(cluster, study):
    (agent,), terms = (
        cluster.credentials({"attested-1": {"Region": "west", "age": 95}}),
        cluster.announcement(study),
    )
    tries = [agent.report(terms, np.array(row, float), 1) for row in [(3, 80, 1), (3, 79, 2), (3, 80, 2)]]
    assert cluster.submit(tries) == ["attested_mismatch", "attested_mismatch", "ok"]


def test_a_withdrawn_report_cannot_be_replayed(cluster):
    study, (agent,) = cluster.open(), cluster.credentials(1)
    terms = cluster.announcement(study)
    round_id, report = terms.terms.round_id, agent.report(terms, GOOD, 5)
    withdrawal = pb.WithdrawRequest(
        proof=agent.proof(b"withdraw", round_id, 6), round_id=round_id, sequence=6
    )
    assert cluster.submit([report]) == ["ok"]
    assert cluster.stub.Withdraw(withdrawal).outcome == pb.OUTCOME_OK
    assert cluster.submit([report, agent.report(terms, GOOD, 7)]) == ["withdrawn", "ok"]
    # Nor can the withdrawal be replayed against the new report.
    assert cluster.stub.Withdraw(withdrawal).outcome == pb.OUTCOME_SECOND_REPORT
    assert cluster.operator.round(study).reports == 1


def test_batches_and_messages_have_limits(cluster):
    assert cluster.submit([pb.SubmitRequest()] * 2000) == ["unknown_agent"] * 2000
    for request, code in [
        (pb.SubmitBatchRequest(items=[pb.SubmitRequest()] * 2001), grpc.StatusCode.INVALID_ARGUMENT),
        (
            pb.SubmitBatchRequest(items=[pb.SubmitRequest(sealed=bytes(2**23))]),
            grpc.StatusCode.RESOURCE_EXHAUSTED,
        ),
    ]:
        with pytest.raises(grpc.RpcError) as refused:
            cluster.stub.SubmitBatch(request)
        assert refused.value.code() == code
