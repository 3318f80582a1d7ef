"""What every kind of table comes down to: the wanted columns, a chunk of rows at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.study.questions import fold
from tglm_dist.tables.header import Header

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
    """A cell of a Stata or SPSS file whose value has a label."""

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
    ) -> None:
        """`chunks` reads the columns at the places that it is given, and may add to `remarks` as it goes."""
        self.name = name
        # What `Chunk.lines` counts: "line", "row" or "position".
        self.unit = unit
        self.layout = layout
        self.remarks = [] if remarks is None else remarks
        self._header, self._chunks, self._places = header, chunks, places
        self._endings = header.endings()

    def chunks(self) -> Iterator[Chunk]:
        wanted = len(self._places)
        for chunk in self._chunks(self._places + self._endings.places):
            self._endings.add([listed(cells) for cells in chunk.columns[wanted:]])
            yield Chunk(chunk.lines, chunk.columns[:wanted])

    @property
    def notes(self) -> list[str]:
        """Complete once the chunks have been read."""
        return [*self._header.notes, *self.remarks, *self._endings.notes]

    def error(self, line: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}, column {column!r}: {cause}")


def listed(cells: Cells) -> Sequence[object]:
    return cells.tolist() if isinstance(cells, np.ndarray) else cells


def check_unpacked(name: str, size: int, fix: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{name}: the limit is 1 GiB once unpacked; {fix}")


def chunks_below(header: Header, records: Iterable[Record], where: str, places: list[int]) -> Iterator[Chunk]:
    """The rows under a header, less blank ones and repeats of the header, as in files joined end to end."""
    named = places[: len(header.wanted.names)]
    width, first = max(places) + 1, places[0]
    size = 8 * (CHUNK_CELLS // 8 // header.width + 1)
    titles = [_titles(row, named) for row in header.rows]
    tops = [row[first] for row in header.rows]
    suspects = {None, "", *tops, "\ufeff" + tops[0]}
    lines: list[int] = []
    rows: list[Sequence[object]] = []
    blanks, repeating = 0, False
    for line, row in records:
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
    if rows:
        if _ends_in_summary(rows, named):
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
