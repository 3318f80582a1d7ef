"""A round's reports as one of its models sees them: which meter pays for what, and how many rows it has.

Who declined, or is outside a subset, is as secret as an answer. Such a report adds nothing to the model's
sums, and every term is within its sum's sensitivity of zero, so that is covered like any other change. The
number of the others is measured with noise, and the estimator is told no more than that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.meter import Allowance, Meter, Reports
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

# The count aims for noise of this share of the reports, and spends between these shares of a meter's ρ.
_COUNT = 0.005, 0.001, 0.03
# Sums that only aim the last one read this many rows for each coefficient over √ρ, and at least 60,000.
_ENOUGH = 1000


@dataclass(frozen=True)
class Answered(BoundedStatistic):
    """How many rows are in the model."""

    @property
    def diameter(self) -> float:
        return 1.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        return (np.array([float(np.count_nonzero(present))]) for _, present in block.selected())


class ModelSource:
    """`main` pays for whatever reads the response. `spare`, if any, is blind and has the larger budget."""

    def __init__(self, study: Study, reports: Reports, allowance: Allowance) -> None:
        self.model = model = study.models[reports.model]
        self.marked = marked = study.marked & {*model.needs, *model.selecting}
        self.whole = study.whole
        explaining = set(model.needs) - {model.response.at}
        self.spare: Meter | None = None
        if not marked:
            self.main = Meter(reports, allowance.whole, blind=True)
        elif allowance.whole < 2 * allowance.marked:
            self.main = Meter(reports, allowance.marked, blind=False)
        else:
            # A residual is at most twice half its window. At least half of the larger budget stays spare.
            square = 1.0 if marked & explaining else min(allowance.whole / allowance.marked / 2, 4.0)
            self.main = Meter(reports, allowance.marked, blind=False, lopsided=math.sqrt(square))
            self.spare = Meter(reports, allowance.whole - square * allowance.marked, blind=True)
        # Whether the spare meter sees the regressors, and whether it sees rows that are not in the model.
        self.open_regressors = self.spare is not None and not marked & explaining
        self.secret_rows = self.spare is not None and bool(marked & set(model.selecting))
        # About how many rows each meter sees.
        self.n = self.spare_n = float(reports.n)
        if model.selecting:
            if self.spare and set(model.selecting) - marked:
                self.n = self.spare_n = _count(self.spare, reports.n)
            if self.secret_rows or not self.spare:
                self.n = _count(self.main, self.spare_n)
        # Noise grows with the thinning, so a round must be large for its budget too.
        for meter in filter(None, (self.main, self.spare)):
            enough = _ENOUGH * max(len(model.coefficient_names) / math.sqrt(self.main.left), 60)
            # One group's fit is only for payments, in which its noise averages out.
            meter.thinning = max(int(self.n / enough * (3 if len(reports.groups) == 1 else 1)), 1)

    def batches(self, places: list[int]) -> list[tuple[Meter, float, list[int]]]:
        """Places of a row by the cheapest meter that can see them, with about how many rows it sees.

        A response that is a number matters most, so it comes first and alone.
        """
        response, found = self.model.response, dict[tuple[bool, Meter], list[int]]()
        for at in places:
            meter = self.spare if self.spare and at not in self.marked else self.main
            found.setdefault((at == response.at and not response.question.levels, meter), []).append(at)
        ordered = sorted(found.items(), key=lambda each: not each[0][0])
        return [(meter, self.n if meter is self.main else self.spare_n, own) for (_, meter), own in ordered]


def _count(meter: Meter, most: float) -> float:
    aim, least, largest = _COUNT
    noisy, _ = meter.measure(Answered(), meter.price(Answered(), aim * most, least, largest))
    return min(max(float(noisy[0]), 1.0), most)
