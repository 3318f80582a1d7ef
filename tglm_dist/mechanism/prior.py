"""What everyone believes about the coefficients when a round opens: a normal distribution, and public."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tglm_dist.mechanism.estimate import Estimate, Public, Regression
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, design_bounds
from tglm_dist.study.study import Study

# The drift is learnt from this many releases, so that one shock is forgotten in time.
HISTORY = 8
# Under the robust rule. A fitted prior can bear a narrower window than a guess, and carelessness costs more.
_FITTED_WINDOW, _MAX_WINDOW = 1.25, 100.0
# For a release of a study that was not scored, which has no groups' fits. One would have half of the reports
# and about a tenth of the budget, so some 40 times the noise. To guess high only widens the window.
_UNSEEN_GROUP_ERROR = 40.0


class Prior(Public):
    # The mean, in the study's units.
    coefficients: dict[str, float]
    # (d, d), on features moved by `scaling`. Unscaled, bounds far from zero would leave it no digits.
    scaled_covariance: list[list[float]]
    # The variance of y around its mean for the linear family, and 1 for the others.
    dispersion: float
    # 1 if it comes from a fit, of a release or a pilot, and 0 if it is a guess.
    releases: int = 0
    # The rest are the robust rule's. At these values it is the standard rule.
    # p and q run from 0 to 1 over this many standard deviations on each side of the prior's prediction.
    window: float = 2.0
    # A count's variance over its mean.
    overdispersion: float = 1.0
    # How far a surprising answer is put down to a heavy tail: 0 for not at all.
    tail: float = 0.0


def scaling(study: Study) -> tuple[Floats, Floats]:
    """(shift, scale), both (d,): a scaled feature is (x − shift) / scale. Numbers land in [−1, 1]."""
    low, high = design_bounds(study.paid)
    if mechanism_of(study).ball:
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


def same_model(one: Model, other: Model) -> bool:
    """Whether the coefficients of one mean the same as the other's. Bounds may differ."""
    first, second = (
        (each.family, each.response.name, each.offset and each.offset.name, each.coefficient_names)
        for each in (one, other)
    )
    return first == second


def link_unit(dispersion: float) -> float:
    """A natural step of the linear predictor: a residual standard deviation, a logit or a log count."""
    return math.sqrt(dispersion)


def first_prior(study: Study) -> Prior:
    if not study.models:
        return Prior(coefficients={}, scaled_covariance=[], dispersion=1.0)
    if (known := study.prior.fit) is None:
        return guessed_prior(study)
    covariance = np.zeros((len(known.names),) * 2)
    covariance[np.tril_indices(len(known.names))] = np.concatenate(known.covariance)
    fit = Regression(
        coefficients=dict(zip(known.names, known.coefficients, strict=True)),
        covariance=(covariance + np.tril(covariance, -1).T).tolist(),
        **known.model_dump(include={"dispersion", "overdispersion", "tail_share"}),
    )
    return _fitted(study, fit, known.group_error, drift(study, []))


def guessed_prior(study: Study) -> Prior:
    """From `[prior]` and the public bounds alone. By default, ±3 spreads cover the plausible range."""
    family, terms = family_of(study.paid), study.prior
    low, high = family.plausible(*study.paid.response.bounds)
    dispersion = _dispersion(study, None)
    if ball := mechanism_of(study).ball:
        return _prior(study, *ball.first(), dispersion)
    centre = (low + high) / 2 if terms.mean is None else float(family.link(np.array(terms.mean)))
    if study.paid.offset:
        centre -= sum(study.paid.offset.bounds) / 2
    spread = terms.spread or (high - low) / 6
    typical = _typical(study)
    shape = _shape(study)
    # Without an intercept, the features carry the centre as far as they can.
    mean = np.eye(len(shape))[0] if study.intercept else typical / max(float(typical @ typical), 0.25)
    prior = _prior(study, from_scaled(study, centre * mean), spread**2 * shape, dispersion)
    return prior.model_copy(update=_tails(study, None, None)) if study.payment.rule == "robust" else prior


def next_prior(study: Study, *releases: Estimate) -> Prior:
    """The last release, with its own error, widened by the drift. With no release, the first prior.

    `releases` are the study's, oldest first. Only the last `HISTORY` count.
    """
    if not (releases and study.models):
        return first_prior(study)
    last = releases[-1]
    if ball := mechanism_of(study).ball:
        mean, covariance = ball.after(
            as_vector(study.paid, last.coefficients), last.n, drift(study, releases)
        )
        prior = _prior(study, mean, covariance, _dispersion(study, last.dispersion))
        return prior.model_copy(update={"releases": 1})
    return _fitted(study, last, group_error(study, last, last), drift(study, releases))


def drift(study: Study, releases: Sequence[Estimate]) -> float:
    """How far η moves in a round: the study's own figure, or how far releases moved beyond their errors.

    A move Δ whose errors have covariance S has E[ΔᵀS⁻¹Δ] = d + drift²·tr(S⁻¹·shape). S⁻¹ weighs directions
    much as the agents' own features do, so this finds their mean square move, whichever coefficients made it.
    """
    if study.prior.drift is not None:
        return study.prior.drift
    shape = np.eye(len(study.coefficient_names)) if mechanism_of(study).ball else _shape(study)
    moves = []
    for before, after in pairwise(
        (_centre(study, each), _error(study, each)) for each in releases[-HISTORY:]
    ):
        step, weight = after[0] - before[0], _inverse(before[1] + after[1])
        moves.append((step @ weight @ step - len(step)) / np.sum(weight * shape))
    return math.sqrt(min(max(float(np.mean(moves)), 0.0), _widest(study))) if moves else 0.0


def group_error(study: Study, fit: Regression, *releases: Estimate) -> float:
    """The variance of a group's own fit around `fit`, as a multiple of the covariance of `fit`."""
    weight, centre = _inverse(_error(study, fit)), _centre(study, fit)
    groups = [group for release in releases for group in release.group_coefficients if group]
    if not groups:
        return _UNSEEN_GROUP_ERROR
    misses = [_scaled(study, group) - centre for group in groups]
    return float(np.mean([miss @ weight @ miss for miss in misses])) / len(centre)


def _fitted(study: Study, fit: Regression, groups: float, moved: float) -> Prior:
    error = _error(study, fit)
    covariance = error + moved**2 * _shape(study)
    prior = _prior(
        study, as_vector(study.paid, fit.coefficients), covariance, _dispersion(study, fit.dispersion)
    )
    shape: dict[str, float] = {}
    if study.payment.rule == "robust":
        unmoved = len(error) / max(float(np.sum(_inverse(error) * covariance)), len(error))
        shape = _tails(study, fit.overdispersion, fit.tail_share) | {"window": _window(unmoved, groups)}
    return prior.model_copy(update={"releases": 1, **shape})


def _window(unmoved: float, groups: float) -> float:
    """`unmoved` is the share of the prior's variance that is the fit's own error, and not drift.

    A group's error has to fit in the window too, or the clamped p would follow η less than q does. And a
    group's rough fit is biased in just the directions that the release left unsure. In a window as narrow as
    that error, guessing the bias would pay more than the truth can, so it is up to four times as wide.
    """
    return min(_FITTED_WINDOW * math.sqrt(1 + groups * unmoved) * (1 + 3 * unmoved), _MAX_WINDOW)


def _tails(study: Study, overdispersion: float | None, tail_share: float | None) -> dict[str, float]:
    """The robust rule's belief about errors, from a fit's values if it has them."""
    family = family_of(study.paid)
    share = family.believed_tail_share(tail_share)
    # Squared, because normal errors have a small share too, and should be scored as normal.
    return {
        "tail": share**2,
        "overdispersion": family.believed_overdispersion(overdispersion, study.response.bounds[1]),
    }


def _dispersion(study: Study, released: float | None) -> float:
    family = family_of(study.paid)
    return family.believed_dispersion(released, study.prior.residual_sd, *study.paid.response.bounds)


def _scaled(study: Study, coefficients: dict[str, float]) -> Floats:
    return to_scaled(study, np.clip(as_vector(study.paid, coefficients), -1e50, 1e50))


def _centre(study: Study, fit: Regression) -> Floats:
    return _scaled(study, fit.coefficients)


def _error(study: Study, fit: Regression) -> Floats:
    """The scaled covariance of a fit. A direction that it says nothing about is no wider than the bounds."""
    if isinstance(fit, Estimate) and (ball := mechanism_of(study).ball):
        return ball.error(fit.n)
    if fit.covariance is None:
        return np.array(guessed_prior(study).scaled_covariance)
    with np.errstate(all="ignore"):
        error = to_scaled(study, to_scaled(study, np.array(fit.covariance)).T)
    variances, directions = np.linalg.eigh(np.clip(np.nan_to_num(error), -1e100, 1e100))
    widest = _widest(study)
    kept: Floats = (directions * np.clip(variances, 1e-14 * widest, widest)) @ directions.T
    return kept


def _widest(study: Study) -> float:
    low, high = family_of(study.paid).plausible(*study.paid.response.bounds)
    return max((high - low) / 2, study.prior.spread or 0) ** 2


def _inverse(covariance: Floats) -> Floats:
    return np.asarray(np.linalg.pinv(covariance, 1e-15, hermitian=True), dtype=np.float64)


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
