"""Tables saved as .xlsx."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import openpyxl

from tglm_dist.errors import InputError
from tglm_dist.study.questions import fold
from tglm_dist.study.vocabulary import Vocabulary
from tglm_dist.tables.grid import (
    HEADER_LINES,
    Grid,
    Header,
    Layout,
    OnProgress,
    Record,
    chunks_below,
    no_header,
)

MAX_UNPACKED_BYTES = 2**30


def open_workbook(
    file: IO[bytes], name: str, names: Sequence[str], sheet: str | None, on_progress: OnProgress
) -> Grid:
    with _reading(name):
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{name}: the limit is 1 GiB once unpacked; save the sheet as CSV")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    if sheet is None:
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    elif not (sheets := [each for each in book.worksheets if fold(each.title) == fold(sheet)]):
        raise InputError(f"{name} has no sheet {sheet!r}; it has {', '.join(map(repr, book.sheetnames))}")

    tried = [(*_find_header(each, name, names), each) for each in sheets]
    if len(complete := [each.title for header, _, each in tried if header.complete]) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, complete))} all have the columns; "
            "choose one with --sheet, or save it as a file of its own"
        )
    if not any(header.found for header, _, _ in tried):
        raise no_header(name, names)
    header, line, chosen = max(tried, key=lambda attempt: attempt[0].found)
    name = f"{name}, sheet {chosen.title!r}"
    places = header.places(f"{name}, row {line}")
    records = itertools.islice(_records(chosen, name, on_progress), line, None)
    layout = Layout("xlsx", header.ignored, line, sheet=chosen.title)
    return Grid(name, "row", layout, chunks_below(header, places, records, f"{name}, row"))


def _find_header(sheet: Any, name: str, names: Sequence[str]) -> tuple[Header, int]:
    vocabulary = Vocabulary(names)
    best = Header([], names, vocabulary), 0
    for line, row in itertools.islice(_records(sheet, name, lambda done, total: None), HEADER_LINES):
        header = Header(row, names, vocabulary)
        if header.found > best[0].found:
            best = header, line
        if header.complete:
            break
    return best


def _records(sheet: Any, name: str, on_progress: OnProgress) -> Iterator[Record]:
    # Some programs declare too small a range, and the rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = enumerate((tuple(map(_value, cells)) for cells in sheet.iter_rows()), 1)
    while True:
        with _reading(name):
            batch = list(itertools.islice(rows, HEADER_LINES))
        if not batch:
            return
        on_progress(batch[-1][0], None)
        yield from batch


def _value(cell: Any) -> object:
    """A cell that shows 12% holds 0.12. Only the user knows which of the two the study's bounds are for."""
    if isinstance(cell.value, int | float) and re.search(r'(?<!["\\])%', cell.number_format):
        return f"{100 * cell.value:g}%"
    return cell.value


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """openpyxl fails in many ways on a damaged file, and its errors and warnings can quote a cell."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(f"{name} is damaged, or not an .xlsx workbook; save it as .xlsx or CSV") from None
