"""Solving for θ from several noisy gradients, taken at different points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.newton.matrices import power
from tglm_dist.study.rows import Floats

# The Hessian's relative error in carrying a gradient to another θ, beyond its noise.
_CARRY_ERROR = 0.3
# The least mean square of η that a cautious answer expects the features to explain.
_LEAST_SIGNAL = 0.1


@dataclass(frozen=True, eq=False)
class Reading:
    """A noisy gradient, (d,), with where it was taken, its noise's covariance, and the Hessian there."""

    theta: Floats
    gradient: Floats
    noise: Floats
    hessian: Floats

    def moved(self, forward: Floats, back: Floats) -> "Reading":
        """In coordinates where θ is `forward` @ θ. `back` is its inverse; both are symmetric."""
        return Reading(
            forward @ self.theta, back @ self.gradient, back @ self.noise @ back, back @ self.hessian @ back
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """Readings in the newest one's whitened coordinates, oldest first.

    A coefficient's true value is taken to be normal around `start`, which keeps answers finite where the
    gradients say nothing. Each column of `basis` gives a whitened coordinate's effect on the coefficients.
    """

    readings: Sequence[Reading]
    hessian_error: float
    start: Floats
    basis: Floats
    # The mean square of the change in η, in the response's scale, as a quadratic form in the change in θ.
    metric: Floats

    def solve(self, widths: Floats, cautious: bool = False) -> tuple[Floats, Floats]:
        """θ, and the precision of the gradients taken together.

        A coefficient that does not stand out from the noise is drawn towards `start`, with a prior of its
        width, (d,). A cautious answer also shrinks the whole of θ by its share of noise.
        """
        # A first answer, from the newest gradient under a wide prior, says how wide the priors should be.
        newest, d = self.readings[-1], len(widths)
        theta, covariance, _ = self._posterior([newest], newest.theta, self.metric)
        travelled = theta - self.start
        signal = (self.basis @ travelled) ** 2 - (self.basis @ covariance * self.basis).sum(axis=1)
        prior = self.basis / np.maximum(signal, widths**2) @ self.basis + self.metric
        if cautious:
            noise = float((self.metric * covariance).sum())
            explained = float(travelled @ self.metric @ travelled) - noise * (1 - noise / d)
            prior += self.metric * max(d / max(explained, _LEAST_SIGNAL) - 1, 0)
        for _ in range(2):
            theta, _, precision = self._posterior(self.readings, theta, prior)
        return theta, precision

    def _posterior(
        self, readings: Sequence[Reading], near: Floats, prior: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """θ's mean and covariance, and the gradients' precision.

        The newest Hessian carries each gradient to `start`. A gradient counts for less the further it was
        taken from `near`, which is about where the answer is.
        """
        hessian, d = readings[-1].hessian, len(near)
        precision, pull = np.zeros((d, d)), np.zeros(d)
        for reading in readings:
            gap = near - reading.theta
            bend = (reading.hessian - hessian) @ gap
            error = bend @ bend + gap @ gap / d * (_CARRY_ERROR**2 + self.hessian_error**2 / 4)
            weight = power(reading.noise + error * np.eye(d), -1)
            precision += weight
            pull += weight @ (reading.gradient + hessian @ (reading.theta - self.start))
        covariance = power(hessian @ precision @ hessian + prior, -1)
        return self.start + covariance @ hessian @ pull, covariance, precision
