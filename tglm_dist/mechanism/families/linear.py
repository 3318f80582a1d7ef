"""Gaussian responses, on the identity link."""

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats


class Linear(Family):
    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)
