"""The documents that the cluster signs: a round's terms, any amendment, its release and its follow-ups."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey
from pydantic import ConfigDict, Field

from tglm_dist.errors import RefusedError
from tglm_dist.files import parse_versioned
from tglm_dist.mechanism.estimate import Estimate, Public
from tglm_dist.mechanism.prior import Prior
from tglm_dist.protocol.limits import MAX_GENERATIONS
from tglm_dist.protocol.sealing import context
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.questions import TermsFormat
from tglm_dist.study.study import Study

Hex32 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
_Signature = Annotated[str, Field(pattern="^[0-9a-f]{128}$")]


class Terms(Public):
    """All that an agent agrees to by reporting. Fixed when the round opens."""

    format: TermsFormat = 1
    round_id: int
    round: int
    study: Study
    prior: Prior
    public_key: Hex32
    opened_at: float
    closes_at: float | None
    # To the key that decides the groups. Terms that version 0.1.0 signed have none.
    group_commitment: Hex32 | None = None
    # Under a lottery, the RSA modulus that fixes every agent's draw.
    lottery_key: Annotated[str, Field(pattern="^[89a-f][0-9a-f]{511}$")] | None = Field(
        default=None, exclude_if=lambda key: key is None
    )
    # What a discreet report gets: an amount rounded to this many millionths, or its ticket masked. An agent
    # that knows of neither key sends an ordinary report, and gets the receipt that it can check.
    rounding_unit: int | None = Field(default=None, gt=0, le=10**6, exclude_if=lambda unit: unit is None)
    masks_tickets: bool = Field(default=False, exclude_if=lambda masks: not masks)
    # Once the cluster's keys have been rotated, all that it has had, oldest first.
    signing_keys: list[Hex32] = Field(default=[], exclude_if=lambda keys: not keys)

    @property
    def discreet(self) -> bool:
        """Whether they take discreet reports."""
        return bool(self.rounding_unit or self.masks_tickets)

    def successor_of(self, signing_key: bytes) -> bytes:
        """The key to trust from now on, for one who checked these terms with that key. It never goes back."""
        return bytes.fromhex(self.signing_keys[-1]) if signing_key.hex() in self.signing_keys else signing_key


class Correction(Public):
    """What was mended at one time. Each change has the keys `where`, `before` and `after`."""

    at: float
    changes: list[dict[str, str]]


class Amendment(Public):
    """Wording that was mended while a round collected. Reports are still made under the terms' digest."""

    format: Literal[1] = 1
    terms_digest: Hex32
    # All so far, oldest first, and the study with them made.
    corrections: list[Correction]
    study: Study


class Release(Estimate):
    """A round's public, noisy result."""

    format: Literal[1] = 1
    study: str
    round: int
    round_id: int
    terms_digest: Hex32
    # Opens the terms' commitment.
    group_key: Hex32 | None = None
    # The study as the round had it, so that the release can be read by itself. Earlier releases lack it.
    questionnaire: Study | None = None
    # To its wording, during the round. Those who answered before one saw the earlier words.
    corrections: list[Correction] = Field(default=[], exclude_if=lambda made: not made)


class FollowUp(Release):
    """An addition to a release, paid for from the round's reserve. `privacy` covers them all together.

    `questionnaire` has the round's questions with this model or these summaries, and `n` is the number of
    reports that were still kept.
    """

    chosen_after_round: Literal[True]
    # Among the round's follow-ups, from 1.
    number: int = Field(ge=1)
    # Of the round's whole budget: what it took, and what the reserve then had left.
    share: float
    left: float
    # The round's reports that were erased before it, at their respondents' request.
    forgotten: int
    made_at: float
    release_digest: Hex32
    # Asking for the same again finds it by this.
    fingerprint: Hex32


def mark_of(estimate: Estimate) -> str | None:
    """What must stand beside a follow-up, wherever it is shown."""
    if not isinstance(estimate, FollowUp):
        return None
    return (
        f"Follow-up {estimate.number}, chosen after the round's results were known. It was not preregistered."
    )


Signers = Sequence[Ed25519PrivateKey]


def sign(signers: Signers, document: Terms | Amendment | Release) -> pb.Signed:
    kinds = {Terms: b"terms", Amendment: b"amendment", Release: b"release", FollowUp: b"follow-up"}
    return _signed(signers, kinds[type(document)], document.model_dump_json().encode())


def countersign(signing_key: bytes, signers: Signers, kind: bytes, unverified: pb.Signed) -> list[bytes]:
    """Further signatures for a document that `signing_key` has signed."""
    signed = _signed(signers, kind, _verified(signing_key, kind, unverified))
    return [signed.signature, *signed.later_signatures]


def allow_public_roots(signers: Signers, nonce: bytes) -> pb.GetTrustResponse:
    signed = _signed(signers, b"public-roots", nonce)
    return pb.GetTrustResponse(signature=signed.signature, later_signatures=signed.later_signatures)


def allows_public_roots(signing_key: bytes, nonce: bytes, unverified: pb.GetTrustResponse) -> bool:
    signed = pb.Signed(
        payload=nonce, signature=unverified.signature, later_signatures=unverified.later_signatures
    )
    try:
        _verified(signing_key, b"public-roots", signed)
    except RefusedError:
        return False
    return True


def _signed(signers: Signers, kind: bytes, payload: bytes) -> pb.Signed:
    first, *later = (signer.sign(context(kind) + payload) for signer in signers)
    return pb.Signed(payload=payload, signature=first, later_signatures=later)


def _verified(signing_key: bytes, kind: bytes, unverified: pb.Signed) -> bytes:
    for signature in (*unverified.later_signatures[MAX_GENERATIONS::-1], unverified.signature):
        with suppress(InvalidSignature, ValueError):
            Ed25519PublicKey.from_public_bytes(signing_key).verify(
                signature, context(kind) + unverified.payload
            )
            return unverified.payload
    message = f"the signature on the {kind.decode()} is not the cluster's; get it from the cluster again"
    raise RefusedError("bad_signature", message)


@dataclass(frozen=True)
class Announcement:
    """Terms whose signature was checked, ready to report under."""

    terms: Terms
    digest: bytes
    key: X25519PublicKey
    amendment: Amendment | None = None

    @classmethod
    def verify(cls, signing_key: bytes, unverified: pb.Signed) -> "Announcement":
        payload = _verified(signing_key, b"terms", unverified)
        terms = parse_versioned(Terms, payload, "the round's announcement", newest=3)
        key = X25519PublicKey.from_public_bytes(bytes.fromhex(terms.public_key))
        return cls(terms, hashlib.sha256(payload).digest(), key)

    def amended(self, signing_key: bytes, unverified: pb.Signed) -> "Announcement":
        amendment = verify_amendment(signing_key, unverified)
        is_wording = amendment.study.without_words() == self.terms.study.without_words()
        if amendment.terms_digest != self.digest.hex() or not is_wording:
            raise RefusedError(
                "bad_amendment", "the amendment is not one of these terms' wording; tell the operator"
            )
        return replace(self, amendment=amendment)


def verify_amendment(signing_key: bytes, unverified: pb.Signed) -> Amendment:
    return parse_versioned(Amendment, _verified(signing_key, b"amendment", unverified), "the amendment")


def verify_release(signing_key: bytes, unverified: pb.Signed) -> Release:
    return parse_versioned(Release, _verified(signing_key, b"release", unverified), "the release")


def verify_follow_up(signing_key: bytes, unverified: pb.Signed) -> FollowUp:
    return parse_versioned(FollowUp, _verified(signing_key, b"follow-up", unverified), "the follow-up")


def verify_follow_ups(
    signing_key: bytes, release: pb.Signed, unverified: Sequence[pb.Signed]
) -> list[FollowUp]:
    """They must be this release's, in order and with none left out between."""
    found, digest = [verify_follow_up(signing_key, each) for each in unverified], digest_of(release)
    if any((each.number, each.release_digest) != (at, digest) for at, each in enumerate(found, 1)):
        raise RefusedError(
            "bad_signature", "these are not the release's follow-ups; get it from the cluster again"
        )
    return found


def digest_of(signed: pb.Signed) -> str:
    return hashlib.sha256(signed.payload).hexdigest()


class _Export(Public):
    model_config = ConfigDict(extra="allow")

    signed_payload: str
    signature: _Signature
    later_signatures: list[_Signature] = Field(default=[], exclude_if=lambda later: not later)
    follow_ups: list["_Export"] = Field(default=[], exclude_if=lambda made: not made)

    @property
    def signed(self) -> pb.Signed:
        return pb.Signed(
            payload=self.signed_payload.encode(),
            signature=bytes.fromhex(self.signature),
            later_signatures=map(bytes.fromhex, self.later_signatures),
        )


def export_release(signed: pb.Signed, follow_ups: Sequence[pb.Signed] = ()) -> dict[str, Any]:
    """The keys of a release or a follow-up for reading, and beside them the very bytes that were signed."""
    payload = signed.payload.decode()
    export = dict(json.loads(payload), signed_payload=payload, signature=signed.signature.hex())
    if signed.later_signatures:
        export["later_signatures"] = [signature.hex() for signature in signed.later_signatures]
    if follow_ups:
        export["follow_ups"] = list(map(export_release, follow_ups))
    return export


class _Contents(Public):
    chosen_after_round: bool = False
    follow_ups: list[FollowUp] = Field(default=[])


def open_export(signing_key: bytes | None, unverified: bytes, what: object) -> tuple[Release, list[FollowUp]]:
    """A release with its follow-ups, or one follow-up alone. With no key it is taken at its word."""
    contents = parse_versioned(_Contents, unverified, what)
    if signing_key is None:
        kind = FollowUp if contents.chosen_after_round else Release
        return parse_versioned(kind, unverified, what), contents.follow_ups
    export = parse_versioned(_Export, unverified, what)
    signed, later = export.signed, [each.signed for each in export.follow_ups]
    release = (verify_follow_up if contents.chosen_after_round else verify_release)(signing_key, signed)
    follow_ups = verify_follow_ups(signing_key, signed, later)
    if export.model_dump() != export_release(signed, later):
        raise RefusedError("bad_signature", f"{what} was edited after it was signed; export it again")
    return release, follow_ups


def verify_export(signing_key: bytes, unverified: bytes, what: object) -> Release:
    return open_export(signing_key, unverified, what)[0]
