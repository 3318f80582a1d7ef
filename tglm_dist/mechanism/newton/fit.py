"""A finished fit, before it is put in the study's units."""

from dataclasses import dataclass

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

    @property
    def covariance(self) -> Floats:
        return self.noise + self.sampling + self.bias

    @property
    def coefficients(self) -> Floats:
        """In the study's units."""
        return self.stand_ins.coefficients(self.theta)
