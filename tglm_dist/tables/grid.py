"""What every kind of table comes down to: the wanted columns, a chunk of rows at a time."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.study.questions import fold
from tglm_dist.study.vocabulary import Vocabulary

CHUNK_CELLS = 8192
# How far down a file its header may be.
HEADER_LINES = 100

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


@dataclass(frozen=True)
class Chunk:
    lines: Sequence[int]
    columns: Sequence[Cells]


@dataclass(frozen=True)
class Grid:
    name: str
    # What `Chunk.lines` counts: "line" or "row".
    unit: str
    layout: Layout
    chunks: Iterator[Chunk]

    def error(self, line: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}, column {column!r}: {cause}")


class Header:
    """A row of cells, tried as the header of a table that should have the columns `names`."""

    def __init__(self, cells: Sequence[object], names: Sequence[str], vocabulary: Vocabulary) -> None:
        self.cells = ["" if cell is None else str(cell) for cell in cells]
        self._names = names
        self._places: dict[int, list[int]] = {}
        exact: dict[int, list[int]] = {}
        for place, cell in enumerate(self.cells):
            if len(cell) < 1000 and len(found := vocabulary.find(cell)) == 1:
                (exact if vocabulary.exactly(cell) else self._places).setdefault(min(found), []).append(place)
        self._places |= exact

    @property
    def found(self) -> int:
        return len(self._places)

    @property
    def complete(self) -> bool:
        return self.found == len(self._names)

    @property
    def ignored(self) -> tuple[str, ...]:
        used = {place for places in self._places.values() for place in places}
        others = (cell.strip() for place, cell in enumerate(self.cells) if place not in used)
        return tuple(cell.encode("utf-8", "replace").decode() for cell in others if cell)

    def places(self, where: str) -> list[int]:
        """Where each wanted column is. Refuses a header that lacks one, or has one twice."""
        if not self.complete:
            absent = [name for index, name in enumerate(self._names) if index not in self._places]
            listed = ", ".join(f"{name!r}{self._hint(name)}" for name in absent)
            raise InputError(f"{where}: no column is named {listed}; the header needs each of these names")
        for index, places in self._places.items():
            if len(places) > 1:
                raise InputError(
                    f"{where}: columns {places[0] + 1} and {places[1] + 1} are both named "
                    f"{self._names[index]!r}; rename or remove one"
                )
        return [self._places[index][0] for index in range(len(self._names))]

    def _hint(self, name: str) -> str:
        # A row with few of the names may be a row of answers, which must not be quoted.
        others = {fold(cell): cell for cell in self.ignored} if 2 * self.found >= len(self._names) else {}
        close = difflib.get_close_matches(fold(name), others, n=1, cutoff=0.7)
        return f" (is it {others[close[0]]!r}?)" if close else ""


def no_header(name: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{name}: found no header in the first {HEADER_LINES} lines; "
        f"add a row that names the columns {', '.join(map(repr, names))}"
    )


def chunks_below(header: Header, places: list[int], records: Iterable[Record], where: str) -> Iterator[Chunk]:
    """The rows under a header, less blank ones and repeats of the header, as in files joined end to end."""
    width, first = max(places) + 1, places[0]
    size = 8 * (CHUNK_CELLS // 8 // len(header.cells) + 1)
    titles = _titles(header.cells, places)
    suspects = {None, "", header.cells[first], "\ufeff" + header.cells[first]}
    lines: list[int] = []
    rows: list[Sequence[object]] = []
    for line, row in records:
        if len(row) < width:
            row = [*row, *[None] * (width - len(row))]
        cell = row[first]
        suspect = cell in suspects or (isinstance(cell, str) and not cell.strip(" \t\u00a0\x1a"))
        if suspect and (is_blank(row) or _titles(row, places) == titles):
            continue
        if len(rows) == size:
            yield _chunk(lines, rows, places)
            lines, rows = [], []
        lines.append(line)
        rows.append(row)
    if rows:
        if _ends_in_summary(rows, places):
            raise InputError(f"{where} {lines[-1]}: {SUMMARY_ROW}")
        yield _chunk(lines, rows, places)


def is_blank(cells: Iterable[object]) -> bool:
    # Old DOS programs end a file with Ctrl-Z.
    return all(cell is None or (isinstance(cell, str) and cell.strip() in ("", "\x1a")) for cell in cells)


def _titles(row: Sequence[object], places: list[int]) -> list[str]:
    return [fold(str(row[place]).lstrip("\ufeff")) for place in places]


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
