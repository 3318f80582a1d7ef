"""Tables already in memory: a pandas or Polars frame, or a mapping of columns. Imports neither library."""

import itertools
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.cells import is_missing
from tglm_dist.tables.grid import CHUNK_CELLS, Cells, Chunk, Grid, Layout
from tglm_dist.tables.header import HEADER_ROWS, Header
from tglm_dist.tables.wanted import Wanted

_NAME = "the data"


def open_frame(frame: Any, wanted: Wanted) -> Grid:
    if hasattr(type(frame), "collect"):
        raise InputError(f"{_NAME} is a lazy frame; call its collect() first")
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise InputError(
            f"{_NAME} is a {type(frame).__name__}; give a path, a data frame or a dict of columns"
        )
    keys = list(frame if isinstance(frame, Mapping) else frame.columns)
    # A frame read from an export may still start with its further header rows. But where no answer is
    # needed, callers count on a row for each of the frame's.
    needed = any(not question.optional for question in wanted.questions)
    tops = [_top(frame[key]) for key in keys] if needed else []
    header = Header([keys, *itertools.zip_longest(*tops)], wanted)
    places, above = header.places(_NAME), len(header.rows) - 1

    def chunks(places: list[int]) -> Iterator[Chunk]:
        names = [*wanted.names, *(str(keys[at]) for at in places[len(wanted.names) :])]
        columns = [_cells(frame[keys[at]], name) for at, name in zip(places, names, strict=True)]
        for name, cells in zip(names, columns, strict=True):
            if len(cells) != len(columns[0]):
                raise InputError(
                    f"{_NAME}: {name!r} has {len(cells):,} values and {names[0]!r} has {len(columns[0]):,}; "
                    "give every column one for each agent"
                )
        positions = range(len(columns[0]))
        for start in positions[above::CHUNK_CELLS]:
            rows = slice(start, start + CHUNK_CELLS)
            yield Chunk(positions[rows], [cells[rows] for cells in columns])

    notes = [f"The frame starts with header rows of an export, which were left out: {above}."] * bool(above)
    return Grid(_NAME, "position", Layout("frame", header.ignored), header, chunks, places, notes)


def _top(column: Any) -> list[object]:
    """Nothing is known of a column that is not wanted, not even that it has cells."""
    if not isinstance(column, Collection) or getattr(column, "ndim", 1) != 1:
        return []
    cells = itertools.islice(column, HEADER_ROWS - 1)
    return [None if is_missing(cell) and not isinstance(cell, str) else cell for cell in cells]


def _cells(column: Any, name: str) -> Cells:
    cells = column.to_numpy() if hasattr(column, "to_numpy") else column
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        # As Python values, some of these would turn into counts of nanoseconds.
        if cells.dtype.kind in "mM":
            raise InputError(f"{_NAME}: {name!r} holds dates or durations; convert them to numbers")
        if cells.dtype.kind != "O" and not np.ma.isMaskedArray(cells):
            return cells
        cells = cells.tolist()
    is_list = isinstance(cells, Sequence) and not isinstance(cells, str | bytes)
    if is_list and all(issubclass(kind, Hashable) and kind is not tuple for kind in set(map(type, cells))):
        return list(cells)
    raise InputError(f"{_NAME}: {name!r} must be a list or array with one plain value for each agent")
