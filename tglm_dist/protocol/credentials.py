"""Invitations, enrolment and an agent's credential: each message's two ends, side by side."""

import base64
import json
import struct
from dataclasses import dataclass, field
from hmac import compare_digest

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from google.protobuf.message import DecodeError

from tglm_dist.errors import InputError, RefusedError
from tglm_dist.protocol.documents import Announcement, Terms
from tglm_dist.protocol.receipts import Details
from tglm_dist.protocol.refusals import check
from tglm_dist.protocol.sealing import Vault, context, derive, mac, open_with, seal_to
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.rows import Floats

Attested = dict[str, float | str]

_PREFIX = "tglm1."
_RECEIPT = struct.Struct(">qB")


def write_invitation(invitation: pb.Invitation) -> str:
    return _PREFIX + base64.urlsafe_b64encode(invitation.SerializeToString()).decode().rstrip("=")


def read_invitation(text: str) -> pb.Invitation:
    text = "".join(text.split())  # Mail programs fold long lines.
    try:
        invitation = pb.Invitation.FromString(base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "=="))
    except (ValueError, DecodeError):
        invitation = pb.Invitation()
    if not (text.startswith(_PREFIX) and len(invitation.code) == len(invitation.signing_key) == 32):
        raise InputError(f"this is not a whole invitation; copy all of it, from '{_PREFIX}' to its end")
    return invitation


def report_info(
    agent_id: int, round_id: int, sequence: int, terms_digest: bytes, discreet: bool = False
) -> bytes:
    """HPKE's `info` for a report. The digest binds the study and all its terms.

    Being discreet is part of the seal, so nobody on the way can undo it, and a stored report still tells.
    """
    purpose = b"discreet-report" if discreet else b"report"
    return context(purpose, agent_id, round_id, sequence) + terms_digest


def padded(attested: Attested, room: int) -> bytes:
    """As JSON and then spaces. With `room` for the longest values, its length tells nothing of these."""
    text = json.dumps(attested).encode().ljust(room)
    return text + b" " * (-len(text) % 256)


def _forged(what: str) -> RefusedError:
    return RefusedError("forged_reply", f"{what} was changed on its way; ask the cluster directly")


@dataclass(frozen=True, slots=True)
class Credential:
    """An agent's secret, or before enrolment its invitation's code. The cluster derives the same one."""

    agent_id: int
    serial: int
    secret: bytes = field(repr=False)

    @classmethod
    def invited(cls, invitation: pb.Invitation) -> "Credential":
        return cls(invitation.agent_id, invitation.serial, invitation.code)

    def mac(self, purpose: bytes, round_id: int = 0, sequence: int = 0, body: bytes = b"") -> bytes:
        return mac(self.secret, context(purpose, self.agent_id, round_id, sequence) + body)

    def proof(self, purpose: bytes, round_id: int = 0, sequence: int = 0, body: bytes = b"") -> pb.Proof:
        tag = self.mac(purpose, round_id, sequence, body)
        return pb.Proof(agent_id=self.agent_id, serial=self.serial, mac=tag)

    def enrolment(self, key: X25519PrivateKey) -> pb.EnrolRequest:
        public_key = key.public_key().public_bytes_raw()
        return pb.EnrolRequest(proof=self.proof(b"enrol", body=public_key), public_key=public_key)

    def grant(self, public_key: bytes, secret: bytes) -> pb.EnrolResponse:
        try:
            key = X25519PublicKey.from_public_bytes(public_key)
            sealed = seal_to(key, secret, context(b"secret", self.agent_id))
        except ValueError:
            return pb.EnrolResponse(outcome=pb.OUTCOME_BAD_KEY)
        tag = self.mac(b"enrolled", body=sealed)
        return pb.EnrolResponse(outcome=pb.OUTCOME_OK, sealed_secret=sealed, mac=tag)

    def enrolled(self, key: X25519PrivateKey, unverified: pb.EnrolResponse) -> "Credential":
        check(unverified.outcome)
        secret = open_with(key, unverified.sealed_secret, context(b"secret", self.agent_id))
        expected = self.mac(b"enrolled", body=unverified.sealed_secret)
        if secret is None or not compare_digest(unverified.mac, expected):
            raise _forged("the enrolment's reply")
        return Credential(self.agent_id, self.serial, secret)

    def report(self, announcement: Announcement, row: Floats, sequence: int) -> pb.SubmitRequest:
        round_id, digest = announcement.terms.round_id, announcement.digest
        info = report_info(self.agent_id, round_id, sequence, digest, announcement.terms.discreet)
        # A NaN, which is a declined answer, has spare bits that could tell how it came about.
        plaintext = np.where(np.isnan(row), np.nan, row).astype("<f8").tobytes()
        sealed = seal_to(announcement.key, plaintext, info)
        return self.sealed_report(round_id, digest, sequence, sealed)

    def sealed_report(self, round_id: int, digest: bytes, sequence: int, sealed: bytes) -> pb.SubmitRequest:
        proof = self.proof(b"report", round_id, sequence, digest + sealed)
        return pb.SubmitRequest(
            proof=proof, round_id=round_id, terms_digest=digest, sequence=sequence, sealed=sealed
        )

    def acknowledgement(self, report_mac: bytes) -> bytes:
        return self.mac(b"accepted", body=report_mac)

    def check_accepted(self, report: pb.SubmitRequest, unverified: pb.SubmitResponse) -> None:
        check(unverified.outcome)
        if not compare_digest(unverified.mac, self.acknowledgement(report.proof.mac)):
            raise _forged("the acknowledgement")

    def seal_receipt(self, round_id: int, amount: int, group: int, details: bytes = b"") -> bytes:
        plaintext = _RECEIPT.pack(amount, group) + details
        return self._vault().seal(plaintext, context(b"receipt", self.agent_id, round_id))

    def open_receipt(self, round_id: int, sealed: bytes) -> tuple[int, int]:
        """The amount in millionths, and the agent's group."""
        return _RECEIPT.unpack_from(self._receipt(round_id, sealed))

    def open_details(self, terms: Terms, sealed: bytes) -> Details:
        """The rest of a settled round's receipt."""
        try:
            return Details.read(terms.study, self._receipt(terms.round_id, sealed)[_RECEIPT.size :])
        except ValueError:
            raise _forged("the receipt") from None

    def _receipt(self, round_id: int, sealed: bytes) -> bytes:
        try:
            plaintext = self._vault().open(sealed, context(b"receipt", self.agent_id, round_id))
        except InvalidTag:
            plaintext = b""
        if len(plaintext) < _RECEIPT.size:
            raise _forged("the receipt")
        return plaintext

    def seal_attested(self, attested: Attested, room: int) -> bytes:
        return self._vault().seal(padded(attested, room), context(b"attested", self.agent_id))

    def open_attested(self, sealed: bytes) -> Attested:
        try:
            return dict(json.loads(self._vault().open(sealed, context(b"attested", self.agent_id))))
        except InvalidTag:
            raise _forged("the list of attested features") from None

    def seal_arm_key(self, arm_key: bytes) -> bytes:
        return self._vault().seal(arm_key, context(b"arms", self.agent_id))

    def open_arm_key(self, sealed: bytes) -> bytes:
        try:
            return self._vault().open(sealed, context(b"arms", self.agent_id))
        except InvalidTag:
            raise _forged("the key that draws your arm") from None

    def _vault(self) -> Vault:
        return Vault(derive(self.secret, b"agent"))
