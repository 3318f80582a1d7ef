"""Choosing clip levels privately, and estimating what they cut off.

Noise grows with the clip level. Bias is what lies beyond it: the rows' excess length, times the direction in
which those rows lean. The longest rows are too few to count, so the tail is carried on from the counts that
can be seen, by Bayes' rule over a table of tails from bounded to very heavy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tglm_dist.mechanism.newton.beliefs import normalised, shrink
from tglm_dist.mechanism.newton.meter import Meter, price
from tglm_dist.mechanism.newton.terms import Frame
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.rows import Floats

# The table's medians and levels, in octaves from the last median.
_MEDIANS, _LEVELS = np.arange(-9, 9.1, 0.25), np.arange(-10, 16.1, 0.125)
# Burr distributions: how steeply the share of longer rows falls at the median, and 1 / its power in the tail.
_KINDS = tuple(product((0.5, 0.7, 1, 1.4, 2, 3, 5, 10), (0.02, 0.12, 0.25, 0.4, 0.55, 0.72, 0.9)))
# How strongly the prior favours light tails, for a symmetric response and for a very skewed one.
_LIGHTER = (8.0, -2.0)
# How far a count may be from the table's, as a share of it.
_MISFIT = 0.15
_MOST_CLIPPED, _MOST_WEIGHTED = 0.4, 0.6
# Rough counts find the bulk of the rows. Their noise is this share of n, and there are this many at most.
_ROUGH_NOISE, _ROUGH_COUNTS = 0.07, 5
# The tail ends where it holds less than this part of one row.
_LAST_ROW, _SEEN_ROWS = 0.5, 30
# The length of the mean direction of the excess, at these heavinesses, before it is measured.
_LEAN = (0, 0.3, 1.15, 2), (0.25, 0.39, 0.39, 0.6)
# The part of its square that is expected in all directions together, at these heavinesses. The heaviest
# tails are a few rows of one sort, and their lean keeps to a few directions.
_ACROSS = (0, 1, 1.4), (0.7, 0.5, 0.07)
# For a very skewed response, this length along the fitted slopes is corrected for. The part of the square
# that is expected along them is the first of these without that correction, and the second with it.
_FLATTENING, _ALONG = 0.25, (0.7, 0.3)
# Directions are summed over this many times their noise in rows.
_LEAN_ROWS = 30
# How the far tail may differ from the rows whose lean is measured: by a share of the lean in that direction,
# of the lean to be expected anywhere, and of the root of those rows' crowding in that direction.
_DRIFT, _SPILL, _CROWD = 0.5, 0.25, 0.3
# The excess is near the clip level for this many of the table's levels.
_NEAR_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Longer(BoundedStatistic):
    """How many rows' gradients would be cut at this level. A term is 0 or 1."""

    frame: Frame
    level: float

    @property
    def diameter(self) -> float:
        return 1.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        # Counting is exact, so the whole block is one chunk.
        counts = (np.count_nonzero(sizes > self.level) for sizes in self.frame.sizes(block))
        yield np.array([float(sum(counts))])


@dataclass(frozen=True, eq=False)
class Directions(BoundedStatistic):
    """The sum of (u, u²/√2) over the rows that are longer than `level`. u is the gradient over its size.

    ‖u‖ ≤ 1 is forced, and u² is the diagonal of uuᵀ. With s = ⟨u, u′⟩, two terms' squared distance is at most
    (2 − 2s) + (2 − 2s²) / 2 = 4 − (1 + s)² ≤ 4. A row that is not counted has u = 0.
    """

    frame: Frame
    level: float

    @property
    def diameter(self) -> float:
        return 2.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for rows in self.frame.whiten(block):
            long = np.flatnonzero(rows.size > self.level)
            along = np.fmin(np.fmax(rows.gradient[long] / rows.size[long], -1.0), 1.0)
            u = rows.z[long] * (along / rows.length[long])[:, None]
            yield np.concatenate([u.sum(axis=0), (u * u).sum(axis=0) / math.sqrt(2)])


@dataclass(frozen=True, eq=False)
class Lean:
    """The mean direction of what clipping cuts off, in whitened coordinates. Both are (d,)."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Tail:
    """What is believed about the sizes of n rows' gradients. Arrays other than `belief` are by level."""

    n: int
    unit: float
    # No row is expected to be longer than this.
    ceiling: float
    # (kinds, medians).
    belief: Floats

    @classmethod
    def guessed(cls, n: int, median: float, ceiling: float, skew: float) -> "Tail":
        """`skew` runs from 0 for a symmetric response to 1 for a very skewed one."""
        steep, heavy = np.array(_KINDS).T
        kinds = normalised(-np.interp(skew, (0, 1), _LIGHTER) * heavy - 3 * (1 - skew) * (steep < 1.2))
        return cls(n, median, ceiling, kinds[:, None] * _around(0.8))

    def carried(self, n: int) -> "Tail":
        """As a guess for the next step, whose rows have other lengths but much the same kind of tail."""
        median = self.unit * 2 ** float(self.belief.sum(axis=0) @ _MEDIANS)
        kinds = 0.98 * self.belief.sum(axis=1, keepdims=True) + 0.02 / len(_KINDS)
        return Tail(n, min(max(median, 1e-100), 1e100), self.ceiling, kinds * _around(0.35))

    @property
    def levels(self) -> Floats:
        return self.unit * 2**_LEVELS

    @cached_property
    def above(self) -> Floats:
        """The share of rows that is longer."""
        likely = self.belief > 2e-3 * self.belief.max()
        tails = _table()[likely]
        above: Floats = (
            self.belief[likely] @ (tails * (tails * self.n > _LAST_ROW)) / self.belief[likely].sum()
        )
        # Only the part that is carried on ends at the ceiling. A frame can stretch rows past it.
        return np.where((self.levels > self.ceiling) & (above * self.n < _SEEN_ROWS), 0.0, above)

    @cached_property
    def excess(self) -> Floats:
        """The mean of (size − level)₊."""
        return self._beyond(self.above)

    @cached_property
    def excess_squares(self) -> Floats:
        """The mean of (size − level)₊²."""
        return 2 * self._beyond(self.excess)

    @cached_property
    def squares(self) -> Floats:
        """The mean of (size² − level²)₊."""
        return 2 * self._beyond(self.above * self.levels)

    def _beyond(self, heights: Floats) -> Floats:
        strips = (heights[1:] + heights[:-1]) / 2 * np.diff(self.levels)
        return np.append(np.cumsum(strips[::-1])[::-1], 0.0)

    def place(self, share: float) -> int:
        """Of the lowest level that no more than this share of rows exceeds."""
        return int(np.argmax(self.above <= max(share, self.above[-1])))

    @property
    def heaviness(self) -> float:
        """0 for an exponential tail or lighter, 1 with barely a variance, and 2 with barely a mean."""
        steep, heavy = np.array(_KINDS).T
        # 1 / the power of the tail, where 3% of rows are longer.
        local = heavy / (1 - 0.03 ** (steep * heavy))
        return float(np.interp(self.belief.sum(axis=1) @ local, (0.28, 0.55, 0.85), (0, 1, 2)))

    def kept(self, by_features: bool) -> Floats:
        """The share of the gradient's response to θ that is left by clipping at each level.

        A row that is cut for its residual does not respond at all. One cut for its features does.
        """
        return np.maximum(
            1 - (self.excess / max(self.excess[0], 1e-300) if by_features else self.above), 1e-3
        )

    def balance(self, noise: float, lean: float, by_features: bool) -> int:
        """The place of the level with the least squared error. `noise` is a gradient's, at a level of 1."""
        first = self.place(_MOST_WEIGHTED if by_features else _MOST_CLIPPED)
        errors = (noise * self.levels / self.kept(by_features)) ** 2 + (lean * self.excess) ** 2
        return first + int(errors[first:].argmin())

    def counted(self, meter: Meter, frame: Frame, share: float, rho: float) -> "Tail":
        """After a count at the level that this share of rows is thought to exceed."""
        at = self.place(share)
        count, noise = meter.measure(Longer(frame, float(self.levels[at])), rho)
        # On this scale, noise and misfit together have the same variance whatever the count is.
        scaled = _MISFIT / noise
        misfit = (np.arcsinh(scaled * self.n * _table()[:, :, at]) - np.arcsinh(scaled * count)) / _MISFIT
        return replace(self, belief=normalised(np.log(self.belief) - 8 * np.log1p(misfit**2 / 16)))


def measure_tail(meter: Meter, frame: Frame, tail: Tail, rho: float, depths: tuple[float, ...]) -> Tail:
    """Spends up to `rho`. Each depth is a number of rows to look for, in multiples of the counts' noise."""
    rough = price(1, _ROUGH_NOISE * meter.n)
    for _ in range(min(_ROUGH_COUNTS, int(rho / 2 / rough))):
        before, rho = tail, rho - rough
        tail = tail.counted(meter, frame, 0.4, rough)
        if abs(tail.place(0.4) - before.place(0.4)) <= 3:
            break
    each = rho / len(depths)
    for number, depth in enumerate(depths):
        share = min(depth / math.sqrt(2 * each) / meter.n, _MOST_CLIPPED / 2.2**number)
        tail = tail.counted(meter, frame, share, each)
    return tail


def expected_lean(heaviness: float, typical: float, outwards: Floats, skew: float) -> Lean:
    """Before it is measured. `typical` is a long row's gradient over its size.

    Heavy tails are nearly always one-sided, and longest where the mean is furthest out, so clipping them
    flattens the fit. `outwards`, (d,), is the way to undo that, and `skew` how surely it applies, 0 to 1.
    """
    length = typical * float(np.interp(heaviness, *_LEAN))
    across = float(np.interp(heaviness, *_ACROSS))
    variance = length**2 * (across / len(outwards) + float(np.interp(skew, (0, 1), _ALONG)) * outwards**2)
    return Lean(_FLATTENING * skew * outwards, variance)


def measure_lean(meter: Meter, frame: Frame, tail: Tail, expected: Lean, clip: int, rho: float) -> Lean:
    d = len(frame.theta)
    at = tail.place(min(_LEAN_ROWS * math.sqrt(2 / rho) / meter.n, _MOST_CLIPPED))
    total, noise = meter.measure(Directions(frame, float(tail.levels[at])), rho)
    rows = max(float(tail.above[at]) * meter.n, 1.0)
    seen, noise = np.clip(total[:d] / rows, -1, 1), noise / rows
    crowding = np.clip(math.sqrt(2) * (total[d:] / rows - noise) - 1 / d, 0, 1)
    spread = np.sqrt(expected.variance)
    surprise = (seen - expected.mean) / spread
    gain, variance = shrink(surprise, (noise / spread) ** 2, 0.6)
    mean, variance = expected.mean + gain * surprise * spread, variance * spread**2
    # What was seen holds for the excess near the clip level. Further out, the expected lean is all there is.
    near = 1 - float(tail.excess[min(clip + _NEAR_LEVELS, len(_LEVELS) - 1)]) / max(tail.excess[clip], 1e-300)
    variance = near * (variance + (_DRIFT * mean) ** 2) + max(1 - near, _SPILL) * expected.variance
    mean = near * mean + (1 - near) * expected.mean
    # Rows that crowd in one direction hold curvature that the Hessian lacks, so a full correction overshoots.
    return Lean(mean * (1 - crowding), variance + _CROWD**2 * crowding)


def _around(octaves: float) -> Floats:
    """A heavy-tailed belief about the median, so that a count can overturn it."""
    return normalised(-1.5 * np.log1p((_MEDIANS / octaves) ** 2 / 2))


@lru_cache
def _table() -> Floats:
    """The share of rows above each level. (kinds, medians, levels)."""
    # A share depends only on a level's distance from the median, so each kind is one row, seen at each shift.
    steep, heavy = np.array(_KINDS).T[:, :, None]
    ratios = 2 ** np.arange(_LEVELS[0] - _MEDIANS[-1], _LEVELS[-1] - _MEDIANS[0] + 0.1, 0.125)
    shares = (1 + (2 ** (steep * heavy) - 1) * ratios**steep) ** (-1 / (steep * heavy))
    return sliding_window_view(np.maximum(shares, 1e-30), len(_LEVELS), axis=1)[:, ::-2]
