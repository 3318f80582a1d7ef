"""The one reader of tables: data, pilots and rosters. Errors say where and why, but never quote an answer."""

import math
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.cells import CellError
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.numerals import Mark
from tglm_dist.study.questions import Question, fold
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.tables.codes import Code, Missing
from tglm_dist.tables.grid import SUMMARY_ROW, Layout, OnProgress, is_summary
from tglm_dist.tables.labels import read_label
from tglm_dist.tables.opening import open_table
from tglm_dist.tables.paths import Paths
from tglm_dist.tables.scan import Scan
from tglm_dist.tables.wanted import Wanted


class TableWarning(UserWarning):
    """Something that the reader of a table assumed, or that will change its values."""


@dataclass(frozen=True)
class Reading:
    """How a table was read, so that another can be read in the same way."""

    # What stood for no answer to each question.
    codes: Mapping[str, Sequence[Code]] = field(default_factory=dict)
    # The options that hold for one file alone, and its path.
    options: Mapping[str, Any] = field(default_factory=dict)
    path: str | None = None

    def again(self, questions: Sequence[Question], data: object) -> dict[str, Any]:
        """The arguments for reading these questions from `data`."""
        missing = {each.name: self.codes.get(each.name, ()) for each in questions}
        return {"missing": missing, **(self.options if _path(data) == self.path else {})}


def _path(data: object) -> str | None:
    return os.path.realpath(data) if isinstance(data, str | os.PathLike) else None


@dataclass(frozen=True)
class Table:
    # (n, questions): checked, but not clamped. NaN where a question was declined or not asked.
    rows: Floats
    # Rows left out for a missing answer.
    skipped: int
    # How many values lie outside the bounds, for each column that has any.
    clamped: dict[str, int]
    layout: Layout
    # What the reader had to assume, for the user to see.
    notes: list[str]
    reading: Reading

    @property
    def clamping(self) -> list[str]:
        """`clamped` in a sentence, if there is anything to say. It is exact, and so not for a release."""
        total = sum(self.clamped.values())
        each = ", ".join(f"{count:,} in {name!r}" for name, count in self.clamped.items())
        return [f"Clamped {total:,} value{'s' * (total > 1)} to the bounds: {each}."] if total else []


@dataclass(frozen=True)
class Roster:
    # Each id, with its attested numbers, and its levels as the study spells them.
    # An optional question that the roster leaves empty is not attested for that person.
    entries: list[tuple[str, dict[str, float | str]]]
    skipped: int
    notes: list[str]


def warn_of(table: Table) -> None:
    """Gives the notes and the clamping as warnings, at the line that called the caller."""
    for text in (*table.notes, *table.clamping):
        warnings.warn(text, TableWarning, stacklevel=3)


def read_rows(
    study: Study,
    data: object,
    *,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
    missing: Missing = (),
    on_progress: OnProgress | None = None,
) -> Table:
    """A study's rows, each as a respondent with those answers would have sent it."""
    return read_questions(
        (paths := Paths(study)).columns,
        data,
        elements=study.elements,
        paths=paths,
        whole=study.whole,
        skip_missing=skip_missing,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        missing=missing,
        on_progress=on_progress,
    )


def read_questions(
    questions: Sequence[Question],
    data: object,
    *,
    elements: Sequence[Element] = (),
    paths: Paths | None = None,
    whole: Collection[str] = (),
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
    missing: Missing = (),
    on_progress: OnProgress | None = None,
) -> Table:
    """The answers in a file, a frame, or a mapping of columns.

    `elements` are those that the questions are places of. With `paths`, a row is a whole report.
    `whole` names the counts: questions that take no fractions, though they do not say so themselves.
    """
    with open_table(data, Wanted(questions, None, elements), encoding, sheet, on_progress) as grid:
        scan = Scan(grid, questions, whole, decimal, missing)
        for chunk in grid.chunks():
            scan.add(chunk)
    rows = scan.settle()
    rows, kept = scan.finish(rows, skip_missing, paths.sift(scan, rows) if paths else {})
    reading = Reading(scan.codes, {"encoding": encoding, "decimal": decimal, "sheet": sheet}, _path(data))
    clamped, notes = _outside(questions, rows), scan.notes
    if paths:
        rows, notes = paths.filled(rows), notes + grid.people.notes(kept)
    return Table(rows, len(kept) - len(rows), clamped, grid.layout, notes, reading)


def _outside(questions: Sequence[Question], rows: Floats) -> dict[str, int]:
    counts = {}
    for question, values in zip(questions, rows.T, strict=True):
        low, high = question.bounds
        if outside := int(np.count_nonzero(values < low) + np.count_nonzero(values > high)):
            counts[question.name] = outside
    return counts


def read_roster(
    path: str | os.PathLike[str],
    attested: Sequence[Question],
    *,
    id_column: str = "id",
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
    missing: Missing = (),
    on_progress: OnProgress | None = None,
) -> Roster:
    """The people to invite: one id each, and a value for each attested column."""
    if fold(id_column) in (fold(question.name) for question in attested):
        raise InputError(f"{id_column!r} cannot be both the id and an attested feature; choose another id")
    labels: list[str | None] = []
    first_lines: dict[str | None, int] = {}
    with open_table(path, Wanted(attested, id_column), encoding, sheet, on_progress) as grid:
        scan = Scan(grid, attested, (), decimal, missing)
        for chunk in grid.chunks():
            for line, cell in zip(chunk.lines, chunk.columns[-1], strict=True):
                try:
                    label = read_label(cell)
                except CellError as error:
                    raise grid.error(line, id_column, str(error)) from None
                if label is not None and (first := first_lines.setdefault(label, line)) != line:
                    raise grid.error(line, id_column, f"{grid.unit} {first} has the same id; remove one")
                labels.append(label)
            scan.add(chunk)
    if labels and is_summary(labels[-1]):
        raise grid.error(first_lines[labels[-1]], id_column, SUMMARY_ROW)
    rows, kept = scan.finish(
        scan.settle(), skip_missing, {id_column: np.array([label is None for label in labels], np.bool_)}
    )
    ids = (label for label, keep in zip(labels, kept, strict=True) if keep and label is not None)
    entries = [
        (
            label,
            {
                each.name: _spelled(each, value)
                for each, value in zip(attested, row, strict=True)
                if not math.isnan(value)
            },
        )
        for label, row in zip(ids, rows, strict=True)
    ]
    notes = scan.notes + [
        f"In {name!r}, attested values outside the study's bounds: {count:,}. A round will clamp them."
        for name, count in _outside(attested, rows).items()
    ]
    for question, empty in zip(attested, np.isnan(rows).sum(axis=0), strict=True):
        if empty:
            notes.append(
                f"In {question.name!r}, people with no value to attest: {empty:,}. They will be asked."
            )
    return Roster(entries, len(labels) - len(entries), notes)


def _spelled(column: Question, value: float) -> float | str:
    return float(value) if column.levels is None else column.levels[int(value)]
