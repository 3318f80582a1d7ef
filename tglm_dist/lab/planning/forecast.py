"""What a round of one size will publish, from repeated runs of the real mechanism."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import SupportsFloat

import numpy as np

from tglm_dist.lab.planning.baselines import baselines
from tglm_dist.lab.planning.published import Published, names_of, published
from tglm_dist.lab.planning.samples import plain_fit
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.estimate import Estimate, Regression
from tglm_dist.mechanism.pooling import Z_95
from tglm_dist.mechanism.prior import as_vector
from tglm_dist.study.rows import Floats, complete, design
from tglm_dist.study.study import Study

# The power that a study is sized for.
POWER = 0.8
# An estimate that is flagged more often than this meets no target.
MAX_FLAGGED = 0.2
# Rows over which a prediction's margin is averaged.
_PREDICTED = 5000


@dataclass(frozen=True)
class Forecast:
    """Releases of a study, each from n rows drawn from the `population`."""

    study: Study
    population: Floats
    n: int
    releases: Sequence[Estimate]

    @cached_property
    def margins(self) -> dict[str, float]:
        """Half of each published interval, in the median round. A mean that is mostly hidden has none."""
        if self._errors is not None:
            spread = Z_95 * np.sqrt(np.mean(self._errors**2, axis=0))
            return dict(zip(self.study.coefficient_names, spread.tolist(), strict=True))
        return self._quantile(np.median)

    @cached_property
    def unlucky_margins(self) -> dict[str, float]:
        """Those that one round in ten exceeds. Noise moves an interval's width too."""
        return self._quantile(lambda margins: np.quantile(margins, 0.9, method="nearest"))

    def _quantile(self, of: Callable[[list[float]], SupportsFloat]) -> dict[str, float]:
        found = {
            name: float(of([math.inf if run.margin is None else run.margin for run in runs]))
            for name, runs in self._runs.items()
        }
        return {name: margin for name, margin in found.items() if margin < math.inf}

    @cached_property
    def prediction_margin(self) -> float:
        """The same for the first model's linear predictor, as a root mean square over respondents."""
        x, _ = design(self.study.paid, complete(self.study.paid, self.population)[:_PREDICTED])
        if self._errors is not None:
            return Z_95 * float(np.sqrt(np.mean((x @ self._errors.T) ** 2)))
        moments = x.T @ x / len(x)
        variances = [np.sum(moments * np.array(each.covariance)) for each in self.releases]
        return Z_95 * math.sqrt(max(float(np.median(variances)), 0.0))

    @cached_property
    def flagged(self) -> dict[str, float]:
        """The share of rounds that flag each estimate."""
        return {name: self.flag_chance([name]) for name in self._runs}

    def flag_chance(self, names: Sequence[str]) -> float:
        """The share of rounds that flag any of these."""
        rounds = zip(*(self._runs[name] for name in names), strict=True)
        return sum(any(each.flagged for each in one) for one in rounds) / len(self.releases)

    def power(self, name: str, effect: float) -> float:
        """The chance of an interval that has no flag and lies on the effect's side of zero."""
        usable = [run.margin for run in self._runs[name] if run.margin and not run.flagged]
        return sum(NormalDist().cdf(Z_95 * (abs(effect) / each - 1)) for each in usable) / len(self.releases)

    def detectable(self, name: str) -> float:
        """The smallest effect that has `POWER`. Infinite if flags alone leave less."""
        from scipy.optimize import brentq

        widest = 10 * max(run.margin or 0 for run in self._runs[name])
        if self.power(name, widest) <= POWER + 1e-9:
            return math.inf
        return float(brentq(lambda effect: self.power(name, effect) - POWER, 0, widest, xtol=1e-9 * widest))

    @property
    def direct(self) -> dict[str, float]:
        """Each coefficient's margin from a direct question, with no privacy."""
        return self._baselines[0]

    @property
    def randomized(self) -> dict[str, float]:
        return self._baselines[1]

    def cost(self, margins: Mapping[str, float], names: Sequence[str]) -> float | None:
        """The respondents that these margins take for each one that a direct question takes."""
        ratios = [
            margins[name] / self.direct[name] for name in names if name in margins and name in self.direct
        ]
        return float(np.median(ratios)) ** 2 if ratios else None

    @cached_property
    def _runs(self) -> dict[str, list[Published]]:
        found = [published(self.study, each) for each in self.releases]
        return {name: [one[name] for one in found] for name in found[0]}

    @cached_property
    def _errors(self) -> Floats | None:
        """(runs, d), for a mechanism that publishes no intervals: its margins come from its errors."""
        if not self.study.models or self.releases[0].intervals is not None:
            return None
        estimates = np.array([as_vector(self.study.paid, each.coefficients) for each in self.releases])
        errors: Floats = estimates - plain_fit(self.study, self.population)
        return errors

    @cached_property
    def _baselines(self) -> tuple[dict[str, float], dict[str, float]]:
        direct: dict[str, float] = {}
        randomized: dict[str, float] = {}
        for model in self.study.models:
            cut = _typical_cut(self.study, [each.of(model.name) for each in self.releases])
            found, names = baselines(self.study, model, self.population, cut), names_of(self.study, model)
            for kept, margins in ((direct, found.direct), (randomized, found.randomized)):
                if margins is not None:
                    pairs = zip(names, (margins / math.sqrt(self.n)).tolist(), strict=True)
                    kept |= {name: margin for name, margin in pairs if math.isfinite(margin)}
        return direct, randomized


def _typical_cut(study: Study, fits: Sequence[Regression]) -> dict[str, tuple[float, float]]:
    cut = {}
    for question in study.questions:
        if any(question.name in fit.cut for fit in fits):
            low, high = np.median([fit.cut.get(question.name, question.bounds) for fit in fits], axis=0)
            cut[question.name] = float(low), float(high)
    return cut


@dataclass(frozen=True)
class Forecaster:
    """Run k draws from the same seed whatever the study and n, so that comparisons are not lost in noise."""

    # Rows that stand for everyone who might answer. A round draws from them with replacement.
    population: Floats
    seed: int
    repeats: Callable[[int], int]
    on_run: Callable[[], None]

    def forecast(self, study: Study, n: int) -> Forecast:
        return Forecast(study, self.population, n, [trial.estimate for trial, _ in self.trials(study, n)])

    def trials(self, study: Study, n: int) -> Iterator[tuple[Trial, np.random.Generator]]:
        for index in range(self.repeats(n)):
            rows, rng = self.draw(n, index)
            yield Trial.run(study, rows, int(rng.integers(2**62))), rng
            self.on_run()

    def draw(self, n: int, index: int) -> tuple[Floats, np.random.Generator]:
        rng = np.random.default_rng([self.seed, index])
        return self.population[rng.integers(len(self.population), size=n)], rng
