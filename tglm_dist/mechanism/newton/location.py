"""Finding where the answers lie inside their public bounds, which may be far too wide.

Each numeric column's median, and then its spread, comes from a noisy bisection. Only counts are measured, and
they only have to be right to within a fraction of n, so this is cheap for all but small rounds.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.newton.meter import Meter, price
from tglm_dist.mechanism.statistics import CHUNK, Block, BoundedStatistic
from tglm_dist.study.questions import Question
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

# The search resolves 2⁻¹⁶ of a column's bounds. A spread takes one count, then four to bisect the octaves.
_OCTAVES, _SPREAD_COUNTS = 16, 5
# Noise in a count, as a share of n. A wrong turn away from all the rows is then a five-sigma event.
_MEDIAN_NOISE = 0.1
_SPREAD_NOISE = (1 / 2000, 1 / 16)
# The shares of the allowance that the search aims to spend, and above which it is left out.
_AIM, _LIMIT = 0.08, 0.33
# Keeps coefficients and their variances finite, however narrow the bounds.
_LEAST_SCALE = 1e-30


@dataclass(frozen=True, eq=False)
class Location:
    """Rough centres and scales. Arrays are (d,), in the order of the coefficients."""

    centre: Floats
    scale: Floats
    # The columns that stand for a level, and the numeric ones in which nearly all rows have one value.
    levels: NDArray[np.bool_]
    sparse: NDArray[np.bool_]
    response_centre: float
    response_scale: float
    # False if the bounds had to stand in for the search.
    searched: bool

    @property
    def to_study_units(self) -> Floats:
        """(d, d): takes coefficients of the centred and scaled columns to those of the study's own."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale  # Centres are zero unless the first column is the intercept.
        return matrix


@dataclass(frozen=True, eq=False)
class Beyond(BoundedStatistic):
    """For each numeric column, how many rows are below `low` or above `high`. Both are (p,)."""

    low: Floats
    high: Floats

    @property
    def diameter(self) -> float:
        return math.sqrt(len(self.high))

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        # Counting is exact, so the whole block is one chunk.
        columns = block.cached("numeric columns", lambda: _numeric_values(block))
        yield np.array(
            [
                np.count_nonzero(values > high if low == -math.inf else (values < low) | (values > high))
                for values, low, high in zip(columns, self.low, self.high, strict=True)
            ],
            dtype=np.float64,
        )


@dataclass(frozen=True)
class ResponseTotal(BoundedStatistic):
    """The sum of y's place between `low` and `high`, from 0 to 1."""

    low: float
    high: float

    @property
    def diameter(self) -> float:
        return 1.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for start in range(0, max(len(block), 1), CHUNK):
            places = (block.rows[start : start + CHUNK, 0] - self.low) / (self.high - self.low)
            yield np.fmin(np.fmax(places, 0), 1).sum(keepdims=True)


def can_search(study: Study, meter: Meter) -> bool:
    """Whether the allowance covers the search. This depends on the study and n alone."""
    columns = len(_numeric(study))
    least = price(columns * _OCTAVES, _MEDIAN_NOISE * meter.n)
    return least + price(columns * _SPREAD_COUNTS, _SPREAD_NOISE[1] * meter.n) <= _LIMIT * meter.left


def locate(study: Study, meter: Meter) -> Location:
    searched, numeric = can_search(study, meter), _numeric(study)
    low, high = np.array([column.bounds for column in numeric.values()]).reshape(-1, 2).T
    centres = (low + high) / 2 if study.intercept else np.zeros(len(low))
    reach = high - low if study.intercept else 2 * np.maximum(-low, high)
    scales, sparse = reach / 4, np.zeros(len(low), dtype=bool)
    if searched and numeric:
        aim = _AIM * meter.left
        if study.intercept:
            centres = _medians(meter, low, high)
        scales, sparse = _spreads(meter, centres, reach, aim)
    found = dict(
        zip(numeric, zip(centres, np.maximum(scales, _LEAST_SCALE), sparse, strict=True), strict=True)
    )

    def describe(index: int, column: Question) -> list[tuple[float, float, bool, bool]]:
        if column.levels is None:
            return [(*found[index], False)]
        share = 1 / len(column.levels)
        centre = share if study.intercept else 0.0
        return [(centre, math.sqrt(share - centre**2), False, True)] * (len(column.levels) - 1)

    response, *features = (describe(index, column) for index, column in enumerate(study.columns))
    described = [(0.0, 1.0, False, False)] * study.intercept + [
        each for feature in features for each in feature
    ]
    centre, scale, is_sparse, is_level = map(np.array, zip(*described, strict=True))
    return Location(
        centre, scale, is_level, is_sparse, float(response[0][0]), float(response[0][1]), searched
    )


def mean_response(study: Study, meter: Meter, location: Location) -> float:
    """A rough mean of y, strictly inside its bounds, for the first step to start from."""
    low, high = study.response.bounds
    if study.intercept:
        centre, reach = location.response_centre, 4 * location.response_scale
        low, high = max(low, centre - reach), min(high, centre + reach)
    total, noise = meter.measure(ResponseTotal(low, high), min(0.05 * meter.left, price(1, meter.n / 200)))
    margin = min(noise / meter.n, 0.5)
    return low + (high - low) * min(max(float(total[0]) / meter.n, margin), 1 - margin)


def _medians(meter: Meter, low: Floats, high: Floats) -> Floats:
    rho = price(len(low), _MEDIAN_NOISE * meter.n)
    for _ in range(_OCTAVES):
        middle = (low + high) / 2
        above = meter.measure(Beyond(np.full(len(low), -np.inf), middle), rho)[0] > meter.n / 2
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def _spreads(meter: Meter, centres: Floats, reach: Floats, aim: float) -> tuple[Floats, NDArray[np.bool_]]:
    """About a standard deviation for each column, from the furthest distance at which rows can be seen."""
    columns = len(centres)
    noise = float(np.clip(math.sqrt(price(columns * _SPREAD_COUNTS, meter.n) / aim), *_SPREAD_NOISE))

    def share_beyond(octave: Floats) -> Floats:
        distance = reach * 2**octave
        beyond = Beyond(centres - distance, centres + distance)
        return meter.measure(beyond, price(columns, noise * meter.n))[0] / meter.n

    low, high = np.full(columns, -float(_OCTAVES)), np.zeros(columns)
    # Where nearly all rows share one value, the rest are too few to follow, and the bounds have to do.
    off_centre = share_beyond(low)
    sparse = off_centre < 5 * noise
    tail = np.clip(off_centre / 2, 2.5 * noise, 3.5 * noise)
    for _ in range(_SPREAD_COUNTS - 1):
        middle = (low + high) / 2
        seen = share_beyond(middle) > tail
        low, high = np.where(seen, middle, low), np.where(seen, high, middle)
    deviations = np.sqrt(-1.3 * np.log(tail))  # Close to the normal distribution's quantile for this tail.
    return np.where(sparse, reach / 8, reach * 2 ** ((low + high) / 2) / deviations), sparse


def _numeric(study: Study) -> dict[int, Question]:
    return {index: column for index, column in enumerate(study.columns) if column.levels is None}


def _numeric_values(block: Block) -> Floats:
    """(p, n), clamped."""
    numeric = _numeric(block.study)
    low, high = np.array([column.bounds for column in numeric.values()]).T
    values = np.empty((len(numeric), len(block)))
    for start in range(0, len(block), CHUNK):
        rows = block.rows[start : start + CHUNK].T[list(numeric)]
        np.clip(rows, low[:, None], high[:, None], out=values[:, start : start + CHUNK])
    return values
