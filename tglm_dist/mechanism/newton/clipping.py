"""Choosing clip levels privately.

Noise grows with the clip level, and bias with the number of rows above it. They balance when that number is a
few times √(2d/ρ), whatever n is, so the share of rows that is clipped falls as n grows.
"""

import math

import numpy as np

from tglm_dist.mechanism.newton.meter import Meter, price
from tglm_dist.mechanism.newton.terms import Clipped, Clips, Frame
from tglm_dist.study.rows import Floats

# Rows to clip, in units of √(2d/ρ). Skewed data would like fewer, and symmetric data more.
_ROWS = 5.0
_MOST_CLIPPED = 0.3
# A count has to be this many times its noise, or the search would wander above all the rows.
_SIGNAL = 2.5
_MOST_SPENT = 0.3
# Bisection steps, and how many octaves of length they span on each side of the guess.
_NEAR, _FAR = (3, 1.5), (6, 8.0)


def rows_to_clip(d: int, n: int, rho: float) -> float:
    return min(_ROWS * math.sqrt(2 * d / rho), _MOST_CLIPPED * n)


def choose_clips(
    meter: Meter, frame: Frame, guess: Clips, rows: float, rho: float, far: bool
) -> tuple[Clips, bool]:
    """Levels that about `rows` rows exceed, and whether the search hit its edge. It spends part of rho."""
    steps, reach = _FAR if far else _NEAR
    noise = max(rows / _SIGNAL, math.sqrt(price(2 * steps, 1) / (_MOST_SPENT * rho)))
    rows = min(noise * _SIGNAL, meter.n / 2)
    weighted = rows / (_MOST_CLIPPED * meter.n)

    def scaled(by: Floats) -> Clips:
        return Clips(guess.gradient * 2 ** float(by[0]), guess.curvature * 4 ** float(by[1]))

    at, octaves = np.zeros(2), reach
    for _ in range(steps):
        counts, _ = meter.measure(Clipped(frame, scaled(at), weighted), price(2, noise))
        octaves /= 2
        at += np.where(counts > rows, octaves, -octaves)
    return scaled(at), bool(np.abs(at).max() >= reach - octaves)
