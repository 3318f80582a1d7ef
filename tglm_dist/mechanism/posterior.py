"""Beliefs about one number, η = ⟨x, θ⟩, after one answer: many agents at once, by quadrature.

Every family's posterior is log-concave. So it has one peak, and the range that holds its weight is found by
bisection; Gauss–Legendre nodes then cover that range, however narrow the prior or large the count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats

# The density is ignored where its log is this far below the peak's.
DEPTH = 14.0
_MAX_DOUBLINGS = 4


@dataclass(frozen=True)
class Posterior:
    """η ~ N(centre, sd²), updated by y. Arrays are (m,), and sd is positive."""

    family: Family
    y: Floats
    centre: Floats
    sd: Floats
    dispersion: Floats | float = 1.0

    def of(self, rows: NDArray[np.bool_]) -> "Posterior":
        dispersion = self.dispersion[rows] if isinstance(self.dispersion, np.ndarray) else self.dispersion
        return Posterior(self.family, self.y[rows], self.centre[rows], self.sd[rows], dispersion)

    def peak(self) -> Floats:
        return self.family.posterior_peak(self.y, self.centre, self.sd**2 / self.dispersion)

    def log_density(self, peak: Floats) -> Callable[[Floats], Floats]:
        """As a function of the step from `peak`, (m,) or (nodes, m), and zero there."""
        curvature = 0.5 / self.sd**2
        slope = self.y / self.dispersion - 2 * curvature * (peak - self.centre)

        def at(step: Floats) -> Floats:
            return step * (slope - curvature * step) - self.family.cumulant_gain(peak, step) / self.dispersion

        return at

    def reach(self, peak: Floats, depth: float) -> Floats:
        """Steps from the peak, down and up, past which the log density has fallen by `depth`. (2, m)."""
        log_density = self.log_density(peak)
        # The prior's curvature alone gives a step that is long enough. Bisect for its exponent.
        step = np.outer([-1, 1], self.sd * math.sqrt(2 * (depth + 2)))
        for halvings in 2.0 ** np.arange(4, -4, -1):
            shorter = step * 2**-halvings
            step = np.where(log_density(shorter) < -depth, shorter, step)
        return step

    def scaled_mean(self, low: Floats, high: Floats) -> Floats:
        """E[`scaled`(η, low, high) | y]. The clamp is inside the expectation, as the payment has it."""
        return self.by_width(lambda part, rows, times: part._scaled_mean(low[rows], high[rows], 12 * times))

    def by_width(self, integrate: Callable[["Posterior", NDArray[np.bool_], int], Floats]) -> Floats:
        """`integrate(part, its rows, times as many nodes)`, so that a row's nodes depend on it alone."""
        bends = np.clip(self.sd / self.family.bend, 1, 2**_MAX_DOUBLINGS)
        doublings = np.ceil(np.log2(bends)).astype(np.int64)
        result = np.empty_like(self.sd)
        for count in np.flatnonzero(np.bincount(doublings)):
            rows = doublings == count
            result[rows] = integrate(self.of(rows), rows, 2 ** int(count))
        return result

    def _scaled_mean(self, low: Floats, high: Floats, nodes: int) -> Floats:
        peak = self.peak()
        log_density = self.log_density(peak)
        first, last = self.reach(peak, DEPTH)
        # Three pieces that meet at the clamp's corners, so that each integrand is smooth.
        start, stop = np.clip(low - peak, first, last), np.clip(high - peak, first, last)
        points, weights = gauss_legendre(nodes)

        def piece(begin: Floats, end: Floats) -> tuple[Floats, Floats]:
            steps = begin + (end - begin) * points
            return steps, np.exp(log_density(steps))

        below = (start - first) * (weights @ piece(first, start)[1])
        above = (last - stop) * (weights @ piece(stop, last)[1])
        steps, density = piece(start, stop)
        inside = (stop - start) * (weights @ density)
        moment = (stop - start) * (weights @ (density * self.family.mean(peak + steps)))
        bottom, top = self.family.mean(low), self.family.mean(high)
        mean: Floats = ((moment - bottom * inside) / (top - bottom) + above) / (below + inside + above)
        return mean


def scaled(family: Family, eta: Floats, low: Floats, high: Floats) -> Floats:
    """The mean at η, moved so that it is 0 at `low` and 1 at `high`, and clamped there."""
    bottom, top = family.mean(low), family.mean(high)
    return (family.mean(np.clip(eta, low, high)) - bottom) / (top - bottom)


def scaled_normal_mean(belief: Posterior, low: Floats, high: Floats) -> Floats:
    """`Posterior.scaled_mean` for the linear family, whose posterior is normal."""
    from scipy.special import ndtr

    peak = belief.peak()
    sd = belief.sd / np.sqrt(1 + belief.sd**2 / belief.dispersion)

    def excess(level: Floats) -> Floats:
        """E[max(η − level, 0)]."""
        z = (peak - level) / sd
        result: Floats = sd * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        return result

    return (excess(low) - excess(high)) / (high - low)


@cache
def gauss_legendre(nodes: int) -> tuple[Floats, Floats]:
    """Points (nodes, 1) and weights (nodes,) on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points[:, None] + 1) / 2, weights / 2
