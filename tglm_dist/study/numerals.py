"""Numbers as people write them: with a decimal point or comma, thousands separators and a currency sign."""

import math
import re
import unicodedata
from typing import Literal, NamedTuple

from tglm_dist.study.decoding import is_undecoded, readings

Mark = Literal[".", ","]

_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "－": "-", "＋": "+", "．": ".", "，": ",", "’": "'", "٬": "'"}
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u061c\u200b\u200e\u200f\u2060\ufeff", "")
)


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{separator} '])\d{{3}}(?:(?P=by)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if separator == "," else ""
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?:(?P<plain>\d*)|(?P<grouped>{grouped}{lakhs}))"
        rf"(?:[{mark}](?P<fraction>\d*))?(?(grouped)|(?P<exponent>[eE][+-]?\d+)?)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_WITH_UNIT = re.compile(r"([+-]?)([^\w\s.,٫+-]?) ?([+-]?[\d.,٫][^$]*?) ?([^\w\s.,٫]?)")


class Numeral(NamedTuple):
    """The value of some text if the decimal mark is a point, and if it is a comma. None: not a number."""

    by_point: float | None
    by_comma: float | None
    currency: str = ""

    def by(self, mark: Mark) -> float | None:
        return self.by_point if mark == "." else self.by_comma

    @property
    def values(self) -> list[float]:
        """The different values it can have, the one nearest to zero first. 1,234 has two."""
        return sorted({value for value in (self.by_point, self.by_comma) if value is not None}, key=abs)


def read_numeral(text: str) -> Numeral:
    if is_undecoded(text):
        # A no-break space or a euro sign, which the Windows code pages have in the same place.
        text = readings(text, ("cp1252",)).get("cp1252", "")
    text = text.translate(_SIGNS).strip()
    if not text.isascii():
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    currency = ""
    if unit := _WITH_UNIT.fullmatch(text):
        sign, before, number, after = unit.groups()
        if len(before + after) == 1 and unicodedata.category(before + after) == "Sc":
            text, currency = sign + number, before + after
    # The Arabic decimal separator is never for thousands.
    return Numeral(_value(text.replace("٫", "."), "."), _value(text, ","), currency)


def settle(numeral: Numeral, bounds: tuple[float, float], whole: bool) -> float | None:
    """The value of one typed answer, which has no column to go by. None if 1,234 could be either.

    The page has the same rule, and both run proto/number-vectors.json.
    """
    if len(numeral.values) == 1:
        return numeral.values[0]
    (decimals, thousands), (low, high) = numeral.values, bounds
    reach, round_number = max(abs(low), abs(high)), decimals.is_integer()
    # Nobody types 45,000 for 45, though a script may well print 45.000.
    if round_number and decimals == numeral.by_comma:
        return thousands
    if low <= thousands <= high and (not low <= decimals <= high or (whole and not round_number)):
        return thousands
    return decimals if abs(thousands) >= 10 * reach and (reach < 1000 or not round_number) else None


def _value(text: str, mark: Mark) -> float | None:
    match = _GRAMMARS[mark].fullmatch(text)
    if match is None:
        return None
    whole = re.sub(r"\D", "", match["grouped"]) if match["grouped"] else match["plain"]
    value = float(f"{match['sign']}{whole}.{match['fraction'] or 0}{match['exponent'] or ''}")
    return value if math.isfinite(value) else None
