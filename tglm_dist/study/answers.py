"""One agent's answers, typed at a prompt or given as Python values. No error repeats an answer."""

from collections.abc import Mapping

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.cells import CellError, Levels, is_missing, rules_out_thousands, to_numeral
from tglm_dist.study.questions import Question
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.vocabulary import Vocabulary


def read_answer(column: Question, value: object) -> float:
    """The answer's number in a row: a level gives its index. Not clamped."""
    try:
        number = _number(column, value) if column.levels is None else Levels(column.levels).index(value)
    except CellError as error:
        raise InputError(f"{column.name!r}: {error}") from None
    if number is None:
        raise InputError(f"{column.name!r} needs an answer")
    return float(number)


def read_answers(study: Study, answers: Mapping[str, object]) -> Floats:
    """One checked row, from an answer to each of the study's columns. Not clamped. -> (columns,)."""
    names = [column.name for column in study.columns]
    listed = ", ".join(map(repr, names))
    vocabulary = Vocabulary(names)
    given: dict[int, object] = {}
    for place, (name, value) in enumerate(answers.items(), 1):
        found = vocabulary.find(str(name))
        if len(found) != 1:
            # The name is not shown: with name and value swapped, it is the answer.
            raise InputError(f"answer {place} is to a question that the study does not ask; it asks {listed}")
        if (index := found.pop()) in given:
            raise InputError(f"{names[index]!r} is answered twice; keep one")
        given[index] = value
    if absent := [name for index, name in enumerate(names) if index not in given]:
        raise InputError(f"no answer to {', '.join(map(repr, absent))}; the study needs them all")
    row = np.array([read_answer(column, given[index]) for index, column in enumerate(study.columns)])
    if study.family == "poisson" and row[0] % 1:
        raise InputError(f"{names[0]!r}: this is a count, so write a whole number")
    return row


def _number(column: Question, value: object) -> float | None:
    if is_missing(value):
        return None
    values = to_numeral(column, value).values
    if len(values) == 1:
        return values[0]
    as_decimals, as_thousands = values
    low, high = column.bounds
    if rules_out_thousands(column, abs(as_thousands)):
        return as_decimals
    # Nobody types 45,000 for 45, though a script may well print 45.000.
    round_thousands = "," in str(value) and as_decimals.is_integer()
    if round_thousands or (low <= as_thousands <= high and not low <= as_decimals <= high):
        return as_thousands
    raise CellError(
        "a mark before three digits could be for decimals or for thousands; "
        "leave it out of a whole number, or add a 0 after the decimals"
    )
