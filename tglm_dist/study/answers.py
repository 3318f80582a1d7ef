"""One agent's answers, typed at a prompt or given as Python values. No error repeats an answer."""

import math
from collections.abc import Mapping

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.cells import (
    NOT_A_COUNT,
    NOT_WHOLE,
    CellError,
    Levels,
    is_missing,
    to_numeral,
)
from tglm_dist.study.numerals import settle
from tglm_dist.study.questions import Question
from tglm_dist.study.rows import Floats, asked, follow
from tglm_dist.study.study import Study
from tglm_dist.study.vocabulary import Vocabulary


def read_answer(question: Question, value: object) -> float:
    """The answer's number in a row: a level gives its index, and a decline NaN. Not clamped."""
    try:
        if question.levels is None:
            number = _number(question, value)
        else:
            number = Levels(question.levels, question.labels).index(value)
    except CellError as error:
        raise InputError(f"{question.name!r}: {error}") from None
    if number is None and not question.optional:
        raise InputError(f"{question.name!r} needs an answer")
    return math.nan if number is None else float(number)


def by_place(study: Study, answers: Mapping[str, object]) -> dict[int, object]:
    """The answers by their places, however the names are spelled. A tick-all's is spread over its ticks."""
    spans = {each.name: range(at, at + 1) for at, each in enumerate(study.questions) if not each.derived}
    several = {each.name: each for each in study.elements if each.asks and each.name not in spans}
    spans |= {name: range(each.span.start, each.span.stop) for name, each in several.items()}
    names = list(spans)
    vocabulary = Vocabulary(names)
    given: dict[int, object] = {}
    for place, (spelled, value) in enumerate(answers.items(), 1):
        found = vocabulary.find(str(spelled))
        if len(found) != 1:
            # The name is not shown: with name and value swapped, it is the answer.
            listed = ", ".join(repr(each.name) for each in study.elements if each.asks)
            raise InputError(f"answer {place} is to a question that the study does not ask; it asks {listed}")
        name = names[found.pop()]
        if given.keys() & spans[name]:
            raise InputError(f"{name!r} is answered twice; keep one")
        try:
            given |= zip(spans[name], several[name].split(value) if name in several else [value], strict=True)
        except CellError as error:
            raise InputError(f"{name!r}: {error}") from None
    return given


def read_answers(
    study: Study, answers: Mapping[str, object], known: Mapping[str, object] | None = None
) -> Floats:
    """One checked row, (places,), not clamped. An optional question that is left out is declined.

    What is `known` of the agent answers for it, but only on its path.
    """
    own, places, whole = by_place(study, answers), study.questions, study.whole
    given = by_place(study, known or {}) | own
    row = np.full(len(places), np.nan)
    for at, value in given.items():
        row[at] = read_answer(places[at].model_copy(update={"optional": True}), value)
        if places[at].name in whole and row[at] % 1 > 0:
            raise InputError(f"{places[at].name!r}: {NOT_WHOLE if places[at].whole else NOT_A_COUNT}")
    for element in study.elements:
        element.complete(row[element.span])
    followed, reached = follow(study, row[None])[0], asked(study, row[None])[0]
    needed = [at for at, each in enumerate(places) if reached[at] and not (each.optional or each.derived)]
    if absent := [at for at in needed if math.isnan(row[at])]:
        if absent[0] in given and places[absent[0]].name == places[absent[0]].element:
            raise InputError(f"{places[absent[0]].name!r} needs an answer")
        listed = ", ".join(map(repr, dict.fromkeys(study.element_at(at).name_of(at) for at in absent)))
        raise InputError(f"no answer to {listed}; the study needs them all")
    for at in np.flatnonzero(~reached & ~np.isnan(row) & (row != followed)).tolist():
        # An empty answer to a tick-all reads as no ticks.
        if at in own and (row[at] or not places[at].is_indicator):
            raise InputError(f"{places[at].element!r} is not asked after your other answers; leave it out")
    for element in study.elements:
        if reached[element.span].any() and element.broken(row[None, element.span])[0]:
            raise InputError(f"{element.name!r}: {element.rule}")
    result: Floats = followed
    return result


def _number(column: Question, value: object) -> float | None:
    if is_missing(value):
        return None
    if (number := settle(to_numeral(column, value), column.bounds, column.whole)) is not None:
        return number
    raise CellError(
        "a mark before three digits could be for decimals or for thousands; "
        "leave it out of a whole number, or add a 0 after the decimals"
    )
