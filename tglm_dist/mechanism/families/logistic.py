"""Responses of 0 or 1, on the logit link."""

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats


class Logistic(Family):
    def mean(self, eta: Floats) -> Floats:
        # The floor keeps exp from overflowing; the mean there is already 1e-304.
        return 1 / (1 + np.exp(-np.maximum(eta, -700.0)))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean) - np.log1p(-mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)
