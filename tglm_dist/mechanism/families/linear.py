"""Gaussian responses, on the identity link."""

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats


class Linear(Family):
    bend = np.inf
    conjugate = True
    discrete = False
    free_dispersion = True
    guessed_tail_share = 0.3

    title = "linear"
    quantity = "the average “{name}”"
    unit = "units of {name}"

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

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

    def fitted_mean(self, eta: Floats, low: float, high: float) -> Floats:
        return eta

    def published_spread(self, dispersion: float, tail_share: float) -> dict[str, float]:
        return {"dispersion": dispersion, "tail_share": tail_share}

    def believed_dispersion(self, released: float | None, sd: float | None, low: float, high: float) -> float:
        if sd or released is None:
            return (sd or (high - low) / 12) ** 2
        # Noise can take a released variance to zero, and no variance within the bounds is above this ceiling.
        return min(max(released, ((high - low) / 1e4) ** 2), ((high - low) / 2) ** 2)
