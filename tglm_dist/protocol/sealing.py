"""The three constructions in use, all from `cryptography` and `hmac`: HPKE, AES-GCM and HMAC-SHA256."""

import hmac
import os
import struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
_NUMBERS = struct.Struct(">QQq")
_NONCE_BYTES = 12


def context(purpose: bytes, agent_id: int = 0, round_id: int = 0, sequence: int = 0) -> bytes:
    """What every MAC, key, signature and ciphertext is bound to, so that none can stand in for another."""
    return b"tglm/v1/%b\0%b" % (purpose, _NUMBERS.pack(agent_id, round_id, sequence))


def mac(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")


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
