"""Tick all that apply. Each level has a place of its own, which holds 1 if it was ticked."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tglm_dist.study.cells import CellError, Levels
from tglm_dist.study.conditions import Floats, Mask
from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds.choice import Levelled
from tglm_dist.study.kinds.element import DECLINED, NO_YES
from tglm_dist.study.questions import Labels, level_named

# Between the levels in one cell, in the order in which they are tried. ODK writes spaces.
_SEPARATORS = (";", "|", "\n", ",", " ")


class Ticks(Levelled):
    kind = "ticks"
    KNOWN_BY = ("multiple",)
    CALLED = "a question with multiple = true"

    multiple: Literal[True]
    """Lets a respondent tick several levels."""
    exclusive: Labels = ()
    """Levels such as "none of these", which can only be ticked alone and are never shuffled. With one,
    respondents must tick something."""
    max_ticks: int | None = Field(default=None, ge=1, strict=True)
    """The most levels that a respondent may tick."""

    @model_validator(mode="after")
    def _exclusive_are_levels(self) -> Self:
        self._spell("exclusive", self.shuffled_names)
        return self

    @property
    def held(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.fixed, *self.exclusive)))

    @property
    def _alone(self) -> list[bool]:
        return [level in self.exclusive for level in self.levels or ()]

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        shared = super()._places(scope)[0] | {"levels": NO_YES, "labels": None, "help": None}
        shared |= {"numbers": (0.0, 1.0), "indicates": True}
        return [
            shared | {"name": f"{self.name}[{level}]", "text": label, "alone": alone}
            for level, label, alone in zip(self.levels or (), self.choices, self._alone, strict=True)
        ]

    def _otherwise(self, value: float | str | tuple[str, ...]) -> list[float]:
        if not isinstance(value, str | tuple):
            raise ValueError("list the levels that count as ticked, or write [] for none")
        levels = self.levels or ()
        ticked = {
            level_named(self.name, levels, each) for each in ([value] if isinstance(value, str) else value)
        }
        return [float(at in ticked) for at in range(len(levels))]

    def complete(self, answers: Floats) -> None:
        if not (absent := np.isnan(answers)).all():
            answers[absent] = 0

    def name_of(self, at: int) -> str:
        return self.name

    def broken(self, answers: Floats) -> Mask:
        absent, count = np.isnan(answers), (answers == 1).sum(axis=1)
        wrong = (answers[:, self._alone] == 1).any(axis=1) & (count > 1)
        wrong |= count > (self.max_ticks or math.inf)
        # Where there is a way to say "none", no ticks at all is no answer.
        wrong |= (count == 0) & bool(self.exclusive)
        return np.asarray((wrong | absent.any(axis=1)) & ~absent.all(axis=1))

    @property
    def rule(self) -> str:
        most = f"at most {self.max_ticks}" if self.max_ticks else "all"
        alone = f", or else {' or '.join(map(repr, self.exclusive))} alone" if self.exclusive else ""
        return f"tick {most} that apply{alone}"

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        alone, width = np.array(self._alone), len(self.places)
        # A first tick, and unless that one stands alone, some more.
        ranks = rng.random((n, width)).argsort(axis=1)
        is_alone = (ranks[:, alone] == 0).any(axis=1)[:, None]
        ticks = (ranks == 0) | ((rng.random((n, width)) < 0.3) & ~alone & ~is_alone)
        return np.asarray(ticks & (ranks < (self.max_ticks or width)), np.float64)

    def split(self, value: object) -> Sequence[object]:
        levels = Levels(self.levels or (), self.labels)
        if isinstance(value, Iterable) and not isinstance(value, str):
            ticked = {levels.index(each) for each in value} - {None}
        elif not (ticked := _in_one_cell(levels, value)) and (self.optional or self.exclusive):
            return [None] * len(self.choices)
        return [NO_YES[at in ticked] for at in range(len(self.choices))]

    def said(self, answers: Sequence[float], language: str | None = None) -> str:
        ticked = [
            label for label, answer in zip(self.choices_in(language), answers, strict=True) if answer == 1
        ]
        return DECLINED if math.isnan(answers[0]) else "; ".join(ticked) or "none"

    def described(self) -> list[str]:
        return [", ".join(self._listed()), self.rule, *self._terms()]


def _in_one_cell(levels: Levels, value: object) -> set[int | None]:
    # To the reader of one level, 1,2 is a number with decimals.
    is_list = isinstance(value, str) and re.fullmatch(r"\d+(,\d+)+", value.strip())
    try:
        if not is_list:
            return {levels.index(value)} - {None}
    except CellError:
        if not isinstance(value, str):
            raise
    for separator in _SEPARATORS:
        if (ticked := _cut(levels, str(value).split(separator), separator)) is not None:
            return ticked - {None}
    return {levels.index(value)}


def _cut(levels: Levels, pieces: list[str], separator: str) -> set[int | None] | None:
    """The levels that the pieces make up, longest first, since a level can hold the separator itself."""
    ticked, start = set(), 0
    while start < len(pieces):
        for stop in range(min(len(pieces), start + 20), start, -1):
            text = separator.join(pieces[start:stop])
            if stop == start + 1 or not re.fullmatch(r"[\d\s,]*", text):
                try:
                    ticked.add(levels.index(text))
                    break
                except CellError:
                    continue
        else:
            return None
        start = stop
    return ticked
