"""Asking a study's questions on a terminal. Everything here goes to stderr."""

import math
import textwrap
from collections.abc import Mapping

import typer

from tglm_dist.cli.output import note
from tglm_dist.client.results import Offer
from tglm_dist.errors import InputError
from tglm_dist.study.answers import by_place, read_answer
from tglm_dist.study.numerals import read_numeral
from tglm_dist.study.questions import Question, fold

_DECLINE = "skip"
_DECLINED = "Prefer not to say"


def wrapped(text: str, indent: str = "") -> str:
    return "\n".join(
        textwrap.fill(line, 90, initial_indent=indent, subsequent_indent=indent) for line in text.split("\n")
    )


def interview(offer: Offer, given: Mapping[str, object], confirm: bool) -> dict[str, object]:
    """An answer to every question that is not attested. A given one that cannot be used is asked again."""
    questions, answers = offer.study.questions, by_place(offer.study, given)
    asked = [at for at, each in enumerate(questions) if at in answers or each.name not in offer.attested]
    for number, at in enumerate(asked, 1):
        problem = _problem(offer, questions[at], answers[at]) if at in answers else None
        if at not in answers or problem:
            answers[at] = _ask(offer, at, f"{number} of {len(asked)}. ", problem)
    while confirm:
        note("\nYour answers:")
        for number, at in enumerate(asked, 1):
            note(f"  {number}. {_heading(questions[at])}  {_shown(questions[at], answers[at])}")
        reply = typer.prompt(
            "Send them under these terms? [y/N, or a number to change]", "n", show_default=False, err=True
        )
        places = {str(number): at for number, at in enumerate(asked, 1)}
        if (reply := fold(reply)) in places:
            answers[places[reply]] = _ask(offer, places[reply])
        elif reply in ("n", "no"):
            raise typer.Abort
        else:
            confirm = reply not in ("y", "yes")
    return {questions[at].name: answer for at, answer in answers.items()}


def _ask(offer: Offer, at: int, number: str = "", problem: str | None = None) -> object:
    question = offer.study.questions[at]
    note("\n" + wrapped(number + _heading(question)))
    if at in offer.study.marked:
        note("  Extra private.")
    if question.help:
        note(wrapped(question.help, "  "))
    # Numbers beside choices that are numbers themselves would make a reply ambiguous.
    numbered = not any(read_numeral(choice).values for choice in question.choices)
    choices: dict[str, str | None] = {}
    for place, (level, label) in enumerate(zip(question.levels or (), question.choices, strict=True), 1):
        note(f"  {place}) {label}" if numbered else f"  - {label}")
        choices |= {str(place): level} if numbered else {}
    prompt = "Your choice" if question.levels else _range(offer, question).capitalize()
    prompt += f" ({question.unit})" if question.unit else ""
    if question.optional:
        own = set(map(fold, (*question.choices, *(question.levels or ()))))
        key = str(len(choices) + 1) if choices else _DECLINE if _DECLINE not in own else "--"
        note(f"  {key}) {_DECLINED}" if choices else f"  If you prefer not to say, type {key}.")
        if at in offer.study.paid.declinable:
            note("  Without this answer you get the lowest payment.")
        choices |= {key: None} | ({} if _DECLINE in own else {_DECLINE: None})
    while True:
        if problem:
            note(f"  {problem}")
        text = typer.prompt(prompt, err=True)
        answer = choices.get(fold(text), text)
        if question.levels and numbered and text.strip().isdigit() and fold(text) not in choices:
            problem = "There is no choice with that number."
        elif not (problem := _problem(offer, question, answer)):
            return answer


def _problem(offer: Offer, question: Question, answer: object) -> str | None:
    try:
        value = read_answer(question, answer)
    except InputError as error:
        return str(error)
    low, high = question.bounds
    if value < low or value > high:
        return f"Give {_range(offer, question)}. If yours is beyond that, give the nearer end."
    if question.name in offer.study.whole and value % 1 > 0:
        return f"Give {_range(offer, question)}."
    return None


def _range(offer: Offer, question: Question) -> str:
    low, high = question.bounds
    return f"a {'whole ' * (question.name in offer.study.whole)}number from {low:.15g} to {high:.15g}"


def _heading(question: Question) -> str:
    return question.text or question.name


def _shown(question: Question, answer: object) -> str:
    if math.isnan(value := read_answer(question, answer)):
        return _DECLINED
    return question.choices[int(value)] if question.levels else f"{value:.15g} {question.unit or ''}".strip()
