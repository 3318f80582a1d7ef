"""The table that describes the sample: one noisy sum for each budget, with a part for each question.

A report's term has, for each place, a 1 in one cell: its level or bin, declined, or not asked. Two
reports' cells are at most 2 apart, squared. A number also adds (u, 1.5u²) / √2, where u is its place in the
bounds from −1 to 1, or zeros if it is absent. With d = |u − u′| and s = |u + u′|, d + s ≤ 2, so two of
these are at most d²(1 + 2.25s²) / 2 ≤ 2 apart, squared, and one is at most (1 + 2.25) / 2 from zero. The
squares add up over the places. Whether an unmarked place was asked follows from unmarked places alone.

A question that is described by another has a further part, a `Split`, which has its own argument.

With design weights a report's whole term t is multiplied by v, from 0 to 1, or for the errors by v². The
distance between vt and v′t′ is convex in v and v′, so it is greatest where each is 0 or 1: the bound stands.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from tglm_dist.mechanism.estimate import Answers, Bin, Count, Prevalence, Summary
from tglm_dist.mechanism.meter import Allowance, Meter, Reports
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.pooling import Z_95
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.mechanism.squares import Squares
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.mechanism.weights import Weighting, WeightSums, look
from tglm_dist.study.conditions import Mask
from tglm_dist.study.questions import Place, Question
from tglm_dist.study.rows import Floats, asked, relative_weights
from tglm_dist.study.study import Study

_MOST_BINS = 12
_MOMENTS = np.array([1, 1.5]) / math.sqrt(2)
_SPLIT_MOMENTS = np.array([1, math.sqrt(2), 1]) / math.sqrt(2)
# A noisy value is divided by, or shown, only if it is this many times its noise.
_CLEAR = 4.0
# With weights: the shares of a budget for their total, and for the tallies of their squares.
_TOTAL_SHARE, _SQUARES_SHARE = 0.06, 0.1


@dataclass(frozen=True)
class Cells:
    """Where one place's answers are counted. It follows from the study alone."""

    question: Place
    at: int
    # The lowest answer of each cell.
    starts: tuple[float, ...]
    # Whether a cell is one level or one whole number.
    single: bool
    # The cells after those: for each way in which it can be absent, its key in a Summary.
    gaps: tuple[str, ...]
    # How many of the last cells count the same reports as those of its element's other places.
    shared: int

    @classmethod
    def of(cls, study: Study, at: int, whole: bool) -> "Cells":
        question, element = study.questions[at], study.element_at(at)
        gaps = ("declined",) * _can_lack(study, at) + ("not_asked",) * _can_pass(study, at)
        # A grid is skipped as a whole, and a tick-all is declined as a whole too.
        shared = len(gaps) if element.name_of(at) == element.name else gaps.count("not_asked")
        return cls(question, at, *_bins(question, whole), gaps, shared * (len(element.places) > 1))

    @property
    def counts(self) -> int:
        return len(self.starts) + len(self.gaps)

    @property
    def size(self) -> int:
        return self.counts + (0 if self.question.levels else len(_MOMENTS))

    @property
    def reads(self) -> set[int]:
        return {self.at}

    def total(self, rows: Floats, reached: Mask, weights: Floats) -> Floats:
        absent = np.isnan(rows[:, self.at])
        given, v = np.clip(rows[~absent, self.at], *self.question.bounds), weights[~absent]
        counts = np.bincount(np.searchsorted(self.starts, given, "right") - 1, v, len(self.starts))
        gaps = [weights[absent & (reached[:, self.at] == (gap == "declined"))].sum() for gap in self.gaps]
        u = _within_bounds(self.question, given)
        moments = [] if self.question.levels else _MOMENTS * [(v * u).sum(), (v * u) @ u]
        return np.concatenate([counts, gaps, moments], dtype=np.float64)


@dataclass(frozen=True)
class Split:
    """One place's answers within each level of another.

    A report's term is zero unless it has both answers, and then is zero outside its own level's block. For
    a choice the block has a 1 in one cell, and for a number it is (1, √2·u, u²) / √2. Two blocks of a number
    have the inner product (1 + uu′)² / 2, so each is at most 2 long, squared, and no two terms point apart.
    Two terms are therefore at most 2 apart, squared, for a choice, and 4 for a number, whichever of the two
    answers differ or are absent. So no level's size is taken as known: it is measured, with the same noise.
    """

    question: Place
    at: int
    by: Place
    by_at: int

    @property
    def size(self) -> int:
        return len(self.by.choices) * (len(self.question.choices) or len(_SPLIT_MOMENTS))

    @property
    def reads(self) -> set[int]:
        return {self.at, self.by_at}

    def total(self, rows: Floats, reached: Mask, weights: Floats) -> Floats:
        pairs = rows[:, [self.at, self.by_at]]
        both = ~np.isnan(pairs).any(axis=1)
        (given, within), v = pairs[both].T, weights[both]
        blocks = np.clip(within, *self.by.bounds).astype(np.intp)
        if levels := self.question.levels:
            cells = blocks * len(levels) + np.clip(given, *self.question.bounds).astype(np.intp)
            return np.bincount(cells, v, self.size).astype(np.float64)
        u = _within_bounds(self.question, given)
        sums = [np.bincount(blocks, v * u**power, len(self.by.choices)) for power in range(3)]
        return np.ravel(np.column_stack(sums) * _SPLIT_MOMENTS)


def _within_bounds(question: Question, given: Floats) -> Floats:
    """u, from −1 at the lower bound to 1 at the upper."""
    low, high = question.bounds
    return np.clip((2 * np.clip(given, low, high) - low - high) / (high - low), -1, 1)


def _bins(question: Question, whole: bool) -> tuple[tuple[float, ...], bool]:
    low, high = question.bounds
    if question.levels or (whole and high - low < _MOST_BINS):
        return tuple(map(float, range(int(low), int(high) + 1))), True
    scale = 10.0 ** math.floor(math.log10((high - low) / _MOST_BINS))
    step = next(scale * m for m in (1, 2, 5, 10, 20) if (high - low) / (scale * m) < _MOST_BINS - 1)
    inner = (float(f"{step * k:.15g}") for k in range(math.floor(low / step), math.ceil(high / step)))
    return (low, *(edge for edge in inner if low < edge < high)), False


def _can_lack(study: Study, at: int) -> bool:
    """Whether someone who reaches it can have no number there: by declining, or for lack of items."""
    if not study.questions[at].derived:
        return study.questions[at].optional
    sources = ((study.questions[each], study.element_at(each)) for each in study.sources(at))
    return at not in study.ends and any(place.optional or element.condition for place, element in sources)


def _can_pass(study: Study, at: int) -> bool:
    """Whether someone can have no number there because they were not asked. `otherwise` is a number."""
    element = study.element_at(at)
    if element.stand_in and element.end is None:
        return any(study.questions[each].can_be_absent for each in element.reads)
    return study.questions[at].skippable


@dataclass(frozen=True)
class Tallies(BoundedStatistic):
    cells: tuple[Cells | Split, ...]
    # Of the design weights.
    power: int = 1

    @property
    def diameter(self) -> float:
        return math.sqrt(sum(2 if each.question.levels else 4 for each in self.cells))

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for rows in block.all_rows():
            reached, v = asked(block.study, rows), relative_weights(block.study.weight, rows) ** self.power
            yield np.concatenate([each.total(rows, reached, v) for each in self.cells])

    def parts(self, total: Floats) -> list[Floats]:
        return np.split(total, np.cumsum([each.size for each in self.cells])[:-1])


def tallies(study: Study) -> Tallies:
    whole, places = study.whole, study.questions
    overall = (Cells.of(study, at, places[at].name in whole) for at in study.summarised)
    return Tallies((*overall, *(Split(places[at], at, places[by], by) for at, by in study.splits)))


def summarise(study: Study, source: Source, noise: Noise, allowance: Allowance) -> dict[str, Summary]:
    """Parts that read a marked place are tallied on the marked budget, and the others blind, on the rest.

    So an unmarked question that is described by a marked one is paid for as marked: a marked answer decides
    which block it is added to. A marked weight is in every part.
    """
    reports, every, found = Reports(source, noise, BOTH), tallies(study).cells, dict[int, Summary]()
    weight = study.weight
    secret = study.described if weight and weight.at in study.marked else study.marked
    marked = tuple(each for each in every if each.reads & secret)
    others = tuple(each for each in every if not each.reads & secret)
    splits: dict[int, dict[str, dict[str, Answers]]] = {at: {} for at in study.summarised}
    # Where the two budgets are close, the marked questions get no more than their part of the whole.
    small = min(allowance.marked, allowance.whole * len(marked) / len(every))
    budgets = ((marked, small), (others, allowance.whole - small))
    meters = [(Tallies(own), Meter(reports, rho, blind=own is others)) for own, rho in budgets if own]
    weighting = None
    if weight:
        total, (_, cheapest) = WeightSums(weight, weight.bounds[1], of_model=False), meters[-1]
        weighting, _ = look(cheapest, reports.n, total, _TOTAL_SHARE * cheapest.left)
    for own, meter in meters:
        parts = []
        noisy, deviation, squares = _measure(own, meter, weighting)
        for each, sums, squared in zip(own.cells, own.parts(noisy), squares, strict=True):
            if isinstance(each, Split):
                splits[each.at][each.by.name] = _split(each, sums, deviation, reports.n, squared)
            else:
                parts.append((each, sums, squared))
        for _, siblings in groupby(parts, lambda part: part[0].question.element):
            found |= _summaries(list(siblings), deviation, reports.n)
    return {study.questions[at].name: found[at].model_copy(update={"by": by}) for at, by in splits.items()}


def _measure(
    own: Tallies, meter: Meter, weighting: Weighting | None
) -> tuple[Floats, float, Sequence[Squares | None]]:
    """The tallies, their noise, and each part's squares. Weights are scaled to have a mean of 1."""
    if weighting is None:
        return *meter.measure(own, meter.left), [None] * len(own.cells)
    squares, blur = meter.measure(Tallies(own.cells, power=2), _SQUARES_SHARE * meter.left)
    (noisy, deviation), mean = meter.measure(own, meter.left), weighting.mean
    parts = [Squares(part, blur / mean**2, weighting) for part in own.parts(squares / mean**2)]
    return noisy / mean, deviation / mean, parts


def _split(
    split: Split, noisy: Floats, deviation: float, n: int, squares: Squares | None
) -> dict[str, Answers]:
    question, found, blocks = split.question, {}, noisy.reshape(len(split.by.choices), -1)
    for at, (level, sums) in enumerate(zip(split.by.levels or (), blocks, strict=True)):
        own = squares and squares.part(at * len(sums), len(sums))
        figures: dict[str, Any]
        if question.levels:
            count, count_noise = float(sums.sum()), deviation * math.sqrt(len(sums))
            figures = {"prevalences": _prevalences(question, sums, deviation, count_noise, own)}
        else:
            totals, noise = sums / _SPLIT_MOMENTS, deviation / _SPLIT_MOMENTS
            count = float(totals[0])
            effect = own.of_mean(totals, np.diag(1 / _SPLIT_MOMENTS)) if own else 1.0
            moments = _mean(question, totals[1:], noise[1:], count, float(noise[0]), effect)
            figures = dict(zip(("mean", "interval", "std_deviation"), moments, strict=True))
        found[level] = Answers(answered=min(max(round(count), 0), n), **figures)
    return found


def _summaries(
    parts: list[tuple[Cells, Floats, Squares | None]], deviation: float, n: int
) -> dict[int, Summary]:
    """Of one element's places. The counts that they share are averaged, so that each gives the same."""
    first, _, _ = parts[0]
    own = first.counts - first.shared
    # The counts are known to add up to n, which takes some of their noise away.
    centred = [_centred(noisy[: first.counts], n) for _, noisy, _ in parts]
    noise = deviation * math.sqrt(1 - 1 / first.counts)
    shared = np.mean([counts[own:] for counts in centred], axis=0)
    rest, *wholes = _adding_up(np.array([n - shared.sum(), *shared]), n)
    common = _counts(shared, wholes, noise / math.sqrt(len(parts)), n)
    found: dict[int, Summary] = {}
    for (cells, noisy, squares), counts in zip(parts, centred, strict=True):
        mine = _centred(counts[:own], n - shared.sum())
        shown = _counts(mine, _adding_up(mine, rest), noise, n) + common
        if squares:
            shown = _weighted(shown, np.append(mine, shared), deviation, squares.part(0, cells.counts), n)
            common = shown[own:] if not found else common
            shown[own:] = common
        found[cells.at] = _summary(cells, shown, mine[: len(cells.starts)], noisy, deviation, squares, n)
    return found


def _weighted(shown: list[Count], counts: Floats, deviation: float, squares: Squares, n: int) -> list[Count]:
    """With the intervals of ratios. The total weight stands as n, but it was measured with noise."""
    shares, noise = np.array([each.share for each in shown]), n * squares.total_noise
    lows, highs = np.zeros(len(shown)), np.ones(len(shown))
    if n > _CLEAR * noise:
        lows, highs = _ratio_intervals(counts, shares, deviation, noise, squares.of_shares(counts))
    return [
        Count(count=each.count, share=each.share, interval=(low, high))
        for each, low, high in zip(shown, lows, highs, strict=True)
    ]


def _centred(counts: Floats, total: float) -> Floats:
    return np.asarray(counts - (counts.sum() - total) / len(counts))


def _counts(noisy: Floats, wholes: list[int], noise: float, n: int) -> list[Count]:
    return [
        Count(count=whole, share=whole / n, interval=_interval(count, whole, noise, n))
        for count, whole in zip(noisy.tolist(), wholes, strict=True)
    ]


def _summary(
    cells: Cells,
    counts: list[Count],
    answers: Floats,
    noisy: Floats,
    deviation: float,
    squares: Squares | None,
    n: int,
) -> Summary:
    question, shown = cells.question, counts[: len(cells.starts)]
    gaps: dict[str, Any] = dict(zip(cells.gaps, counts[len(shown) :], strict=True))
    gaps["answered"] = sum(count.count for count in shown)
    count_noise = deviation * math.sqrt(len(cells.gaps) * len(shown) / cells.counts)
    if squares:
        count_noise = math.hypot(count_noise, n * squares.total_noise * len(shown) / cells.counts)
    if question.levels:
        levels = dict(zip(question.levels, shown, strict=True))
        if cells.gaps:
            own = squares and squares.part(0, len(shown))
            prevalences = _prevalences(question, answers, deviation, count_noise, own)
            return Summary(levels=levels, prevalences=prevalences, **gaps)
        same = {level: Prevalence(share=each.share, interval=each.interval) for level, each in levels.items()}
        return Summary(levels=levels, prevalences=same, **gaps)
    edges = (
        [(start, start) for start in cells.starts]
        if cells.single
        else pairwise([*cells.starts, question.bounds[1]])
    )
    histogram = [
        Bin(**dict(count), low=low, high=high) for count, (low, high) in zip(shown, edges, strict=True)
    ]
    sums, noise = noisy[cells.counts :] / _MOMENTS, deviation / _MOMENTS
    count, effect = float(answers.sum()), 1.0
    if squares:
        reading = np.zeros((3, cells.size))
        reading[0, : len(shown)], reading[1:, cells.counts :] = 1, np.diag(1 / _MOMENTS)
        effect = squares.of_mean(np.append(count, sums), reading)
    mean, interval, spread = _mean(question, sums, noise, count, count_noise, effect)
    return Summary(mean=mean, interval=interval, std_deviation=spread, histogram=histogram, **gaps)


def _not_negative(noisy: Floats, total: float) -> Floats:
    """The nearest counts that are not negative and add up to the total."""
    falling = np.sort(noisy)[::-1]
    return np.asarray(
        np.maximum(noisy - np.max((np.cumsum(falling) - total) / np.arange(1, len(noisy) + 1)), 0)
    )


def _adding_up(noisy: Floats, n: int) -> list[int]:
    """The same, in whole numbers."""
    counts = _not_negative(noisy, n)
    whole = np.floor(counts).astype(np.int64)
    whole[np.argsort(whole - counts, kind="stable")[: n - int(whole.sum())]] += 1
    return list(map(int, whole))


def _interval(noisy: float, shown: int, noise: float, n: int) -> tuple[float, float]:
    """Wilson's interval, with the noise added: the shares p at which the count would be no surprise."""
    share, k = min(max(noisy / n, 0.0), 1.0), Z_95**2 / n
    middle = (share + k / 2) / (1 + k)
    half = math.sqrt(k * share * (1 - share) + k**2 / 4 + (1 + k) * (Z_95 * noise / n) ** 2) / (1 + k)
    return min(max(middle - half, 0), shown / n), max(min(middle + half, 1), shown / n)


def _prevalences(
    question: Question, counts: Floats, deviation: float, total_noise: float, squares: Squares | None = None
) -> dict[str, Prevalence] | None:
    if (total := float(counts.sum())) <= max(_CLEAR * total_noise, 1):
        return None
    shares = np.minimum(_not_negative(counts, total) / total, 1)
    effects = squares.of_shares(counts) if squares else 1.0
    lows, highs = _ratio_intervals(counts, shares, deviation, total_noise, effects)
    return {
        level: Prevalence(share=share, interval=(low, high))
        for level, share, low, high in zip(question.levels or (), shares, lows, highs, strict=True)
    }


def _ratio_intervals(
    counts: Floats, shares: Floats, deviation: float, total_noise: float, effects: Floats | float
) -> tuple[Floats, Floats]:
    """Of each count's share of a total that is noisy too: Wilson's interval, joined with Fieller's.

    It holds each p at which count − p·total is no surprise. With k levels, that is the count's distance from
    total / k, plus (1/k − p)·total. The two have independent noise, and sampling adds total·p(1 − p), times
    the weights' effect.
    """
    k, total, z2 = len(counts), float(counts.sum()), Z_95**2
    seen, blur = np.clip(counts / total, 0, 1), (total_noise / total) ** 2
    # The ends are the roots of a·p² − 2b·p + c.
    a = 1 + z2 * (effects / total - blur)
    b = seen + z2 * (effects / (2 * total) - blur / k)
    c = seen**2 - z2 * ((deviation / total) ** 2 * (1 - 1 / k) + blur / k**2)
    half = np.sqrt(np.maximum(b**2 - a * c, 0))
    return np.clip((b - half) / a, 0, shares), np.clip((b + half) / a, shares, 1)


def _mean(
    question: Question, sums: Floats, noise: Floats, count: float, count_noise: float, effect: float = 1.0
) -> tuple[float | None, tuple[float, float] | None, float | None]:
    """The mean, its interval and the standard deviation, from the noisy sums of u and u² and their count."""
    if count <= _CLEAR * count_noise:
        return None, None, None
    mean, square = (float(total) / count for total in sums)
    mean = min(max(mean, -1.0), 1.0)
    mean_noise = math.hypot(noise[0], mean * count_noise) / count
    variance = square - mean**2
    variance_noise = math.hypot(noise[1], 2 * mean * noise[0], (square - 2 * mean**2) * count_noise) / count
    # Sampling's part is taken at its highest, since noise can hide the variance.
    error = math.sqrt(mean_noise**2 + min(max(variance, 0) + 2 * variance_noise, 1) * effect / count)
    low, high = question.bounds

    def answer(u: float) -> float:
        return min(max(low + (u + 1) / 2 * (high - low), low), high)

    spread = math.sqrt(min(variance, 1)) * (high - low) / 2 if variance > _CLEAR * variance_noise else None
    return answer(mean), (answer(mean - Z_95 * error), answer(mean + Z_95 * error)), spread
