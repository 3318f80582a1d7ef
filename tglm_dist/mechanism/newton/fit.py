"""A finished fit, before it is put in the study's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tglm_dist.mechanism.newton.stand_ins import StandIns
from tglm_dist.study.rows import Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """All is in the base coordinates of `stand_ins`. Vectors are (d,), and matrices (d, d)."""

    stand_ins: StandIns
    theta: Floats
    # Its covariance: from privacy's noise, from sampling, and what is allowed for the limits on each row.
    noise: Floats
    sampling: Floats
    bias: Floats
    # Its variances if the reports said nothing.
    vague: Floats
    # Where the last step was measured, and where the link was then taken to be straight.
    measured_at: Floats
    near: Floats
    # About the stand-ins' second moments.
    doubt: Floats
    # The variance of y, as a multiple of the family's.
    dispersion: float

    @cached_property
    def covariance(self) -> Floats:
        """In no direction is it more than if the reports said nothing."""
        scale = np.outer(np.sqrt(self.vague), np.sqrt(self.vague))
        shares, directions = np.linalg.eigh((self.noise + self.sampling + self.bias) / scale)
        covariance: Floats = directions * shares.clip(0, 1) @ directions.T * scale
        return covariance

    @property
    def coefficients(self) -> Floats:
        """In the study's units."""
        return self.stand_ins.coefficients(self.theta)
