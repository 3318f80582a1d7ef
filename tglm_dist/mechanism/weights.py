"""Design weights. A row counts for v, its weight over a public top, and so for no more than without them.

Noise is as large as if every row counted for 1, so it is 1 / mean(v) times as large as without weights. A
model therefore trims the few largest weights, as surveys do, and publishes where.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.meter import Meter
from tglm_dist.mechanism.model_source import ModelSource
from tglm_dist.mechanism.newton.matrices import positive
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.models import Factor
from tglm_dist.study.rows import Floats, relative_weights

# A look aims for noise of this share of the rows, and spends between these shares of a meter's ρ.
_LOOK, _MOST_LOOKS = (0.003, 0.004, 0.03), 5
# The top moves only if it should be under this share of what it is, or over the inverse.
_WORTH_MOVING = 0.75
# In placing the top, the weights' standard deviation is taken to be between these multiples of their mean,
# unless it is seen to be more.
_VARIATION = 0.25, 2.0
# Weights may go with any answer. What is expected of weighted people from unweighted ones is taken to be off
# by this share of itself, for each unit of the weights' coefficient of variation.
_UNLIKE = 0.6


@dataclass(frozen=True)
class WeightSums(BoundedStatistic):
    """The sums of v and of 2v(1 − v), over the model's rows or over all. Any other row has v = 0.

    With d = |v − v′|, |1 − v − v′| ≤ 1 − d. So two terms are at most d²(1 + 4(1 − d)²) apart, squared. That
    grows with d, up to 1.
    """

    weight: Factor
    top: float
    of_model: bool

    @property
    def diameter(self) -> float:
        return 1.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        chunks = block.selected() if self.of_model else ((rows, True) for rows in block.all_rows())
        for rows, present in chunks:
            v = relative_weights(self.weight, rows, self.top) * present
            yield np.array([v.sum(), 2 * v @ (1 - v)])


@dataclass(frozen=True)
class Weighting:
    """What is known of v. The defaults are those of a study with no weights."""

    top: float | None = None
    mean: float = 1.0
    # Kish's design effect: the mean of v² over the squared mean.
    effect: float = 1.0
    # In the mean.
    noise: float = 0.0
    # The share of the total weight that trimming was seen to take, at the least.
    trimmed: float = 0.0

    @property
    def unlike(self) -> float:
        """The relative error in taking weighted people to be like unweighted ones."""
        return _UNLIKE * math.sqrt(self.effect - 1)


def look(meter: Meter, n: float, sums: WeightSums, rho: float) -> tuple[Weighting, float]:
    """Also gives the variance of v as it was seen, whose noise is about the mean's."""
    total, noise = meter.measure(sums, rho)
    (seen, short), noise = (total / n).tolist(), noise / n
    mean = min(max(seen, noise, sums.weight.bounds[0] / sums.top), 1.0)
    variance = seen - short / 2 - mean**2
    # Before it is seen, the variance is expected to be about the squared mean.
    believed = min(float(positive(np.array([variance - (noise / mean) ** 2]), noise)[0]), mean * (1 - mean))
    return Weighting(sums.top, mean, 1 + max(believed, 0) / mean**2, noise), variance


def weigh(source: ModelSource, reach: float) -> Weighting:
    """Moves the top to about `reach` standard deviations above the mean weight, if the model may cut."""
    if (weight := source.model.weight) is None:
        return Weighting()
    ((meter, n, _),) = source.batches([weight.at])
    top = high = weight.bounds[1]
    # The least that the mean weight and the top can be. Trimming hides a spread that an earlier look saw.
    least_mean = least_top = 0.0
    for _ in range(_MOST_LOOKS):
        sums = WeightSums(weight, top, of_model=True)
        found, variance = look(meter, n, sums, meter.price(sums, _LOOK[0] * n, *_LOOK[1:]))
        mean, noise = found.mean, found.noise
        trimmed = 1 - top * (mean + 2 * noise) / least_mean if least_mean else 0.0
        least_mean = max(least_mean, top * (mean - 3 * noise))
        least_top = max(least_top, top * (mean - 3 * noise + reach * math.sqrt(max(variance - 3 * noise, 0))))
        upper = mean + noise
        spread = min(max(math.sqrt(max(variance, 0) + noise), _VARIATION[0] * upper), _VARIATION[1] * upper)
        wanted = _rounded_up(max(top * (upper + reach * spread), least_top))
        wanted = high if wanted > _WORTH_MOVING * high else wanted
        if not source.model.cut or _WORTH_MOVING <= wanted / top <= 1 / _WORTH_MOVING:
            break
        top = wanted
    return Weighting(found.top, found.mean, found.effect, found.noise, max(trimmed, 0.0))


def _rounded_up(value: float) -> float:
    """To two digits, so that it reads as a top code does."""
    digits = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**digits) / 10.0**digits, digits)
