"""Finding where the answers lie inside their public bounds, which may be far too wide.

One noisy sum holds a histogram of every column. A column that is bunched away from zero is then measured
again, more closely. The shares only have to be right to within a few per cent, so this is cheap for all but
small rounds.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tglm_dist.mechanism.newton.meter import Meter, price
from tglm_dist.mechanism.newton.shapes import Found, Ruler, read_share
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.models import Model, Regressor
from tglm_dist.study.rows import Floats, values

# The noise that a look aims for, as a share of n, and the least and most of the allowance that it spends.
_FIRST_LOOK, _CLOSER_LOOK = (0.04, 0.01, 0.12), (0.08, 0.001, 0.04)
# Each closer look is three times as close or more. They stop when this share of the allowance is spent.
_CLOSER_LOOKS, _MOST_SPENT = 8, 0.35
# The response is measured more finely than a regressor, since every step starts from its mean.
_REGRESSOR_WEIGHT = 0.75
# Keeps coefficients and their variances finite, however narrow the bounds.
_LEAST_SCALE = 1e-30


@dataclass(frozen=True, eq=False)
class Location:
    """Rough centres and scales. Arrays are (d,), in the order of the coefficients."""

    centre: Floats
    scale: Floats
    # For a level, or a number that is nearly always zero: the squared length of the other rows, once scaled.
    rarity: Floats
    response_mean: float
    response_scale: float
    response_skewness: float
    # The log of the mean exposure.
    offset: float
    # The noise in a share of the rows.
    noise: float

    @property
    def to_study_units(self) -> Floats:
        """(d, d): takes coefficients of the centred and scaled columns to those of the study's own."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale  # Centres are zero unless the first column is the intercept.
        return matrix


@dataclass(frozen=True, eq=False)
class Histograms(BoundedStatistic):
    """For some of the model's columns, the rows in each bin, times a weight from 0 to 1.

    A row is in one bin of each column, so replacing it changes two counts by the weight, and declining
    changes one. A column with a single edge gives only the count above it, and so changes by one at most.
    The squares add up over the columns.
    """

    # Places in `columns(model)`.
    places: tuple[int, ...]
    edges: tuple[Floats, ...]
    weights: Floats

    @property
    def diameter(self) -> float:
        return math.sqrt(float(self.weights**2 @ [min(len(edges), 2) for edges in self.edges]))

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        every = columns(block.model)
        for rows in block.complete_rows():
            counts = []
            for place, edges, weight in zip(self.places, self.edges, self.weights, strict=True):
                column = reduce(np.multiply, (values(factor, rows) for factor in every[place].factors))
                if len(edges) == 1:
                    counts.append(weight * np.array([np.count_nonzero(column > edges[0])]))
                else:
                    # Sorting is several times as fast as looking each row's bin up.
                    at_most = np.sort(column).searchsorted(edges, "right")
                    counts.append(weight * np.diff([0, *at_most.tolist(), len(column)]))
            yield np.concatenate(counts)

    def unpack(self, total: Floats) -> list[Floats]:
        """Each column's counts, without its weight."""
        parts = np.split(total, np.cumsum([len(edges) + (len(edges) > 1) for edges in self.edges])[:-1])
        return [part / weight for part, weight in zip(parts, self.weights, strict=True)]


def columns(model: Model) -> list[Regressor]:
    """The response, the regressors, and the offset if there is one."""
    offset = [Regressor((model.offset,))] if model.offset else []
    return [Regressor((model.response,)), *model.regressors, *offset]


def locate(model: Model, meter: Meter) -> Location:
    every, allowance = columns(model), meter.left
    indicators = {at: column.share for at, column in enumerate(every) if column.is_indicator}
    indicators |= {0: 0.5} if model.family == "logistic" else {}

    def look(
        ranges: dict[int, tuple[float, float]], aim: float, least: float, most: float
    ) -> tuple[dict[int, Found], float]:
        rulers = {at: Ruler(*ends) for at, ends in ranges.items() if at not in indicators}
        sums = Histograms(
            tuple(ranges),
            tuple(rulers[at].edges if at in rulers else np.array([0.5]) for at in ranges),
            np.array([_REGRESSOR_WEIGHT if at else 1.0 for at in ranges]),
        )
        rho = price(sums.diameter**2, aim * meter.n * _REGRESSOR_WEIGHT)
        total, noise = meter.measure(sums, min(max(rho, least * allowance), most * allowance))
        noises = (noise / meter.n / sums.weights).tolist()
        return {
            at: rulers[at].read(shares, each) if at in rulers else read_share(shares[0], each, indicators[at])
            for at, shares, each in zip(ranges, sums.unpack(total / meter.n), noises, strict=True)
        }, max(noises)

    first, noise = look({at: column.bounds for at, column in enumerate(every)}, *_FIRST_LOOK)
    found = dict(first)
    for _ in range(_CLOSER_LOOKS):
        ranges = {at: each.bunched for at, each in found.items() if each.bunched}
        if not ranges or meter.left < (1 - _MOST_SPENT) * allowance:
            break
        found |= look(ranges, *_CLOSER_LOOK)[0]
    else:
        # Nearly all rows share one value. The rest are too few to follow, and the first spread has to do.
        found |= {at: Found(each.mean, first[at].spread, 30.0) for at, each in found.items() if each.bunched}

    response, *regressors = (found[at] for at in range(len(model.regressors) + 1))
    described = [(0.0, 1.0, 0.0)] * model.intercept + [each[:3] for each in regressors]
    centre, scale, rarity = np.array(described).T
    if not model.intercept:
        centre, scale = np.zeros_like(centre), np.hypot(centre, scale)
    exposure = found[len(every) - 1]
    return Location(
        centre,
        np.maximum(scale, _LEAST_SCALE),
        rarity,
        response.mean,
        max(response.spread, _LEAST_SCALE),
        0.0 if 0 in indicators else response.skewness,
        exposure.mean + min(exposure.spread**2 / 2, exposure.spread) if model.offset else 0.0,
        noise,
    )
