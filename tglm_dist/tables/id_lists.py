"""The ids that a panel vouches for: its export, or a file with one id to a line."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from tglm_dist.errors import InputError
from tglm_dist.study.cells import CellError
from tglm_dist.tables.labels import read_label
from tglm_dist.tables.opening import open_table
from tglm_dist.tables.wanted import Wanted

_COLUMNS = ("Participant id", "PROLIFIC_PID", "id")
_MAX_BARE_BYTES = 2**23


def read_ids(path: Path, id_column: str | None = None, sheet: str | None = None) -> list[str]:
    """Each once, in the file's order."""
    if id_column is None and (bare := _one_to_a_line(path)):
        return list(dict.fromkeys(bare))
    lacking = []
    for column in [id_column] if id_column else _COLUMNS:
        try:
            return list(dict.fromkeys(_column(path, column, sheet)))
        except InputError as error:
            if "--id-column" not in str(error):
                raise
            lacking.append(error)
    raise lacking[0]


def _column(path: Path, name: str, sheet: str | None) -> list[str]:
    ids = []
    with open_table(path, Wanted((), name), None, sheet, None) as grid:
        for chunk in grid.chunks():
            for line, cell in zip(chunk.lines, chunk.columns[0], strict=True):
                try:
                    ids.append(read_label(cell))
                except CellError as error:
                    raise grid.error(line, name, str(error)) from None
    return list(filter(None, ids))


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
