"""Counts, on the log link."""

import math

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats

# Far above the log of any count that a study allows, and far enough from overflow to be squared.
MAX_ETA = 100.0
# Until a fit has measured it. Mild, since it also forgives a careless answer.
_GUESSED_OVERDISPERSION = 1.2


class Poisson(Family):
    guessed_tail_share = 0.1
    # A count that really grows in a straight line has log(1 + η), which is about η − η²/2. A cut adds.
    wrong_link = 0.7

    title = "Poisson"
    ratio = "rate ratio"
    quantity = "the logarithm of the average “{name}”"
    multiplied = "the average"
    unit = "log counts"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MAX_ETA))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def cumulant_gain(self, eta: Floats, step: Floats) -> Floats:
        # A mean that underflows to zero would hide a long step back up.
        lift = np.maximum(-MAX_ETA - eta, 0.0)
        return self.mean(eta + lift) * np.expm1(np.minimum(step - lift, 3 * MAX_ETA))

    def posterior_peak(self, y: Floats, centre: Floats, variance: Floats) -> Floats:
        # u = η + log(variance) solves eᵘ + u = target. Newton's method starts above the root and stays so.
        target = np.log(variance) + variance * y + centre
        u = np.minimum(target, np.log(np.maximum(target, 1.0)))
        for _ in range(5):
            grown = np.exp(u)
            u -= (grown + u - target) / (grown + 1)
        return u - np.log(variance)

    def draw(self, eta: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        # numpy refuses means near 2⁶³, which are far past any study's bounds.
        return rng.poisson(np.minimum(self.mean(eta), 1e17)).astype(np.float64)

    def link_bounds(self, low: float, high: float) -> tuple[float, float]:
        return math.log(max(low, 1e-6)), math.log(high)

    def plausible(self, low: float, high: float) -> tuple[float, float]:
        return math.log(max(low, 0.05)), math.log(high)

    def published_spread(self, dispersion: float, tail_share: float) -> dict[str, float]:
        return {"overdispersion": dispersion, "tail_share": tail_share}

    def believed_overdispersion(self, released: float | None, high: float) -> float:
        return min(max(_GUESSED_OVERDISPERSION if released is None else released, 1.0), high)
