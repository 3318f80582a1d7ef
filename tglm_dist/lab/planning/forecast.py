"""Precision and payments at one n and epsilon, from repeated runs of the real mechanism."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tglm_dist.lab.incentives.hiding import losses
from tglm_dist.lab.incentives.verdicts import FIRST, LATER
from tglm_dist.lab.planning.samples import Sampler, plain_fit
from tglm_dist.lab.strategies import all_playing
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.pooling import Z_95
from tglm_dist.mechanism.prior import first_prior, next_prior
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.terms import MAX_REPORTS

# Agents whose payments are worked out in each run.
_PAID = 500
# Sizes that are run for one target, and how far above the size that is just enough the answer may be.
_TRIES, _CLOSE = 5, 1.1


@dataclass(frozen=True)
class Forecast:
    """A margin is 1.96 root mean square errors, bias included: about 95% of errors are within it."""

    # Of an agent's linear predictor, and of each coefficient (d,).
    margin: float
    margins: Floats
    # In the currency, for one agent in a first round.
    payment: float
    random_loss: float
    borrowed_loss: float
    # For each coefficient of the later models, as `later_names` gives them: half of its typical interval.
    later_margins: Floats


@dataclass(frozen=True)
class Forecaster:
    """Run k draws from the same seed whatever the study and n, so that comparisons are not lost in noise."""

    sampler: Sampler
    seed: int
    on_run: Callable[[int], None]

    def forecast(self, studies: Sequence[Study], n: int, repeats: int) -> list[Forecast]:
        """For studies that differ in their terms or bounds, but read the same rows."""
        runs: list[list[Floats]] = [[] for _ in studies]
        widths: list[list[list[float]]] = [[] for _ in studies]
        priors = [first_prior(study) for study in studies]
        for index in range(repeats):
            rows, theta, rng = self._draw(n, index)
            seed = int(rng.integers(2**62))
            for study, prior, results, own in zip(studies, priors, runs, widths, strict=True):
                trial = Trial.run(study, rows, seed)
                paid = [
                    trial.pay(prior, all_playing(study, rows[:_PAID], strategy, rng)).mean()
                    for strategy in ("truthful", "random", "borrowed")
                ]
                results.append(np.array([*paid, trial.prediction_error(theta), *trial.errors(theta)]))
                later = [trial.estimate.of(model.name).intervals or {} for model in study.models[1:]]
                own.append([(high - low) / 2 for intervals in later for low, high in intervals.values()])
                self.on_run(n)
        return [
            _summarise(np.array(results), np.array(own)) for results, own in zip(runs, widths, strict=True)
        ]

    def margins_without_privacy(self, study: Study, n: int, repeats: int) -> Floats:
        errors = []
        for index in range(repeats):
            rows, theta, _ = self._draw(n, index)
            errors.append(plain_fit(study, rows) - theta)
            self.on_run(n)
        return _margins(np.array(errors))

    def hiding(self, study: Study, n: int, repeats: int) -> dict[str, dict[str, float]]:
        """For a first round and a second in one population, what each strategy loses, in the currency."""
        found: dict[str, list[dict[str, float]]] = {FIRST: [], LATER: []}
        for index in range(repeats):
            both, _, rng = self._draw(2 * n, index)
            prior = first_prior(study)
            for runs, rows in zip(found.values(), np.split(both, 2), strict=True):
                trial = Trial.run(study, rows, int(rng.integers(2**62)), prior)
                runs.append(losses(trial, prior, rng).by_strategy)
                prior = next_prior(study, trial.estimate)
                self.on_run(n)
        return {
            when: {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}
            for when, runs in found.items()
        }

    def _draw(self, n: int, index: int) -> tuple[Floats, Floats, np.random.Generator]:
        rng = np.random.default_rng([self.seed, index])
        return *self.sampler.draw(n, rng), rng


def later_names(study: Study) -> list[str]:
    return [f"{model.name}/{name}" for model in study.models[1:] for name in model.coefficient_names]


def _summarise(runs: Floats, widths: Floats) -> Forecast:
    honest, random, borrowed = runs[:, :3].mean(axis=0).tolist()
    margins = _margins(runs[:, 3:])
    return Forecast(
        float(margins[0]), margins[1:], honest, honest - random, honest - borrowed, np.median(widths, axis=0)
    )


def _margins(errors: Floats) -> Floats:
    margins: Floats = Z_95 * np.sqrt(np.mean(errors**2, axis=0))
    return margins


def agents_for(target: float, sizes: Sequence[int], margins: Sequence[float]) -> float | None:
    """The n from which margins stay within the target, given margins at rising sizes.

    Past the largest size, margins are taken to fall as 1/√n. That is a first guess, and often too high:
    privacy noise falls as 1/n. If they have stopped falling, bias is what is left, and the answer is None.
    """
    missed = [index for index, margin in enumerate(margins) if margin > target]
    if not missed:
        return sizes[0]
    last = missed[-1]
    if last + 1 < len(sizes):
        share = math.log(margins[last] / target) / math.log(margins[last] / max(margins[last + 1], 1e-300))
        return float(sizes[last] * (sizes[last + 1] / sizes[last]) ** share)
    earlier = [index for index, size in enumerate(sizes) if 2 * size <= sizes[last]]
    if earlier and margins[last] > margins[earlier[-1]] * (sizes[earlier[-1]] / sizes[last]) ** 0.2:
        return None
    return sizes[last] * (margins[last] / target) ** 2


def confirmed_size(
    target: float, known: Mapping[int, float], run: Callable[[int], float], most: int
) -> tuple[int | None, float | None]:
    """The agents that the target takes, and the margin that running so many gave.

    `known` has the margins of some sizes, and `run` gives that of any other, up to `most`. Each guess is run,
    and improves the next. A size that could not be run has no margin.
    """
    margins = dict(known)
    for tries_left in reversed(range(_TRIES + 1)):
        sizes = sorted(margins)
        exact = agents_for(target, sizes, [margins[size] for size in sizes])
        if exact is None or exact > MAX_REPORTS:
            return None, None
        enough = min((size for size in sizes if size >= exact * (1 - 1e-9)), default=None)
        if enough and (enough <= _CLOSE * exact or not tries_left):
            return enough, margins[enough]
        # A little over, so that the run is likely to reach the target. Two digits are all that runs support.
        step = 10 ** max(int(math.log10(exact)) - 1, 0)
        guess = math.ceil(exact * _CLOSE**0.5 / step) * step
        if enough and min(guess, most) >= enough:
            return enough, margins[enough]
        if not tries_left or (guess > most and most in margins):
            break
        margins[min(guess, most)] = run(min(guess, most))
    return guess, None
