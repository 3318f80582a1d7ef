"""Parquet, Stata and SPSS files, read by the libraries of the `files` extra."""

import importlib
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.study.decoding import encoding_of
from tglm_dist.tables import readstat
from tglm_dist.tables.grid import (
    CHUNK_CELLS,
    Cells,
    Chunk,
    Grid,
    Labelled,
    Layout,
    OnProgress,
    as_ticks,
    check_unpacked,
    listed,
)
from tglm_dist.tables.header import Header
from tglm_dist.tables.wanted import Wanted

KINDS = {"parquet": "a Parquet file", "stata": "a Stata file", "spss": "an SPSS file"}

# pyreadstat makes an object of each cell, and starts from the top of an SPSS file for each read.
_BYTES_AT_ONCE = 2**24
# The first that reads from an open file.
_PYREADSTAT = (1, 3, 3)
_AS_CSV = "save the table as a plain CSV file"


def open_parquet(file: IO[bytes], name: str, wanted: Wanted, on_progress: OnProgress) -> Grid:
    parquet, types = (_library(module, name, "parquet") for module in ("pyarrow.parquet", "pyarrow.types"))
    with _reading(name, "parquet"):
        metadata = parquet.read_metadata(file)
        schema = metadata.schema.to_arrow_schema()
        header = Header([schema.names], wanted, depth=1)
    places = header.places(name)

    def cells(column: Any, index: int) -> Any:
        if types.is_nested(column.type):
            return (
                list(map(as_ticks, column.to_pylist())) if index in header.listing else [None] * len(column)
            )
        if types.is_dictionary(column.type):
            # Decoding it whole would copy a long text once for each row.
            used = column.indices.drop_null().unique()
            words = dict(zip(used.to_pylist(), cells(column.dictionary.take(used), index), strict=True))
            return [words.get(at) for at in column.indices.to_pylist()]
        is_id = index >= len(wanted.questions) and types.is_integer(column.type)
        if is_id or (types.is_binary(column.type) and index < len(wanted.names)):
            column = column.cast("string")
        if types.is_float32(column.type):
            return _as_written(column.to_pylist())
        is_number = types.is_integer(column.type) or types.is_floating(column.type)
        return (
            column.to_numpy(zero_copy_only=False)
            if is_number and index < len(wanted.questions)
            else column.to_pylist()
        )

    def chunks(places: list[int]) -> Iterator[Chunk]:
        columns = [schema.names[at] for at in places]
        for index, (at, column) in enumerate(zip(places[: len(wanted.names)], columns, strict=False)):
            is_list = types.is_list(schema.types[at]) or types.is_large_list(schema.types[at])
            if types.is_nested(schema.types[at]) and not (is_list and index in header.listing):
                raise InputError(f"{name}: {column!r} must hold one plain value for each respondent")
        with _reading(name, "parquet"):
            groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
            parts = (group.column(at) for group in groups for at in range(group.num_columns))
            pages = sum(
                part.total_uncompressed_size for part in parts if _is_among(part.path_in_schema, columns)
            )
            # A run of one value takes a few bytes, however long it is.
            rows = sum(group.num_rows for group in groups)
            widths = (
                max(8, metadata.schema.column(at).length)
                for at in range(metadata.num_columns)
                if _is_among(metadata.schema.column(at).path, columns)
            )
            check_unpacked(name, max(pages, rows * sum(widths)), _AS_CSV)
            plain = [schema.names[at] for at in places if not types.is_nested(schema.types[at])]
            table = parquet.ParquetFile(
                file, metadata=metadata, read_dictionary=plain, page_checksum_verification=True
            )
            batches = table.iter_batches(CHUNK_CELLS, columns=list(dict.fromkeys(columns)), use_threads=False)
        done = 0
        while True:
            with _reading(name, "parquet"):
                if (batch := next(batches, None)) is None:
                    return
                read = [cells(batch.column(column), index) for index, column in enumerate(columns)]
            if len(batch):
                yield Chunk(range(done + 1, done + 1 + len(batch)), read)
            on_progress(done := done + len(batch), rows)

    return Grid(name, "row", Layout("parquet", header.ignored), header, chunks, places)


def _is_among(path: str, columns: list[str]) -> bool:
    """The values of a list have a path below its column's."""
    return any(path == column or path.startswith(f"{column}.list.") for column in columns)


def open_statistical(
    stack: ExitStack,
    file: IO[bytes],
    kind: str,
    name: str,
    wanted: Wanted,
    encoding: str | None,
    on_progress: OnProgress,
) -> Grid:
    """A variable is found by its name or its label. What the file declares as missing arrives as None."""
    version = _library("pyreadstat", name, kind).__version__
    if tuple(map(int, re.findall("[0-9]+", version)[:3])) < _PYREADSTAT:
        raise InputError(
            f"{name} is {KINDS[kind]}, which pyreadstat {version} cannot read from here; "
            "run pip install --upgrade pyreadstat, or save it as CSV"
        )
    encoding_of(b"", encoding)
    deflated = file.read(4) == b"$FL3"
    call = stack.enter_context(readstat.reader(file, "read_dta" if kind == "stata" else "read_sav", encoding))
    with _reading(name, kind):
        about = call("describe")
    header = Header([about["names"], about["wordings"]], wanted, depth=2)
    places, total = header.places(name), about["rows"]

    def cells(values: Sequence[Any], at: int) -> Cells:
        values = [None if isinstance(each, float) and math.isnan(each) else each for each in listed(values)]
        if about["singles"][at]:
            values = _as_written(values)
        if not (labels := about["labels"][at]):
            return values
        labelled = {each: Labelled(each, labels.get(each, "")) for each in set(values) - {None, ""}}
        return [labelled.get(value) for value in values]

    def chunks(places: list[int]) -> Iterator[Chunk]:
        width = sum(about["widths"][at] for at in places)
        # All of a .zsav has to be inflated to reach any column.
        unpacked = sum(about["widths"]) if deflated else width
        check_unpacked(name, (total or 0) * unpacked, _AS_CSV)
        done, step = 0, 8 * (_BYTES_AT_ONCE // 8 // max(width, unpacked // 16) + 1)
        while total is None or done < total:
            with _reading(name, kind):
                block = call("columns", places, done, step)
            columns = [cells(values, at) for values, at in zip(block, places, strict=True)]
            rows = range(done + 1, done + 1 + len(columns[0]))
            check_unpacked(name, (done := done + len(rows)) * unpacked, _AS_CSV)
            for start in range(0, len(rows), CHUNK_CELLS):
                part = slice(start, start + CHUNK_CELLS)
                yield Chunk(rows[part], [column[part] for column in columns])
            on_progress(done, total)
            if len(rows) < step:
                break
        if done < (total or 0):
            raise _damaged(name, kind)

    labels = [about["labels"][at] for at in places]
    return Grid(name, "row", Layout(kind, header.ignored), header, chunks, places, labels=labels)


def _as_written(values: Sequence[Any]) -> list[Any]:
    """Single precision holds 0.1 as 0.100000001, which would lie beyond a bound of 0.1."""
    shortest = {value: float(str(np.float32(value))) for value in set(values) if isinstance(value, float)}
    return [shortest.get(value, value) for value in values]


def _library(module: str, name: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise InputError(
            f"{name} is {KINDS[kind]}; to read it, run pip install 'tglm-dist[files]', or save it as CSV"
        ) from None


def _damaged(name: str, kind: str) -> InputError:
    fix = "name its encoding with --encoding, or " * (kind != "parquet")
    return InputError(f"{name} is damaged, or not {KINDS[kind]} that can be read; {fix}save it again")


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """The libraries fail in many ways on a damaged file, and their errors can quote a cell."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception:
        raise _damaged(name, kind) from None
