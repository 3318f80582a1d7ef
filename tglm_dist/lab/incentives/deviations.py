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

from tglm_dist.lab.populations import as_answers, draw_coefficients, draw_members
from tglm_dist.lab.strategies import STRATEGIES
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.payments import expected, payment_rule
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import Prior, as_vector
from tglm_dist.study.money import MILLION
from tglm_dist.study.rows import Floats, design, offsets, values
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
    """Agents who try every strategy, and decline nothing. θ follows `truth`, and payments use `prior`."""

    def __init__(self, study: Study, prior: Prior, truth: Prior, n: int, rng: np.random.Generator) -> None:
        model, self._study = study.paid, study
        self._family, self._dispersion = family_of(model), truth.dispersion
        self._predict, self._rule = predictor(study, prior, n), payment_rule(study, n)
        self._rows = draw_members(study, PROBES, rng)
        self._x, self._offset = design(model, self._rows)[0], offsets(model, self._rows)
        # Each probe lives in a world of its own, and knows its answer even where the bounds will clamp it.
        worlds = draw_coefficients(study, truth, rng, PROBES)
        self._eta = np.einsum("ij,ji->i", self._x, worlds) + self._offset
        neighbours = np.einsum("ij,ji->i", self._x[::-1], worlds) + self._offset[::-1]
        self._y = self._family.draw(self._eta, truth.dispersion, rng)
        self._true = as_answers(study, model, self._y)
        answers = {name: answer(study, self._true, rng) for name, answer in STRATEGIES.items()}
        # Another probe's answer would come from another world, and so be more wrong than a neighbour's.
        answers["borrowed"] = as_answers(study, model, self._family.draw(neighbours, truth.dispersion, rng))
        self._own = {name: self._report(each) for name, each in answers.items()}
        self._grid = np.stack([self._report(each) for each in self._answers_to_try()], axis=1)
        misses = np.abs(self._grid[0] - self._peer(as_vector(model, prior.coefficients)))
        self._own[AIMED] = self._grid[:, misses.argmin(axis=0), np.arange(PROBES)]
        batches = [self._at_truth(draw_coefficients(study, truth, rng, _BATCH)) for _ in range(_BATCHES)]
        self._batch_weights, self._batch_means = (np.array(part) for part in zip(*batches, strict=True))

    def outcome(self, thetas: Floats, references: Floats, rng: np.random.Generator) -> Outcome:
        """From rounds with these true coefficients (d, rounds) and groups' releases (2, d, rounds)."""
        released = np.mean([self._peer(group) for group in references], axis=0)
        errors, weights = released - self._peer(thetas), self._log_likelihood(thetas)
        names = [*(name for name in self._own if name != "truthful"), BEST_RESPONSE]

        def figures(pick: Callable[[int], NDArray[np.int64]]) -> Floats:
            batches, rounds, probes = pick(_BATCHES), pick(len(errors)), pick(PROBES)
            p = _weighted(self._batch_means[batches], self._batch_weights[batches])[1]
            p += _weighted(errors[rounds], weights[rounds])[1]
            honest = self._pay(p, self._own["truthful"])
            losses = [honest - self._pay(p, self._own[name]) for name in names[:-1]]
            best = np.minimum(honest - self._pay(p, self._grid).max(axis=0), np.min(losses, axis=0))
            best = np.minimum(best, 0)
            means = np.array([honest, *losses, best])[:, probes].mean(axis=1)
            return np.append(means / MILLION, abs(best.min()) / MILLION)

        found = figures(np.arange)
        resampled = np.array([figures(lambda size: rng.integers(size, size=size)) for _ in range(_RESAMPLES)])
        # Symmetric, so that it also spans the upward bias that noise gives to a maximum.
        margins = np.quantile(np.abs(resampled - found), 0.95, axis=0)
        honest, *losses, largest = map(
            Measured, *(v.tolist() for v in (found, found - margins, found + margins))
        )
        losses[-1] = losses[-1].within(-np.inf, 0.0)
        return Outcome(honest.value, dict(zip(names, losses, strict=True)), largest.within(0.0))

    def _report(self, answers: Floats) -> Floats:
        """Each answer's q, and what checks take from it on average. (probes,) -> (2, probes)."""
        study, rows = self._study, self._rows.copy()
        rows[:, study.paid.response.at] = answers
        q = self._predict.own(self._x, values(study.paid.response, rows), self._offset)
        checked = study.checks.share * is_off(study, rows, self._true) if study.checks else np.zeros(PROBES)
        return np.array([q, self._rule.stake * checked])

    def _pay(self, p: Floats, reports: Floats) -> Floats:
        return expected(self._study, self._rule.score(p, reports[0]) - reports[1])

    def _peer(self, thetas: Floats) -> Floats:
        return self._predict.peer(self._x, thetas, self._offset)

    def _answers_to_try(self) -> list[Floats]:
        """A grid over the bounds, and a finer one around each probe's own answer."""
        study, (low, high) = self._study, self._study.paid.response.bounds
        if self._family.discrete and high - low < _GRID:
            return [np.full(PROBES, y) for y in np.arange(low, high + 1)]
        sd = np.sqrt(self._dispersion * np.maximum(self._family.variance(self._y), 1))
        responses = [np.full(PROBES, y) for y in np.linspace(low, high, _GRID)]
        responses += [self._y + step * sd for step in np.linspace(-1, 1, 41)]
        return [as_answers(study, study.paid, y) for y in responses]

    def _at_truth(self, thetas: Floats) -> tuple[Floats, Floats]:
        return _weighted(self._peer(thetas), self._log_likelihood(thetas))

    def _log_likelihood(self, thetas: Floats) -> Floats:
        """Of each probe's answer, up to a constant for that probe. (d, k) -> (k, probes)."""
        step = (self._x @ thetas).T + self._offset - self._eta
        gain: Floats = self._y * step - self._family.cumulant_gain(self._eta, step)
        return gain / self._dispersion


def _weighted(amounts: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """The log of the total weight, and the weighted mean, of each column. (k, probes) -> two of (probes,)."""
    most = log_weights.max(axis=0)
    weights = np.exp(log_weights - most)
    total = weights.sum(axis=0)
    return most + np.log(total), (weights * amounts).sum(axis=0) / total
