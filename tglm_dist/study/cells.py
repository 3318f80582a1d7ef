"""What one value means in one column, for tables and typed answers alike.

No message here may hold the value: it is somebody's answer.
"""

import math
import numbers
import re
from decimal import Decimal

import numpy as np

from tglm_dist.study.decoding import is_undecoded
from tglm_dist.study.numerals import Numeral, read_numeral
from tglm_dist.study.questions import Question, fold
from tglm_dist.study.vocabulary import Vocabulary

_NO_ANSWER = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "--", "–", "—", "?"}
# What Stata and SAS write for their kinds of missing value, and SPSS in a workbook.
_SYSTEM_MISSING = re.compile(r"\.[a-z_]|#null!").fullmatch
_TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "yes", "y"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "no", "n"), False),
}
_LEVELS_SHOWN = 12

NOT_A_COUNT = "this is a count, so write a whole number"
NOT_WHOLE = "this question takes no fractions, so write a whole number"


class CellError(Exception):
    """Why a value cannot be used. The caller adds where it is."""


class UnknownValueError(CellError):
    """A value that is no kind of answer to its question. In a table it may be a code for a missing one."""


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return (text := fold(value)) in _NO_ANSWER or _SYSTEM_MISSING(text) is not None
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def to_numeral(column: Question, value: object) -> Numeral:
    """The one or two values of an answer in a numeric column."""
    truth = _truth(value)
    if truth is not None and column.bounds == (0, 1):
        return Numeral(float(truth), float(truth))
    numeral = numeral_of(value)
    if truth is None and numeral.values:
        return numeral
    if isinstance(value, str) and value.rstrip().endswith("%"):
        raise CellError("a percentage could be out of 1 or out of 100; write a plain number")
    if hasattr(value, "isoformat"):
        raise CellError("this is a date or a time; write a plain number")
    raise UnknownValueError("this is not a finite number; write one such as 12 or -12.5, with no unit")


def rules_out_thousands(column: Question, size: float) -> bool:
    """Whether a value of this size is too far beyond the bounds for anyone to have meant it."""
    return size >= 10 * max(map(abs, column.bounds))


class Levels:
    """Finds the level that a value stands for. A level may be written as its label."""

    def __init__(self, levels: tuple[str, ...], labels: tuple[str, ...] | None = None) -> None:
        self._levels = levels
        self._words = Vocabulary(levels + (labels or ()))
        self._numbers = [read_numeral(level) for level in levels]
        # TRUE and FALSE stand for yes and no, or else 1 and 0, where the study has both.
        said = [[_truth(word) for word in words] for words in (labels or (), levels)]
        self._truths = next((truths for truths in said if {True, False} <= set(truths)), [])
        if not self._truths and {numeral.by_point for numeral in self._numbers} == {0, 1}:
            self._truths = [numeral.by_point == 1 for numeral in self._numbers]
        # 1 is TRUE. It is not "yes": as often, it is the first choice on a form.
        if {fold(level) for level in levels} == {"true", "false"}:
            self._numbers = [numeral_of(truth) for truth in self._truths]

    def index(self, value: object) -> int | None:
        """None if there is no answer. A level spelled "None" or "NA" is an answer."""
        found = self._words.find(value) if isinstance(value, str) else set()
        found = {index % len(self._levels) for index in found}
        if not found and is_missing(value):
            return None
        if not found and (truth := _truth(value)) is not None:
            found = {index for index, other in enumerate(self._truths) if other is truth}
        elif not found:
            values = numeral_of(value).values
            found = {index for index, level in enumerate(self._numbers) if level.by_point in values}
        if len(found) == 1:
            return found.pop()
        shown = ", ".join(repr(level) for level in self._levels[:_LEVELS_SHOWN])
        more = ", …" if len(self._levels) > _LEVELS_SHOWN else ""
        cause = "could be more than one level" if found else "is not one of the levels"
        fix = ", or name the file's code page with --encoding" if _is_undecoded_text(value) else ""
        raise (CellError if found or fix else UnknownValueError)(
            f"this {cause}; write one of {shown}{more}{fix}"
        )


def _is_undecoded_text(value: object) -> bool:
    return isinstance(value, str) and is_undecoded(value)


def _truth(value: object) -> bool | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return _TRUTH.get(value.strip().casefold()) if isinstance(value, str) else None


def numeral_of(value: object) -> Numeral:
    if isinstance(value, str):
        return read_numeral(value)
    number = math.nan
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64):
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = math.nan
    return Numeral(number, number) if math.isfinite(number) else Numeral(None, None)
