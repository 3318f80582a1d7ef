"""An agent's draw. The terms commit to an RSA key, and its signature of the agent and the round is a ticket.

A message has just one such signature, so once the terms are signed nobody can choose or repeat a draw. Only
the private key can make it, so one agent's ticket tells nothing of another's, even to a payer who also took
part. A key that is shown afterwards, as the groups' is, would not do that. Nor would Ed25519, whose signer
can choose among many signatures.

Beside its amount, a draw can fix an answer, and the store keeps receipts. So a discreet report's ticket is
masked under a key that ends with the report, and that only its agent can keep.
"""

import hashlib

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tglm_dist.protocol.sealing import context, derive

TICKET_BYTES = 256
# Prime, so a modulus that gave some agents a choice of tickets would give nearly all of the others none.
_EXPONENT = 65537
_SCHEME = padding.PKCS1v15(), hashes.SHA256()


def new_key() -> bytes:
    key = rsa.generate_private_key(_EXPONENT, 8 * TICKET_BYTES)
    return key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


class Drum:
    """The cluster's end."""

    def __init__(self, key: bytes) -> None:
        # It is the cluster's own, and was sealed.
        loaded = serialization.load_der_private_key(key, None, unsafe_skip_rsa_key_validation=True)
        assert isinstance(loaded, rsa.RSAPrivateKey)
        self._key = loaded
        self.modulus = loaded.public_key().public_numbers().n.to_bytes(TICKET_BYTES).hex()

    def ticket(self, agent_id: int, round_id: int) -> bytes:
        return self._key.sign(context(b"draw", agent_id, round_id), *_SCHEME)


class Judge:
    """The agent's end. Raises ValueError for a modulus that cannot be one."""

    def __init__(self, modulus: str) -> None:
        self._key = rsa.RSAPublicNumbers(_EXPONENT, int(modulus, 16)).public_key()

    def accepts(self, agent_id: int, round_id: int, unverified: bytes) -> bool:
        try:
            self._key.verify(unverified, context(b"draw", agent_id, round_id), *_SCHEME)
        except InvalidSignature:
            return False
        return True


def masked(report_key: bytes, ticket: bytes) -> bytes:
    """Its own inverse. A key masks one ticket, which as a signature needs no tag, and keeps its length."""
    cipher = Cipher(algorithms.AES(derive(report_key, b"ticket")), modes.CTR(bytes(16)))
    return cipher.encryptor().update(ticket)


def draw(ticket: bytes) -> float:
    """Uniform on [0, 1), with the 53 bits that a float holds exactly."""
    return (int.from_bytes(hashlib.sha256(ticket).digest()[:8]) >> 11) / 2**53
