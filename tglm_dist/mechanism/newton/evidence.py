"""Solving for θ from several noisy gradients, taken at different points and with different clip levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tglm_dist.mechanism.newton.beliefs import shrink
from tglm_dist.mechanism.newton.clipping import Lean
from tglm_dist.mechanism.newton.matrices import power
from tglm_dist.study.rows import Floats

# The Hessian's relative error in carrying a gradient to another θ, beyond its noise.
_CARRY_ERROR = 0.12
# A first answer, which only weighs the readings, expects the mean square of η to be 1 over this.
_NEAR = 4.0


@dataclass(frozen=True, eq=False)
class Reading:
    """A noisy gradient, (d,), with where it was taken, its noise's covariance, and the Hessian there."""

    theta: Floats
    gradient: Floats
    noise: Floats
    hessian: Floats
    # Its clip level, and the length that this took from the mean row.
    level: float
    excess: float

    def moved(self, forward: Floats, back: Floats) -> "Reading":
        """In coordinates where θ is `forward` @ θ. `back` is its inverse; both are symmetric."""
        return replace(
            self,
            theta=forward @ self.theta,
            gradient=back @ self.gradient,
            noise=back @ self.noise @ back,
            hessian=back @ self.hessian @ back,
        )


@dataclass(frozen=True, eq=False)
class Pooled:
    """All the readings as one gradient, taken at `start`, with what clipping cut off put back."""

    gradient: Floats
    # The covariance of its noise, and of the error in carrying each reading.
    noise: Floats
    # Takes the lean to what clipping cut off. (d, d).
    excess: Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """Readings in the newest one's whitened coordinates, oldest first.

    Each column of `basis` gives a whitened coordinate's effect on the coefficients.
    """

    readings: Sequence[Reading]
    hessian_error: float
    lean: Lean
    start: Floats
    basis: Floats
    # The mean square of the change in η, in the response's scale, as a quadratic form in the change in θ.
    # As a prior precision, it keeps answers finite where the gradients say nothing.
    metric: Floats

    @property
    def hessian(self) -> Floats:
        return self.readings[-1].hessian

    @cached_property
    def pooled(self) -> Pooled:
        """A gradient counts for less the further it was taken from the answer, so that is found in turns."""
        pooled = self._pool(self.readings[-1].theta)
        pooled = self._pool(self._posterior(pooled, _NEAR * self.metric)[0])
        return replace(pooled, gradient=pooled.gradient + pooled.excess @ self.lean.mean)

    def solve(self, widths: Floats) -> Floats:
        """θ, if each coefficient is normal around `start` with its width, (d,)."""
        return self._posterior(self.pooled, self._prior(widths**2))[0]

    def shrunk(self, size: float, slopes: slice) -> Floats:
        """θ, if slopes are mostly within `size` of `start`, and a few are far off.

        A slope that stands out from the noise is left alone, and the rest are drawn in. Each turn finds what
        the gradients and the other slopes' priors say of a slope, and the normal prior that would treat that
        as the heavy-tailed one does.
        """
        variances = np.full(len(self.start), np.inf)
        variances[slopes] = (3 * size) ** 2
        for _ in range(3):
            theta, covariance = self._posterior(self.pooled, self._prior(variances))
            mean = (self.basis @ (theta - self.start))[slopes]
            variance = (self.basis @ covariance * self.basis).sum(axis=1)[slopes]
            kept = np.maximum(1 - variance / variances[slopes], 1e-6)
            noise = np.maximum(variance / kept, (1e-12 * size) ** 2)
            gain, _ = shrink(mean / kept, noise, size)
            variances[slopes] = np.maximum(noise * gain / np.maximum(1 - gain, 1e-12), (size / 10) ** 2)
        return self._posterior(self.pooled, self._prior(variances))[0]

    def _prior(self, variances: Floats) -> Floats:
        return self.basis / variances @ self.basis + self.metric

    def _posterior(self, pooled: Pooled, prior: Floats) -> tuple[Floats, Floats]:
        """θ's mean and covariance."""
        weighted = self.hessian @ power(pooled.noise, -1)
        covariance = power(weighted @ self.hessian + prior, -1)
        return self.start + covariance @ weighted @ pooled.gradient, covariance

    def _pool(self, near: Floats) -> Pooled:
        """The newest Hessian carries each gradient to `start`. `near` is about where the answer is."""
        hessian, d = self.hessian, len(near)
        precision, pull, excess = np.zeros((d, d)), np.zeros(d), np.zeros((d, d))
        for reading in self.readings:
            gap = near - reading.theta
            bend = (reading.hessian - hessian) @ gap
            # The Hessian's noise spreads the error over all directions. Its misfit keeps to those of the gap.
            error = (bend @ bend / 2 + gap @ gap * self.hessian_error**2 / 4) / d
            error = error + bend**2 / 2 + (_CARRY_ERROR * gap) ** 2
            # A step that cut off more than the newest has more bias.
            bias = max(reading.excess - self.readings[-1].excess, 0.0) ** 2 * self.lean.variance
            weight = power(reading.noise + np.diag(error + bias), -1)
            precision += weight
            pull += weight @ (reading.gradient + hessian @ (reading.theta - self.start))
            excess += weight * reading.excess
        noise = power(precision, -1)
        return Pooled(noise @ pull, noise, noise @ excess)
