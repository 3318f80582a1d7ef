"""What everyone believes about the coefficients when a round opens: a normal distribution, and public.

For the closed forms it is the same in every direction, and cut to the ball.
"""

import math

import numpy as np

from tglm_dist.mechanism import schedules
from tglm_dist.mechanism.ball import project
from tglm_dist.mechanism.estimate import Estimate, Public
from tglm_dist.mechanism.families import family_of
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, design_bounds
from tglm_dist.study.study import Study

# In units of `link_unit`. It keeps an agent's own answer informative once a model is published. At half this,
# one yes or no moves q by less than the reference's own error does.
DEFAULT_DRIFT = 0.5


class Prior(Public):
    # The mean, in the study's units.
    coefficients: dict[str, float]
    # (d, d), on features moved by `scaling`. Unscaled, bounds far from zero would leave it no digits.
    scaled_covariance: list[list[float]]
    # The variance of y around its mean for the linear family, and 1 for the others.
    dispersion: float
    # How many releases it rests on.
    releases: int = 0


def scaling(study: Study) -> tuple[Floats, Floats]:
    """(shift, scale), both (d,): a scaled feature is (x − shift) / scale. Numbers land in [−1, 1]."""
    low, high = design_bounds(study.paid)
    if study.mechanism != "newton":
        return np.zeros_like(low), np.ones_like(low)
    numeric = np.array([False] * study.intercept + [not each.is_indicator for each in study.paid.regressors])
    shift = np.where(numeric & study.intercept, (low + high) / 2, 0.0)
    return shift, np.maximum(high - shift, shift - low)


def to_scaled(study: Study, theta: Floats) -> Floats:
    """Coefficients, (d,) or (d, k), as they apply to scaled features."""
    shift, scale = scaling(study)
    scaled: Floats = (theta.T * scale).T
    scaled[0] += shift @ theta
    return scaled


def from_scaled(study: Study, scaled: Floats) -> Floats:
    shift, scale = scaling(study)
    theta: Floats = (scaled.T / scale).T
    theta[0] -= shift @ theta
    return theta


def as_vector(model: Model, coefficients: dict[str, float]) -> Floats:
    return np.array([coefficients[name] for name in model.coefficient_names], dtype=np.float64)


def as_named(model: Model, theta: Floats) -> dict[str, float]:
    return dict(zip(model.coefficient_names, theta.tolist(), strict=True))


def link_unit(dispersion: float) -> float:
    """A natural step of the linear predictor: a residual standard deviation, a logit or a log count."""
    return math.sqrt(dispersion)


def first_prior(study: Study) -> Prior:
    """From `[prior]` and the public bounds alone. By default, ±3 spreads cover the plausible range."""
    family, terms = family_of(study.paid), study.prior
    low, high = family.plausible(*study.paid.response.bounds)
    dispersion = (terms.residual_sd or (high - low) / 12) ** 2 if study.family == "linear" else 1.0
    if study.mechanism != "newton":
        d = len(study.coefficient_names)
        # By default, the variance that a coefficient has when θ is uniform on the ball.
        sd = terms.spread or schedules.radius(study) / math.sqrt(d + 2)
        return _round_prior(study, np.zeros(d), sd**2, dispersion)
    centre = (low + high) / 2 if terms.mean is None else float(family.link(np.array(terms.mean)))
    if study.paid.offset:
        centre -= sum(study.paid.offset.bounds) / 2
    spread = terms.spread or (high - low) / 6
    typical = _typical(study)
    shape = _shape(study)
    # Without an intercept, the features carry the centre as far as they can.
    mean = np.eye(len(shape))[0] if study.intercept else typical / max(float(typical @ typical), 0.25)
    return _prior(study, from_scaled(study, centre * mean), spread**2 * shape, dispersion)


def next_prior(study: Study, estimate: Estimate) -> Prior:
    """The last release, with its own uncertainty, widened by the study's drift."""
    return _carried(study, estimate).model_copy(update={"releases": 1})


def _carried(study: Study, estimate: Estimate) -> Prior:
    first = first_prior(study)
    theta = as_vector(study.paid, estimate.coefficients)
    dispersion = first.dispersion
    if study.family == "linear" and study.prior.residual_sd is None and estimate.dispersion is not None:
        # Noise can take a released variance to zero, and no variance within the bounds is above this ceiling.
        low, high = study.paid.response.bounds
        dispersion = min(max(estimate.dispersion, ((high - low) / 1e4) ** 2), ((high - low) / 2) ** 2)
    drift = DEFAULT_DRIFT * link_unit(dispersion) if study.prior.drift is None else study.prior.drift
    if study.mechanism != "newton":
        return _round_prior(study, theta, schedules.noise_variance(study, estimate.n) + drift**2, dispersion)
    if estimate.covariance is None:
        error = np.array(first.scaled_covariance)
    else:
        with np.errstate(all="ignore"):
            error = to_scaled(study, to_scaled(study, np.array(estimate.covariance)).T)
    # A direction that the release says nothing about is still no wider than the bounds allow.
    low, high = family_of(study.paid).plausible(*study.paid.response.bounds)
    ceiling = max((high - low) / 2, study.prior.spread or 0) ** 2
    variances, directions = np.linalg.eigh(np.clip(np.nan_to_num(error), -1e100, 1e100))
    error = (directions * np.clip(variances, 0, ceiling)) @ directions.T
    return _prior(study, theta, error + drift**2 * _shape(study), dispersion)


def _round_prior(study: Study, theta: Floats, variance: float, dispersion: float) -> Prior:
    """A closed form's prior. Any wider, it is nearly flat on the ball; narrower, `ball` loses accuracy."""
    radius, d = schedules.radius(study), len(theta)
    variance = min(max(variance, radius**2 / max(256, d + 2)), 4 * radius**2 / (d + 2))
    return _prior(study, project(theta, radius), variance * np.eye(d), dispersion)


def _prior(study: Study, theta: Floats, covariance: Floats, dispersion: float) -> Prior:
    return Prior(
        coefficients=as_named(study.paid, theta),
        scaled_covariance=((covariance + covariance.T) / 2).tolist(),
        dispersion=dispersion,
    )


def _shape(study: Study) -> Floats:
    """A scaled covariance under which η has variance 1, on average over evenly spread features.

    Half is common to all agents, and the terms share the rest equally.
    """
    shape = np.zeros((len(study.coefficient_names),) * 2)
    common = 0.5 if study.intercept else 0.0
    shape[0, 0] = common
    model, typical = study.paid, _typical(study)
    each = (1 - common) / len(model.terms)
    for term, places in model.terms.items():
        at, first = np.array(places) + study.intercept, model.regressors[places[0]]
        if not first.is_indicator:
            # The mean square of a number spread evenly over its scaled bounds.
            middle = np.abs(typical[at])
            shape[at, at] += each / (middle**2 + (1 - middle) ** 2 / 3) / len(at)
        elif study.intercept and model.reference(term):
            # The reference level has an effect too, which adds to the intercept and comes off the rest.
            reference = np.zeros(len(shape))
            reference[0], reference[at] = 1, -1
            shape[at, at] += each
            shape += each * np.outer(reference, reference)
        else:
            shape[at, at] += each / (first.share * len(at))
    return shape


def _typical(study: Study) -> Floats:
    """The mean of the scaled features, when they are spread evenly. (d,)."""
    shift, scale = scaling(study)
    means = [
        math.prod(sum(factor.bounds) / 2 for factor in each.factors if factor.level is None) * each.share
        for each in study.paid.regressors
    ]
    typical: Floats = (np.array([1.0] * study.intercept + means) - shift) / scale
    return typical
