"""The MAC that ties a reply to the one request that it answers: both ends, side by side."""

import os
import struct
from hmac import compare_digest

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.refusals import refusal
from tglm_dist.protocol.v1 import agent_pb2 as pb

Reply = (
    pb.EnrolResponse
    | pb.GetRoundResponse
    | pb.SubmitResponse
    | pb.WithdrawResponse
    | pb.GetReceiptResponse
    | pb.GetAccountResponse
    | pb.WatchResponse
)

NONCE_BYTES = 16
# The caller showed no key that the cluster could answer under. Anyone can say these, so they decide nothing.
UNPROVEN = (pb.OUTCOME_UNKNOWN_AGENT, pb.OUTCOME_BAD_MAC)


def challenge(credential: Credential, proof: pb.Proof) -> None:
    """Makes the request unlike any other, so that no earlier reply can stand in for its own."""
    proof.nonce = os.urandom(NONCE_BYTES)
    proof.nonce_mac = _nonce_mac(credential, proof)


def is_own_challenge(credential: Credential, unverified: pb.Proof) -> bool:
    expected = _nonce_mac(credential, unverified)
    return len(unverified.nonce) == NONCE_BYTES and compare_digest(unverified.nonce_mac, expected)


def vouch(credential: Credential, proof: pb.Proof, reply: Reply) -> None:
    if reply.outcome not in UNPROVEN:
        reply.reply_mac = _reply_mac(credential, proof, reply)


def verify(credential: Credential, proof: pb.Proof, unverified: Reply) -> None:
    """No reply is excused as an older cluster's, since whoever is on the path could pose as one."""
    if unverified.outcome in UNPROVEN:
        raise refusal(unverified.outcome)
    if not compare_digest(unverified.reply_mac, _reply_mac(credential, proof, unverified)):
        raise RefusedError(
            "forged_reply",
            "the reply was changed on its way, or the cluster runs an older tglm; try another network, or "
            "ask the operator to upgrade",
        )


def _nonce_mac(credential: Credential, proof: pb.Proof) -> bytes:
    return credential.mac(b"nonce", body=proof.mac + proof.nonce)


def _reply_mac(credential: Credential, proof: pb.Proof, reply: Reply) -> bytes:
    # Spelled out, as protobuf has no canonical encoding. What is left out is sealed or signed by itself.
    content = struct.pack(">i", reply.outcome)
    if isinstance(reply, pb.GetRoundResponse):
        content += struct.pack(">i", reply.state) + _sized(reply.terms.payload)
    elif isinstance(reply, pb.GetAccountResponse):
        content += struct.pack(">dd", reply.lifetime_epsilon, reply.lifetime_delta)
        content += _sized(reply.sealed_attested) + b"".join(map(_entry, reply.entries))
    elif isinstance(reply, pb.WatchResponse) and reply.HasField("round"):
        content += _entry(reply.round)
    return credential.mac(b"reply", body=proof.nonce_mac + content)


def _entry(entry: pb.AccountEntry) -> bytes:
    numbers = entry.round_id, entry.number, entry.state, entry.rho, entry.closed_form_epsilon
    return struct.pack(">QIidd", *numbers) + _sized(entry.study.encode()) + _sized(entry.sealed_receipt)


def _sized(content: bytes) -> bytes:
    return len(content).to_bytes(4) + content
