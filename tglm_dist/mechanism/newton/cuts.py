"""Choosing where to cut long tails, as surveys top-code them. The model is fitted to the cut answers.

Nobody can estimate a mean privately when a few people carry it. A cut is some standard deviations from the
mean, and moves out until a noisy count says that few enough people are beyond it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.meter import Meter
from tglm_dist.mechanism.model_source import ModelSource
from tglm_dist.mechanism.newton.marginals import Marginal
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.rows import Floats

# By place in a row, the low and high ends in the question's own units.
Cuts = dict[int, tuple[float, float]]

# In standard deviations, at the least: for the response, and for a regressor, whose long rows cost less.
_REACH = 1.9, 3.0
# A bound within this many standard deviations is tight: an even spread has 1.7, and a bell curve about 3.
_TIGHT = 4.0
# The share of 1,000 people that may be cut. It falls to 2.3% of 20,000.
_SHARE_CUT = 0.06
# The least and the most of a meter's ρ that one count spends.
_COUNT = 0.002, 0.03


@dataclass(frozen=True, eq=False)
class Beyond(BoundedStatistic):
    """How many of the model's rows have an answer beyond a cut."""

    cuts: Cuts

    @property
    def diameter(self) -> float:
        return 1.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for rows, present in block.selected():
            beyond = np.zeros(len(rows), dtype=bool)
            for at, (low, high) in self.cuts.items():
                answers = rows[:, at].clip(*block.study.questions[at].bounds)
                beyond |= (answers < low) | (answers > high)
            yield np.array([float(np.count_nonzero(beyond & present))])


def apply(cuts: Cuts, rows: Floats) -> Floats:
    if not cuts:
        return rows
    rows = rows.copy(order="F")
    for at, ends in cuts.items():
        rows[:, at].clip(*ends, out=rows[:, at])
    return rows


class Size(NamedTuple):
    """Of a round: its reports, the ρ for its response, and its model's coefficients."""

    n: int
    rho: float
    d: int

    @property
    def room(self) -> float:
        """Sampling's variance over the noise of residuals within 1.1 standard deviations, but at least 1."""
        return max(self.n * self.rho / self.d / 2.5, 1)

    @property
    def reach(self) -> float:
        """The standard deviations that it can afford. Only a power below ½ lets noise's share shrink."""
        return float(self.room**0.28)

    @property
    def response_reach(self) -> float:
        """The same for the response, and for design weights."""
        return max(_REACH[0] * float(self.room**0.11), self.reach)


def choose(source: ModelSource, marginals: dict[int, Marginal], size: Size) -> Cuts:
    """With more room, noise matters less, and the cuts start further out."""
    model, cuts = source.model, Cuts()
    # An exposure is not an answer that varies at random, and cutting it would change every rate.
    numbers = {at for at, each in marginals.items() if model.cut and not each.is_choice}
    numbers -= {model.offset.at} if model.offset else set()
    others = max(_REACH[1], size.reach)
    reaches = {at: size.response_reach if at == model.response.at else others for at in sorted(numbers)}
    batches = source.batches([at for at, reach in reaches.items() if _ends(marginals[at], reach)])
    # In a small round the response's tail costs most, and in a large one the regressors' do.
    parts = [2 / size.reach if model.response.at in places else 1 for _, _, places in batches]
    allowed = min(_SHARE_CUT * (size.n / 1000) ** -0.32, 0.1) / (sum(parts) or 1)
    for (meter, n, places), part in zip(batches, parts, strict=True):
        cuts |= _search(meter, part * allowed * n, [(marginals[at], reaches[at]) for at in places])
    return cuts


def _search(meter: Meter, allowed: float, reaches: list[tuple[Marginal, float]]) -> Cuts:
    """Moves all cuts together until about `allowed` rows are beyond. Failing that, it cuts nothing."""
    wider, too_near, far_enough, found = 1.0, 0.0, math.inf, Cuts()
    floor = meter.left - 3.5 * _COUNT[1] * meter.allowance
    # Noise can make a long tail look longer than it is, so only such a cut may move in from its start.
    nearest = {each.column.at: float(each.tail_share < 0.3) for each, _ in reaches}
    for tries in count(2):
        cuts = {
            each.column.at: ends
            for each, reach in reaches
            if (ends := _ends(each, max(wider, nearest[each.column.at]) * reach))
        }
        if not cuts or cuts == found or meter.left < floor:
            break
        total, noise = meter.measure(Beyond(cuts), meter.price(Beyond(cuts), allowed / 10, *_COUNT))
        # Beyond a third of the allowance, noise alone would keep moving the cuts out.
        excess = (float(total[0]) - max(noise - allowed / 3, 0) / 2) / allowed
        if excess > 1:
            too_near = wider
            # As if the tail's share fell as a power of the distance, and more slowly each time it did not.
            wider = min(wider * min(max(excess, 1.3), 10) ** (tries / 5), math.sqrt(wider * far_enough))
        else:
            found, far_enough = cuts, wider
            wider = max(wider / 1.7, math.sqrt(wider * too_near))
            if total[0] + noise > 0.9 * allowed:
                break
        if far_enough < 1.4 * too_near:
            break
    return found


def _ends(marginal: Marginal, reach: float) -> tuple[float, float] | None:
    low, high = marginal.column.bounds
    mean, spread, ends = marginal.mean, marginal.spread, list(marginal.column.question.bounds)
    centre = float(marginal.answers(np.array(mean)))
    for side, (sign, bound) in enumerate([(-1, low), (1, high)]):
        # A noisy histogram can miss much of the spread, so a bound must be further out to be thought loose.
        loose = max(_TIGHT, 1.6 * reach) * min(1 + 10 * marginal.noise, 1.6)
        # But one far bin, true or not, can be most of the variance, and make a loose bound look tight.
        if abs(bound - mean) > (min(loose, 1.6 * reach) if marginal.tail_share > 1 / 2 else loose) * spread:
            # Where the answers were not found, a cut by their spread could leave nothing but zero.
            far = max(reach * spread, 0 if marginal.located else abs(bound - mean) / 16)
            end = float(marginal.answers(np.array(mean + sign * far)))
            # Outwards, to two digits of its distance from the mean, so that it reads as a top code does.
            digits = 1 - math.floor(math.log10(max(abs(end - centre), 1e-300)))
            digits = min(digits, 0 if marginal.whole else 100)
            rounded = round(sign * math.ceil(sign * end * 10.0**digits) / 10.0**digits, digits)
            ends[side] = sign * min(sign * rounded, sign * ends[side])
    cut = ends[0], ends[1]
    return cut if cut != marginal.column.question.bounds and cut[0] < cut[1] else None
