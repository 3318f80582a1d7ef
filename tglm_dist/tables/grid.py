"""What every kind of table comes down to: the wanted columns, a chunk of rows at a time."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.study.questions import fold
from tglm_dist.tables.header import Header
from tglm_dist.tables.people import People

CHUNK_CELLS = 8192
# For whatever is compressed: archives, workbooks, and the columns of a Parquet, Stata or SPSS file.
MAX_UNPACKED_BYTES = 2**30
# Twice the rows of a sheet, which a spreadsheet may save in full.
MAX_BLANK_ROWS = 2**21

Cells = Sequence[object] | NDArray[Any]
# A row of a file or sheet, with the line that it starts on.
Record = tuple[int, Sequence[object]]
# Called with the amount read, and the whole if it is known.
OnProgress = Callable[[int, int | None], None]

SUMMARY_ROW = "the last row is labelled as a total or an average; remove it, or label it otherwise"
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "totale"}


@dataclass(frozen=True)
class Layout:
    """How a table turned out to be saved."""

    format: str
    ignored_columns: tuple[str, ...]
    header_line: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    # The archive's file that held the table, or the kind of compression.
    unpacked: str | None = None


class Labelled(NamedTuple):
    """A cell of a Stata or SPSS variable that has labels. Its own label is empty if it has none."""

    value: float | str
    label: str

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Chunk:
    lines: Sequence[int]
    columns: Sequence[Cells]


class Grid:
    def __init__(
        self,
        name: str,
        unit: str,
        layout: Layout,
        header: Header,
        chunks: Callable[[list[int]], Iterator[Chunk]],
        places: list[int],
        remarks: list[str] | None = None,
        labels: Sequence[Mapping[float | str, str]] | None = None,
    ) -> None:
        """`chunks` reads the columns at the places that it is given, and may add to `remarks` as it goes."""
        self.name = name
        # What `Chunk.lines` counts: "line", "row" or "position".
        self.unit = unit
        self.layout = layout
        self.remarks = [] if remarks is None else remarks
        # The labels of each wanted column's values, where the format has any.
        self.labels = labels or [{} for _ in places]
        self.people = People(header.rows[0] if header.wanted.id_column is None else [], places)
        self.wanted, self.listing = header.wanted, header.listing
        self._header, self._chunks, self._places = header, chunks, places
        self._endings = header.endings()

    def chunks(self) -> Iterator[Chunk]:
        wanted = len(self._places)
        ids = wanted + len(self._endings.places)
        for chunk in self._chunks(self._places + self._endings.places + self.people.places):
            self._endings.add([listed(cells) for cells in chunk.columns[wanted:ids]])
            self.people.add([listed(cells) for cells in chunk.columns[ids:]])
            yield Chunk(chunk.lines, chunk.columns[:wanted])

    @property
    def notes(self) -> list[str]:
        """Complete once the chunks have been read."""
        return [*self._header.notes, *self.remarks, *self._endings.notes]

    def error(self, line: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}, column {column!r}: {cause}")


def listed(cells: Cells) -> Sequence[object]:
    return cells.tolist() if isinstance(cells, np.ndarray) else cells


def as_ticks(cell: object) -> object:
    """A list of ticks in a form that can be looked up, as other cells can."""
    if isinstance(cell, list | tuple | set | np.ndarray):
        return frozenset(each if isinstance(each, Hashable) else str(each) for each in cell)
    return cell


def check_unpacked(name: str, size: int, fix: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{name}: the limit is 1 GiB once unpacked; {fix}")


class EmptyRows:
    """Tells a respondent who declined everything from a row that is only spacing.

    A row of nothing can be a respondent's if no question needs an answer, and no other column, such as an id,
    is always filled. In text it must also have its delimiters. One that leaves no trace at the end of a file,
    as in a sheet or a single column, counts only if a filled row follows.
    """

    def __init__(self, header: Header, places: Sequence[int], is_sheet: bool) -> None:
        self.possible = header.wanted.may_be_empty
        self._width, self._is_sheet = header.width, is_sheet
        self._always = [at for at, title in enumerate(header.rows[0]) if title.strip() and at not in places]
        self._waiting: list[int] = []
        self._kept = self._dropped = 0

    def sift(self, records: Iterable[Record]) -> Iterator[tuple[int, Sequence[object] | None]]:
        """The records, with None for the cells of each such respondent."""
        for line, row in records:
            if not is_blank(row):
                self._always = [at for at in self._always if not is_blank(row[at : at + 1])]
                yield from self._decide()
            elif len(row) >= self._width and not self._is_sheet and "\x1a" not in row:
                self._waiting.append(line)
                if not self._always:
                    yield from self._decide()
            elif self._is_sheet or self._width == 1:
                self._waiting.append(line)
            yield line, row

    def _decide(self) -> Iterator[tuple[int, None]]:
        waiting, self._waiting = self._waiting, []
        if self._always:
            self._dropped += len(waiting)
        else:
            self._kept += len(waiting)
            yield from ((line, None) for line in waiting)

    @property
    def notes(self) -> list[str]:
        kept = (
            f"Empty rows were read as respondents who declined every question: {self._kept:,}. "
            "If they are only spacing, delete them."
        )
        dropped = (
            f"Empty rows were left out: {self._dropped:,}. "
            "If they are respondents who declined every question, write NA in them."
        )
        return [kept] * bool(self._kept) + [dropped] * bool(self._dropped)


def chunks_below(
    header: Header, records: Iterable[Record], where: str, notes: list[str], is_sheet: bool, places: list[int]
) -> Iterator[Chunk]:
    """The rows under a header, less spacing and repeats of the header, as in files joined end to end."""
    named = places[: len(header.wanted.names)]
    width, first = max(places) + 1, places[0]
    size = 8 * (CHUNK_CELLS // 8 // header.width + 1)
    titles = [_titles(row, named) for row in header.rows]
    tops = [row[first] for row in header.rows]
    suspects = {None, "", *tops, "\ufeff" + tops[0]}
    lines: list[int] = []
    rows: list[Sequence[object]] = []
    blanks, repeating = 0, False
    empty = EmptyRows(header, named, is_sheet)
    for line, row in empty.sift(records) if empty.possible else records:
        if row is None:
            row = [None] * width
        else:
            if len(row) < width:
                row = [*row, *[None] * (width - len(row))]
            cell = row[first]
            if cell in suspects or (isinstance(cell, str) and not cell.strip(" \t\u00a0\x1a")):
                if is_blank(row):
                    if (blanks := blanks + 1) > MAX_BLANK_ROWS:
                        raise InputError(
                            f"{where} {line}: the limit is {MAX_BLANK_ROWS:,} blank rows on end; remove them"
                        )
                    continue
                # A further header row can be empty in these columns, so it counts only after the first.
                repeat = _titles(row, named)
                if repeating := (repeat == titles[0] and any(repeat)) or (repeating and repeat in titles):
                    continue
            blanks, repeating = 0, False
        if len(rows) == size:
            yield _chunk(lines, rows, places)
            lines, rows = [], []
        lines.append(line)
        rows.append(row)
    notes += empty.notes
    if rows:
        if not is_blank(rows[-1]) and _ends_in_summary(rows, named):
            raise InputError(f"{where} {lines[-1]}: {SUMMARY_ROW}")
        yield _chunk(lines, rows, places)


def filled(records: Iterable[Record]) -> Iterator[Record]:
    return (record for record in records if not is_blank(record[1]))


def is_blank(cells: Iterable[object]) -> bool:
    # Old DOS programs end a file with Ctrl-Z.
    return all(cell is None or (isinstance(cell, str) and cell.strip() in ("", "\x1a")) for cell in cells)


def _titles(row: Sequence[object], places: list[int]) -> list[str]:
    return ["" if row[place] is None else fold(str(row[place]).lstrip("\ufeff")) for place in places]


def _chunk(lines: list[int], rows: list[Sequence[object]], places: list[int]) -> Chunk:
    columns = list(zip(*rows, strict=False))
    return Chunk(lines, [columns[place] for place in places])


def _ends_in_summary(rows: list[Sequence[object]], places: list[int]) -> bool:
    """A last row of totals has a number in every numeric column, and would pass for an agent."""
    place, label = next((place, cell) for place, cell in enumerate(rows[-1]) if not is_blank([cell]))
    if place in places or not is_summary(label):
        return False
    return all(row[place] != label for row in rows[:-1] if place < len(row))


def is_summary(label: object) -> bool:
    return isinstance(label, str) and fold(label).rstrip(":") in _SUMMARIES
