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
from tglm_dist.study.rows import Floats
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
    """The answers by their questions' places, however the names are spelled."""
    names = [question.name for question in study.questions]
    vocabulary = Vocabulary(names)
    given: dict[int, object] = {}
    for place, (name, value) in enumerate(answers.items(), 1):
        found = vocabulary.find(str(name))
        if len(found) != 1:
            # The name is not shown: with name and value swapped, it is the answer.
            listed = ", ".join(map(repr, names))
            raise InputError(f"answer {place} is to a question that the study does not ask; it asks {listed}")
        if (index := found.pop()) in given:
            raise InputError(f"{names[index]!r} is answered twice; keep one")
        given[index] = value
    return given


def read_answers(study: Study, answers: Mapping[str, object]) -> Floats:
    """One checked row, (questions,), not clamped. An optional question that is left out is declined."""
    given, questions, whole = by_place(study, answers), study.questions, study.whole
    if absent := [each.name for at, each in enumerate(questions) if at not in given and not each.optional]:
        raise InputError(f"no answer to {', '.join(map(repr, absent))}; the study needs them all")
    row = np.array([read_answer(question, given.get(at)) for at, question in enumerate(questions)])
    for question, value in zip(questions, row.tolist(), strict=True):
        if question.name in whole and value % 1 > 0:
            raise InputError(f"{question.name!r}: {NOT_WHOLE if question.whole else NOT_A_COUNT}")
    return row


def _number(column: Question, value: object) -> float | None:
    if is_missing(value):
        return None
    if (number := settle(to_numeral(column, value), column.bounds, column.whole)) is not None:
        return number
    raise CellError(
        "a mark before three digits could be for decimals or for thousands; "
        "leave it out of a whole number, or add a 0 after the decimals"
    )
