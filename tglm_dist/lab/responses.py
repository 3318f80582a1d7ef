"""Making up answers that a study would take, and changing them so that a model sees a chosen response.

Nothing here knows a kind of question: each draws its own answers, and the walk says what follows from them.
"""

from collections.abc import Collection, Iterable

import numpy as np

from tglm_dist.study.kinds.element import Element
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, asked, follow
from tglm_dist.study.study import Study
from tglm_dist.study.walk import Walk

_POOL, _SWEEPS, _TRIES = 2000, 4, 20


def draw_answers(study: Study, n: int, rng: np.random.Generator, but: int | None = None) -> Floats:
    """Even answers to every question, on its path or not. (n, places). The place `but` is at its least."""
    rows = np.empty((n, len(study.questions)))
    for element in study.elements:
        if len(element.places) == 1 and element.span.start == but:
            rows[:, but] = element.places[0].bounds[0]
        elif element.places:
            rows[:, element.span] = _draw(study, element, n, rng)
    return rows


def _draw(study: Study, element: Element, n: int, rng: np.random.Generator) -> Floats:
    place = element.places[0]
    # A count is whole because a model says so, which its question does not know.
    if element.asks and place.name in study.whole:
        return rng.integers(int(place.bounds[0]), int(place.bounds[1]), (n, 1), endpoint=True).astype(float)
    return element.draw(rng, n)


def with_spares(study: Study, rows: Floats, rng: np.random.Generator) -> Floats:
    """A copy with an answer ready for each question that was not asked, in case a change leads there."""
    if study.is_plain:
        return rows.copy()
    return np.where(asked(study, rows), rows, draw_answers(study, len(rows), rng))


def with_responses(
    study: Study, model: Model, rows: Floats, y: Floats, rng: np.random.Generator, keep: Collection[int] = ()
) -> Floats:
    """The rows (n, places), changed so that the response is y (n,), or as near to it as answers can bring it.

    Where y is NaN the row stays. The model's other places stay too, as do those in `keep`.
    """
    at, changed = model.response.at, rows.copy()
    left = np.flatnonzero(~np.isnan(y) & (y != rows[:, at]))
    if (levers := _levers(study, at)) == {at}:
        tried = with_spares(study, rows[left], rng)
        tried[:, at] = y[left]
        changed[left] = tried if study.is_plain else follow(study, tried)
        return changed
    fixed = sorted({*keep, *model.needs, *(arm.span.start for arm in study.arms)} - {at})
    free = sorted(levers.difference(fixed))
    pool = _pool(study, at, levers, rng)
    for _ in range(_TRIES):
        if not len(left) or not len(pool):
            break
        like, before = pool[_nearest(pool[:, at], y[left], rng)], changed[left]
        tried = with_spares(study, before, rng)
        tried[:, free] = like[:, free]
        valid = ~np.any([each.broken(tried[:, each.span]) for each in _owners(study, free)], axis=0)
        tried = follow(study, tried)
        valid = valid & np.isclose(tried[:, fixed], before[:, fixed], 0, 0, equal_nan=True).all(axis=1)
        miss = np.where(valid, np.abs(tried[:, at] - y[left]), np.inf)
        better = miss <= np.abs(before[:, at] - y[left])
        changed[left[better]] = tried[better]
        left = left[~(miss <= np.abs(like[:, at] - y[left]))]
    return changed


def _levers(study: Study, at: int) -> set[int]:
    """The places that settle this one: its items, its fellow ticks, and what brings `otherwise` in."""
    element = study.element_at(at)
    place = study.questions[at]
    own = set(range(element.span.start, element.span.stop)) if place.is_indicator else {at}
    return own.union(*(_levers(study, each) for each in element.reads if _is_settled(element)))


def _is_settled(element: Element) -> bool:
    """Whether earlier answers can give it a value."""
    return element.places[0].derived or bool(getattr(element, "stand_in", None))


def _owners(study: Study, places: Iterable[int]) -> list[Element]:
    return list({(each := study.element_at(at)).name: each for at in sorted(places)}.values())


def _pool(study: Study, at: int, levers: set[int], rng: np.random.Generator) -> Floats:
    """Rows sorted by the place `at`, and spread over its range. Even answers give only middling scores."""
    owners, low, high = _owners(study, levers), *study.questions[at].bounds
    aims = np.clip(low + (high - low) * rng.uniform(-0.1, 1.1, _POOL), low, high)

    def value(rows: Floats) -> Floats:
        walk = Walk(rows.copy())
        for element in filter(_is_settled, owners):
            element.step(walk)
        return walk.rows[:, at]

    pool = np.full((_POOL, len(study.questions)), np.nan)
    moves: list[tuple[Element, list[int]]] = []
    for element in (each for each in owners if not each.places[0].derived):
        pool[:, element.span] = _draw(study, element, _POOL, rng)
        own = list(range(element.span.start, element.span.stop))
        moves += [(element, own)] if element.places[0].is_indicator else [(element, [each]) for each in own]
    values = value(pool)
    for element, places in moves * _SWEEPS:
        tried = pool.copy()
        tried[:, places] = _draw(study, element, _POOL, rng)[:, np.subtract(places, element.span.start)]
        found = value(tried)
        better = np.isnan(values) | (np.abs(found - aims) < np.abs(values - aims))
        pool[better], values[better] = tried[better], found[better]
    # Where it is `otherwise` the answer is off the path, so this does no harm.
    pool[:, at] = values
    return pool[np.argsort(values)[: np.count_nonzero(~np.isnan(values))]]


def _nearest(rising: Floats, aims: Floats, rng: np.random.Generator) -> np.ndarray:
    """For each aim, the index of any one of the values that are nearest to it."""
    values, starts, counts = np.unique(rising, return_index=True, return_counts=True)
    at = np.searchsorted((values[1:] + values[:-1]) / 2, aims)
    return np.asarray(starts[at] + rng.integers(counts[at]))
