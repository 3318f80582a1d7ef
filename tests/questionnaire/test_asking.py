"""The terminal agent's questions, answered as a person would type."""

from types import SimpleNamespace

import pytest
import typer
from typer.testing import CliRunner

from tests.questionnaire.surveys import questionnaire
from tglm_dist.cli.agent.asking import interview

QUESTIONS = [
    {
        "name": "hours",
        "text": "How long do you sleep?",
        "help": "On a usual night.",
        "unit": "hours",
        "min": 2,
        "max": 14,
    },
    {"name": "shift", "levels": ["3", "1", "2"], "labels": ["Days", "Evenings", "Nights"]},
    {"name": "children", "levels": ["0", "1", "2"]},
    {"name": "age", "min": 18, "max": 80, "whole": True},
]
STUDY = questionnaire(
    [{"family": "linear", "formula": "hours ~ shift"}], ["shift", "age"], questions=QUESTIONS
)


def typed(lines, given=None, attested=()):
    offer = SimpleNamespace(study=STUDY, attested=dict.fromkeys(attested))
    with CliRunner().isolation("\n".join(lines) + "\n") as (_, errors, _):
        return interview(offer, given or {}, confirm=True), errors.getvalue().decode()


def test_it_shows_the_wording_numbers_the_choices_and_recaps():
    answers, shown = typed(["7,5", "1", "1", "skip", "y"])
    assert answers == {"hours": "7,5", "shift": "3", "children": "1", "age": None}
    for text in (
        "1 of 4. How long do you sleep?",
        "On a usual night.",
        "2) Evenings",
        "4) Prefer not to say",
    ):
        assert text in shown
    assert shown.count("you get the lowest payment") == 1
    recap = shown.partition("Your answers:")[2]
    assert all(text in recap for text in ("7.5 hours", "shift  Days", "age  Prefer not to say"))


def test_a_slip_is_asked_again():
    answers, shown = typed(["70", "7", "9", "4", "40.5", "40", "y"], {"hours": "77", "children": "2"})
    assert answers == {"hours": "7", "shift": None, "children": "2", "age": "40"}
    assert shown.count("Give a number from 2 to 14") == 2
    assert "no choice with that number" in shown and "Give a whole number" in shown


def test_an_answer_can_be_changed_from_the_recap_and_attested_ones_are_not_asked():
    answers, _ = typed(["7", "nights", "1", "8", "y"], attested=["children", "age"])
    assert answers == {"hours": "8", "shift": "nights"}


def test_nothing_is_sent_without_a_yes():
    with pytest.raises(typer.Abort):
        typed(["7", "1", ""], attested=["children", "age"])
