"""Links, and the two calls that use them: each message's two ends, side by side."""

import base64
import hashlib
import os
import re
import struct
from dataclasses import dataclass, field
from decimal import Decimal
from hmac import compare_digest
from typing import Annotated

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from pydantic import BaseModel, Field, PlainSerializer

from tglm_dist.errors import InputError, RefusedError
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.sealing import Vault, context, derive, mac, open_with, seal_to
from tglm_dist.protocol.v1 import web_pb2 as pb

# No agent has this id.
PANEL = 0
CODE_BYTES = 16
# With "/#" and a token of 64 characters, a link has at most 120.
MAX_ADDRESS_LENGTH = 54

_NONCE_BYTES = 16
# The kind comes last so that a link ends in a letter: mail programs leave a final - or _ out of it.
_TOKEN = struct.Struct(">Q7s16s16sB")
_PERSONAL_KIND, _PANEL_KIND = 1, 2
# Safe in a spreadsheet, a shell and a panel's list of bonuses. Labels like agent-7 are the cluster's own.
_PARTICIPANT = re.compile(r"(?!agent-\d+$)[A-Za-z0-9][A-Za-z0-9._@-]{0,63}")
_OPEN = "open-"


def tag_of(study: str) -> bytes:
    return hashlib.sha256(context(b"study") + study.encode()).digest()[:7]


def fingerprint_of(signing_key: bytes) -> bytes:
    return hashlib.sha256(context(b"fingerprint") + signing_key).digest()[:16]


def query_for(parameter: str) -> str:
    """Prolific fills in its own placeholder. For another panel, the operator puts that panel's over ID."""
    if not parameter:
        return ""
    return "?PROLIFIC_PID={{%PROLIFIC_PID%}}" if parameter == "PROLIFIC_PID" else f"?{parameter}=ID"


def is_participant(unverified: str) -> bool:
    return bool(_PARTICIPANT.fullmatch(unverified))


def open_id(public_key: bytes) -> str:
    """The id of whoever comes by an open link with this key. Nobody chooses one, so none is another's."""
    return _OPEN + hashlib.sha256(context(b"open") + public_key).hexdigest()[:20]


class Opened(BaseModel):
    """What a link stands for."""

    study: str
    signing_key: str
    # Once the keys have been rotated, the one to check documents with. The link's code vouches for it.
    later_signing_key: str | None = None
    round_full: bool
    next_round_at: float | None
    # For a personal link. The serial is text, as JavaScript would round a number.
    serial: Annotated[int, PlainSerializer(str)] | None = None
    secret: str | None = Field(default=None, repr=False)
    completion: str | None = None
    screened_out: str | None = None
    left_out: bool = False
    withdrawn_for_good: bool = False
    # The id that an open link gave, which its owner has no other way to know.
    label: str | None = None
    # For a panel's link, and for those who came by it.
    reward: Decimal | None = None
    tells_panel: bool = False
    open: bool = False
    # For a panel's link.
    parameter: str | None = None
    panel_full: bool = False


@dataclass(frozen=True)
class Link:
    agent_id: int
    tag: bytes
    fingerprint: bytes
    code: bytes = field(repr=False)

    @classmethod
    def read(cls, text: str) -> "Link":
        found = re.search(r"#([A-Za-z0-9_-]{64})($|[?&])", text)
        return cls._unpacked(base64.urlsafe_b64decode(found[1]) if found else b"")

    def at(self, web_address: str, query: str = "") -> str:
        return f"{web_address}/{query}#{base64.urlsafe_b64encode(self._packed()).decode()}"

    def opening(self) -> pb.OpenLinkRequest:
        nonce = os.urandom(_NONCE_BYTES)
        tag = self._mac(b"link", nonce)
        return pb.OpenLinkRequest(agent_id=self.agent_id, tag=self.tag, nonce=nonce, mac=tag)

    def made_opening(self, unverified: pb.OpenLinkRequest) -> bool:
        expected = self._mac(b"link", unverified.nonce)
        return len(unverified.nonce) == _NONCE_BYTES and compare_digest(unverified.mac, expected)

    def show(self, request: pb.OpenLinkRequest, opened: Opened) -> pb.OpenLinkResponse:
        sealed = self._vault().seal(opened.model_dump_json().encode(), self._bound_to(request))
        return pb.OpenLinkResponse(outcome=pb.LINK_OUTCOME_OK, sealed=sealed)

    def opened(self, request: pb.OpenLinkRequest, unverified: pb.OpenLinkResponse) -> Opened:
        _check(unverified.outcome)
        try:
            opened = Opened.model_validate_json(
                self._vault().open(unverified.sealed, self._bound_to(request))
            )
        except InvalidTag:
            raise _forged() from None
        if (tag_of(opened.study), fingerprint_of(bytes.fromhex(opened.signing_key))) != self._fixed:
            raise _forged()
        return opened

    def credential(self, opened: Opened) -> Credential:
        if opened.serial is None or opened.secret is None:
            raise InputError("a panel's link has no credential; join with it first")
        return Credential(self.agent_id, opened.serial, bytes.fromhex(opened.secret))

    def joining(self, participant: str, key: X25519PrivateKey) -> pb.JoinPanelRequest:
        public_key = key.public_key().public_bytes_raw()
        tag = self._mac(b"join", public_key + participant.encode())
        return pb.JoinPanelRequest(tag=self.tag, participant=participant, public_key=public_key, mac=tag)

    def made_joining(self, unverified: pb.JoinPanelRequest) -> bool:
        expected = self._mac(b"join", unverified.public_key + unverified.participant.encode())
        return compare_digest(unverified.mac, expected)

    def sealed_to(self, public_key: bytes) -> bytes:
        """Raises ValueError unless the key is usable."""
        key = X25519PublicKey.from_public_bytes(public_key)
        return seal_to(key, self._packed(), context(b"joined") + self.tag)

    def joined(self, key: X25519PrivateKey, unverified: pb.JoinPanelResponse) -> "Link":
        _check(unverified.outcome)
        packed = open_with(key, unverified.sealed_link, context(b"joined") + self.tag)
        if packed is None or (own := self._unpacked(packed))._fixed != self._fixed:
            raise _forged()
        return own

    @property
    def _fixed(self) -> tuple[bytes, bytes]:
        return self.tag, self.fingerprint

    def _packed(self) -> bytes:
        kind = _PANEL_KIND if self.agent_id == PANEL else _PERSONAL_KIND
        return _TOKEN.pack(self.agent_id, self.tag, self.fingerprint, self.code, kind)

    @classmethod
    def _unpacked(cls, unverified: bytes) -> "Link":
        if (
            len(unverified) == _TOKEN.size
            and (link := cls(*_TOKEN.unpack(unverified)[:-1]))._packed() == unverified
        ):
            return link
        raise InputError("this is not a whole link; copy all of it, with the 64 characters after its #")

    def _mac(self, purpose: bytes, body: bytes) -> bytes:
        return mac(self.code, context(purpose, self.agent_id) + self.tag + body)

    def _bound_to(self, request: pb.OpenLinkRequest) -> bytes:
        return context(b"link", self.agent_id) + request.nonce

    def _vault(self) -> Vault:
        return Vault(derive(self.code, b"agent"))


def _check(outcome: pb.LinkOutcome.ValueType) -> None:
    if outcome != pb.LINK_OUTCOME_OK:
        name = pb.LinkOutcome.Name(outcome).removeprefix("LINK_OUTCOME_").lower()
        raise RefusedError(name, f"the cluster refused the link ({name}); ask the operator")


def _forged() -> RefusedError:
    return RefusedError("forged_reply", "the reply does not match the link; try another network")
