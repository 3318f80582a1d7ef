"""Tables saved as text: CSV and its relatives."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from tglm_dist.errors import InputError
from tglm_dist.study.decoding import encoding_of
from tglm_dist.tables.alignment import ROW_NAMES, aligned, has_row_names
from tglm_dist.tables.grid import Grid, Layout, OnProgress, chunks_below, filled, is_blank
from tglm_dist.tables.header import HEADER_LINES, HEADER_ROWS, Header, best_header
from tglm_dist.tables.quoting import Splitter, unescaped
from tglm_dist.tables.wanted import Wanted

DELIMITERS = ",;\t|"
MAX_LINE = 1_000_000
# The wording in a header can have many lines.
_TOP_LINES, _TOP_CHARACTERS = 2000, 8 * MAX_LINE
# A header as R writes it unless told otherwise. Any other line with spaces is more likely a title.
_SPACED = re.compile(r"""("[^"]*"( "[^"]*")+|[\w.]+( [\w.]+){2,})\s*""").fullmatch


def open_delimited(
    file: io.BufferedReader,
    size: int | None,
    name: str,
    wanted: Wanted,
    encoding: str | None,
    on_progress: OnProgress,
) -> Grid:
    encoding = encoding_of(file.peek(4096)[:4096], encoding)
    lines = _lines(file, size, name, encoding, on_progress)
    top = _top(lines)
    if is_blank(top):
        raise InputError(f"{name} is empty; it needs a header and a row for each respondent")
    header, (delimiter, start) = best_header(_candidates(top, wanted))
    places = header.places(f"{name}, line {start + 1}", name)
    splitter = Splitter(name, delimiter, header, places)
    records = splitter.records(itertools.chain(top[start:], lines), start + 1)
    for _ in itertools.islice(filled(records), len(header.rows)):
        pass
    first = list(itertools.islice(records, HEADER_LINES))
    row_names = has_row_names(header, places, list(filled(first)), top, name)
    if (
        row_names
        and delimiter == ","
        and not any(re.match(r'"[0-9]+",', line) for line in top[:HEADER_LINES])
    ):
        splitter.notes.append(ROW_NAMES)
    records = aligned(itertools.chain(first, records), header, places, row_names, delimiter == " ", name)
    layout = Layout("text", header.ignored, start + 1, encoding.removesuffix("-sig"), delimiter)
    below = partial(chunks_below, header, records, f"{name}, line", splitter.notes, False)
    return Grid(name, "line", layout, header, below, places, splitter.notes)


def _lines(
    file: io.BufferedReader, size: int | None, name: str, encoding: str, on_progress: OnProgress
) -> Iterator[str]:
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    with io.TextIOWrapper(file, encoding, errors, newline="") as text:
        for number in itertools.count(1):
            try:
                line = text.readline(MAX_LINE)
            except UnicodeError:
                raise InputError(
                    f"{name}, line {number} or soon after: this is not {encoding} text; "
                    "name its encoding with --encoding, or save it again as UTF-8"
                ) from None
            if not line:
                return
            if "\0" in line:
                raise InputError(f"{name}, line {number}: this is not text; save the table as CSV or .xlsx")
            if len(line) == MAX_LINE:
                raise InputError(f"{name}, line {number}: the limit is {MAX_LINE:,} characters to a line")
            if size and not number % 8192:
                on_progress(file.tell(), size)
            yield line


def _top(lines: Iterator[str]) -> list[str]:
    top, characters = [], 0
    for line in itertools.islice(lines, _TOP_LINES):
        top.append(line)
        if (characters := characters + len(line)) > _TOP_CHARACTERS:
            break
    return top


def _candidates(top: list[str], wanted: Wanted) -> Iterator[tuple[Header, tuple[str, int]]]:
    """A header for each of the first lines and each delimiter."""
    starts = [at for at, line in enumerate(top[:HEADER_LINES]) if line.strip()]
    spaced = [(at, " ") for at in starts if len(wanted.names) > 1 or '"' in top[at] if _SPACED(top[at])]
    for start, delimiter in (*itertools.product(starts, DELIMITERS), *spaced):
        lines = (unescaped(line) if re.search(r'\\"[^,;\t|\r\n]', line) else line for line in top[start:])
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.append(next(reader))
            rows.extend(itertools.islice(itertools.filterfalse(is_blank, reader), HEADER_ROWS - 1))
        if rows and not is_blank(rows[0]):
            yield Header(rows, wanted), (delimiter, start)
    yield Header([], wanted), (",", 0)
