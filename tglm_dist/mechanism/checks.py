"""Spot checks: whether a report's response is off from the true answer, and what that costs it."""

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.money import to_millionths
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

Flags = NDArray[np.bool_]

# The default tolerance is the smaller of these shares: of the true answer, and of the bounds' width. The
# first keeps it tight where most answers are tiny beside the bounds, and the second where all are far from 0.
OF_ANSWER, OF_BOUNDS = 0.05, 0.02
# So that 7.2 is within 0.1 of 7.1, as it is not in floating point.
_SLACK = 1e-12


def stake(study: Study) -> int:
    """In millionths. By default nine tenths of the range.

    Hiding loses share × stake × the chance of being off, and where most answers are the same that chance is
    small. The tenth that is left keeps the comparison with peers, for answers that no check reaches.
    """
    if study.checks is None or study.payment.min is None or study.payment.max is None:
        return 0
    if study.checks.stake is not None:
        return to_millionths(study.checks.stake)
    return to_millionths(study.payment.max - study.payment.min) * 9 // 10


def is_off(study: Study, rows: Floats, truths: Floats) -> Flags:
    """Which rows (m, questions) fail their check. `truths` (m,) are true responses, and NaN if not checked.

    Both are as a row holds them, before any function in the formula, and both are clamped to the bounds. A
    checked row that declined is off.
    """
    assert study.checks is not None
    low, high = study.response.bounds
    reported, true = np.clip(rows[:, study.paid.response.at], low, high), np.clip(truths, low, high)
    default = np.minimum(OF_ANSWER * np.abs(true), OF_BOUNDS * (high - low))
    allowed = default if study.checks.tolerance is None else study.checks.tolerance
    within = np.abs(reported - true) <= allowed + _SLACK * np.abs(true)
    return np.asarray(~within & ~np.isnan(truths))
