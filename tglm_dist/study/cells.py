"""What one value means in one column, for tables and typed answers alike.

No message here may hold the value: it is somebody's answer.
"""

import math
import numbers
from decimal import Decimal

import numpy as np

from tglm_dist.study.decoding import is_undecoded
from tglm_dist.study.numerals import Numeral, read_numeral
from tglm_dist.study.questions import Question, fold
from tglm_dist.study.vocabulary import Vocabulary

_NO_ANSWER = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "--", "–", "—", "?"}
_TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "yes", "y"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "no", "n"), False),
}
_LEVELS_SHOWN = 12


class CellError(Exception):
    """Why a value cannot be used. The caller adds where it is."""


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return fold(value) in _NO_ANSWER
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def to_numeral(column: Question, value: object) -> Numeral:
    """The one or two values of an answer in a numeric column."""
    truth = _truth(value)
    if truth is not None and column.bounds == (0, 1):
        return Numeral(float(truth), float(truth))
    numeral = _numeral(value)
    if truth is None and numeral.values:
        return numeral
    if isinstance(value, str) and value.rstrip().endswith("%"):
        raise CellError("a percentage could be out of 1 or out of 100; write a plain number")
    if hasattr(value, "isoformat"):
        raise CellError("this is a date or a time; write a plain number")
    raise CellError("this is not a finite number; write one such as 12 or -12.5, with no unit")


def rules_out_thousands(column: Question, size: float) -> bool:
    """Whether a value of this size is too far beyond the bounds for anyone to have meant it."""
    return size >= 10 * max(map(abs, column.bounds))


class Levels:
    """Finds the level that a value stands for."""

    def __init__(self, levels: tuple[str, ...]) -> None:
        self._levels = levels
        self._words = Vocabulary(levels)
        self._numbers = [read_numeral(level) for level in levels]
        # TRUE and FALSE stand for 1 and 0, or yes and no, where the study has both.
        self._truths = [_truth(level) for level in levels]
        if {numeral.by_point for numeral in self._numbers} == {0, 1}:
            self._truths = [numeral.by_point == 1 for numeral in self._numbers]
        elif not {True, False} <= set(self._truths):
            self._truths = []
        # 1 is TRUE. It is not "yes": as often, it is the first choice on a form.
        if {fold(level) for level in levels} == {"true", "false"}:
            self._numbers = [_numeral(truth) for truth in self._truths]

    def index(self, value: object) -> int | None:
        """None if there is no answer. A level spelled "None" or "NA" is an answer."""
        found = self._words.find(value) if isinstance(value, str) else set()
        if not found and is_missing(value):
            return None
        if not found and (truth := _truth(value)) is not None:
            found = {index for index, other in enumerate(self._truths) if other is truth}
        elif not found:
            values = _numeral(value).values
            found = {index for index, level in enumerate(self._numbers) if level.by_point in values}
        if len(found) == 1:
            return found.pop()
        shown = ", ".join(repr(level) for level in self._levels[:_LEVELS_SHOWN])
        more = ", …" if len(self._levels) > _LEVELS_SHOWN else ""
        cause = "could be more than one level" if found else "is not one of the levels"
        fix = ", or name the file's code page with --encoding" if _is_undecoded_text(value) else ""
        raise CellError(f"this {cause}; write one of {shown}{more}{fix}")


def _is_undecoded_text(value: object) -> bool:
    return isinstance(value, str) and is_undecoded(value)


def _truth(value: object) -> bool | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return _TRUTH.get(value.strip().casefold()) if isinstance(value, str) else None


def _numeral(value: object) -> Numeral:
    if isinstance(value, str):
        return read_numeral(value)
    number = math.nan
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64):
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = math.nan
    return Numeral(number, number) if math.isfinite(number) else Numeral(None, None)
