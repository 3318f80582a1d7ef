"""Rounding an amount to the currency's minor unit: up or down at random, so that its mean is what was earned.

The draws follow from the key that decides the groups. The terms commit to it and only the release shows it,
so no agent knows its draw when it reports, and each can check it afterwards.
"""

from collections.abc import Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from tglm_dist.mechanism.payments import Amounts
from tglm_dist.protocol.sealing import derive
from tglm_dist.study.rows import Floats


def draws(group_key: bytes, agents: Sequence[int] | NDArray[np.int64]) -> Floats:
    """On [0, 1). Each id is one block of AES, since a MAC for each would double the time of a close."""
    blocks = np.zeros((len(agents), 2), ">u8")
    blocks[:, 1] = agents
    cipher = Cipher(algorithms.AES(derive(group_key, b"rounding")), modes.ECB())
    bits = np.frombuffer(cipher.encryptor().update(blocks.tobytes()), ">u8")[::2] >> 11
    return np.asarray(bits / 2**53, dtype=np.float64)


def rounded(earned: Amounts, draws: Floats, unit: int, least: int, most: int) -> Amounts:
    """All in millionths. An end of the range that is no whole unit stands in for the one beyond it."""
    whole = earned // unit * unit
    below, above = np.maximum(whole, least), np.minimum(whole + unit, most)
    return np.asarray(np.where(draws * (above - below) < earned - below, above, below), dtype=np.int64)
