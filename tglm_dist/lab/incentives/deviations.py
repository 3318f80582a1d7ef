"""What one agent gains by changing its answer while everyone else keeps theirs.

The score is linear in p, so an agent needs only E[p | x, y]. That is measured here without the payments' own
quadrature, by weighting draws of θ by the likelihood of the agent's answer. It has two parts: p at the true
θ, which is cheap and gets many draws, and the mechanism's error around it, which is small and takes a round
for each draw. Each part can show a fault: a wrong q or prior in the first, a biased estimator in the second.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.lab.populations import draw_coefficients, draw_features
from tglm_dist.lab.strategies import STRATEGIES
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.payments import payment_rule
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import Prior, as_vector
from tglm_dist.study.money import MILLION
from tglm_dist.study.rows import Floats, design
from tglm_dist.study.study import Study

PROBES = 600
BEST_RESPONSE, AIMED = "best response", "aimed"
_GRID = 101
_BATCHES, _BATCH = 20, 1000
_RESAMPLES = 200


@dataclass(frozen=True)
class Measured:
    """A figure with its 95% confidence interval."""

    value: float
    low: float
    high: float

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.low * factor, self.high * factor)

    def within(self, least: float, most: float = np.inf) -> "Measured":
        return Measured(self.value, max(self.low, least), min(self.high, most))


@dataclass(frozen=True)
class Outcome:
    """In the currency, for one agent in one round."""

    truthful_payment: float
    # By strategy, on average over agents. A gain is a negative loss.
    losses: dict[str, Measured]
    # The best response's gain, for the probe that gains most: the paper's η.
    largest_gain: Measured


class Probes:
    """Agents who each try every strategy. θ follows `truth`, while payments use `prior`."""

    def __init__(self, study: Study, prior: Prior, truth: Prior, n: int, rng: np.random.Generator) -> None:
        self._family, self._dispersion = family_of(study.paid), truth.dispersion
        self._predict, self._rule = predictor(study, prior, n), payment_rule(study, n)
        self._x, _ = design(study.paid, draw_features(study, PROBES, rng))
        # Each probe lives in a world of its own, and knows its answer even where the bounds will clamp it.
        worlds = draw_coefficients(study, truth, rng, PROBES)
        self._eta, neighbours = (np.einsum("ij,ji->i", x, worlds) for x in (self._x, self._x[::-1]))
        self._y = self._family.draw(self._eta, truth.dispersion, rng)
        bounds = study.response.bounds
        answers = {name: answer(study, np.clip(self._y, *bounds), rng) for name, answer in STRATEGIES.items()}
        # Another probe's answer would come from another world, and so be more wrong than a neighbour's.
        answers["borrowed"] = np.clip(self._family.draw(neighbours, truth.dispersion, rng), *bounds)
        self._own = {name: self._predict.own(self._x, y) for name, y in answers.items()}
        self._grid = np.array([self._predict.own(self._x, y) for y in self._answers_to_try(study)])
        published = self._predict.peer(self._x, as_vector(study.paid, prior.coefficients))
        self._own[AIMED] = self._nearest(published)
        batches = [self._at_truth(draw_coefficients(study, truth, rng, _BATCH)) for _ in range(_BATCHES)]
        self._batch_weights, self._batch_means = (np.array(part) for part in zip(*batches, strict=True))

    def outcome(self, thetas: Floats, references: Floats, rng: np.random.Generator) -> Outcome:
        """From rounds with these true coefficients (d, rounds) and groups' releases (2, d, rounds)."""
        released = np.mean([self._predict.peer(self._x, group) for group in references], axis=0)
        errors, weights = released - self._predict.peer(self._x, thetas), self._log_likelihood(thetas)
        names = [*(name for name in self._own if name != "truthful"), BEST_RESPONSE]

        def figures(pick: Callable[[int], NDArray[np.int64]]) -> Floats:
            batches, rounds, probes = pick(_BATCHES), pick(len(errors)), pick(PROBES)
            p = _weighted(self._batch_means[batches], self._batch_weights[batches])[1]
            p += _weighted(errors[rounds], weights[rounds])[1]
            honest = self._rule.score(p, self._own["truthful"])
            losses = [honest - self._rule.score(p, self._own[name]) for name in names[:-1]]
            best = np.minimum(honest - self._rule.score(p, self._nearest(p)), np.min(losses, axis=0))
            best = np.minimum(best, 0)
            means = np.array([honest, *losses, best])[:, probes].mean(axis=1)
            return np.append(means / MILLION, abs(best.min()) / MILLION)

        values = figures(np.arange)
        resampled = np.array([figures(lambda size: rng.integers(size, size=size)) for _ in range(_RESAMPLES)])
        # Symmetric, so that it also spans the upward bias that noise gives to a maximum.
        margins = np.quantile(np.abs(resampled - values), 0.95, axis=0)
        honest, *losses, largest = map(
            Measured, *(v.tolist() for v in (values, values - margins, values + margins))
        )
        losses[-1] = losses[-1].within(-np.inf, 0.0)
        return Outcome(honest.value, dict(zip(names, losses, strict=True)), largest.within(0.0))

    def _answers_to_try(self, study: Study) -> list[Floats]:
        """A grid over the bounds, and a finer one around each probe's own answer."""
        low, high = study.response.bounds
        if study.family != "linear" and high - low < _GRID:
            return [np.full(PROBES, y) for y in np.arange(low, high + 1)]
        sd = np.sqrt(self._dispersion * np.maximum(self._family.variance(self._y), 1))
        answers = [np.full(PROBES, y) for y in np.linspace(low, high, _GRID)]
        answers += [self._y + step * sd for step in np.linspace(-1, 1, 41)]
        return [np.clip(y if study.family == "linear" else np.rint(y), low, high) for y in answers]

    def _nearest(self, target: Floats) -> Floats:
        """The q on the grid that is closest to each probe's target, and so scores best against it."""
        nearest: Floats = self._grid[np.abs(self._grid - target).argmin(axis=0), np.arange(PROBES)]
        return nearest

    def _at_truth(self, thetas: Floats) -> tuple[Floats, Floats]:
        return _weighted(self._predict.peer(self._x, thetas), self._log_likelihood(thetas))

    def _log_likelihood(self, thetas: Floats) -> Floats:
        """Of each probe's answer, up to a constant for that probe. (d, k) -> (k, probes)."""
        step = (self._x @ thetas).T - self._eta
        gain: Floats = self._y * step - self._family.cumulant_gain(self._eta, step)
        return gain / self._dispersion


def _weighted(values: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """The log of the total weight, and the weighted mean, of each column. (k, probes) -> two of (probes,)."""
    most = log_weights.max(axis=0)
    weights = np.exp(log_weights - most)
    total = weights.sum(axis=0)
    return most + np.log(total), (weights * values).sum(axis=0) / total
