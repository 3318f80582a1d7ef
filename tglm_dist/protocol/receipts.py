"""A receipt's details: what follows the amount and the group under a lottery or spot checks.

The terms decide which parts there are, and each has one length, so a round's receipts all have one length.
"""

import hashlib
import struct
from dataclasses import dataclass, field
from enum import IntEnum

from cryptography.exceptions import InvalidTag

from tglm_dist.protocol.lottery import TICKET_BYTES
from tglm_dist.protocol.sealing import Vault, context
from tglm_dist.study.study import Study

_TRUTH = struct.Struct("<d")
_CHECK = struct.Struct(">B36s")
_COUNTS = struct.Struct(">II")


class Verdict(IntEnum):
    # Also in the sample with no true answer: the agent must not learn that the operator has no record of it.
    NOT_CHECKED = 0
    RIGHT = 1
    OFF = 2


@dataclass(frozen=True, slots=True)
class Details:
    ticket: bytes = field(default=b"", repr=False)
    verdict: Verdict = field(default=Verdict.NOT_CHECKED, repr=False)
    sealed_truth: bytes = field(default=b"", repr=False)
    # Of the whole round: the reports in the sample, and those of them that were checked.
    sampled: int = 0
    checked: int = 0

    def own_part(self, study: Study) -> bytes:
        """What the agent's shard knows. `counts` follow it."""
        return self.ticket + (_CHECK.pack(self.verdict, self.sealed_truth) if study.checks else b"")

    @classmethod
    def read(cls, study: Study, unverified: bytes) -> "Details":
        """Raises ValueError unless they are laid out as this study's are."""
        start = TICKET_BYTES if study.payment.lottery else 0
        if len(unverified) != start + (_CHECK.size + _COUNTS.size if study.checks else 0):
            raise ValueError("the details have the wrong length")
        if not study.checks:
            return cls(unverified)
        verdict, sealed_truth = _CHECK.unpack_from(unverified, start)
        sampled, checked = _COUNTS.unpack_from(unverified, start + _CHECK.size)
        return cls(unverified[:start], Verdict(verdict), sealed_truth, sampled, checked)


def counts(sampled: int, checked: int) -> bytes:
    return _COUNTS.pack(sampled, checked)


def truth_key(agent_id: int, round_id: int, sealed_report: bytes) -> bytes:
    """Receipts are kept, and true answers and draws must not be. The cluster loses this with the report."""
    return hashlib.sha256(context(b"truth", agent_id, round_id) + sealed_report).digest()


def seal_truth(key: bytes, agent_id: int, round_id: int, truth: float) -> bytes:
    return Vault(key).seal(_TRUTH.pack(truth), context(b"truth", agent_id, round_id))


def open_truth(key: bytes, agent_id: int, round_id: int, sealed: bytes) -> float | None:
    try:
        return float(_TRUTH.unpack(Vault(key).open(sealed, context(b"truth", agent_id, round_id)))[0])
    except InvalidTag:
        return None
