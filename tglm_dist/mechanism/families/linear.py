"""Gaussian responses, on the identity link."""

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats


class Linear(Family):
    bend = np.inf

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def protected_residual(self, mean: Floats) -> Floats:
        return np.zeros_like(mean)

    def cumulant_gain(self, eta: Floats, step: Floats) -> Floats:
        return step * (eta + step / 2)

    def posterior_peak(self, y: Floats, centre: Floats, variance: Floats) -> Floats:
        return centre + (y - centre) * (variance / (1 + variance))

    def draw(self, eta: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return rng.normal(eta, dispersion**0.5, eta.shape)

    def link_bounds(self, low: float, high: float) -> tuple[float, float]:
        return low, high

    def plausible(self, low: float, high: float) -> tuple[float, float]:
        return low, high
