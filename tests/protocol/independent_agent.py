"""An agent written from docs/protocol.md and the .proto files alone. It imports nothing of tglm_dist.

Usage: independent_agent.py INVITATION STUDY NUMBER...   It reports, then waits for its receipt.
"""

import base64
import hashlib
import hmac
import json
import os
import ssl
import struct
import sys
import time

import grpc
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pyhpke import AEADId, CipherSuite, KDFId, KEMId
from tglm.v1 import agent_pb2 as pb
from tglm.v1.agent_pb2_grpc import AgentServiceStub

SUITE = CipherSuite.new(KEMId.DHKEM_X25519_HKDF_SHA256, KDFId.HKDF_SHA256, AEADId.AES128_GCM)


def context(purpose, agent=0, round=0, sequence=0):
    return b"tglm/v1/" + purpose.encode() + b"\0" + struct.pack(">QQq", agent, round, sequence)


def mac(key, message):
    return hmac.new(key, message, hashlib.sha256).digest()


def hpke_open(private_key, sealed, info):
    return SUITE.create_recipient_context(sealed[:32], private_key, info).open(sealed[32:])


def open_for_agent(secret, sealed, bound_to):
    return AESGCM(mac(secret, context("key/agent"))).decrypt(sealed[:12], sealed[12:], bound_to)


def verified(signing_key, kind, signed):
    Ed25519PublicKey.from_public_bytes(signing_key).verify(signed.signature, context(kind) + signed.payload)
    return json.loads(signed.payload)


def sized(content):
    return struct.pack(">I", len(content)) + content


def entry_bytes(e):
    numbers = struct.pack(">QIIdd", e.round_id, e.number, e.state, e.rho, e.closed_form_epsilon)
    return numbers + sized(e.study.encode()) + sized(e.sealed_receipt)


def account_bytes(account):
    caps = struct.pack(">dd", account.lifetime_epsilon, account.lifetime_delta)
    return caps + sized(account.sealed_attested) + b"".join(map(entry_bytes, account.entries))


def reply_mac(key, agent, nonce_mac, outcome, rest=b""):
    return mac(key, context("reply", agent) + nonce_mac + struct.pack(">I", outcome) + rest)


def group_from(group_key, commitment, agent):
    assert hashlib.sha256(context("groups") + group_key).hexdigest() == commitment
    return mac(group_key, struct.pack(">Q", agent))[7] & 1


def read_invitation(text):
    return pb.Invitation.FromString(base64.urlsafe_b64decode(text.removeprefix("tglm1.") + "=="))


def take_part(text, study, row):
    invitation = read_invitation(text)
    me, roots = invitation.agent_id, ssl.DER_cert_to_PEM_cert(invitation.ca_certificate).encode()
    options = [("grpc.enable_http_proxy", 0)]
    stub = AgentServiceStub(
        grpc.secure_channel(invitation.address, grpc.ssl_channel_credentials(roots), options)
    )

    def proof(key, message):
        tag, nonce = mac(key, message), os.urandom(16)
        nonce_mac = mac(key, context("nonce", me) + tag + nonce)
        return pb.Proof(agent_id=me, serial=invitation.serial, mac=tag, nonce=nonce, nonce_mac=nonce_mac)

    def check(key, request, reply, rest=b""):
        expected = reply_mac(key, me, request.proof.nonce_mac, reply.outcome, rest)
        assert hmac.compare_digest(reply.reply_mac, expected) and reply.outcome == pb.OUTCOME_OK

    pair = SUITE.kem.derive_key_pair(os.urandom(32))
    public_key = pair.public_key.to_public_bytes()
    ask = pb.EnrolRequest(
        proof=proof(invitation.code, context("enrol", me) + public_key), public_key=public_key
    )
    check(invitation.code, ask, reply := stub.Enrol(ask))
    assert hmac.compare_digest(reply.mac, mac(invitation.code, context("enrolled", me) + reply.sealed_secret))
    secret = hpke_open(pair.private_key, reply.sealed_secret, context("secret", me))

    ask = pb.GetRoundRequest(study=study, proof=proof(secret, context("round", me) + study.encode()))
    signed = (reply := stub.GetRound(ask)).terms
    check(secret, ask, reply, struct.pack(">I", reply.state) + sized(signed.payload))
    terms, digest = verified(invitation.signing_key, "terms", signed), hashlib.sha256(signed.payload).digest()
    round, sequence = terms["round_id"], int(time.time() * 1000)
    info = context("report", me, round, sequence) + digest
    enc, sender = SUITE.create_sender_context(
        SUITE.kem.deserialize_public_key(bytes.fromhex(terms["public_key"])), info
    )
    sealed = enc + sender.seal(struct.pack(f"<{len(row)}d", *row))
    report = pb.SubmitRequest(
        proof=proof(secret, info + sealed),
        round_id=round,
        terms_digest=digest,
        sequence=sequence,
        sealed=sealed,
    )
    check(secret, report, reply := stub.Submit(report))
    assert hmac.compare_digest(reply.mac, mac(secret, context("accepted", me) + report.proof.mac))
    ask = pb.GetAccountRequest(proof=proof(secret, context("account", me)))
    check(secret, ask, account := stub.GetAccount(ask), account_bytes(account))
    print("accepted", flush=True)

    ask = pb.WatchRequest(proof=proof(secret, context("watch", me)))
    for event in stub.Watch(ask, timeout=120):
        check(secret, ask, event, entry_bytes(event.round) if event.HasField("round") else b"")
        if event.round.round_id == round and (receipt := event.round.sealed_receipt):
            break
    amount, group = struct.unpack(">qB", open_for_agent(secret, receipt, context("receipt", me, round)))
    release = verified(
        invitation.signing_key, "release", stub.GetRound(pb.GetRoundRequest(round_id=round)).release
    )
    assert group == group_from(bytes.fromhex(release["group_key"]), terms["group_commitment"], me)
    print(json.dumps({"amount": amount, "group": group}))


def check_vectors(path):
    with open(path) as file:
        v = json.load(file)
    b = {name: bytes.fromhex(value) for name, value in v["bytes"].items()}
    invitation = read_invitation(v["invitation"])
    me, round, secret = invitation.agent_id, v["round_id"], b["secret"]
    assert (me, invitation.serial, invitation.code) == (v["agent_id"], v["serial"], b["code"])
    assert mac(b["code"], context("enrol", me) + b["enrolment_public_key"]) == b["enrol_mac"]
    assert mac(b["code"], context("enrolled", me) + b["sealed_secret"]) == b["enrolled_mac"]
    private = SUITE.kem.deserialize_private_key
    assert hpke_open(private(b["enrolment_private_key"]), b["sealed_secret"], context("secret", me)) == secret
    terms = pb.Signed(payload=v["terms"].encode(), signature=b["terms_signature"])
    assert verified(invitation.signing_key, "terms", terms)["round_id"] == round
    info = context("report", me, round, v["sequence"]) + hashlib.sha256(terms.payload).digest()
    assert info == b["report_info"]
    plaintext = hpke_open(private(b["round_private_key"]), b["sealed_report"], info)
    assert plaintext == b["report_plaintext"] == struct.pack("<3d", *v["row"])
    assert mac(secret, info + b["sealed_report"]) == b["report_mac"]
    assert mac(secret, context("accepted", me) + b["report_mac"]) == b["accepted_mac"]
    assert mac(secret, context("withdraw", me, round, v["sequence"] + 1)) == b["withdraw_mac"]
    assert mac(secret, context("receipt", me, round)) == b["receipt_mac"]
    assert [mac(secret, context(purpose, me)) for purpose in ("account", "watch")] == [
        b["account_mac"],
        b["watch_mac"],
    ]
    assert mac(secret, context("key/agent")) == b["agent_key"]
    receipt = open_for_agent(secret, b["sealed_receipt"], context("receipt", me, round))
    assert struct.unpack(">qB", receipt) == (v["amount"], v["group"])
    assert json.loads(open_for_agent(secret, b["sealed_attested"], context("attested", me))) == v["attested"]
    for call in ("withdraw", "account"):
        assert mac(secret, context("nonce", me) + b[f"{call}_mac"] + b["nonce"]) == b[f"{call}_nonce_mac"]
    assert reply_mac(secret, me, b["withdraw_nonce_mac"], pb.OUTCOME_OK) == b["withdraw_reply_mac"]
    account = pb.GetAccountResponse.FromString(b["account_reply"])
    assert (
        reply_mac(secret, me, b["account_nonce_mac"], account.outcome, account_bytes(account))
        == account.reply_mac
    )
    assert group_from(b["group_key"], b["group_commitment"].hex(), me) == v["group"]
    Ed25519PublicKey.from_public_bytes(invitation.signing_key).verify(
        b["public_roots_signature"], context("public-roots") + b["nonce"]
    )
    check_details(v["lottery_and_checks"], secret, me, round, b["sealed_report"])
    print("the vectors hold")


def check_details(v, secret, me, round, sealed_report):
    b = {name: bytes.fromhex(value) for name, value in v["bytes"].items()}
    receipt = open_for_agent(secret, b["sealed_receipt"], context("receipt", me, round))
    amount, _, ticket, verdict, sealed, *counts = struct.unpack(">qB256sB36sII", receipt)
    assert (amount, verdict, counts) == (v["amount"], v["verdict"], [v["sampled"], v["checked"]])
    assert (ticket, sealed) == (b["ticket"], b["sealed_truth"])
    key = rsa.RSAPublicNumbers(65537, int(v["lottery_key"], 16)).public_key()
    key.verify(ticket, context("draw", me, round), padding.PKCS1v15(), hashes.SHA256())
    assert (int(hashlib.sha256(ticket).hexdigest(), 16) >> 203) / 2**53 == v["draw"]
    assert hashlib.sha256(context("truth", me, round) + sealed_report).digest() == b["truth_key"]
    truth = AESGCM(b["truth_key"]).decrypt(sealed[:12], sealed[12:], context("truth", me, round))
    assert struct.unpack("<d", truth) == (v["true_answer"],)


if __name__ == "__main__":
    if sys.argv[1] == "--vectors":
        check_vectors(sys.argv[2])
    else:
        take_part(sys.argv[1], sys.argv[2], [float(number) for number in sys.argv[3:]])
    assert not any(name.startswith("tglm_dist") for name in sys.modules)
