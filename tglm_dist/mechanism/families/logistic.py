"""Responses of 0 or 1, on the logit link."""

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats


class Logistic(Family):
    # A choice's variance follows from its mean, so only a wrong mean makes it stray.
    misfit = 0.08
    # And it has a ceiling, at even odds.
    steepest = 0.1

    title = "logistic"
    ratio = "odds ratio"
    quantity = "the log odds that “{name}” is “{last_level}”"
    multiplied = "the odds"
    unit = "logits"

    def mean(self, eta: Floats) -> Floats:
        # The floor keeps exp from overflowing; the mean there is already 1e-304.
        mean: Floats = 1 / (1 + np.exp(-np.maximum(eta, -700.0)))
        return mean

    def link(self, mean: Floats) -> Floats:
        return np.log(mean) - np.log1p(-mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def cumulant_gain(self, eta: Floats, step: Floats) -> Floats:
        return _softplus(eta + step) - _softplus(eta)

    def posterior_peak(self, y: Floats, centre: Floats, variance: Floats) -> Floats:
        # Exact for A(η) = max(η, 0), which is within log 2 of the real one.
        return np.minimum(np.maximum(centre + variance * (y - 1), 0.0), centre + variance * y)

    def draw(self, eta: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return (rng.random(eta.shape) < self.mean(eta)).astype(np.float64)

    def link_bounds(self, low: float, high: float) -> tuple[float, float]:
        return -12.0, 12.0  # Six in a million, either way.

    def plausible(self, low: float, high: float) -> tuple[float, float]:
        return -4.5, 4.5  # About 1% to 99%.

    def believed_tail_share(self, released: float | None) -> float:
        return 0.0


def _softplus(eta: Floats) -> Floats:
    # Several times as fast as numpy's logaddexp, and equal to η in floating point from 40 up.
    result: Floats = np.maximum(np.log(1 + np.exp(np.minimum(eta, 40.0))), eta)
    return result
