"""Reading a column's mean and spread from its noisy histogram, by comparing it with a table of likely shapes.

A histogram costs the same however many bins it has. So the bins are fine near zero, where answers with wide
bounds nearly always are. Where noise hides the histogram, the table leans to shapes that fill the bounds.
"""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.newton.beliefs import normalised, weighted_median
from tglm_dist.study.rows import Floats

# Even bins from zero to the further bound. The first is divided again and again, by this ratio.
_EVEN_BINS, _FINE_BINS, _FINER = 6, 11, 2.5
# The shares of rows at exactly zero that the table holds.
_ZEROS = (0, 0.25, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997)


class Found(NamedTuple):
    mean: float
    spread: float
    # About the squared length, in spreads, of a row that is not at the column's usual value. 0 if none is.
    rarity: float
    skewness: float = 0.0
    # The range that holds nearly all rows, if it is too narrow for this histogram to resolve.
    bunched: tuple[float, float] | None = None


class _Table(NamedTuple):
    """k shapes over b bins, in units that put zero at 0 and the further bound at 1."""

    ends: Floats
    zero_bin: int
    # (k, b). The rest are (k,).
    shares: Floats
    mean: Floats
    spread: Floats
    skewness: Floats
    log_prior: Floats


class Ruler:
    """The bins for a column between these bounds. If zero is outside them, the nearer one stands for it."""

    def __init__(self, low: float, high: float) -> None:
        self._bounds, self._zero = (low, high), min(max(0.0, low), high)
        back, self._unit = sorted((low - self._zero, high - self._zero), key=abs)
        self._table = _table(math.ceil(-back / (self._unit or 1) * _EVEN_BINS))
        self.edges = np.sort(self._zero + self._unit * self._table.ends[1:-1])

    def read(self, shares: Floats, noise: float) -> Found:
        """From each bin's noisy share of the rows."""
        table, shares = self._table, shares if self._unit > 0 else shares[::-1]
        # No column has exactly one of the shapes.
        seen = np.clip(shares, 0, 1)
        weights = 1 / (noise**2 + 0.02 * seen**2 + 0.003 * seen)
        belief = normalised(table.log_prior - (table.shares - shares) ** 2 @ weights / 2)
        median = weighted_median(table.mean, belief)
        spread = weighted_median(np.hypot(table.spread, table.mean - median), belief)
        # Unlikely shapes can be far off, on another scale altogether.
        mean = float(belief @ np.clip(table.mean, median - spread / 2, median + spread / 2))
        fitted = belief @ table.shares
        zeros, at = float(fitted[table.zero_bin]), int((shares[1:] + shares[:-1]).argmax())
        bunched = None
        if shares[at : at + 2].sum() > max(0.97 - 2 * noise, 0.75) and table.zero_bin not in (at, at + 1):
            low, high = sorted(self._zero + self._unit * table.ends[[at, at + 2]])
            bunched = (low, high) if fitted[at : at + 2].sum() > 0.9 else None
        mean = float(np.clip(self._zero + self._unit * mean, *self._bounds))
        skewness = math.copysign(1, self._unit) * weighted_median(table.skewness, belief)
        return Found(mean, abs(self._unit) * spread, zeros**2 / (1.003 - zeros), skewness, bunched)


def read_share(share: float, noise: float, expected: float) -> Found:
    """An indicator, from its noisy mean. Its prior is a weak beta distribution around `expected`."""
    grid = 1 / (1 + np.exp(-np.linspace(-9, 9, 145)))
    prior = 1.6 * (expected * np.log(grid) + (1 - expected) * np.log1p(-grid))
    mean = float(normalised(prior - (grid - share) ** 2 / (noise**2 + 1e-3 * grid * (1 - grid)) / 2) @ grid)
    spread = math.sqrt(mean * (1 - mean))
    return Found(mean, spread, 1 / spread**2, (1 - 2 * mean) / spread)


@lru_cache
def _table(bins_behind_zero: int) -> _Table:
    """Bells and Weibull distributions of every scale, each with more or fewer rows at zero."""
    side = np.concatenate([_FINER ** np.arange(-_FINE_BINS, 0.0), np.arange(1, _EVEN_BINS + 1)]) / _EVEN_BINS
    behind = -side[: _FINE_BINS + bins_behind_zero][::-1] if bins_behind_zero else np.zeros(1)
    ends = np.concatenate([behind, side])
    edges, zero_bin, scales = ends[1:-1], len(behind) - 1, 2 ** np.arange(-16, -0.9, 0.5)

    near_zero = product((-5, -2, 0, 1, 2, 3, 4.5, 6, 9, 13), scales[scales < 0.05])
    bells = [(away * scale, scale) for away, scale in near_zero if ends[0] <= away * scale < 0.2]
    bells += product(np.arange(ends[0], 1.01, 1 / 18), scales[scales > 0.015])
    centre, scale = np.array(bells).T[:, :, None]
    ahead = np.maximum(edges, 0)
    below = [(1 + np.tanh(0.85 * (edges - centre) / scale)) / 2, ahead[None]]
    below += [1 - np.exp(-((ahead / scales[:, None]) ** power)) for power in (0.6, 1, 2)]
    if bins_behind_zero:
        # Such as wealth: a third owe a little, and the rest have a long tail.
        far = np.where(edges > 0, edges, -5 * edges) / scales[:, None]
        below += [
            1 / 3 + np.where(edges > 0, 2, -1) / 3 * (1 - np.exp(-(far**power))) for power in (0.45, 0.7)
        ]
    smooth = np.diff(np.vstack(below), prepend=0, append=1)

    shares = np.vstack([(1 - zeros) * smooth + zeros * np.eye(len(ends) - 1)[zero_bin] for zeros in _ZEROS])
    middles = (ends[1:] + ends[:-1]) / 2
    mean = shares @ middles
    variance = (shares * ((middles - mean[:, None]) ** 2 + np.diff(ends) ** 2 / 12)).sum(axis=1)
    # Placing rows at their bins' middles spreads a smooth shape out (Sheppard).
    spread = np.sqrt(np.maximum(variance - shares @ np.diff(ends) ** 2 / 6, 0.7 * variance))
    skewness = (shares * (middles - mean[:, None]) ** 3).sum(axis=1) / variance**1.5
    # Bells are the more numerous, so each counts for less.
    prior = np.sqrt(smooth @ middles**2) * np.where(np.arange(len(smooth)) < len(bells), 1, 4)
    priors = np.concatenate([prior * (0.15 if zeros else 1) for zeros in _ZEROS])
    return _Table(ends, zero_bin, shares, mean, spread, skewness, np.log(priors))
