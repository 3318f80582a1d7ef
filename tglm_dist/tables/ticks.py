"""A tick-all question in a table: one cell that lists the ticks, or a column for each choice."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tglm_dist.study.cells import CellError, UnknownValueError, is_missing, numeral_of
from tglm_dist.study.kinds.ticks import Ticks
from tglm_dist.study.questions import fold
from tglm_dist.study.rows import Floats
from tglm_dist.study.vocabulary import Vocabulary, spellings, squash

_TICKED = ("1", "true", "yes", "y", "x", "checked", "selected", "ticked", "quoted", "mentioned", "✓", "✔")
_UNTICKED = ("0", "false", "no", "n", "unchecked", "not selected", "unticked", "not quoted", "not mentioned")
_MARKS = dict.fromkeys(_TICKED, 1.0) | dict.fromkeys(_UNTICKED, 0.0)
# What stands between the question and the choice, in Qualtrics' wording and in REDCap's labels.
_BETWEEN = re.compile("^(selectedchoice|choice=)")
_OTHER = re.compile(r"other\b", re.IGNORECASE).match
# Until `settle`: a declared code, and a choice's own name that could also mean unticked, such as "No".
CODED, _EITHER = -1.0, 2.0


class TickAll:
    """`ticks` gives, for each wanted column that is one of its ticks, the index of that level."""

    def __init__(self, element: Ticks, ticks: dict[int, int]) -> None:
        self.element, self.ticks = element, ticks
        self._levels = levels = element.levels or ()
        self._own = [Vocabulary(words) for words in zip(levels, element.choices, strict=True)]
        self._name, self._text = fold(element.name), squash(element.text or "")
        # REDCap writes a code in lower case, with _ for any other sign.
        self._exact = {f"___{re.sub('[^a-z0-9]', '_', fold(level))}": at for at, level in enumerate(levels)}
        for form in ("[{}]", "/{}", "_{}", ".{}", "___{}"):
            self._exact |= {form.format(fold(level)): at for at, level in enumerate(levels)}
        self._squashed: dict[str, set[int]] = {}
        for at, word in (*enumerate(levels), *enumerate(element.choices)):
            self._squashed.setdefault(squash(word), set()).add(at)
        self.listed = lru_cache(2**14)(self._listed)

    def locate(self, columns: Sequence[tuple[Sequence[str], str]]) -> tuple[dict[int, list[int]], bool]:
        """For each level, the columns that are its own, and whether only their numbering says so.

        Each column comes as the ways to read its title, and the wording under that.
        """
        found: dict[int, list[int]] = {}
        numbered: dict[int, list[int]] = {}
        signs: dict[int, str] = {}
        for place, (titles, wording) in enumerate(columns):
            rests = [rest for title in titles if (rest := self._after_name(title))]
            # The wording goes first, since Qualtrics numbers its columns in the order of their making.
            guesses = [self._worded(each) for each in (wording, *titles)]
            if rests and " - " in wording:
                guesses += [self._level(wording[dash.end() :]) for dash in re.finditer(" - ", wording)]
            guesses += [self._exact.get(rest, self._level(rest)) for rest in rests]
            if (level := next((each for each in guesses if each is not None), None)) is not None:
                found.setdefault(level, []).append(place)
                signs[place] = re.split(r"[^\W_]", rests[0])[0][:3] if rests else ""
            elif rests and not wording and (number := re.fullmatch("[_./]{1,3}([0-9]{1,4})", rests[0])):
                numbered.setdefault(int(number[1]) - 1, []).append(place)
        if len(found) < len(self._levels) and numbered.keys() == set(range(len(self._levels))):
            return numbered, True
        # Beside why/other there may be why_other, for what they wrote. Its fellows tell which is the tick.
        counts = Counter(signs.values())
        for level, places in found.items():
            most = max(counts[signs[place]] for place in places)
            found[level] = [place for place in places if counts[signs[place]] == most]
        return found, False

    def _after_name(self, title: str) -> str:
        """What follows the question's name, if a sign parts the two."""
        for folded in map(fold, spellings(title)):
            rest = folded.removeprefix(self._name)
            if rest != folded and rest and not rest[0].isalnum():
                return rest
        return ""

    def _worded(self, title: str) -> int | None:
        for key in map(squash, spellings(title)) if self._text else ():
            if key.startswith(self._text) and (level := self._level(key[len(self._text) :])) is not None:
                return level
        return None

    def _level(self, words: str) -> int | None:
        found = self._squashed.get(key, ()) if (key := _BETWEEN.sub("", squash(words))) else ()
        return min(found) if len(found) == 1 else None

    def _listed(self, cell: object) -> list[float]:
        """A number for each level, from a cell that lists the ticks."""
        return [math.nan if each is None else float(each == "yes") for each in self.element.split(cell)]

    def mark(self, level: int, cell: object) -> float:
        """The number for a cell in that level's own column, which tools fill with a mark or with its name."""
        values = numeral_of(cell).values
        text = f"{values[0]:.15g}" if len(values) == 1 else fold(str(cell))
        if self._own[level].find(cell if isinstance(cell, str) else text) or self._own[level].find(text):
            return _EITHER if _MARKS.get(text) == 0 else 1.0
        if is_missing(cell):
            return math.nan
        if text not in _MARKS:
            # SurveyMonkey puts what they wrote in place of the tick.
            if not values and _OTHER(self.element.choices[level]):
                return 1.0
            raise UnknownValueError("this is neither a tick nor its column's choice; write 1 or 0")
        return _MARKS[text]

    def holds(self, level: int, cell: object, listing: bool) -> bool:
        """Whether the cell can be read in that layout."""
        try:
            _ = self.listed(cell) if listing else self.mark(level, cell)
        except CellError:
            return False
        return True

    def settle(self, rows: Floats, spread: bool) -> None:
        """Decides in place what empty cells meant. rows: (n, wanted columns)."""
        block = rows[:, list(self.ticks)]
        writes_zeros, coded = bool((block == 0).any()), (block == CODED).any(axis=1)
        block[block == _EITHER] = float(not writes_zeros)
        block[block == CODED] = math.nan
        if len(self.ticks) == len(self._levels):
            none, blank = ~(block == 1).any(axis=1), np.isnan(block).all(axis=1)
            # Where there is a way to say "none", no ticks is no answer. Else it may be one.
            absent = none & (coded | bool(self.element.exclusive))
            if self.element.optional or writes_zeros or not spread:
                absent |= blank
            block[np.isnan(block)] = 0
            block[absent] = math.nan
        rows[:, list(self.ticks)] = block
