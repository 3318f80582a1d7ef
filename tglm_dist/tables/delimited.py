"""Tables saved as text: CSV and its relatives."""

import csv
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence

from tglm_dist.errors import InputError
from tglm_dist.study.decoding import encoding_of
from tglm_dist.study.vocabulary import Vocabulary
from tglm_dist.tables.grid import (
    HEADER_LINES,
    Grid,
    Header,
    Layout,
    OnProgress,
    Record,
    chunks_below,
    is_blank,
    no_header,
)

DELIMITERS = ",;\t|"
MAX_LINE = 1_000_000


def open_delimited(
    file: io.BufferedReader, name: str, names: Sequence[str], encoding: str | None, on_progress: OnProgress
) -> Grid:
    encoding = encoding_of(file.peek(4096)[:4096], encoding)
    lines = _lines(file, name, encoding, on_progress)
    top = list(itertools.islice(lines, HEADER_LINES))
    if is_blank(top):
        raise InputError(f"{name} is empty; it needs a header and a row for each agent")
    header, delimiter, start = _find_header(top, names)
    if not header.found:
        raise no_header(name, names)
    places = header.places(f"{name}, line {start + 1}")
    records = _records(itertools.chain(top[start:], lines), delimiter, start, name)
    next(records)
    records = _aligned(records, len(header.cells), max(places), name)
    layout = Layout("text", header.ignored, start + 1, encoding.removesuffix("-sig"), delimiter)
    return Grid(name, "line", layout, chunks_below(header, places, records, f"{name}, line"))


def _lines(file: io.BufferedReader, name: str, encoding: str, on_progress: OnProgress) -> Iterator[str]:
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    size = os.fstat(file.fileno()).st_size if file.seekable() else None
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


def _find_header(top: list[str], names: Sequence[str]) -> tuple[Header, str, int]:
    """The first line and delimiter that give every name, or else those that give the most."""
    vocabulary = Vocabulary(names)
    best = Header([], names, vocabulary), ",", 0
    for start, delimiter in itertools.product(range(len(top)), DELIMITERS):
        try:
            cells = next(csv.reader(top[start:], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        header = Header(cells, names, vocabulary)
        if header.found > best[0].found:
            best = header, delimiter, start
        if header.complete:
            break
    return best


def _records(lines: Iterable[str], delimiter: str, above: int, name: str) -> Iterator[Record]:
    # Without `strict`, a stray quotation mark would swallow the rows after it in silence.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            yield line, row
            line = above + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quoted cell does not end at a delimiter, or has over "
            f"{csv.field_size_limit():,} characters; close the quotation mark, and double any inside the cell"
        ) from None


def _aligned(records: Iterable[Record], width: int, last_wanted: int, name: str) -> Iterator[Record]:
    """Refuses a row whose cells may have slid sideways, as they do after an unquoted 1,5."""
    first_width = None
    for record in records:
        line, row = record
        if len(row) != width and not is_blank(row):
            # Extra empty cells prove nothing moved if they follow an answer, or if every row has them.
            harmless = last_wanted == width - 1 or first_width in (None, len(row))
            if len(row) > width and not (harmless and is_blank(row[width:])):
                raise InputError(
                    f"{name}, line {line}: {len(row)} cells under a header of {width}; "
                    "put quotation marks around any cell that holds the delimiter"
                )
        if first_width is None and not is_blank(row):
            first_width = len(row)
        yield record
