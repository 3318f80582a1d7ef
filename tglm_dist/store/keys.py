"""The master key, which is kept outside the store, and every key that follows from it."""

import json
import os
from dataclasses import dataclass, field
from functools import cached_property

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tglm_dist.protocol import groups, links
from tglm_dist.protocol.credentials import Attested, Credential, padded
from tglm_dist.protocol.sealing import Vault, context, derive, mac


class MasterKey:
    def __init__(self, secret: bytes) -> None:
        if len(secret) != 32:
            raise ValueError("a master key has 32 bytes")
        self._secret = secret
        self.vault = Vault(derive(secret, b"store"))
        self.signer = Ed25519PrivateKey.from_private_bytes(derive(secret, b"signing"))
        self.signing_key = self.signer.public_key().public_bytes_raw()

    def __reduce__(self) -> tuple[type["MasterKey"], tuple[bytes]]:
        return MasterKey, (self._secret,)

    # Agents' secrets are derived, not stored, so the gateway checks a MAC without asking the store.
    def credential(self, agent_id: int, serial: int) -> Credential:
        return Credential(agent_id, serial, derive(self._secret, b"credential", agent_id, serial))

    def invitation(self, agent_id: int, serial: int) -> Credential:
        return Credential(agent_id, serial, derive(self._secret, b"invitation", agent_id, serial))

    def link(self, agent_id: int, serial: int, study: str) -> links.Link:
        tag = links.tag_of(study)
        code = mac(derive(self._secret, b"link", agent_id, serial), tag)[: links.CODE_BYTES]
        return links.Link(agent_id, tag, links.fingerprint_of(self.signing_key), code)

    def seal_attested(self, agent_id: int, attested: Attested, room: int) -> bytes:
        return self.vault.seal(padded(attested, room), context(b"attested", agent_id))

    def open_attested(self, agent_id: int, sealed: bytes | None) -> Attested:
        return dict(json.loads(self.vault.open(sealed, context(b"attested", agent_id)))) if sealed else {}


@dataclass(frozen=True)
class RoundKey:
    """Random rather than derived from the master key, so that erasing it really ends it."""

    secret: bytes = field(default_factory=lambda: os.urandom(32), repr=False)
    # The private key of the round's lottery, if it has one.
    lottery: bytes = field(default=b"", repr=False)

    def seal(self, key: MasterKey, round_id: int) -> bytes:
        return key.vault.seal(self.secret + self.lottery, context(b"round", round_id=round_id))

    @classmethod
    def open(cls, key: MasterKey, round_id: int, sealed: bytes) -> "RoundKey":
        both = key.vault.open(sealed, context(b"round", round_id=round_id))
        return cls(both[:32], both[32:])

    @cached_property
    def opener(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(derive(self.secret, b"reports"))

    @property
    def group_key(self) -> bytes:
        """Public once the round is settled. It tells nothing of the secret, or of the opener."""
        return derive(self.secret, b"groups")

    def router(self, shards: int) -> "Router":
        return Router(self.group_key, shards)


@dataclass(frozen=True)
class Router:
    """Assigns agents to shards: unpredictably, the same after a restart, and whatever they report."""

    secret: bytes = field(repr=False)
    shards: int

    def shard_of(self, agent_id: int) -> int:
        return groups.place(self.secret, agent_id) % self.shards


def group_of(shard: int) -> int:
    return shard % 2
