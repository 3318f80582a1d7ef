"""One question on a terminal, asked until it has an answer that can be used. All goes to stderr."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np
import typer

from tglm_dist.cli.output import note
from tglm_dist.errors import InputError
from tglm_dist.study.answers import read_answer
from tglm_dist.study.cells import CellError
from tglm_dist.study.kinds.element import DECLINED, Asked
from tglm_dist.study.numerals import read_numeral
from tglm_dist.study.questions import Place, fold

_DECLINE = "skip"
_NOTHING = "none"


def wrapped(text: str, indent: str = "") -> str:
    return "\n".join(
        textwrap.fill(line, 90, initial_indent=indent, subsequent_indent=indent) for line in text.split("\n")
    )


class Prompt:
    """Asks for the places of an element that are answered together: one, or all the ticks of a tick-all."""

    def __init__(self, element: Asked, places: Sequence[Place], whole: bool) -> None:
        self._element, self._places, self._whole = element, places, whole
        self._several = len(places) > 1

    def ask(
        self, choices: Sequence[tuple[str, str]], unit: str | None, cost: str, problem: str | None
    ) -> list[object]:
        """A value for each place. `choices` are levels and labels as shown; `cost` is that of declining."""
        # Numbers beside choices that are numbers themselves would make a reply ambiguous.
        numbered = not any(read_numeral(label).values for _, label in choices)
        known: dict[str, str | None] = {fold(label): level for level, label in choices}
        for number, (level, label) in enumerate(choices, 1):
            note(f"  {number}) {label}" if numbered else f"  - {label}")
            known |= {str(number): level} if numbered else {}
        own = {*known, *(fold(level) for level, _ in choices)}
        if self._element.optional:
            is_listed = numbered and choices
            key = str(len(choices) + 1) if is_listed else _DECLINE if _DECLINE not in own else "--"
            note(f"  {key}) {DECLINED}" if is_listed else f"  If you prefer not to say, type {key}.")
            if cost:
                note(f"  {cost}")
            known |= {key: None} | ({} if _DECLINE in own else {_DECLINE: None})
        if self._several:
            nothing = (
                "" if self._element.broken(np.zeros((1, len(self._places))))[0] else f", or type {_NOTHING}"
            )
            note(wrapped(f"Put commas between your choices{nothing}.", "  "))
        prompt = "Your choice" + "s" * self._several if choices else self._range().capitalize()
        while True:
            if problem:
                note(f"  {problem}")
            text = typer.prompt(prompt + (f" ({unit})" if unit else ""), err=True)
            is_one = not self._several or fold(text) in known
            pieces = (
                [text] if is_one else re.split(r"[,;\s]+" if _is_digits(text) else "[,;]", text.strip(" ,;"))
            )
            if choices and numbered and any(_is_digits(each) and fold(each) not in known for each in pieces):
                problem = "There is no choice with that number."
                continue
            answers = [known.get(fold(each), each) for each in pieces]
            try:
                values = self._spread([] if fold(text) == _NOTHING and _NOTHING not in own else answers, text)
            except CellError as error:
                problem = str(error).capitalize()
                continue
            if not (problem := self.problem(values)):
                return values

    def _spread(self, answers: Sequence[str | None], text: str) -> list[object]:
        if not self._several:
            return [answers[0] if answers else text]
        if None not in answers:
            return list(self._element.split(answers))
        if len(answers) > 1:
            raise CellError(f"'{DECLINED}' goes alone.")
        return [None] * len(self._places)

    def read(self, values: Sequence[object]) -> list[float]:
        return [read_answer(place, value) for place, value in zip(self._places, values, strict=True)]

    def problem(self, values: Sequence[object]) -> str | None:
        try:
            numbers = self.read(values)
        except InputError as error:
            return str(error)
        if self._several:
            return f"Please {self._element.rule}." if self._element.broken(np.array([numbers]))[0] else None
        low, high = self._places[0].bounds
        if numbers[0] < low or numbers[0] > high:
            return f"Give {self._range()}. If yours is beyond that, give the nearer end."
        return f"Give {self._range()}." if self._whole and numbers[0] % 1 > 0 else None

    def _range(self) -> str:
        low, high = self._places[0].bounds
        return f"a {'whole ' * self._whole}number from {low:.15g} to {high:.15g}"


def _is_digits(text: str) -> bool:
    return re.fullmatch(r"[\d,;\s]+", text) is not None
