"""Tables already in memory: a pandas or Polars frame, or a mapping of columns. Imports neither library."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.vocabulary import Vocabulary
from tglm_dist.tables.grid import CHUNK_CELLS, Cells, Chunk, Grid, Header, Layout

_NAME = "the data"


def open_frame(frame: Any, names: Sequence[str]) -> Grid:
    if hasattr(type(frame), "collect"):
        raise InputError(f"{_NAME} is a lazy frame; call its collect() first")
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise InputError(
            f"{_NAME} is a {type(frame).__name__}; give a path, a data frame or a dict of columns"
        )
    keys = list(frame if isinstance(frame, Mapping) else frame.columns)
    header = Header(keys, names, Vocabulary(names))
    columns = [_cells(frame[keys[at]], name) for at, name in zip(header.places(_NAME), names, strict=True)]
    for name, cells in zip(names, columns, strict=True):
        if len(cells) != len(columns[0]):
            raise InputError(
                f"{_NAME}: {name!r} has {len(cells):,} values and {names[0]!r} has {len(columns[0]):,}; "
                "give every column one for each agent"
            )
    return Grid(_NAME, "position", Layout("frame", header.ignored), _chunks(columns))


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


def _chunks(columns: list[Cells]) -> Iterator[Chunk]:
    positions = range(len(columns[0]))
    for start in positions[::CHUNK_CELLS]:
        rows = slice(start, start + CHUNK_CELLS)
        yield Chunk(positions[rows], [cells[rows] for cells in columns])
