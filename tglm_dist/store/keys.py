"""The master key, which is kept outside the store, and every key that follows from it."""

import json
import os
import secrets
from dataclasses import dataclass, field
from functools import cached_property

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tglm_dist.errors import InputError
from tglm_dist.protocol import groups, links
from tglm_dist.protocol.credentials import Attested, Credential, padded
from tglm_dist.protocol.limits import MAX_GENERATIONS
from tglm_dist.protocol.sealing import Keyed, Vault, context, derive, mac

# A serial has 63 bits. After a rotation all but these name the generation, and an earlier serial has those
# by chance once in 7·10¹⁰.
_RANDOM_BITS = 27


class MasterKey:
    """One secret for each generation, oldest first.

    The newest seals the store. Every one signs, so that whoever knows an earlier key can still check. A
    credential stays with the generation that issued it, so that nobody has to enrol again.
    """

    def __init__(self, secret: bytes) -> None:
        if not secret or len(secret) % 32:
            raise ValueError("a master key has 32 bytes for each generation")
        self._secrets = [secret[at : at + 32] for at in range(0, len(secret), 32)]
        self.vault = Vault(derive(self._secrets[-1], b"store"))
        self.signers = [Ed25519PrivateKey.from_private_bytes(derive(s, b"signing")) for s in self._secrets]
        self.signing_keys = [signer.public_key().public_bytes_raw() for signer in self.signers]
        # The first names the cluster for good, in links, invitations and agents' folders.
        self.signing_key, self.latest_signing_key = self.signing_keys[0], self.signing_keys[-1]
        self._first = Keyed(self._secrets[0])
        self._issuers = {_serial_prefix(later): Keyed(later) for later in self._secrets[1:]}

    def __reduce__(self) -> tuple[type["MasterKey"], tuple[bytes]]:
        return MasterKey, (b"".join(self._secrets),)

    def as_text(self) -> str:
        return "".join(f"{secret.hex()}\n" for secret in self._secrets)

    def rotated(self) -> "MasterKey":
        if len(self._secrets) >= MAX_GENERATIONS:
            raise InputError(f"a cluster's keys have at most {MAX_GENERATIONS} generations; start a new one")
        return MasterKey(b"".join(self._secrets) + os.urandom(32))

    def until(self, signing_key: bytes) -> "MasterKey":
        """As it was when that was its latest."""
        return MasterKey(b"".join(self._secrets[: self.signing_keys.index(signing_key) + 1]))

    @property
    def later_signing_key(self) -> bytes:
        """For messages that also give the first. Empty until there has been a rotation."""
        return self.latest_signing_key if self._issuers else b""

    def new_serial(self) -> int:
        if not self._issuers:
            return secrets.randbits(63)
        return _serial_prefix(self._secrets[-1]) << _RANDOM_BITS | secrets.randbits(_RANDOM_BITS)

    # Agents' secrets are derived, not stored, so the gateway checks a MAC without asking the store.
    def credential(self, agent_id: int, serial: int) -> Credential:
        return Credential(agent_id, serial, self._issued(b"credential", agent_id, serial))

    def invitation(self, agent_id: int, serial: int) -> Credential:
        return Credential(agent_id, serial, self._issued(b"invitation", agent_id, serial))

    def link(self, agent_id: int, serial: int, study: str) -> links.Link:
        tag = links.tag_of(study)
        code = mac(self._issued(b"link", agent_id, serial), tag)[: links.CODE_BYTES]
        return links.Link(agent_id, tag, links.fingerprint_of(self.signing_key), code)

    def arm_key(self, agent_id: int) -> bytes:
        """Of the id and the first generation alone, so that no reissue or rotation draws an arm again."""
        return self._first.derive(b"arms", agent_id)

    def _issued(self, purpose: bytes, agent_id: int, serial: int) -> bytes:
        return self._issuers.get(serial >> _RANDOM_BITS, self._first).derive(purpose, agent_id, serial)

    def seal_attested(self, agent_id: int, attested: Attested, room: int) -> bytes:
        return self.vault.seal(padded(attested, room), context(b"attested", agent_id))

    def open_attested(self, agent_id: int, sealed: bytes | None) -> Attested:
        return dict(json.loads(self.vault.open(sealed, context(b"attested", agent_id)))) if sealed else {}


def _serial_prefix(secret: bytes) -> int:
    return int.from_bytes(derive(secret, b"serials")[:8]) >> (1 + _RANDOM_BITS)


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
        return Router(Keyed(self.group_key), shards)


@dataclass(frozen=True)
class Router:
    """Assigns agents to shards: unpredictably, the same after a restart, and whatever they report."""

    group_key: Keyed
    shards: int

    def shard_of(self, agent_id: int) -> int:
        return groups.place(self.group_key, agent_id) % self.shards


def group_of(shard: int) -> int:
    return shard % 2
