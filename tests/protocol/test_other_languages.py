"""The documented protocol is enough to write an agent, and the committed vectors stay true."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.rig.studies import make_rows, make_study
from tglm_dist.mechanism.payments import payments
from tglm_dist.protocol import groups, lottery, receipts, replies
from tglm_dist.protocol.credentials import Credential, read_invitation, report_info
from tglm_dist.protocol.documents import Announcement, allows_public_roots
from tglm_dist.protocol.sealing import open_with
from tglm_dist.protocol.v1 import agent_pb2 as pb

PROTO = Path(__file__).parents[2] / "proto"
VECTORS = PROTO / "test-vectors.json"


@pytest.fixture(scope="module")
def independent(tmp_path_factory):
    stubs = tmp_path_factory.mktemp("stubs")
    outputs = [f"--python_out={stubs}", f"--grpc_python_out={stubs}"]
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, "tglm/v1/agent.proto"],
        cwd=PROTO,
        check=True,
    )
    command, env = (
        [sys.executable, Path(__file__).with_name("independent_agent.py")],
        os.environ | {"PYTHONPATH": str(stubs)},
    )
    return lambda *arguments: subprocess.Popen(
        [*command, *arguments], env=env, stdout=subprocess.PIPE, text=True
    )


def test_an_independent_agent_takes_part_and_is_paid(cluster, independent):
    study = cluster.open()
    cluster.report(study, make_rows(30))
    with independent(cluster.operator.invite(1)[0].invitation, study, "4", "33.5", "2") as agent:
        assert agent.stdout.readline() == "accepted\n"
        assert cluster.operator.close_round(study).reports == 31
        receipt = json.loads(agent.stdout.readline())
    terms, release = cluster.announcement(study).terms, cluster.operator.release(study)
    due = payments(terms.study, terms.prior, release, receipt["group"], np.array([[4, 33.5, 2]]))
    assert (agent.returncode, receipt["amount"]) == (0, pytest.approx(due[0], abs=1))


def test_an_independent_agent_agrees_with_the_vectors(independent):
    with independent("--vectors", VECTORS) as agent:
        assert agent.stdout.read() == "the vectors hold\n"


def test_the_product_agrees_with_the_vectors():
    v = json.loads(VECTORS.read_text())
    b = {name: bytes.fromhex(value) for name, value in v["bytes"].items()}
    invitation, key = (
        read_invitation(v["invitation"]),
        X25519PrivateKey.from_private_bytes(b["enrolment_private_key"]),
    )
    invited, round_id = Credential.invited(invitation), v["round_id"]
    assert invited.enrolment(key).proof.mac == b["enrol_mac"]
    reply = pb.EnrolResponse(outcome=pb.OUTCOME_OK, sealed_secret=b["sealed_secret"], mac=b["enrolled_mac"])
    agent = invited.enrolled(key, reply)
    terms = Announcement.verify(
        invitation.signing_key, pb.Signed(payload=v["terms"].encode(), signature=b["terms_signature"])
    )
    info = report_info(agent.agent_id, round_id, v["sequence"], terms.digest)
    assert (
        open_with(X25519PrivateKey.from_private_bytes(b["round_private_key"]), b["sealed_report"], info)
        == b["report_plaintext"]
    )
    assert (
        agent.sealed_report(round_id, terms.digest, v["sequence"], b["sealed_report"]).proof.mac
        == b["report_mac"]
    )
    assert agent.acknowledgement(b["report_mac"]) == b["accepted_mac"]
    assert agent.open_receipt(round_id, b["sealed_receipt"]) == (v["amount"], v["group"])
    assert agent.open_attested(b["sealed_attested"]) == v["attested"]
    for call, reply in [
        ("withdraw", pb.WithdrawResponse(outcome=pb.OUTCOME_OK, reply_mac=b["withdraw_reply_mac"])),
        ("account", pb.GetAccountResponse.FromString(b["account_reply"])),
    ]:
        proof = pb.Proof(mac=b[f"{call}_mac"], nonce=b["nonce"], nonce_mac=b[f"{call}_nonce_mac"])
        assert replies.is_own_challenge(agent, proof)
        replies.verify(agent, proof, reply)
    assert groups.commitment(b["group_key"]) == b["group_commitment"].hex()
    assert groups.place(b["group_key"], agent.agent_id) % 2 == v["group"]
    trust = pb.GetTrustResponse(signature=b["public_roots_signature"])
    assert allows_public_roots(invitation.signing_key, b["nonce"], trust)
    assert not allows_public_roots(invitation.signing_key, bytes(16), trust)
    more, study = v["lottery_and_checks"], make_study(payment={"lottery": 1.0}, checks={"share": 0.1})
    sealed = bytes.fromhex(more["bytes"]["sealed_receipt"])
    details = agent.open_details(terms.terms.model_copy(update={"study": study}), sealed)
    assert (details.verdict, details.sampled, details.checked) == (2, more["sampled"], more["checked"])
    assert lottery.Judge(more["lottery_key"]).accepts(agent.agent_id, round_id, details.ticket)
    assert lottery.draw(details.ticket) == more["draw"]
    key = receipts.truth_key(agent.agent_id, round_id, b["sealed_report"])
    assert receipts.open_truth(key, agent.agent_id, round_id, details.sealed_truth) == more["true_answer"]
