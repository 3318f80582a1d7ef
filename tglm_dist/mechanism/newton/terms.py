"""The sums behind a Newton step, and the bound on what one row can do to them.

A row's residual is clipped, and the row weighted down, until its gradient is short enough whatever its
response is. Both look at the regressors alone. `StepSums` has the privacy argument.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton import cuts
from tglm_dist.mechanism.newton.matrices import gram, pack, unpack
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.rows import Floats, design, offsets, relative_weights

# Added to squared lengths, so that underflow cannot make a row look shorter than it is.
_TINY = 1e-200
# A row may have this many times the curvature that is measured of it. The stand-ins supply the rest.
_UNSEEN = 3.0


class Limited(NamedTuple):
    """For each row: its weight, and the responses beyond which it is clipped."""

    weights: Floats
    low: Floats | float
    high: Floats | float


@dataclass(frozen=True)
class Limits:
    """What one row may add: a gradient of `lopsided` times `gradient`, and a curvature of `curvature`.

    Its response alone moves its gradient by twice `gradient` at most. A long row's residual is clipped to
    fit, but not below `protected`. If it is still too long, the row is weighted down.
    """

    gradient: float
    curvature: float
    lopsided: float
    # For a row whose variance is the usual one or less. Others' grows with their standard deviation.
    protected: float
    usual_variance: float
    # The response's range.
    low: float
    high: float

    def of(self, squared: Floats, mean: Floats, variance: Floats) -> Limited:
        """For rows with these squared lengths. All are (m,)."""
        length = np.sqrt(squared)
        low: Floats | float = self.low
        high: Floats | float = self.high
        if self.protected < self.high - self.low:
            half = self.protected * np.sqrt(np.maximum(variance / self.usual_variance, 1))
            half = np.maximum(half, self.gradient / length)
            # What an end of the range leaves unused on one side goes to the other.
            below, above = (
                (2 * half - room).clip(half, self.lopsided * half) for room in (high - mean, mean - low)
            )
            low, high = (mean - below).clip(low, high), (mean + above).clip(low, high)
        # A row that is left out has a residual of zero, so the range must hold that too.
        below, above = np.maximum(mean - low, 0), np.maximum(high - mean, 0)
        longest = np.maximum((below + above) / 2, np.maximum(below, above) / self.lopsided)
        too_long = np.maximum(length * longest / self.gradient, squared * variance / self.curvature / _UNSEEN)
        return Limited(1 / np.maximum(too_long, 1), low, high)


class Parts(NamedTuple):
    """The squares of the factors by which a step's parts are scaled. A part with 0 is not measured.

    `gradient` is 1 or 0. `scatter` and `size` add up to 1 at most.
    """

    gradient: float
    curvature: float
    scatter: float
    size: float

    @property
    def diameter(self) -> float:
        if not self.gradient:
            return math.sqrt(2 * self.curvature)
        apart = self.curvature + _peak(2 * self.scatter), _peak(2 * self.scatter + 2 * self.curvature)
        return math.sqrt(2 + max(apart))

    def response_diameter(self, lopsided: float) -> float:
        span = 2 / lopsided
        return math.sqrt(span**2 * (1 + (self.scatter + self.size) * (2 - span) ** 2) + self.curvature)


def _peak(k: float) -> float:
    """The most that 2t + k(1 − t²) can be, for t from 0 to 1."""
    return k + 1 / k if k > 1 else 2.0


class Noisy(NamedTuple):
    """A mean per row, and the noise in each entry, or in each one off the diagonal."""

    value: Floats
    noise: float


class Rows(NamedTuple):
    """A chunk in a step's coordinates. `s` is (m, d), and the rest (m,)."""

    s: Floats
    squared: Floats
    y: Floats
    mean: Floats
    # How much each counts, from 0 to 1.
    counts: Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """How a step sees a row: after the cuts, it has s = x @ basis and η = x @ theta."""

    cuts: cuts.Cuts
    basis: Floats
    theta: Floats
    # The design weight that counts for 1. A larger one counts for no more.
    top: float | None = None

    def rows(self, block: Block) -> Iterator[Rows]:
        for whole_rows, present in block.selected():
            rows = cuts.apply(self.cuts, whole_rows)
            x, y = design(block.model, rows)
            s = (self.basis.T @ x.T).T  # Column-major, like x, which makes the sums faster.
            squared = np.einsum("ij,ij->i", s, s) + _TINY
            if not (finite := np.isfinite(squared)).all():
                s[~finite], squared[~finite] = 0.0, _TINY
            mean = family_of(block.model).mean(x @ self.theta + offsets(block.model, rows))
            yield Rows(
                s, squared, y, mean, present * relative_weights(block.model.weight, whole_rows, self.top)
            )


@dataclass(frozen=True, eq=False)
class StepSums(BoundedStatistic):
    """A step's gradient, curvature and scatter, and the scatter's trace, packed in one vector.

    With u = s/‖s‖, a row's term is (a·u, β·h·uuᵀ, γ·a²·uuᵀ, γ₀·a²),
    where |a| ≤ 1 is its weighted gradient's length and 0 ≤ h ≤ 1 its curvature's, each over its limit.
    `parts` has 1, β², γ² and γ₀², and Γ = γ² + γ₀² ≤ 1.

    Any two rows. Let t = |⟨u, u′⟩| and p = |aa′|. For a given p they are furthest apart when |a| = 1. All
    parts but the curvature are then at most

        1 + p² + Γ(1 − p²)² + 2pt + 2γ²p²(1 − t²) ≤ 2 + 2t + 2γ²(1 − t²)

    apart, squared. The curvatures add β²(h² + h′² − 2hh′t²), which is convex, and so at most β² or
    2β²(1 − t²). The worst t gives `Parts.diameter`.

    Two rows with the same regressors, of which either may be left out, have the same u and weight. So
    D = |a − a′| ≤ 2/lopsided, |a + a′| ≤ 2 − D, and they are at most D²(1 + Γ(2 − D)²) + β² apart, squared.
    That grows with D, which gives `Parts.response_diameter`.

    A design weight multiplies a and h by a number from 0 to 1, so the first bound stands. The second is
    for rows with the same design weight, so `ModelSource` counts a marked weight as a marked regressor.
    """

    frame: Frame
    limits: Limits
    parts: Parts

    def __post_init__(self) -> None:
        if self.parts.scatter + self.parts.size > self.parts.gradient or self.parts.gradient not in (0, 1):
            raise ValueError("the bound on a row's term does not hold for these parts")

    @property
    def diameter(self) -> float:
        return self.parts.diameter

    @property
    def response_diameter(self) -> float:
        return self.parts.response_diameter(self.limits.lopsided)

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        family, limits, parts = family_of(block.model), self.limits, self.parts
        for s, squared, y, mean, counts in self.frame.rows(block):
            variance = family.variance(mean)
            weights, low, high = limits.of(squared, mean, variance)
            weights *= counts
            sums: list[Floats] = []
            if parts.gradient:
                clipped = np.clip(y, low, high)
                length = np.sqrt(squared)
                a = _within(weights * length * (clipped - mean) / (limits.lopsided * limits.gradient), -1)
                # A clipped residual does not move with θ, so it has no curvature.
                weights *= clipped == y
                sums += [(a / length) @ s, np.array([math.sqrt(parts.size) * (a @ a)])]
                if parts.scatter:
                    sums.append(math.sqrt(parts.scatter) * pack(gram(s, a * a / squared)))
            if parts.curvature:
                h = _within(weights * variance * squared / limits.curvature, 0)
                sums.append(math.sqrt(parts.curvature) * pack(gram(s, h / squared)))
            yield np.concatenate(sums)

    def unpack(self, total: Floats, noise: float, n: float) -> dict[str, Noisy]:
        """Each part that was measured, by its name in `Parts`."""
        d, parts, found = len(self.frame.theta), self.parts, {}
        longest = self.limits.lopsided * self.limits.gradient
        units = {
            "gradient": longest,
            "size": longest**2,
            "scatter": longest**2,
            "curvature": self.limits.curvature,
        }
        sizes = {"gradient": d * bool(parts.gradient), "size": bool(parts.gradient)}
        for name, unit in units.items():
            square, is_matrix = getattr(parts, name), name not in sizes
            part, total = np.split(total, [bool(square) * d * (d + 1) // 2 if is_matrix else sizes[name]])
            if square:
                scale = unit / math.sqrt(square) / n
                value = unpack(part, d) if is_matrix else part
                found[name] = Noisy(scale * value, scale * noise / math.sqrt(1 + is_matrix))
        return found


def _within(values: Floats, least: float) -> Floats:
    """From `least` to 1. NaN, as in a row that declined, becomes 0."""
    values[np.isnan(values)] = 0.0
    return values.clip(least, 1.0, out=values)
