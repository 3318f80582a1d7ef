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
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.models import Model, Regressor
from tglm_dist.study.rows import Floats, values

# The search resolves 2⁻¹⁶ of a column's bounds. A spread takes one count, then four to bisect the octaves.
_OCTAVES, _SPREAD_COUNTS = 16, 5
# Noise in a count, as a share of n. A wrong turn away from all the rows is then a five-sigma event.
_MEDIAN_NOISE = 0.1
_SPREAD_NOISE = (1 / 2000, 1 / 16)
# The shares of the allowance that the search aims to spend, and above which it is left out.
_AIM, _LIMIT = 0.08, 0.33
# Keeps coefficients and their variances finite, however narrow the bounds.
_LEAST_SCALE = 1e-30
_OFFSET = -1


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
    # A typical row's log exposure.
    offset: float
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
                np.count_nonzero(column > high if low == -math.inf else (column < low) | (column > high))
                for column, low, high in zip(columns, self.low, self.high, strict=True)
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
        for rows in block.complete_rows():
            places = (values(block.model.response, rows) - self.low) / (self.high - self.low)
            yield np.fmin(np.fmax(places, 0), 1).sum(keepdims=True)


def can_search(model: Model, meter: Meter) -> bool:
    """Whether the allowance covers the search. This depends on the model and n alone."""
    columns = len(_numeric(model))
    least = price(columns * _OCTAVES, _MEDIAN_NOISE * meter.n)
    return least + price(columns * _SPREAD_COUNTS, _SPREAD_NOISE[1] * meter.n) <= _LIMIT * meter.left


def locate(model: Model, meter: Meter) -> Location:
    searched, numeric = can_search(model, meter), _numeric(model)
    low, high = np.array([column.bounds for column in numeric.values()]).reshape(-1, 2).T
    centres = (low + high) / 2 if model.intercept else np.zeros(len(low))
    reach = high - low if model.intercept else 2 * np.maximum(-low, high)
    scales, sparse = reach / 4, np.zeros(len(low), dtype=bool)
    if searched and numeric:
        aim = _AIM * meter.left
        if model.intercept:
            centres = _medians(meter, low, high)
        scales, sparse = _spreads(meter, centres, reach, aim)
    found = dict(
        zip(numeric, zip(centres, np.maximum(scales, _LEAST_SCALE), sparse, strict=True), strict=True)
    )

    def describe(index: int, column: Regressor) -> tuple[float, float, bool, bool]:
        if not column.is_indicator:
            return (*found[index], False)
        centre = column.share if model.intercept else 0.0
        return centre, math.sqrt(column.share - centre**2), False, True

    features = [describe(index, column) for index, column in enumerate(model.regressors, 1)]
    described = [(0.0, 1.0, False, False)] * model.intercept + features
    centre, scale, is_sparse, is_level = map(np.array, zip(*described, strict=True))
    yes_or_no = (0.5, 0.5) if model.intercept else (0.0, math.sqrt(0.5))
    response_centre, response_scale = map(float, found.get(0, yes_or_no)[:2])
    offset = float(found[_OFFSET][0]) if model.offset else 0.0
    return Location(centre, scale, is_level, is_sparse, response_centre, response_scale, offset, searched)


def mean_response(model: Model, meter: Meter, location: Location) -> float:
    """A rough mean of y, strictly inside its bounds, for the first step to start from."""
    low, high = model.response.bounds
    if model.intercept:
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


def _numeric(model: Model) -> dict[int, Regressor]:
    """The columns to search, by place: the response is 0, and the regressors follow."""
    columns = {0: Regressor((model.response,))} if model.family != "logistic" else {}
    columns |= {at: column for at, column in enumerate(model.regressors, 1) if not column.is_indicator}
    return columns | ({_OFFSET: Regressor((model.offset,))} if model.offset else {})


def _numeric_values(block: Block) -> Floats:
    """(p, m), for the m complete rows."""
    columns = _numeric(block.model).values()
    found, start = np.empty((len(columns), len(block))), 0
    for rows in block.complete_rows():
        part = slice(start, start := start + len(rows))
        for at, column in enumerate(columns):
            found[at, part] = math.prod(values(factor, rows) for factor in column.factors)
    return found[:, :start]
