"""Tables saved as .xlsx."""

import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import openpyxl

from tglm_dist.errors import InputError
from tglm_dist.study.questions import fold
from tglm_dist.tables.grid import Grid, Layout, OnProgress, Record, chunks_below, filled
from tglm_dist.tables.header import HEADER_LINES, HEADER_ROWS, Header, best_header
from tglm_dist.tables.wanted import Wanted


def open_workbook(
    file: IO[bytes], name: str, wanted: Wanted, sheet: str | None, on_progress: OnProgress
) -> Grid:
    """The caller has checked how far the file unpacks."""
    with _reading(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    if sheet is None:
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    elif not (sheets := [each for each in book.worksheets if fold(each.title) == fold(sheet)]):
        raise InputError(f"{name} has no sheet {sheet!r}; it has {', '.join(map(repr, book.sheetnames))}")
    if not sheets:
        raise InputError(f"{name} has no visible sheet; unhide one, or name it with --sheet")

    tried = [(*_find_header(each, name, wanted), each) for each in sheets]
    if len(complete := [each.title for header, _, each in tried if header.certain]) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, complete))} all have the columns; "
            "choose one with --sheet, or save it as a file of its own"
        )
    header, line, chosen = max(tried, key=lambda attempt: attempt[0].merit)
    table = f"{name}, sheet {chosen.title!r}"
    places = header.places(f"{table}, row {line}", name)
    records = itertools.islice(_records(chosen, table, on_progress), line - 1, None)
    for _ in itertools.islice(filled(records), len(header.rows)):
        pass
    notes: list[str] = []
    below = partial(chunks_below, header, records, f"{table}, row", notes, True)
    layout = Layout("xlsx", header.ignored, line, sheet=chosen.title)
    return Grid(table, "row", layout, header, below, places, notes)


def _find_header(sheet: Any, name: str, wanted: Wanted) -> tuple[Header, int]:
    records = _records(sheet, name, lambda done, total: None)
    top = list(filled(itertools.islice(records, HEADER_LINES + HEADER_ROWS))) or [(1, ())]
    return best_header(
        (Header([row for _, row in top[at : at + HEADER_ROWS]], wanted), line)
        for at, (line, _) in enumerate(top)
    )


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
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError(f"{name} is damaged, or not an .xlsx workbook; save it as .xlsx or CSV") from None
