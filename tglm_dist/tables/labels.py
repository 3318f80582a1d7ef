"""The ids in a roster. An agent is paid under its id, so one that may have been garbled is refused."""

import re
import unicodedata

from tglm_dist.study.cells import CellError
from tglm_dist.study.decoding import is_undecoded, latin_readings
from tglm_dist.tables.grid import Labelled

MAX_LABEL = 200
# A spreadsheet keeps 15 digits of a number.
_EXACT_BELOW = 10**15
_ROUNDED = "a spreadsheet has rounded this id; format the column as text and enter the ids again"


def read_label(cell: object) -> str | None:
    """None if the cell is empty. "Na" and "Null" are people's names, so nothing else counts as missing."""
    if isinstance(cell, Labelled):
        cell = cell.label or cell.value
    if cell is None:
        return None
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        if not abs(cell) < _EXACT_BELOW:
            raise CellError(_ROUNDED)
        return f"{cell:.15g}"
    if not isinstance(cell, str):
        raise CellError("this is a date or a truth value; format the column as text and enter the ids again")
    if is_undecoded(cell):
        if len(spellings := set(latin_readings(cell).values())) != 1:
            raise CellError(
                "this is not UTF-8, and code pages differ on what it says; "
                "name the file's with --encoding, such as --encoding cp1252"
            )
        cell = spellings.pop()
    label = unicodedata.normalize("NFC", re.sub("[\u200b\u2060\ufeff]", "", cell)).strip()
    if re.fullmatch(r"\d(?:[.,]\d+)?E\+\d+", label):
        raise CellError(_ROUNDED)
    if re.fullmatch(r"#(N/A|NAME\?|(REF|VALUE|NUM|NULL|DIV/0)!)", label):
        raise CellError("this is a spreadsheet's error, not an id; mend its formula")
    if re.search(r"[\x00-\x1f\x7f-\x9f]", label):
        raise CellError("this id has a tab, a line break or another control character in it; remove that")
    if len(label) > MAX_LABEL:
        raise CellError(f"an id has at most {MAX_LABEL} characters; shorten it")
    return label or None
