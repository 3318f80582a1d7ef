"""The columns to find in a table: what may head them, and what may stand in them."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, IntEnum
from functools import lru_cache

from tglm_dist.study.cells import CellError, Levels, is_missing, numeral_of, to_numeral
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.kinds.ticks import Ticks
from tglm_dist.study.questions import Question
from tglm_dist.study.vocabulary import Vocabulary, spellings, squash
from tglm_dist.tables.ticks import TickAll

_LONGEST_TITLE = 4000
# Stata cuts a variable's label at 80 bytes, and others later.
_CUT_TITLE = 70
_CODE_FIRST = re.compile(
    r"\s*[\[(]?(.{1,200}?)(?:[.:)\]|]\s|\s[-–—|]\s|\s*[\r\n])\s*(\S.*)", re.DOTALL
).fullmatch
_CODE_LAST = re.compile(r"(.*[?:.])\s*[\[(]([^\[(]{1,200})[\])]\s*", re.DOTALL).fullmatch
# What Qualtrics adds to the wording of a question that also has a box for "other".
_SELECTED = " - Selected Choice"


class Match(IntEnum):
    """How a title names a column, the surest way first."""

    # Letter for letter. R's row numbers are headed X, which is not the x beside them.
    SPELLED = -1
    NAME = 0
    NEAR_NAME = 1
    TEXT = 2
    NAME_AND_QUESTION = 3
    # As in "age: child", which may be another question altogether.
    NAME_AND_REMARK = 4
    # The start of a wording, which the items of a grid share.
    CUT_TEXT = 5


class Holds(Enum):
    ANSWER = "answer"
    OUTLIER = "outlier"
    NOTHING = "nothing"
    OTHER = "other"


class Wanted:
    """Some questions, and after them a roster's column of ids. `elements` are the study's, if it has any."""

    def __init__(
        self, questions: Sequence[Question], id_column: str | None = None, elements: Sequence[Element] = ()
    ) -> None:
        self.questions = questions
        self.id_column = id_column
        self.names = [question.name for question in questions] + ([] if id_column is None else [id_column])
        # By each of its ticks' indexes.
        self.tick_alls: dict[int, TickAll] = {}
        names = dict(enumerate(self.names))
        texts = {at: [each.text or ""] for at, each in enumerate(questions)}
        indexes = {name: at for at, name in enumerate(self.names)}
        for element in elements:
            own = {indexes[each.name]: at for at, each in enumerate(element.places) if each.name in indexes}
            stems = (element.name, getattr(element, "text", None) or "")
            if isinstance(element, Ticks) and own:
                self.tick_alls |= dict.fromkeys(own, TickAll(element, own))
                for at in own:
                    del names[at], texts[at]
                # The one cell that lists them all is looked for as the first.
                names[min(own)], texts[min(own)] = stems[0], [stems[1]]
                continue
            for at in (at for at in own if self.names[at] != element.name):
                texts[at] += map("".join, itertools.product(stems, filter(None, (names[at], *texts[at]))))
        self._titles = names
        self._indexes, self._names = list(names), Vocabulary(list(names.values()))
        self._texts: dict[str, set[int]] = {}
        for at, each in texts.items():
            for key in filter(None, map(squash, each)):
                self._texts.setdefault(key, set()).add(at)
        self._levels = [each.levels and Levels(each.levels, each.labels) for each in questions]
        self.may_be_empty = id_column is None and all(question.optional for question in questions)
        self.match = lru_cache(4096)(self._match)

    def _match(self, title: str) -> tuple[Match, int] | None:
        """The one column that this title names, by its index."""
        if len(title) > _LONGEST_TITLE:
            return None
        if len(found := self._named(title)) == 1:
            if unicodedata.normalize("NFC", title).strip() == self._titles[min(found)]:
                return Match.SPELLED, min(found)
            return Match.NAME if self._names.exactly(title) else Match.NEAR_NAME, min(found)
        if len(found := self._worded(title)) == 1:
            return Match.TEXT, min(found)
        first, last = _CODE_FIRST(title), _CODE_LAST(title)
        for code, rest in (*([first.group(1, 2)] if first else []), *([last.group(2, 1)] if last else [])):
            worded = self._worded(rest)
            if len(found := self._named(code)) == 1:
                asks = found == worded or "?" in rest or len(rest.split()) > 3
                return Match.NAME_AND_QUESTION if asks else Match.NAME_AND_REMARK, min(found)
            # A number, as in "Q3. How old are you?". Words in its place could change the question.
            if len(worded) == 1 and re.fullmatch(r"\S*\d\S*", code):
                return Match.NAME_AND_QUESTION, min(worded)
        if len(found := self._begun(title)) == 1:
            return Match.CUT_TEXT, min(found)
        return None

    def _named(self, title: str) -> set[int]:
        return {self._indexes[at] for at in self._names.find(title)}

    def _worded(self, title: str) -> set[int]:
        keys = {squash(each.removesuffix(_SELECTED)) for each in spellings(title)} if self._texts else set()
        return {at for key in keys for at in self._texts.get(key, ())}

    def _begun(self, title: str) -> set[int]:
        """The wordings that the title is cut from. One that ends as a question does was not cut."""
        if len(title) < _CUT_TITLE or title.rstrip().endswith(("?", "？", ":")):
            return set()
        first = _CODE_FIRST(title)
        titles = [title, first[2]] if first and re.fullmatch(r"\S*\d\S*", first[1]) else [title]
        keys = (squash(spelling) for each in titles for spelling in spellings(each))
        starts = tuple(key for key in keys if 2 * len(key) > _CUT_TITLE)
        return {at for text, own in self._texts.items() if text.startswith(starts) for at in own}

    def holds(self, row: Sequence[object], places: Sequence[int]) -> list[Holds]:
        """What a row would hold for each question, were its cells at these places."""
        cells = (row[place] if 0 <= place < len(row) else None for place in places[: len(self.questions)])
        return [self.judge(index, cell) for index, cell in enumerate(cells)]

    def judge(self, index: int, cell: object) -> Holds:
        question, levels = self.questions[index], self._levels[index]
        if (tick_all := self.tick_alls.get(index)) and not is_missing(cell):
            fits = any(tick_all.holds(tick_all.ticks[index], cell, listing) for listing in (False, True))
            return Holds.ANSWER if fits else Holds.OTHER
        if levels and not set(getattr(question, "numbers", None) or ()).isdisjoint(numeral_of(cell).values):
            return Holds.ANSWER
        try:
            if levels:
                return Holds.NOTHING if levels.index(cell) is None else Holds.ANSWER
            if is_missing(cell):
                return Holds.NOTHING
            low, high = question.bounds
            inside = any(low <= value <= high for value in to_numeral(question, cell).values)
        except CellError:
            return Holds.OTHER
        return Holds.ANSWER if inside else Holds.OUTLIER
