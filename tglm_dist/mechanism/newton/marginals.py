"""Finding where each question's answers lie inside their public bounds, which may be far too wide.

One noisy sum holds a histogram of every question. One whose answers crowd into two bins is measured again,
more closely. Nothing that is published rests on these being right: they only aim what follows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from tglm_dist.mechanism.meter import Meter
from tglm_dist.mechanism.model_source import ModelSource
from tglm_dist.mechanism.newton.matrices import positive
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.models import Factor, Model
from tglm_dist.study.rows import Floats, values

# A range is split into this many bins. Near zero, where skewed answers lie, each further bin is a third of
# the last, so that one look spans a factor of 2,000.
_BINS, _THIRDS = 8, 5
# A first look aims for noise of this share of the rows, and spends between these shares of a meter's ρ.
_LOOK = 0.025, 0.02, 0.1
# Two bins with this share of the rows say nothing of their spread.
_CROWDED = 0.88
# A far tail is expected to thin by e to this power in each standard deviation. That is between an exponential
# and a bell curve. A tail that is thought too thin widens intervals, but one thought too thick biases a fit.
_THINNING = 1.8


@dataclass(frozen=True, eq=False)
class Marginal:
    """One question's answers, on the scale on which the model takes them, as bins of even density."""

    column: Factor
    whole: bool
    # (k + 1,). A whole number or a level reaches half a unit each way. A bin includes its upper edge.
    edges: Floats
    shares: Floats
    # In each share.
    noise: float = 0.0
    # Whether the bins that have answers stood out from the noise.
    located: bool = True

    @property
    def is_choice(self) -> bool:
        return self.column.question.levels is not None

    @cached_property
    def mean(self) -> float:
        return float(self.shares @ (self.edges[1:] + self.edges[:-1]) / 2)

    @cached_property
    def squares(self) -> Floats:
        """Each bin's part of the variance."""
        offsets, widths = (self.edges[1:] + self.edges[:-1]) / 2 - self.mean, np.diff(self.edges)
        return self.shares * (offsets**2 + np.maximum(widths**2 - self.whole, 0) / 12)

    @property
    def spread(self) -> float:
        return max(math.sqrt(float(self.squares.sum())), 1e-12 * float(self.edges[-1] - self.edges[0]))

    @property
    def doubt(self) -> float:
        """The variance's relative error, from the noise in the bins that were kept."""
        errors = self.squares * np.minimum(self.noise / np.maximum(self.shares, 1e-300), 1)
        return float(np.linalg.norm(errors / self.spread**2))

    @property
    def tail_share(self) -> float:
        """The share of the variance that is from over three standard deviations out."""
        near = np.clip(self.edges - self.mean, -3 * self.spread, 3 * self.spread)
        cubes = np.diff((self.edges - self.mean) ** 3)
        far = 1 - np.divide(np.diff(near**3), cubes, out=np.ones(len(cubes)), where=cubes > 0)
        return min(max(float(far @ self.squares) / self.spread**2, 0.0), 1.0)

    def answers(self, scaled: Floats) -> Floats:
        """Back in the question's own units."""
        answers = np.clip(scaled, *self.column.bounds)
        if self.column.function:
            answers = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}[self.column.function](answers)
        return np.clip(answers, *self.column.question.bounds)


@dataclass(frozen=True, eq=False)
class Histograms(BoundedStatistic):
    """For some columns, the model's rows in each bin.

    A row is in one bin of each column, so replacing it changes two counts by one, and leaving it out changes
    one. A column with two bins gives only the upper count. The squares add up over the columns.
    """

    columns: tuple[Factor, ...]
    # The edges between bins.
    inner: tuple[Floats, ...]

    @property
    def diameter(self) -> float:
        return math.sqrt(sum(min(len(edges), 2) for edges in self.inner))

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for rows, present in block.selected():
            counts = []
            for column, edges in zip(self.columns, self.inner, strict=True):
                # Sorting is several times as fast as looking each row's bin up.
                ordered = np.sort(values(column, rows)[present])
                bins = np.diff(ordered.searchsorted(edges, "right"), prepend=0, append=len(ordered))
                counts.append(bins[1:] if len(edges) == 1 else bins)
            yield np.concatenate(counts, dtype=np.float64)

    def shares(self, total: Floats) -> list[Floats]:
        """Each column's bins, from the total over the number of rows."""
        parts = np.split(total, np.cumsum([len(edges) + (len(edges) > 1) for edges in self.inner])[:-1])
        return [np.append(1 - part, part) if len(part) == 1 else part for part in parts]


def locate(source: ModelSource) -> dict[int, Marginal]:
    """By place in a row, for every question that the model uses."""
    blank = [_first_bins(column, column.question.name in source.whole) for column in _columns(source.model)]
    found: dict[int, Marginal] = {}
    for meter, n, places in source.batches([each.column.at for each in blank]):
        own = [each for each in blank if each.column.at in places]
        for look in range(_BINS):
            seen = _look(meter, n, own, first=not look)
            found |= {each.column.at: each for each in seen}
            own = [closer for each in seen if (closer := _closer(each))]
            # A first look that was cheap can be bettered, for a column that it did not find.
            own += [each for each in seen if not (look or each.located) and each.noise < _LOOK[0] / 2]
            if not own or meter.left < 0.7 * meter.allowance or seen[0].noise > 1 - _CROWDED:
                break
    return found


def _columns(model: Model) -> list[Factor]:
    """Each question once, under the function that the model always takes of it, if there is one."""
    factors = [model.response, *(factor for each in model.regressors for factor in each.factors)]
    found: dict[int, Factor] = {}
    for factor in [*factors, model.offset] if model.offset else factors:
        same = found.get(factor.at, factor).function == factor.function
        found[factor.at] = Factor(factor.question, factor.at, function=factor.function if same else None)
    return list(found.values())


def _first_bins(column: Factor, whole: bool) -> Marginal:
    low, high = column.bounds
    if column.question.levels:
        edges = np.arange(low - 0.5, high + 1)
        return Marginal(column, True, edges, np.empty(0))
    edges, step = np.linspace(low, high, _BINS + 1), (high - low) / _BINS
    whole = whole and not column.function and low % 1 == high % 1 == 0
    if low < step / 3 and high > -step / 3:
        near = step / 3.0 ** np.arange(1, _THIRDS + 1)
        edges = np.concatenate([edges, min(max(low, 0), high) + np.concatenate([near, -near])])
    return _with_edges(Marginal(column, whole, edges, np.empty(0)), edges)


def _with_edges(marginal: Marginal, edges: Floats) -> Marginal:
    low, high = marginal.column.bounds
    inner = edges[(low <= edges) & (edges < high)]
    if marginal.whole:
        return replace(marginal, edges=np.unique([low - 0.5, *np.floor(inner) + 0.5, high + 0.5]))
    # Many answers can be exactly zero, so that is a bin of no width.
    return replace(marginal, edges=np.array([*[low] * (low == 0), *np.unique([low, *inner, high])]))


def _look(meter: Meter, n: float, blank: list[Marginal], first: bool) -> list[Marginal]:
    aim, least, most = _LOOK if first else (2 * _LOOK[0], _LOOK[1] / 2, _LOOK[2] / 2)
    least = least if all(each.located for each in blank) else most
    sums = Histograms(tuple(each.column for each in blank), tuple(each.edges[1:-1] for each in blank))
    total, noise = meter.measure(sums, meter.price(sums, aim * n, least, most))
    seen = zip(blank, sums.shares(total / n), strict=True)
    return [_seen(each, shares, noise / n) for each, shares in seen]


def _seen(marginal: Marginal, seen: Floats, noise: float, atom: bool = True) -> Marginal:
    low, zero = marginal.column.bounds[0], marginal.edges[1] <= marginal.whole / 2
    if marginal.is_choice or not (atom and low == 0 and zero and seen[0] > 1 / 2):
        shares, located = _denoised(seen, noise, marginal.is_choice)
        return _thinned(replace(marginal, shares=shares, noise=noise, located=located), seen)
    # Most answers are zero, which says nothing of where the others lie.
    others = float(positive(1 - seen[:1], noise)[0].clip(max=1 / 2))
    rest = _seen(replace(marginal, edges=marginal.edges[1:]), seen[1:] / others, noise / others, atom=False)
    shares, located = rest.shares, rest.located
    if not located:
        # Bounds are usually generous, and a scale that is too small only widens an interval.
        shares /= 1 + (2 * _BINS * marginal.edges[2:] / marginal.edges[-1]) ** 2
    shares = np.append(1 - others, others * shares / shares.sum())
    return replace(marginal, shares=shares, noise=noise, located=located)


def _thinned(marginal: Marginal, seen: Floats) -> Marginal:
    """A far bin that does not stand out from the noise is expected to hold what an exponential tail would."""
    noise = marginal.noise
    for _ in range(0 if marginal.is_choice else 3):
        out = (marginal.edges - marginal.mean) / marginal.spread
        below = -np.sign(out) * np.expm1(-_THINNING * np.abs(out)) / 2
        expected = np.maximum(np.diff(below), np.maximum(seen - 2.5 * noise, 1e-4 * noise))
        thinner = noise * positive(seen / noise - noise / expected, 1.0)
        shares = np.where(
            np.abs(out[1:] + out[:-1]) / 2 > 1.5, np.minimum(thinner, marginal.shares), marginal.shares
        )
        marginal = replace(marginal, shares=shares / shares.sum())
    return marginal


def _denoised(seen: Floats, noise: float, is_choice: bool) -> tuple[Floats, bool]:
    # Each share is expected to be about 1/k, and exponential.
    ratio = seen / noise - noise * len(seen)
    shares, located = noise * positive(ratio, 1.0), True
    if not is_choice:
        # Noise in a far bin would swamp the variance. So keep the likeliest run of bins, and half of each
        # neighbour. This is each bin's log odds of having a share against being empty.
        odds = math.log(noise * len(seen) * math.sqrt(2 * math.pi)) + log_ndtr(ratio) + ratio**2 / 2
        above = np.concatenate([[0], np.cumsum(odds.clip(-5, 1e3))])
        stop = 1 + int(np.argmax(above[1:] - np.minimum.accumulate(above[:-1])))
        start, place = int(np.argmin(above[:stop])), np.arange(len(seen))
        if located := bool(above[stop] - above[start] > math.log(len(seen))):
            shares *= np.interp(place, [start - 2, start, stop - 1, stop + 1], [0, 1, 1, 0])
    return shares / float(shares.sum()), located


def _closer(marginal: Marginal) -> Marginal | None:
    """Finer bins where the answers crowd, if they do."""
    edges, pairs = marginal.edges, marginal.shares[1:] + marginal.shares[:-1]
    at = int(np.argmax(pairs))
    fullest = at + int(marginal.shares[at + 1] > marginal.shares[at])
    if marginal.is_choice or pairs[at] < _CROWDED or edges[fullest + 1] - edges[fullest] <= marginal.whole:
        return None
    # Empty bins are merged, since each adds noise.
    used = np.flatnonzero(marginal.shares)
    kept = edges[used[0] : used[-1] + 2]
    return _with_edges(marginal, np.append(kept, np.linspace(edges[at], edges[at + 2], _BINS + 1)[1:-1]))
