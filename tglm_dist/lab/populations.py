"""Synthetic agents whose answers follow the study's own model."""

from dataclasses import dataclass

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.responses import draw_answers, with_responses, with_spares
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.prior import Prior, as_named, as_vector, first_prior, from_scaled, to_scaled
from tglm_dist.mechanism.statistics import CHUNK
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, answered, design, follow, offsets
from tglm_dist.study.study import Study
from tglm_dist.study.tuning import PriorTerms

# Numbers in one population: 2 GB.
MAX_VALUES = 250_000_000
_CANDIDATES = 50
_TRIAL_AGENTS = 4000
_DECLINING = 0.05
_INVERSES = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}


@dataclass(frozen=True)
class Population:
    rows: Floats
    # The first model's.
    coefficients: dict[str, float]
    # Those of each model that the answers follow, by its name.
    models: dict[str, dict[str, float]]


def draw_population(
    study: Study,
    n: int,
    rng: np.random.Generator,
    coefficients: dict[str, float] | None = None,
    dispersion: float | None = None,
    others: dict[str, dict[str, float]] | None = None,
) -> Population:
    """n agents, with features spread evenly over their bounds and levels, and answers within the bounds.

    Clamped answers no longer follow the model. So by default θ is a draw from the first prior under which
    next to none are clamped or, failing that, the best of several draws. `others` has coefficients for later
    models, by name. Each optional question is declined by a twentieth of the agents, at random.
    """
    if not 0 <= n * len(study.columns) <= MAX_VALUES:
        raise InputError(
            f"a population of this study holds 0 to {MAX_VALUES // len(study.columns):,} respondents"
        )
    if coefficients is not None and set(coefficients) != set(study.coefficient_names):
        raise InputError(f"give exactly these coefficients: {', '.join(study.coefficient_names)}")
    if not study.models:
        return Population(_declining(study, follow(study, draw_answers(study, n, rng)), rng), {}, {})
    given, found, rows = {**(others or {}), study.paid.name: coefficients}, {}, None
    settled: set[int] = set()
    for model in _in_order(study):
        # A prior is for a study's first model.
        alone = (
            study
            if model is study.paid
            else study.model_copy(update={"models": (model,), "prior": PriorTerms()})
        )
        prior, named = first_prior(alone), given.get(model.name)
        theta = as_vector(model, named) if named else _coefficients_within_bounds(alone, prior, rng)
        rows = draw_features(study, n, rng) if rows is None else rows
        variance = dispersion if dispersion and model is study.paid else prior.dispersion
        y = as_answers(study, model, _answers(model, rows, theta, variance, rng))
        rows = with_responses(study, model, rows, y, rng, settled)
        settled.update(model.needs)
        found[model.name] = as_named(model, theta)
    assert rows is not None
    return Population(_declining(study, rows, rng), found[study.paid.name], found)


def _declining(study: Study, rows: Floats, rng: np.random.Generator) -> Floats:
    rows = rows if study.is_plain else with_spares(study, rows, rng)
    for element in study.elements:
        for at, place in enumerate(element.places, element.span.start):
            # A tick-all is declined as a whole, and a grid item by item.
            if place.optional and not (place.is_indicator and at > element.span.start):
                rows[rng.random(len(rows)) < _DECLINING, element.span if place.is_indicator else at] = np.nan
    return rows if study.is_plain else follow(study, rows)


def _in_order(study: Study) -> list[Model]:
    """The models that the answers can all follow, each after those whose responses it needs."""
    order = [study.paid]
    for model in study.models[1:]:
        if model.response.at not in (other.response.at for other in order):
            own = {model.response.at, *study.sources(model.response.at)}
            users = [at for at, other in enumerate(order) if own & _upstream(study, other)]
            place = min(users, default=len(order))
            if not any(other.response.at in _upstream(study, model) for other in order[place:]):
                order.insert(place, model)
    return order


def _upstream(study: Study, model: Model) -> set[int]:
    """The model's places, and all that can change them."""
    found = set(model.needs)
    for element in reversed(study.elements):
        if not found.isdisjoint(range(element.span.start, element.span.stop)):
            found |= element.depends_on
    return found


def as_answers(study: Study, model: Model, y: Floats) -> Floats:
    """The answers (n,), within the bounds, that give the model these responses, or the nearest to them."""
    response = model.response
    y = np.clip(y, *response.bounds)
    if response.power > 1:
        sign = -1.0 if response.power % 2 == 0 and response.question.bounds[1] <= 0 else np.sign(y)
        y = sign * np.abs(y) ** (1 / response.power)
    y = _INVERSES[response.function](y) if response.function else y
    return np.clip(np.rint(y) if response.question.name in study.whole else y, *response.question.bounds)


def draw_coefficients(study: Study, prior: Prior, rng: np.random.Generator, count: int) -> Floats:
    """θ (d, count) from the prior exactly, cut to its ball if it has one."""
    mean = to_scaled(study, as_vector(study.paid, prior.coefficients))
    covariance = np.array(prior.scaled_covariance)
    if ball := mechanism_of(study).ball:
        return ball.draw(mean, covariance, count, rng)
    # The symmetric root is unique, so a seed's draws do not depend on which eigenvectors LAPACK picks.
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.maximum(values, max(values[-1] * 1e-14, 1e-150)) ** 0.5 @ vectors.T
    return from_scaled(study, mean[:, None] + root @ rng.standard_normal((len(mean), count)))


def _coefficients_within_bounds(study: Study, prior: Prior, rng: np.random.Generator) -> Floats:
    rows = draw_features(study, _TRIAL_AGENTS, rng)
    low, high = study.paid.response.bounds
    tried = []
    for theta in draw_coefficients(study, prior, rng, _CANDIDATES).T:
        answers = _answers(study.paid, rows, theta, prior.dispersion, rng)
        tried.append((np.count_nonzero((answers < low) | (answers > high)), theta))
        if tried[-1][0] == 0:
            break
    best: Floats = min(tried, key=lambda pair: pair[0])[1]
    return best


def draw_features(study: Study, n: int, rng: np.random.Generator) -> Floats:
    """Rows (n, places) on their paths, with no declines. The first response follows no model yet."""
    rows = draw_answers(study, n, rng, but=study.paid.response.at)
    return rows if study.is_plain else follow(study, rows)


def draw_members(study: Study, n: int, rng: np.random.Generator) -> Floats:
    """The same, but all of them in the first model."""
    if study.is_plain:
        return draw_features(study, n, rng)
    members = np.empty((0, len(study.questions)))
    for _ in range(_CANDIDATES):
        rows = follow(study, draw_answers(study, _TRIAL_AGENTS, rng))
        if len(members := np.vstack([members, rows[answered(study.paid, rows)]])) >= n:
            return members[:n]
    raise InputError(
        f"hardly any made-up respondents reach the model {study.paid.name!r}; give real rows with --pilot"
    )


def _answers(
    model: Model, rows: Floats, theta: Floats, dispersion: float, rng: np.random.Generator
) -> Floats:
    """NaN for a row that lacks one of the model's answers."""
    eta = offsets(model, rows)
    for start in range(0, len(rows), CHUNK):
        eta[start : start + CHUNK] += design(model, rows[start : start + CHUNK])[0] @ theta
    absent = np.isnan(rows[:, list(model.declinable)]).any(axis=1)
    return np.where(absent, np.nan, family_of(model).draw(np.where(absent, 0, eta), dispersion, rng))
