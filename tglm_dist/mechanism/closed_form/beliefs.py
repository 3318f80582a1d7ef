"""The paper's prior, the same in every direction and cut to the ball, and the predictions from it."""

import math
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.closed_form import schedules
from tglm_dist.mechanism.closed_form.ball import mean_in_ball, project
from tglm_dist.mechanism.closed_form.variants import variant_of
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.posterior import Posterior, scaled
from tglm_dist.mechanism.predictor import Offset, Predictor
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Ball:
    """Means (d,) and covariances (d, d) are on the features as declared, which are never scaled."""

    study: Study

    def first(self) -> tuple[Floats, Floats]:
        d = len(self.study.coefficient_names)
        # By default, the variance that a coefficient has when θ is uniform on the ball.
        sd = self.study.prior.spread or schedules.radius(self.study) / math.sqrt(d + 2)
        return self._around(np.zeros(d), sd**2)

    def after(self, released: Floats, n: int, drift: float) -> tuple[Floats, Floats]:
        return self._around(released, schedules.noise_variance(self.study, n) + drift**2)

    def error(self, n: int) -> Floats:
        """The covariance of a release's noise."""
        return schedules.noise_variance(self.study, n) * np.eye(len(self.study.coefficient_names))

    def predictor(self, mean: Floats, variance: float, dispersion: float, n: int) -> Predictor:
        return _PlugIn(self.study, mean, variance, dispersion, n)

    def draw(self, mean: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
        """θ (d, count), by rejection sampling.

        In many dimensions the ball holds almost none of the normal, so proposals come from the normal times
        exp(−tilt·‖θ‖²/2), which is narrower, and acceptance undoes the tilt.
        """
        variance, radius = float(np.linalg.eigvalsh(covariance)[0]), schedules.radius(self.study)
        shrink = 1.0
        while shrink**2 * (mean @ mean) + shrink * variance * len(mean) > radius**2:
            shrink *= 0.99
        tilt = (1 / shrink - 1) / variance
        kept = np.empty((0, len(mean)))
        while len(kept) < count:
            thetas = rng.normal(shrink * mean, (shrink * variance) ** 0.5, (count + 16, len(mean)))
            room = radius**2 - np.square(thetas).sum(axis=1)
            accepted = (room >= 0) & (rng.exponential(size=len(room)) >= tilt * room / 2)
            kept = np.vstack([kept, thetas[accepted]])
        return kept[:count].T

    def _around(self, theta: Floats, variance: float) -> tuple[Floats, Floats]:
        """Any wider, a prior is nearly flat on the ball; narrower, `mean_in_ball` loses accuracy."""
        radius, d = schedules.radius(self.study), len(theta)
        variance = min(max(variance, radius**2 / max(256, d + 2)), 4 * radius**2 / (d + 2))
        return project(theta, radius), variance * np.eye(d)


class _PlugIn(Predictor):
    """The paper's q = A′(⟨x, E[θ | report]⟩), with the prior cut to the ball.

    Under a schedule, p and q are the paper's own numbers. Otherwise they are scaled to [0, 1] by the range
    that the ball allows at x, which they cannot leave, and by the largest count.
    """

    def __init__(self, study: Study, mean: Floats, variance: float, dispersion: float, n: int) -> None:
        self._study, self._family, self._variant = study, family_of(study.paid), variant_of(study)
        self._mean, self._sd, self._dispersion = mean, math.sqrt(variance), dispersion
        self._radius = schedules.radius(study)
        self._limits = schedules.thresholds(study, n)
        self._mean_bound = schedules.schedule(study, n).mean_bound

    def peer(self, x: Floats, theta: Floats, offset: Offset = 0.0) -> Floats:
        return self._predict(x, (x @ theta).T)

    def own(self, x: Floats, y: Floats, offset: Offset = 0.0) -> Floats:
        length = _length(x)
        belief = Posterior(self._family, y, x @ self._mean, self._sd * length, self._dispersion)
        radius, offset = self._radius / self._sd, math.hypot(*self._mean) / self._sd
        return self._predict(x, mean_in_ball(belief, self._radius * length, x.shape[1], radius, offset))

    def _predict(self, x: Floats, eta: Floats) -> Floats:
        study, limit = self._study, self._radius * _length(x)
        if (factor := self._variant.shrinkage(x, self._limits)) is not None:
            eta, limit = eta * factor, limit * factor
        if study.closed_form.schedule:
            # The paper has this bound with high probability. A budget needs it always.
            return np.clip(self._variant.mean(eta), -self._mean_bound, self._mean_bound)
        most = self._variant.largest_eta(study.paid.response.bounds[1])
        return scaled(self._family, eta, -limit, np.minimum(limit, most))


def _length(x: Floats) -> Floats:
    """‖x‖, kept off zero, which a study with no intercept can reach."""
    length: Floats = np.maximum(np.sqrt(np.einsum("ij,ij->i", x, x)), 1e-9)
    return length
