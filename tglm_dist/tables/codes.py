"""Codes that stand for no answer, such as 999 or "Refused": those declared, and those that look like one."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.cells import CellError, Levels, numeral_of
from tglm_dist.study.questions import Question
from tglm_dist.study.rows import Floats
from tglm_dist.study.vocabulary import Vocabulary

Code = str | float
# Codes for every question, where "age=99" is for one alone; or the codes of each question, by its name.
Missing = Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]]

_CUSTOMARY = re.compile(r"-[1-9]|-?(9*[789]|9+[56]|66+|77+|88+)").fullmatch
_ENOUGH_TO_STAND_OUT = 10


class Codes:
    def __init__(self, codes: Iterable[Code]) -> None:
        self.listed = codes = list(codes)
        self.numbers = [number for code in codes if (number := numeral_of(code).by_point) is not None]
        words = [code for code in codes if isinstance(code, str) and not numeral_of(code).values]
        self._words = Vocabulary(words) if words else None

    def has_word(self, cell: object) -> bool:
        return self._words is not None and isinstance(cell, str) and bool(self._words.find(cell))

    def __contains__(self, cell: object) -> bool:
        return self.has_word(cell) or any(number in numeral_of(cell).values for number in self.numbers)


def declare(questions: Sequence[Question], missing: Missing) -> list[tuple[Codes, dict[Code, float]]]:
    """Each question's codes, and the codes for every question that are answers to it, with their numbers.

    -1 can be a code for an age and an answer on a scale from -5 to 5, so only a code declared for the
    question itself takes the place of an answer.
    """
    # A grid's name, or a tick-all's, stands for all of its columns.
    columns: dict[str, set[int]] = {}
    for at, question in enumerate(questions):
        for name in (question.name, getattr(question, "element", question.name)):
            columns.setdefault(name, set()).add(at)
    names, named = Vocabulary(list(columns)), list(columns.values())
    own: list[list[Code]] = [list(question.missing) for question in questions]
    shared: list[Code] = []
    if isinstance(missing, Mapping):
        for name, codes in missing.items():
            if len(found := names.find(str(name))) != 1:
                raise InputError(f"missing has codes for {name!r}, and no question has that name")
            listed = _listed(codes)
            for at in named[found.pop()]:
                own[at] += listed
    else:
        for code in _listed(missing):
            name, equals, rest = str(code).partition("=")
            if equals and len(found := names.find(name)) == 1:
                for at in named[found.pop()]:
                    own[at].append(rest)
            elif equals and numeral_of(rest).values:
                raise InputError(f"--missing has a code for {name!r}, and no question has that name")
            else:
                shared.append(code)
    declared = []
    for question, mine in zip(questions, own, strict=True):
        answers = {code: value for code in shared if (value := _as_answer(question, code)) is not None}
        declared.append((Codes([*mine, *(code for code in shared if code not in answers)]), answers))
    return declared


def _listed(codes: Code | Iterable[Code]) -> list[Code]:
    listed = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    if not all(isinstance(code, str | numbers.Real) for code in listed):
        raise InputError("a code for a missing answer is a number or text, as in missing=[999, 'Refused']")
    return listed


def _as_answer(question: Question, code: Code) -> float | None:
    if question.levels is None:
        (low, high), number = question.bounds, numeral_of(code).by_point
        return number if number is not None and low <= number <= high else None
    try:
        return Levels(question.levels, question.labels).index(code)
    except CellError:
        return level_worth(question, code)


def level_worth(question: Question, cell: object) -> int | None:
    """The one level that counts as this number, if the study gives its levels numbers."""
    worth, values = getattr(question, "numbers", None) or (), numeral_of(cell).values
    found = [at for at, number in enumerate(worth) if number in values]
    return found[0] if len(found) == 1 else None


def is_customary(number: float) -> bool:
    return number % 1 == 0 and _CUSTOMARY(f"{number:.0f}") is not None


def undeclared(question: Question, values: Floats) -> list[int]:
    """The customary codes among a column's numbers that stand apart from its answers. values: (n,)."""
    low, high = question.bounds
    outside, counts = np.unique(values[(values < low) | (values > high)], return_counts=True)
    customary = np.zeros(len(outside), np.bool_)
    for at in np.flatnonzero(outside % 1 == 0):
        customary[at] = is_customary(outside[at])
    # Noise takes a quantity such as years of work below 0, with ever fewer at each step.
    steps = [np.count_nonzero(values == -step) for step in range(10)] if low == 0 and len(outside) > 2 else []
    if steps and steps[3] and steps == sorted(steps, reverse=True):
        customary &= (outside > 0) | (outside < -9)
    found = []
    for code, count in zip(outside[customary], counts[customary], strict=True):
        # A long tail passes through 99 on its way, and has no more there than nearby.
        nearby = ~customary & (np.abs(outside - code) <= max(abs(code) / 4, 2))
        if not 0 < count <= 3 * counts[nearby].max(initial=0) and (code < 0 or code > 9 or high < 6):
            found.append(int(code))
    # Wide bounds hold a code too. It then lies further from the answers than they do from each other.
    inside = (low <= values) & (values <= high)
    for code in (values.min(where=inside, initial=high), values.max(where=inside, initial=low)):
        others = inside & (values != code)
        if re.fullmatch(r"-?99+", f"{code:.15g}") and _ENOUGH_TO_STAND_OUT <= others.sum() < inside.sum():
            least, most = values.min(where=others, initial=high), values.max(where=others, initial=low)
            if max(code - most, least - code) > most - least:
                found.append(int(code))
    return sorted(found)
