"""Keeping the cells of a text table under their own headers."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from tglm_dist.errors import InputError
from tglm_dist.tables.grid import Record, is_blank
from tglm_dist.tables.header import Header
from tglm_dist.tables.wanted import Holds

_BARE_NUMBER = re.compile(r"[,;\t| ]-?[0-9.]+[,;\t| ]").search
ROW_NAMES = (
    "Each row has one cell more than the header, and its first was read as a row name, as R writes them. "
    "If a number in each row holds a comma instead, put quotation marks around it."
)


def has_row_names(
    header: Header, places: list[int], first: list[Record], top: Sequence[str], name: str
) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table saves it.

    One cell too many can also be a delimiter at the end of each row, or an unquoted 1,5 in each.
    `first` are the first rows, and `top` the file's first lines as they were written.
    """
    # The names start again where a second file was joined on.
    first = list(itertools.takewhile(lambda record: list(record[1]) != header.rows[0], first))
    rows = [row for _, row in first]
    if not rows or any(len(row) != header.width + 1 for row in rows):
        return False
    names = [str(row[0]) for row in rows]
    if "" in names or len(set(names)) < len(names):
        return False
    written = [top[line - 1] for line, _ in first if line <= len(top)]
    quoted = bool(written) and all(line.startswith('"') for line in written)
    numbered = all(re.fullmatch(r"[0-9]{1,9}", each) for each in names)
    rising = numbered and len(names) > 1 and names == sorted(names, key=int)
    # How many more cells of each row make sense with row names than without.
    gain = (_misfits(header, rows, places) - _misfits(header, rows, [at + 1 for at in places])) / len(rows)
    if not is_blank(row[-1] for row in rows):
        return gain >= 0 if quoted or rising else len(rows) > 2 and gain >= 1
    if abs(gain) >= 0.5:
        return gain > 0
    # R quotes a row's number, and no other.
    if quoted and numbered and gain >= 0 and any(map(_BARE_NUMBER, written)):
        return True
    if gain <= 0 and not quoted and not rising:
        return False
    raise InputError(
        f"{name}, line {first[0][0]}: each row has one cell more than the header, which could be a row "
        "name at its start or an empty cell at its end; add a name for that column to the header"
    )


def _misfits(header: Header, rows: list[Sequence[object]], places: list[int]) -> int:
    """How many of the cells at these places are no answer within the bounds, or no id."""
    wanted, count = header.wanted, 0
    for row in rows:
        for held, question in zip(wanted.holds(row, places), wanted.questions, strict=True):
            count += held is not Holds.ANSWER and not (held is Holds.NOTHING and question.optional)
        count += wanted.id_column is not None and is_blank([row[places[-1]]])
    return count


def aligned(
    records: Iterable[Record], header: Header, places: list[int], row_names: bool, spaced: bool, name: str
) -> Iterator[Record]:
    """Drops row names. Refuses a row whose cells may have slid sideways, as they do after an unquoted 1,5."""
    width, last_wanted, first_width = header.width + row_names, max(places), None
    for line, row in records:
        if len(row) != width and not is_blank(row):
            if row_names and list(row) == header.rows[0]:
                continue
            # Extra empty cells prove nothing moved if they follow an answer, or if every row has them.
            harmless = last_wanted == width - 1 or first_width in (None, len(row))
            if row_names or spaced or (len(row) > width and not (harmless and is_blank(row[width:]))):
                raise InputError(
                    f"{name}, line {line}: {len(row)} cells under a header of {header.width}"
                    f"{' and row names' * row_names}; "
                    "put quotation marks around any cell that holds the delimiter"
                )
        if first_width is None and not is_blank(row):
            first_width = len(row)
        yield line, row[1:] if row_names else row
