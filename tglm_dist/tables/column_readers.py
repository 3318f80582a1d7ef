"""Reading a table's columns a chunk at a time, and deciding at the end what 1,234 meant."""

import math
import numbers
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.cells import (
    CellError,
    Levels,
    UnknownValueError,
    is_missing,
    rules_out_thousands,
    to_numeral,
)
from tglm_dist.study.numerals import Mark
from tglm_dist.study.questions import Question, fold
from tglm_dist.study.rows import Floats
from tglm_dist.tables.codes import Codes, level_worth
from tglm_dist.tables.grid import Cells, Labelled, listed
from tglm_dist.tables.ticks import CODED, TickAll
from tglm_dist.tables.value_labels import (
    ValueLabels,
    disagreement,
    is_renumbered,
    level_of,
    may_be_code,
    named_levels,
    says_no_answer,
    shown_numbers,
    unnumbered,
)

MARK_NAMES: dict[Mark, str] = {".": "point", ",": "comma"}

# Nearly all cells look like this, and need no more than `float`. Three decimals could be thousands.
_PLAIN = re.compile(r"-?[0-9]{1,18}(\.(?:[0-9]{1,2}|[0-9]{4,30}))?").fullmatch
_SETTLED_BY_ONE = 20
# How forms save two ticked choices.
_PAIR = re.compile(r"\s*(-?(?:0|[1-9][0-9]?)),(0|[1-9][0-9]?)\s*").fullmatch
# What exports put around a cell so that a spreadsheet takes it for text, and not for a formula or a date.
_GUARDED = re.compile(r"""\s*(?:'(.+)|="(.*)")\s*""").fullmatch


class LineError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause


class ColumnReader(ABC):
    def __init__(self, column: Question, codes: Codes, labels: ValueLabels) -> None:
        self.column = column
        self.title = column.name
        # Each label that may stand for no answer, and its value.
        self.labelled_codes: dict[str, str] = {}
        self._codes, self._labels = codes, labels
        self.renumbered = is_renumbered(labels, codes)

    def read(self, cells: Cells, lines: Sequence[int]) -> Floats:
        """Each cell's number, and NaN where there is no answer. Each distinct cell is read once."""
        cells = listed(cells)
        found: dict[object, float] = dict.fromkeys(cells, math.nan)
        for cell in found:
            try:
                found[cell] = self._labelled(cell) if isinstance(cell, Labelled) else self._number(cell)
            except CellError as error:
                at = next(at for at, other in enumerate(cells) if other is cell)
                fix = ". If it stands for no answer, declare it with --missing"
                raise LineError(lines[at], f"{error}{fix * isinstance(error, UnknownValueError)}") from None
        return np.fromiter(map(found.__getitem__, cells), np.float64, len(cells))

    @abstractmethod
    def _number(self, cell: object) -> float: ...

    @abstractmethod
    def _labelled(self, cell: Labelled) -> float: ...


def _unguarded(cell: object) -> object:
    guarded = _GUARDED(cell) if isinstance(cell, str) else None
    return guarded[1] or guarded[2] if guarded else cell


class LevelReader(ColumnReader):
    def __init__(self, column: Question, codes: Codes, labels: ValueLabels) -> None:
        super().__init__(column, codes, labels)
        self._levels = Levels(column.levels or (), column.labels)
        self._named = named_levels(labels, self._levels)
        # Whether a number was taken for the level that counts as it.
        self.by_worth = False
        self.renumbered |= any(
            level_of(self._levels, value) not in (None, level) for value, level in self._named.items()
        )

    def _number(self, cell: object) -> float:
        if not isinstance(cell, str | numbers.Number | np.generic | None):
            # Such as the intervals that pandas.cut makes.
            cell = None if is_missing(cell) else str(cell)
        if cell in self._codes:
            return math.nan
        try:
            index = self._levels.index(cell)
        except CellError:
            # Only as a second try, since a level can start with an apostrophe.
            if (bare := _unguarded(cell)) is not cell:
                return self._number(bare)
            if self._labels or (index := level_worth(self.column, cell)) is None:
                raise
            self.by_worth = True
        return math.nan if index is None else index

    def _labelled(self, cell: Labelled) -> float:
        """By the label if it is a level, since files number their choices as they like."""
        value, label = cell.value, unnumbered(cell.label)
        if any(each in self._codes for each in (*cell, label)):
            return math.nan
        if value in self._named:
            return self._named[value]
        if (level := level_of(self._levels, value)) is None:
            # As a label, "None" is something that people chose.
            return self._number(value if fold(label) == "none" or not label else label)
        is_reworded = bool(label and self.column.labels) and not isinstance(value, str)
        if self.renumbered or is_reworded or level in self._named.values():
            raise disagreement(self._labels)
        if says_no_answer(label) and not isinstance(value, str):
            self.labelled_codes[label] = f"{value:.15g}"
        return level


class TickReader(ColumnReader):
    """One tick, from a column of its own or from the cell that lists them all."""

    def __init__(self, column: Question, codes: Codes, tick_all: TickAll, level: int, listing: bool) -> None:
        super().__init__(column, codes, {})
        self._tick_all, self._level, self._listing = tick_all, level, listing
        if listing:
            self.title = tick_all.element.name

    def _number(self, cell: object) -> float:
        if cell in self._codes:
            return CODED
        try:
            if self._listing:
                return self._tick_all.listed(cell)[self._level]
            return self._tick_all.mark(self._level, cell)
        except CellError:
            if (bare := _unguarded(cell)) is cell:
                raise
            return self._number(bare)

    def _labelled(self, cell: Labelled) -> float:
        if any(each in self._codes for each in cell):
            return CODED
        # Some files have 1 for yes and 2 for no.
        is_known = cell.label and self._tick_all.holds(self._level, cell.label, self._listing)
        return self._number(cell.label if is_known else cell.value)


@dataclass
class Doubts:
    """The cells of a column that have one same mark before their last three digits, and no other."""

    first_line: int
    # A chunk's first row, and a packed bit for each of its rows.
    chunks: list[tuple[int, NDArray[np.uint8]]] = field(default_factory=list)

    def where(self, rows: int) -> NDArray[np.bool_]:
        doubtful = np.zeros(rows + 8, np.bool_)
        for start, bits in self.chunks:
            doubtful[start : start + 8 * len(bits)] = np.unpackbits(bits)
        return doubtful[:rows]


class NumberReader(ColumnReader):
    """Reads 1,234 and 1.234 as 1234 for the time being. `settle` puts right those that were decimals."""

    def __init__(self, column: Question, codes: Codes, labels: ValueLabels, decimal: Mark | None) -> None:
        super().__init__(column, codes, labels)
        # For each decimal mark, the distinct cells of each chunk that prove it, such as 1,5 or 1,234,567.
        self.marks: Counter[Mark] = Counter()
        # Whether the word "None" was taken for no answer, where 0 would be one.
        self.none_may_be_zero = False
        # The cells such as 1,3 that prove a decimal comma only if they are not two choices.
        self._pairs = 0
        self._pairs_fit = True
        self._shown = shown_numbers(labels)
        self._decimal = decimal
        self._currency = ""
        self._rows = 0
        self._doubts: dict[Mark, Doubts] = {}
        self._in_chunk: dict[Mark, set[object]] = {}

    def read(self, cells: Cells, lines: Sequence[int]) -> Floats:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu" and not np.isinf(cells).any():
            values = cells.astype(np.float64)
        else:
            values = super().read(cells, lines)
        while self._in_chunk:
            mark, texts = self._in_chunk.popitem()
            doubtful = np.fromiter(map(texts.__contains__, cells), np.bool_, len(cells))
            doubts = self._doubts.setdefault(mark, Doubts(lines[int(doubtful.argmax())]))
            doubts.chunks.append((self._rows, np.packbits(doubtful)))
        self._rows += len(values)
        return values

    def _number(self, cell: object) -> float:
        if isinstance(cell, str) and self._decimal != "," and (plain := _PLAIN(cell)):
            if plain[1]:
                self.marks["."] += 1
            return float(cell)
        bare, (low, high) = _unguarded(cell), self.column.bounds
        if self._codes.has_word(bare):
            return math.nan
        if is_missing(bare):
            self.none_may_be_zero |= isinstance(bare, str) and fold(bare) == "none" and low <= 0 <= high
            return math.nan
        numeral = to_numeral(self.column, bare)
        if numeral.currency and self._currency not in ("", numeral.currency):
            raise CellError("the column mixes currencies; convert them to one")
        self._currency = numeral.currency or self._currency
        if self._decimal is not None:
            if (value := numeral.by(self._decimal)) is None:
                raise CellError(
                    f"this is not a number with a decimal {MARK_NAMES[self._decimal]}; rewrite it"
                )
            return value
        values = numeral.values
        if len(values) == 2:
            self._in_chunk.setdefault("." if numeral.by_point == values[0] else ",", set()).add(cell)
        elif numeral.by_point is None or numeral.by_comma is None:
            self.marks["." if numeral.by_comma is None else ","] += 1
            if (pair := _PAIR(str(bare))) and pair[1] != pair[2]:
                self._pairs += 1
                self._pairs_fit &= all(low <= int(choice) <= high for choice in pair.groups())
        return values[-1]

    def _labelled(self, cell: Labelled) -> float:
        value, label = cell.value, unnumbered(cell.label)
        if self.renumbered and value in self._shown:
            return self._shown[value]
        if value in self._codes or self._codes.has_word(cell.label) or self._codes.has_word(label):
            return math.nan
        if self.renumbered:
            raise UnknownValueError(
                "other values of this column are labelled as another number, and this one with none; "
                "label it with its number, or drop the labels"
            )
        number = self._number(value)
        if (
            label
            and value not in self._shown
            and may_be_code(number, label, self.column.bounds, self._labels)
        ):
            self.labelled_codes[cell.label] = f"{number:.15g}"
        return number

    def may_list_choices(self, values: Floats, commas_delimit: bool) -> bool:
        """Whether every fraction in the column could as well be two ticked choices."""
        all_pairs = 0 < self._pairs == self.marks.total() and not self._doubts
        return all_pairs and (commas_delimit or (self._pairs_fit and bool((values % 1 == 0).any())))

    def settle(self, values: Floats, table_marks: Counter[Mark]) -> bool:
        """Decide the doubtful cells of the whole column, in place. True if any were read as thousands.

        `table_marks` are the decimal marks of the table as a whole, which count if the column shows none.
        """
        any_thousands = False
        for mark, doubts in self._doubts.items():
            doubtful = doubts.where(len(values))
            is_decimal = self._is_decimal(mark, values[doubtful], table_marks)
            if is_decimal is None:
                raise LineError(
                    doubts.first_line,
                    f"the {MARK_NAMES[mark]} here could mark decimals or thousands, and the rest of the "
                    "table does not tell; give the decimal mark with --decimal . or --decimal ,",
                )
            if not is_decimal:
                any_thousands = True
            else:
                values[doubtful] /= 1000
        for code in self._codes.numbers:
            values[values == code] = math.nan
        return any_thousands

    def _is_decimal(self, mark: Mark, as_thousands: Floats, table_marks: Counter[Mark]) -> bool | None:
        (low, high), marks = self.column.bounds, set(self.marks or table_marks)
        fits_thousands = bool(((low <= as_thousands) & (as_thousands <= high)).any())
        if marks == {mark}:
            # One slip, such as 52,00 for 52,000, must not shrink the rest of its column a thousandfold.
            return (
                None if fits_thousands and len(as_thousands) > _SETTLED_BY_ONE * table_marks[mark] else True
            )
        if len(marks) == 1:
            # A stray cell with the other mark must not grow a thousandfold and then be clamped.
            return False if fits_thousands else None
        if rules_out_thousands(self.column, float(np.abs(as_thousands).min())):
            return True
        fits_decimals = bool(((low <= as_thousands / 1000) & (as_thousands / 1000 <= high)).any())
        return False if fits_thousands and not fits_decimals else None
