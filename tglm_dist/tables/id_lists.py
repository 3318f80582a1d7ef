"""The ids that a panel vouches for: its export, or a file with one id to a line."""

import codecs
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tglm_dist.errors import InputError
from tglm_dist.study.cells import CellError
from tglm_dist.study.vocabulary import squash
from tglm_dist.tables.grid import Labelled
from tglm_dist.tables.labels import read_label
from tglm_dist.tables.opening import open_table
from tglm_dist.tables.wanted import Wanted

_Reader = Callable[[object], str | None]

_COLUMNS = ("Participant id", "PROLIFIC_PID", "id")
_MAX_BARE_BYTES = 2**23
# Prolific's column, and Mechanical Turk's.
_STATUS_COLUMNS = ("Status", "AssignmentStatus")
# The participant withdrew, or the panel does not count the submission.
_UNCOUNTED = {
    "returned": "returned",
    "rejected": "rejected",
    "timedout": "timed out",
    "screenedout": "screened out",
}


class PanelList(NamedTuple):
    # Each once, in the file's order.
    ids: list[str]
    # How many more the file has, by the status for which they do not count.
    uncounted: Counter[str]


def read_list(path: Path, id_column: str | None = None, sheet: str | None = None) -> PanelList:
    """An id with several rows counts if any of them does."""
    if id_column is None and (bare := _one_to_a_line(path)):
        return PanelList(list(dict.fromkeys(bare)), Counter())
    ids = _first_column(path, [id_column] if id_column else _COLUMNS, sheet, read_label)
    try:
        statuses = _first_column(path, _STATUS_COLUMNS, sheet, _read_status)
    except _NoColumn:
        statuses = {}
    reasons = {line: _UNCOUNTED.get(status) for line, status in statuses.items()}
    counted = dict.fromkeys(each for line, each in ids.items() if not reasons.get(line))
    others = {each: why for line, each in ids.items() if each not in counted and (why := reasons[line])}
    return PanelList(list(counted), Counter(others.values()))


def _read_status(cell: object) -> str:
    return squash(str(cell.label if isinstance(cell, Labelled) else cell))


class _NoColumn(InputError):
    pass


def _first_column(path: Path, names: Sequence[str], sheet: str | None, read: _Reader) -> dict[int, str]:
    lacking = []
    for name in names:
        try:
            return _column(path, name, sheet, read)
        except InputError as error:
            if "--id-column" not in str(error):
                raise
            lacking.append(error)
    raise _NoColumn(str(lacking[0]))


def _column(path: Path, name: str, sheet: str | None, read: _Reader) -> dict[int, str]:
    """Its cells that are not empty, by line."""
    cells = {}
    with open_table(path, Wanted((), name), None, sheet, None) as grid:
        for chunk in grid.chunks():
            for line, cell in zip(chunk.lines, chunk.columns[0], strict=True):
                try:
                    cells[line] = read(cell)
                except CellError as error:
                    raise grid.error(line, name, str(error)) from None
    return {line: cell for line, cell in cells.items() if cell}


def _one_to_a_line(path: Path) -> list[str]:
    """Empty unless the file is that, with no heading."""
    with suppress(OSError, UnicodeError), path.open("rb") as file:
        if len(content := file.read(_MAX_BARE_BYTES + 1)) <= _MAX_BARE_BYTES:
            is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            lines = content.decode("utf-16" if is_wide else "utf-8-sig").splitlines()
            ids = list(filter(None, (line.strip(' \t\u00a0\u200b\x1a"') for line in lines)))
            is_headed = ids and any(Wanted((), name).match(ids[0]) for name in _COLUMNS)
            if not is_headed and all(re.fullmatch(r"[\w.@-]+", each) for each in ids):
                return ids
    return []
