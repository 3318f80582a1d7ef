"""Finding a question that nobody can reach, by trying the answers that lead to it.

Scores are taken to have any value in their range, and a search that is too large is not made. So it can miss
such a question, but never names one that can be reached.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tglm_dist.study.conditions import Among, Compared, Condition
from tglm_dist.study.expressions import Scope
from tglm_dist.study.form import places_of
from tglm_dist.study.kinds.element import Element, Shown
from tglm_dist.study.kinds.note import Note
from tglm_dist.study.kinds.score import Score
from tglm_dist.study.located import mistake_in
from tglm_dist.study.models import Model
from tglm_dist.study.questions import Place
from tglm_dist.study.walk import Walk

_MOST_TRIED = 4096
_MOST_STEPS = 100


def unreachable(elements: Sequence[Element]) -> list[int]:
    """The indexes of those that nobody is shown."""
    search = _Search(elements)
    return [at for at, each in enumerate(elements) if isinstance(each, Shown) and not search.reaches(each)]


def check_reachable(elements: Sequence[Element], models: Sequence[Model] = ()) -> None:
    search = _Search(elements)
    for index, element in enumerate(elements):
        if isinstance(element, Shown) and not search.reaches(element):
            key = element.CONDITION if element.condition else None
            with mistake_in("questions", index, *filter(None, [key])):
                cause = "its condition can never hold" if key else "the study ends before it for everyone"
                raise ValueError(
                    f"nobody can reach '{element.name}': {cause}, given the bounds, levels and conditions "
                    "of the questions before it; mend the condition, or remove the question"
                )
    for index, model in enumerate(models):
        if model.subset_text:
            last = Note(name="subset", note=True, text="…", show_if=model.subset_text)
            if not search.reaches(last.bound(Scope(places_of(elements)))):
                with mistake_in("models", index, "subset"):
                    raise ValueError("nobody is in it, given the questions' bounds and paths; mend it")


class _Search:
    def __init__(self, elements: Sequence[Element]) -> None:
        self._places = places_of(elements)
        self._owners = [element for element in elements for _ in element.places]
        self._known: dict[object, bool] = {}

    def reaches(self, element: Element) -> bool:
        key = (element.condition, element.end)
        if key not in self._known:
            self._known[key] = self._tried(element)
        return self._known[key]

    def _tried(self, last: Element) -> bool:
        path, read = [last], set[int]()
        for element in path:
            new = {*(element.condition.reads if element.condition else ()), element.end} - read
            for at in (each for each in new if each is not None):
                read.add(at)
                if not any(self._owners[at] is each for each in path):
                    path.append(self._owners[at])
            if len(path) > _MOST_STEPS:
                return True
        leaves = [leaf for element in path if element.condition for leaf in element.condition.leaves]
        free = [at for at in read if self._places[at].kind == Score.kind or not self._places[at].derived]
        choices = [
            _worth_trying(self._places[at], [each for each in leaves if at in each.reads]) for at in free
        ]
        count = math.prod(map(len, choices))
        if count > _MOST_TRIED or any(
            isinstance(each, Compared) and each.other is not None for each in leaves
        ):
            return True
        walk, turn = Walk(np.zeros((count, len(self._places)), order="F")), np.arange(count)
        for at, values in zip(free, choices, strict=True):
            turn, index = np.divmod(turn, len(values))
            walk.rows[:, at] = np.take(values, index)
        for element in sorted(path[1:], key=lambda each: each.span.start):
            if not isinstance(element, Score):
                element.step(walk)
        return bool(last.step(walk).any())


def _worth_trying(place: Place, leaves: list[Condition]) -> list[float]:
    """An answer of each sort that the conditions tell apart."""
    # Where the path can leave it absent, the walk does that.
    absent = [math.nan] * (place.optional or (place.derived and place.can_be_absent))
    if place.levels:
        sets = [leaf.levels for leaf in leaves if isinstance(leaf, Among)]
        sorts = {tuple(level in each for each in sets): float(level) for level in range(len(place.levels))}
        return [*sorts.values(), *absent]
    low, high = place.bounds
    edges = sorted({low, high, *(leaf.value for leaf in leaves if isinstance(leaf, Compared))})
    values = {*edges, *((a + b) / 2 for a, b in pairwise(edges))}
    if place.whole:
        values = {float(rounded(value)) for value in values for rounded in (math.floor, math.ceil)}
    return [*(value for value in values if low <= value <= high), *absent]
