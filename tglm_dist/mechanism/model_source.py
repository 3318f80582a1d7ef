"""A round's reports as one of its models sees them: without those that declined an answer that it needs.

Who declined is as secret as an answer. A report that declined adds nothing to the model's sums, and every
term is within its sum's sensitivity of zero, so replacing an answer by a decline is covered like any other
change. The number of the others is measured with noise, and the estimator is told no more than that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.newton.meter import Meter, price
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.mechanism.statistics import Block, BoundedStatistic, Statistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

# The count aims for noise of this share of the reports, and spends at most this share of the model's ρ.
_COUNT_NOISE, _MOST_SPENT = 0.005, 0.03


@dataclass(frozen=True)
class Answered(BoundedStatistic):
    """How many rows have every answer that the model needs."""

    @property
    def diameter(self) -> float:
        return 1.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        return (np.array([float(len(rows))]) for rows in block.complete_rows())


@dataclass(frozen=True, eq=False)
class OfModel(Statistic):
    """A sum for a model other than the first, which is the one that a shard's block starts with."""

    index: int
    statistic: Statistic

    def over(self, block: Block) -> Floats:
        own = block.cached(("model", self.index), lambda: Block(block.study, block.all_rows(), self.index))
        return self.statistic.over(own)


class ModelSource:
    def __init__(self, study: Study, index: int, source: Source, noise: Noise, rho: float) -> None:
        self._index, self._source = index, source
        self.sizes = source.sizes
        # What is left of `rho` for the fit.
        self.left = rho
        if study.models[index].declinable:
            spent = min(_MOST_SPENT * rho, price(1, _COUNT_NOISE * max(sum(source.sizes), 1)))
            # Each group alone, so that its fit does not depend on the other's reports.
            first, second = (self._count(Meter(self, noise, (group,), spent), group) for group in BOTH)
            self.sizes, self.left = (first, second), rho - spent

    def _count(self, meter: Meter, group: int) -> int:
        noisy, _ = meter.measure(Answered(), meter.left)
        return min(max(round(noisy[0]), 0), self._source.sizes[group])

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        return self._source.total(OfModel(self._index, statistic) if self._index else statistic, groups)
