"""Counts, on the log link."""

import numpy as np

from tglm_dist.mechanism.families.family import Family
from tglm_dist.study.rows import Floats

# Far above the log of any count that a study allows, and far enough from overflow to be squared.
MAX_ETA = 100.0


class Poisson(Family):
    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MAX_ETA))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean
