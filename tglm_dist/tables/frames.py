"""Tables already in memory: a pandas, Polars or Arrow table, or a mapping of columns."""

import itertools
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.cells import is_missing
from tglm_dist.tables.grid import CHUNK_CELLS, Cells, Chunk, Grid, Layout, as_ticks
from tglm_dist.tables.header import HEADER_ROWS, Header
from tglm_dist.tables.people import names_a_person
from tglm_dist.tables.wanted import Wanted

_NAME = "the data"


def open_frame(frame: Any, wanted: Wanted) -> Grid:
    if hasattr(type(frame), "collect"):
        raise InputError(f"{_NAME} is a lazy frame; call its collect() first")
    keys, given = _columns(frame)
    # A frame read from an export may still start with its further header rows. But where no answer is
    # needed, callers count on a row for each of the frame's.
    tops = [] if wanted.may_be_empty else [_top(column) for column in given]
    header = Header([keys, *itertools.zip_longest(*tops)], wanted)
    places, above = header.places(_NAME), len(header.rows) - 1

    def chunks(places: list[int]) -> Iterator[Chunk]:
        names, named = wanted.names, places[: len(wanted.names)]
        columns = [_cells(given[at], names[index], index in header.listing) for index, at in enumerate(named)]
        for name, cells in zip(names, columns, strict=True):
            if len(cells) != len(columns[0]):
                raise InputError(
                    f"{_NAME}: {name!r} has {len(cells):,} values and {names[0]!r} has {len(columns[0]):,}; "
                    "give every column one for each respondent"
                )
        _check_indexes({name: given[at] for at, name in zip(named, names, strict=True)})
        columns += [_unwanted(given[at], len(columns[0])) for at in places[len(named) :]]
        positions = range(len(columns[0]))
        for start in positions[above::CHUNK_CELLS]:
            rows = slice(start, start + CHUNK_CELLS)
            yield Chunk(positions[rows], [cells[rows] for cells in columns])

    notes = [f"The frame starts with header rows of an export, which were left out: {above}."] * bool(above)
    return Grid(_NAME, "position", Layout("frame", header.ignored), header, chunks, places, notes)


def _columns(frame: Any) -> tuple[list[object], list[Any]]:
    """The titles and the columns."""
    if hasattr(frame, "column_names") and hasattr(frame, "columns"):
        return list(frame.column_names), list(frame.columns)
    if isinstance(frame, Mapping):
        keys = list(frame)
    elif isinstance(frame, np.ndarray) and frame.dtype.names:
        keys = list(frame.dtype.names)
    elif hasattr(frame, "columns") and hasattr(frame, "__getitem__"):
        keys = list(frame.columns)
    else:
        raise InputError(
            f"{_NAME} is a {type(frame).__name__}; give a path, a data frame or a dict of columns"
        )
    # A panel in pandas keeps its ids in the index.
    index = frame.index.names if hasattr(frame, "iloc") else ()
    ids = [name for name in index if names_a_person(str(name)) and name not in keys]
    return keys + ids, [frame[key] for key in keys] + [frame.index.get_level_values(name) for name in ids]


def _check_indexes(columns: Mapping[str, Any]) -> None:
    """Cells are paired by position, which for pandas' Series is right only if their indexes are the same."""
    indexed = [(name, column.index) for name, column in columns.items() if hasattr(column, "iloc")]
    for (name, index), (other, other_index) in itertools.pairwise(indexed):
        if not index.equals(other_index):
            raise InputError(
                f"{_NAME}: {name!r} and {other!r} have different indexes, so their rows may not be the same "
                "people's; pair them by index with pandas.DataFrame(data)"
            )


def _unwanted(column: Any, rows: int) -> Cells:
    """A column that only a note is drawn from, and that so must not stop the reading."""
    with suppress(InputError):
        if len(cells := _cells(column, "")) == rows:
            return cells
    return [None] * rows


def _top(column: Any) -> list[object]:
    """Nothing is known of a column that is not wanted, not even that it has cells."""
    if hasattr(column, "to_pylist"):
        column = column[:HEADER_ROWS].to_pylist()
    if not isinstance(column, Collection) or getattr(column, "ndim", 1) != 1:
        return []
    cells = itertools.islice(column, HEADER_ROWS - 1)
    return [None if is_missing(cell) and not isinstance(cell, str) else cell for cell in cells]


def _cells(column: Any, name: str, lists: bool = False) -> Cells:
    """With `lists`, a cell can be a list of ticks."""
    if str(getattr(column, "dtype", "")) == "category":
        # With a missing value among them, to_numpy() would turn (0, 3] into (0.0, 3.0].
        coded = getattr(column, "array", column)
        column = np.fromiter([*coded.categories, None], object)[coded.codes]
    elif hasattr(column, "to_pylist"):
        column = column.to_pylist()
    cells = column.to_numpy() if hasattr(column, "to_numpy") else column
    if isinstance(cells, np.ndarray) and cells.ndim == 1:
        # As Python values, some of these would turn into counts of nanoseconds.
        if cells.dtype.kind in "mM":
            raise InputError(f"{_NAME}: {name!r} holds dates or durations; convert them to numbers")
        if cells.dtype.kind != "O" and not np.ma.isMaskedArray(cells):
            return cells
        cells = cells.tolist()
    is_list = isinstance(cells, Sequence) and not isinstance(cells, str | bytes)
    if is_list and lists:
        cells = [as_ticks(cell) for cell in cells]
    if is_list and all(issubclass(kind, Hashable) and kind is not tuple for kind in set(map(type, cells))):
        return list(cells)
    raise InputError(f"{_NAME}: {name!r} must be a list or array with one plain value for each respondent")
