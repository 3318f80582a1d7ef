"""From lines to rows, so that no quotation mark can swallow a row in silence."""

import csv
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from tglm_dist.errors import InputError
from tglm_dist.tables.grid import Record
from tglm_dist.tables.header import Header
from tglm_dist.tables.wanted import Holds

_LINES_AT_ONCE = 32
_CLOSE_IT = "close the quotation mark, and double any inside the cell"


def unescaped(line: str) -> str:
    """A line with \\" for a quotation mark, as R and databases write it, in the standard form."""
    return re.sub(r'\\\\|\\"', lambda found: '""' if found[0] == '\\"' else found[0], line)


class Splitter:
    def __init__(self, name: str, delimiter: str, header: Header, places: Sequence[int]) -> None:
        self.notes: list[str] = []
        self._noted = False
        self._name, self._delimiter, self._header, self._places = name, delimiter, header, places
        # The lines of the row being read, and those put back to be read again.
        self._taken: list[str] = []
        self._again: deque[str] = deque()

    def records(self, lines: Iterator[str], line: int) -> Iterator[Record]:
        """The rows in `lines`, the first of which has the number `line`."""
        taken, width = self._taken, self._header.width
        reader = self._reader(lines)
        while True:
            if not self._again:
                batch = list(itertools.islice(lines, _LINES_AT_ONCE))
                # Most lines have no quotation mark, and so need no watching.
                if '"' not in (text := "".join(batch)) and 0 < len(text) < csv.field_size_limit():
                    yield from enumerate(
                        csv.reader(batch, delimiter=self._delimiter, skipinitialspace=True), line
                    )
                    line += len(batch)
                    continue
                self._again.extend(batch)
            taken.clear()
            row: list[str] | None
            try:
                row = next(reader)
            except StopIteration:
                return
            except csv.Error:
                row = None
            if row is None or len(taken) > 1 or len(row) != width:
                # A backslash is an escape only where the row makes no sense otherwise: paths end in one.
                if any('\\"' in each for each in taken):
                    row, reader = self._escaped(lines, row), self._reader(lines)
                if row is None:
                    raise InputError(
                        f"{self._name}, line {line}: a quoted cell does not end at a delimiter, or has over "
                        f"{csv.field_size_limit():,} characters; {_CLOSE_IT}"
                    )
                self._check_quotes(row, line)
            yield line, row
            line += len(taken)

    def _reader(
        self, lines: Iterator[str], rewrite: Callable[[str], str] | None = None
    ) -> Iterator[list[str]]:
        def feed() -> Iterator[str]:
            while line := self._again.popleft() if self._again else next(lines, ""):
                self._taken.append(line)
                yield rewrite(line) if rewrite else line

        # Without `strict`, a stray quotation mark would run on to the next one, wherever that is.
        return csv.reader(feed(), delimiter=self._delimiter, skipinitialspace=True, strict=True)

    def _reread(self, lines: Iterator[str], rewrite: Callable[[str], str] | None) -> list[str] | None:
        self._again.extendleft(reversed(self._taken))
        self._taken.clear()
        try:
            return next(self._reader(lines, rewrite))
        except csv.Error:
            return None

    def _escaped(self, lines: Iterator[str], plain: list[str] | None) -> list[str] | None:
        """The row with backslashes as escapes, unless it is no better for that."""
        width, plain_lines = self._header.width, len(self._taken)
        row = self._reread(lines, unescaped)
        if row is not None and (
            plain is None
            or (len(self._taken), abs(len(row) - width)) < (plain_lines, abs(len(plain) - width))
        ):
            return row
        return self._reread(lines, None)

    def _check_quotes(self, row: list[str], line: int) -> None:
        """Refuses a quoted cell that holds what would be rows or cells, were its two marks just text."""
        width, tabs = self._header.width, self._delimiter == "\t"
        if len(self._taken) == 1:
            if tabs and len(row) < width == self._taken[0].count("\t") + 1:
                raise InputError(
                    f"{self._name}, line {line}: a quoted cell runs over its neighbours; {_CLOSE_IT}"
                )
            return
        split = [[cell.strip(' "\r\n') for cell in each.split(self._delimiter)] for each in self._taken]
        full = [cells for cells in split if len(cells) >= width]
        cause = f"a quoted cell runs on to line {line + len(split) - 1}, over what look like rows"
        if (tabs and len(full) > 1) or sum(map(self._has_answers, split)) > 1 or self._have_like_ids(full):
            raise InputError(f"{self._name}, line {line}: {cause}; {_CLOSE_IT}")
        if not self._header.wanted.questions and len(full) == len(split) and not self._noted:
            self._noted = True
            self.notes.append(
                f"On line {line}, {cause}. It was read as one cell. If they are rows, {_CLOSE_IT}."
            )

    def _has_answers(self, cells: list[str]) -> bool:
        """By a majority, which only one line of a row can have. Text may hold delimiters on either side."""
        spare = len(cells) - self._header.width
        for shift in {0, max(spare, 0)} if len(cells) > max(self._places) else ():
            held = self._header.wanted.holds(cells, [place + shift for place in self._places])
            if Holds.ANSWER in held and 2 * held.count(Holds.OTHER) < len(held):
                return True
        return False

    def _have_like_ids(self, rows: list[list[str]]) -> bool:
        """Whether two lines have a number, a code or an address where a roster has its ids."""
        if self._header.wanted.id_column is None:
            return False
        ids = [cells[self._places[-1]] for cells in rows]
        return any(
            sum(re.fullmatch(form, each) is not None for each in ids) > 1
            for form in (r"[^\s@]+@[^\s@]+", r"\d+", r"(?=.*\d)(?=.*[^\W\d])[\w-]+")
        )
