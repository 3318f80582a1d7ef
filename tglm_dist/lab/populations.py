"""Synthetic agents whose answers follow the study's own model."""

from dataclasses import dataclass

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism import schedules
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton.matrices import power
from tglm_dist.mechanism.prior import Prior, as_named, as_vector, first_prior, from_scaled, to_scaled
from tglm_dist.mechanism.statistics import CHUNK
from tglm_dist.study.rows import Floats, design
from tglm_dist.study.study import Study

# Numbers in one population: 2 GB.
MAX_VALUES = 250_000_000
_CANDIDATES = 50
_TRIAL_AGENTS = 4000


@dataclass(frozen=True)
class Population:
    rows: Floats
    coefficients: dict[str, float]


def draw_population(
    study: Study,
    n: int,
    rng: np.random.Generator,
    coefficients: dict[str, float] | None = None,
    dispersion: float | None = None,
) -> Population:
    """n agents, with features spread evenly over their bounds and levels, and answers within the bounds.

    Clamped answers no longer follow the model. So by default θ is a draw from the first prior under which
    next to none are clamped or, failing that, the best of several draws.
    """
    if not 0 <= n * len(study.columns) <= MAX_VALUES:
        raise InputError(f"a population of this study holds 0 to {MAX_VALUES // len(study.columns):,} agents")
    prior = first_prior(study)
    if coefficients is None:
        theta = _coefficients_within_bounds(study, prior, rng)
    elif set(coefficients) == set(study.coefficient_names):
        theta = as_vector(study.paid, coefficients)
    else:
        raise InputError(f"give exactly these coefficients: {', '.join(study.coefficient_names)}")
    rows = draw_features(study, n, rng)
    answers = _answers(study, rows, theta, dispersion or prior.dispersion, rng)
    rows[:, 0] = np.clip(answers, *study.response.bounds)
    return Population(rows, as_named(study.paid, theta))


def draw_coefficients(study: Study, prior: Prior, rng: np.random.Generator, count: int) -> Floats:
    """θ (d, count) from the prior exactly, cut to the ball for the closed forms."""
    mean = to_scaled(study, as_vector(study.paid, prior.coefficients))
    if study.mechanism != "newton":
        variance = float(np.linalg.eigvalsh(prior.scaled_covariance)[0])
        return _in_ball(mean, variance, schedules.radius(study), count, rng)
    # The symmetric root is unique, so a seed's draws do not depend on which eigenvectors LAPACK picks.
    root = power(np.array(prior.scaled_covariance), 0.5)
    return from_scaled(study, mean[:, None] + root @ rng.standard_normal((len(mean), count)))


def _in_ball(mean: Floats, variance: float, radius: float, count: int, rng: np.random.Generator) -> Floats:
    """Rejection sampling. In many dimensions the ball holds almost none of the normal, so proposals come from
    the normal times exp(−tilt·‖θ‖²/2), which is narrower, and acceptance undoes the tilt."""
    shrink = 1.0
    while shrink**2 * (mean @ mean) + shrink * variance * len(mean) > radius**2:
        shrink *= 0.99
    tilt = (1 / shrink - 1) / variance
    kept = np.empty((0, len(mean)))
    while len(kept) < count:
        thetas = rng.normal(shrink * mean, (shrink * variance) ** 0.5, (count + 16, len(mean)))
        room = radius**2 - np.square(thetas).sum(axis=1)
        kept = np.vstack([kept, thetas[(room >= 0) & (rng.exponential(size=len(room)) >= tilt * room / 2)]])
    return kept[:count].T


def _coefficients_within_bounds(study: Study, prior: Prior, rng: np.random.Generator) -> Floats:
    rows = draw_features(study, _TRIAL_AGENTS, rng)
    low, high = study.response.bounds
    tried = []
    for theta in draw_coefficients(study, prior, rng, _CANDIDATES).T:
        answers = _answers(study, rows, theta, prior.dispersion, rng)
        tried.append((np.count_nonzero((answers < low) | (answers > high)), theta))
        if tried[-1][0] == 0:
            break
    best: Floats = min(tried, key=lambda pair: pair[0])[1]
    return best


def draw_features(study: Study, n: int, rng: np.random.Generator) -> Floats:
    """Rows (n, columns) whose answers are still zero."""
    rows = np.zeros((n, len(study.columns)))
    for index, feature in enumerate(study.features, start=1):
        levels = feature.levels
        rows[:, index] = (
            rng.uniform(*feature.bounds, n) if levels is None else rng.integers(len(levels), size=n)
        )
    return rows


def _answers(
    study: Study, rows: Floats, theta: Floats, dispersion: float, rng: np.random.Generator
) -> Floats:
    eta = np.empty(len(rows))
    for start in range(0, len(rows), CHUNK):
        eta[start : start + CHUNK] = design(study.paid, rows[start : start + CHUNK])[0] @ theta
    return family_of(study.paid).draw(eta, dispersion, rng)
