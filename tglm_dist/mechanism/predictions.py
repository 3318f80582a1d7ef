"""The default mechanism's predictions, and the choice of a study's `Predictor`."""

import numpy as np

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.posterior import Posterior, scaled, scaled_normal_mean
from tglm_dist.mechanism.predictor import Offset, Predictor
from tglm_dist.mechanism.prior import Prior, as_vector, link_unit, scaling, to_scaled
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

# In link units. Narrower, the window would magnify the release's noise and little else.
_LEAST_WINDOW_SD = 0.1


def predictor(study: Study, prior: Prior, n: int) -> Predictor:
    if ball := mechanism_of(study).ball:
        mean = as_vector(study.paid, prior.coefficients)
        return ball.predictor(mean, prior.scaled_covariance[0][0], prior.dispersion, n)
    return _Predictive(study, prior)


class _Predictive(Predictor):
    """q = E[p | report], which is what the score elicits.

    Both are scaled to a window around the prior's prediction at x. Scaled by the response's bounds, they
    would barely differ once a release has narrowed the prior, and a careless answer would cost next to
    nothing. The window does not depend on y, and q is the expectation of the clamped p, so the truth still
    pays best.
    """

    def __init__(self, study: Study, prior: Prior) -> None:
        self._study, self._family, self._dispersion = study, family_of(study.paid), prior.dispersion
        self._prior, (self._shift, self._scale) = prior, scaling(study)
        self._mean = to_scaled(study, as_vector(study.paid, prior.coefficients))
        self._covariance = np.array(prior.scaled_covariance)
        self._link_bounds = self._family.link_bounds(*study.paid.response.bounds)

    def peer(self, x: Floats, theta: Floats, offset: Offset = 0.0) -> Floats:
        z, _, _, low, high = self._view(x, offset)
        return scaled(self._family, (z @ to_scaled(self._study, theta)).T + offset, low, high)

    def own(self, x: Floats, y: Floats, offset: Offset = 0.0) -> Floats:
        return self._own(y, *self._view(x, offset)[1:])

    def both(self, x: Floats, y: Floats, theta: Floats, offset: Offset = 0.0) -> tuple[Floats, Floats]:
        z, centre, sd, low, high = self._view(x, offset)
        p = scaled(self._family, z @ to_scaled(self._study, theta) + offset, low, high)
        return p, self._own(y, centre, sd, low, high)

    def _own(self, y: Floats, centre: Floats, sd: Floats, low: Floats, high: Floats) -> Floats:
        belief = Posterior(self._family, y, centre, sd, self._dispersion_at(y, centre, sd))
        if self._family.conjugate:
            return scaled_normal_mean(belief, low, high)
        return belief.scaled_mean(low, high)

    def _dispersion_at(self, y: Floats, centre: Floats, sd: Floats) -> Floats | float:
        """The robust rule takes a surprising answer to be a noisy one, as errors with hyperbolic tails would.

        Its pull on q then levels off, but never turns back. Under Student's t it would, and the wildest
        answer would be the cheapest place to hide.
        """
        usual = self._dispersion * self._prior.overdispersion
        if not self._prior.tail:
            return usual
        mean = self._family.mean(np.clip(centre, *self._link_bounds))
        slope = self._family.variance(mean)
        surprise = (y - mean) ** 2 / (usual * slope + (slope * sd) ** 2)
        return usual * np.sqrt(1 + self._prior.tail * surprise)

    def _view(self, x: Floats, offset: Offset) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Scaled features; the prior's mean and standard deviation of η; the two ends of the window."""
        unit = link_unit(self._dispersion)
        z = (x - self._shift) / self._scale
        centre = z @ self._mean + offset
        variance = np.einsum("ij,ji->i", z, self._covariance @ z.T)
        sd = np.sqrt(np.maximum(variance, (1e-9 * unit) ** 2))
        least, most = self._link_bounds
        middle, half = (
            np.clip(centre, least, most),
            self._prior.window * np.maximum(sd, _LEAST_WINDOW_SD * unit),
        )
        return z, centre, sd, np.maximum(middle - half, least), np.minimum(middle + half, most)
