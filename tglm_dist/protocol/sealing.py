"""The three constructions in use, all from `cryptography`: HPKE, AES-GCM and HMAC-SHA256."""

import os
import struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hmac import HMAC

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
_NUMBERS = struct.Struct(">QQq")
_NONCE_BYTES = 12
_SHA256 = hashes.SHA256()


def context(purpose: bytes, agent_id: int = 0, round_id: int = 0, sequence: int = 0) -> bytes:
    """What every MAC, key, signature and ciphertext is bound to, so that none can stand in for another."""
    return b"tglm/v1/%b\0%b" % (purpose, _NUMBERS.pack(agent_id, round_id, sequence))


def mac(key: bytes, message: bytes) -> bytes:
    # The standard library's gives up the interpreter at each call, which among threads costs many times more.
    keyed = HMAC(key, _SHA256)
    keyed.update(message)
    return keyed.finalize()


class Keyed:
    """`mac` and `derive` for a key that is used by the thousand, at under half their cost."""

    def __init__(self, key: bytes) -> None:
        self._keyed = HMAC(key, _SHA256)

    def mac(self, message: bytes) -> bytes:
        keyed = self._keyed.copy()
        keyed.update(message)
        return keyed.finalize()

    def derive(self, purpose: bytes, agent_id: int = 0, serial: int = 0) -> bytes:
        return self.mac(context(b"key/" + purpose, agent_id, serial))


def derive(key: bytes, purpose: bytes, agent_id: int = 0, serial: int = 0) -> bytes:
    """A 32-byte key for one purpose, from a uniformly random one."""
    return mac(key, context(b"key/" + purpose, agent_id, serial))


def seal_to(key: X25519PublicKey, plaintext: bytes, info: bytes) -> bytes:
    return _SUITE.encrypt(plaintext, key, info)


def open_with(key: X25519PrivateKey, sealed: bytes, info: bytes) -> bytes | None:
    try:
        return _SUITE.decrypt(sealed, key, info)
    except (InvalidTag, ValueError):
        return None


class Vault:
    """Seals under one symmetric key: a random nonce, then the ciphertext and its tag."""

    def __init__(self, key: bytes) -> None:
        self._cipher = AESGCM(key)

    def seal(self, plaintext: bytes, bound_to: bytes) -> bytes:
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, plaintext, bound_to)

    def open(self, sealed: bytes, bound_to: bytes) -> bytes:
        """Raises InvalidTag unless this key sealed it, bound to the same bytes."""
        if len(sealed) < _NONCE_BYTES:
            raise InvalidTag
        return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], bound_to)
