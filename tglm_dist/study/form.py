"""A questionnaire as a whole: its elements put in their places, and what follows from their order."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds.element import Element, Shown
from tglm_dist.study.located import mistake_in
from tglm_dist.study.questions import Place, fold
from tglm_dist.study.wording import Worded

MAX_PLACES = 2000
MAX_LEVELS = 20_000


def bound(elements: Sequence[Element]) -> tuple[Element, ...]:
    names = [name for element in elements for name in element.names]
    check_distinct(names)
    if sum(len(getattr(element, "levels", None) or ()) for element in elements) > MAX_LEVELS:
        raise ValueError(f"the limit is {MAX_LEVELS:,} levels over all questions; merge some")
    scope, placed = Scope(names=names), []
    for index, element in enumerate(elements):
        with mistake_in(index):
            placed.append(element.bound(scope))
        scope.extend(placed[-1].places)
        if len(scope.places) > MAX_PLACES:
            raise ValueError(
                f"the limit is {MAX_PLACES:,} answers, counting each tick, item and score; split the study"
            )
    check_distinct(place.name for place in scope.places)
    return tuple(placed)


def places_of(elements: Iterable[Element]) -> tuple[Place, ...]:
    return tuple(place for element in elements for place in element.places)


def check_distinct(names: Iterable[str]) -> None:
    spelled = list(names)
    counts = Counter(map(fold, spelled))
    if repeated := next((name for name in spelled if counts[fold(name)] > 1), None):
        raise ValueError(f"the name '{repeated}' is used twice; rename one")


def sources(elements: Sequence[Element], places: Iterable[int]) -> frozenset[int]:
    """The places, with each derived one replaced by the answers that it is worked out from."""
    found = set(places)
    for element in reversed(elements):
        if element.span.start in found and element.places and element.places[0].derived:
            found = found - {element.span.start} | element.reads
    return frozenset(found)


def changed_by_marks(elements: Sequence[Element]) -> frozenset[int]:
    """Every place that can differ between two rows whose unmarked answers are the same.

    A mark on a score or an indicator marks what it is made of. An element is settled from its own answer and
    from `depends_on` alone, and those places come before it, so one pass in order finds them all.
    """
    marked = set(sources(elements, (at for at, place in enumerate(places_of(elements)) if place.sensitive)))
    for element in elements:
        own = range(element.span.start, element.span.stop)
        # One tick can rule out another, so an element's places are marked together.
        if marked.intersection(own) or element.depends_on & marked:
            marked.update(own)
    return frozenset(marked)


def worded(elements: Sequence[Element]) -> Iterator[tuple[tuple[str | int, ...], Shown, Worded]]:
    """Every table with words for respondents, with the keys that lead to it and its element."""
    for index, element in enumerate(elements):
        if isinstance(element, Shown):
            yield from ((("questions", index, *key), element, part) for key, part in element.worded_parts())
