"""The one reader of tables: data, pilots and rosters. Errors say where and why, but never quote an answer."""

import io
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.study.cells import CellError
from tglm_dist.study.numerals import Mark
from tglm_dist.study.questions import Question, fold
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import MAX_REPORTS, Study
from tglm_dist.tables.column_readers import ColumnReader, LevelReader, LineError, NumberReader
from tglm_dist.tables.delimited import open_delimited
from tglm_dist.tables.frames import open_frame
from tglm_dist.tables.grid import SUMMARY_ROW, Chunk, Grid, Layout, OnProgress, is_summary
from tglm_dist.tables.labels import read_label

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"PAR1\x15": "a Parquet file",
}


@dataclass(frozen=True)
class Table:
    # (n, columns): checked, but not clamped.
    rows: Floats
    # Rows left out for a missing answer.
    skipped: int
    # How many values lie outside the bounds, for each column that has any.
    clamped: dict[str, int]
    layout: Layout
    # What the reader had to assume, for the user to see.
    notes: list[str]


@dataclass(frozen=True)
class Roster:
    # Each id, with its attested numbers, and its levels as the study spells them.
    entries: list[tuple[str, dict[str, float | str]]]
    skipped: int
    notes: list[str]


def read_rows(
    study: Study,
    source: object,
    *,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
    on_progress: OnProgress | None = None,
) -> Table:
    """A study's rows from a path, a pandas or Polars frame, or a mapping of columns."""
    counts = study.response if study.family == "poisson" else None
    with _open(source, [column.name for column in study.columns], encoding, sheet, on_progress) as grid:
        scan = _Scan(grid, study.columns, decimal, counts)
        for chunk in grid.chunks:
            scan.add(chunk)
    rows, kept = scan.finish(skip_missing)
    rows = _compact(rows, kept)
    clamped = {}
    for column, values in zip(study.columns, rows.T, strict=True):
        low, high = column.bounds
        if outside := int(np.count_nonzero(values < low) + np.count_nonzero(values > high)):
            clamped[column.name] = outside
    return Table(rows, len(kept) - len(rows), clamped, grid.layout, scan.notes)


def read_roster(
    path: str | os.PathLike[str],
    attested: Sequence[Question],
    *,
    id_column: str = "id",
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
    on_progress: OnProgress | None = None,
) -> Roster:
    """The people to invite: one id each, and a value for each attested column."""
    names = [*(column.name for column in attested), id_column]
    if fold(id_column) in map(fold, names[:-1]):
        raise InputError(f"{id_column!r} cannot be both the id and an attested feature; choose another id")
    labels: list[str | None] = []
    first_lines: dict[str | None, int] = {}
    with _open(path, names, encoding, sheet, on_progress) as grid:
        scan = _Scan(grid, attested, decimal)
        for chunk in grid.chunks:
            for line, cell in zip(chunk.lines, chunk.columns[-1], strict=True):
                try:
                    label = read_label(cell)
                except CellError as error:
                    raise _located(grid, line, id_column, str(error)) from None
                if label is None:
                    scan.lacks(line, id_column)
                elif (first := first_lines.setdefault(label, line)) != line:
                    raise _located(grid, line, id_column, f"{grid.unit} {first} has the same id; remove one")
                labels.append(label)
            scan.add(chunk)
    if labels and is_summary(labels[-1]):
        raise _located(grid, first_lines[labels[-1]], id_column, SUMMARY_ROW)
    rows, kept = scan.finish(skip_missing, np.array([label is not None for label in labels], np.bool_))
    entries = [
        (label, {column.name: _spelled(column, value) for column, value in zip(attested, row, strict=True)})
        for label, row, keep in zip(labels, rows, kept, strict=True)
        if keep and label is not None
    ]
    return Roster(entries, len(labels) - len(entries), scan.notes)


def _spelled(column: Question, value: float) -> float | str:
    return float(value) if column.levels is None else column.levels[int(value)]


@contextmanager
def _open(
    source: object, names: list[str], encoding: str | None, sheet: str | None, on_progress: OnProgress | None
) -> Iterator[Grid]:
    if not isinstance(source, str | os.PathLike):
        yield open_frame(source, names)
        return
    name = os.fsdecode(source)
    on_progress = on_progress or (lambda done, total: None)
    try:
        file: io.BufferedReader = io.BufferedReader(io.FileIO(name), 2**16)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}; give the path of a CSV or .xlsx file") from None
    with file:
        # By content, since files are often misnamed.
        start = file.peek(8)
        for signature, kind in _OTHER_FORMATS.items():
            if start.startswith(signature):
                raise InputError(f"{name} is {kind}; save the table as plain CSV or .xlsx")
        if start.startswith(b"PK\x03\x04"):
            from tglm_dist.tables.workbook import open_workbook  # openpyxl is slow to import.

            yield open_workbook(file, name, names, sheet, on_progress)
        else:
            yield open_delimited(file, name, names, encoding, on_progress)


class _Scan:
    """Gathers a grid's chunks into one array, with NaN for each missing answer."""

    def __init__(
        self, grid: Grid, columns: Sequence[Question], decimal: Mark | None, counts: Question | None = None
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError("the decimal mark is '.' or ','")
        self.notes: list[str] = []
        self._grid = grid
        self._readers: list[ColumnReader] = [
            LevelReader(column) if column.levels else NumberReader(column, decimal, column is counts)
            for column in columns
        ]
        # A bytearray grows in place, where joining the chunks at the end would hold every row twice.
        self._values = bytearray()
        self._complete = bytearray()
        self._first_gap: tuple[int, str] | None = None

    def lacks(self, line: int, name: str) -> None:
        if self._first_gap is None or line < self._first_gap[0]:
            self._first_gap = line, name

    def add(self, chunk: Chunk) -> None:
        block = np.empty((len(chunk.lines), len(self._readers)))
        errors = []
        for at, reader in enumerate(self._readers):
            try:
                block[:, at] = reader.read(chunk.columns[at], chunk.lines)
            except LineError as error:
                errors.append((error.line, at, error.cause))
        if errors:
            line, at, cause = min(errors)
            raise _located(self._grid, line, self._readers[at].column.name, cause)
        gaps = np.isnan(block)
        if gaps.any():
            row, at = np.argwhere(gaps)[0]
            self.lacks(chunk.lines[row], self._readers[at].column.name)
        self._values += block.tobytes()
        self._complete += (~gaps.any(axis=1)).tobytes()
        if len(self._complete) > MAX_REPORTS:
            raise InputError(f"{self._grid.name}: the limit is {MAX_REPORTS:,} rows; split the table")

    def finish(
        self, skip_missing: bool, labelled: NDArray[np.bool_] | None = None
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Every row (n, columns), and which of them to keep (n,)."""
        if not self._complete:
            raise InputError(f"{self._grid.name} has a header but no rows; add one for each agent")
        kept = np.frombuffer(self._complete, np.bool_)
        if labelled is not None:
            kept &= labelled
        if self._first_gap and not kept.any():
            raise _located(self._grid, *self._first_gap, "no answer, and no row is complete; fill them in")
        if self._first_gap and not skip_missing:
            raise _located(
                self._grid,
                *self._first_gap,
                f"no answer (rows with one missing: {np.count_nonzero(~kept):,} of {len(kept):,}); "
                "fill them in, or skip and count them with --skip-missing",
            )
        rows = np.frombuffer(self._values, np.float64).reshape(len(kept), len(self._readers))
        self._settle(rows)
        return rows, kept

    def _settle(self, rows: Floats) -> None:
        numeric = {at: reader for at, reader in enumerate(self._readers) if isinstance(reader, NumberReader)}
        marks = sum((reader.marks for reader in numeric.values()), Counter[Mark]())
        if self._grid.layout.delimiter == ",":
            marks["."] += len(rows)
        for at, reader in numeric.items():
            try:
                thousands = reader.settle(rows[:, at], marks)
            except LineError as error:
                raise _located(self._grid, error.line, reader.column.name, error.cause) from None
            if thousands:
                self.notes.append(
                    f"In {reader.column.name!r}, a mark before three digits was read as a thousands "
                    "separator. If it marks decimals, say so with --decimal."
                )


def _compact(rows: Floats, kept: NDArray[np.bool_]) -> Floats:
    """`rows[kept]`, in place."""
    if kept.all():
        return rows
    end, step = 0, 2**14
    for start in range(0, len(rows), step):
        block = rows[start : start + step][kept[start : start + step]]
        rows[end : end + len(block)] = block
        end += len(block)
    return rows[:end]


def _located(grid: Grid, line: int, column: str, cause: str) -> InputError:
    return InputError(f"{grid.name}, {grid.unit} {line}, column {column!r}: {cause}")
