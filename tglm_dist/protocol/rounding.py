"""Rounding an amount to the currency's minor unit: up or down at random, so that its mean is what was earned.

The draws follow from the key that decides the groups. The terms commit to it and only the release shows it,
so no agent knows its draw when it reports, and each can check it afterwards.
"""

from collections.abc import Iterable

import numpy as np

from tglm_dist.mechanism.payments import Amounts
from tglm_dist.protocol.lottery import uniform
from tglm_dist.protocol.sealing import Keyed, context
from tglm_dist.study.rows import Floats


def draws(group_key: bytes, round_id: int, agents: Iterable[int]) -> Floats:
    keyed = Keyed(group_key)
    return np.fromiter((uniform(keyed.mac(context(b"rounding", agent, round_id))) for agent in agents), float)


def rounded(earned: Amounts, draws: Floats, unit: int, least: int, most: int) -> Amounts:
    """All in millionths. An end of the range that is no whole unit stands in for the one beyond it."""
    whole = earned // unit * unit
    below, above = np.maximum(whole, least), np.minimum(whole + unit, most)
    return np.where(draws * (above - below) < earned - below, above, below)
