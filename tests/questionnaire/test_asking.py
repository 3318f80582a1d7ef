"""The terminal agent's questions, answered as a person would type."""

from types import SimpleNamespace

import pytest
import typer
from typer.testing import CliRunner

from tests.questionnaire.drinking import study_with
from tests.questionnaire.surveys import questionnaire
from tglm_dist.cli.agent.asking import choose_language, interview, parting_words
from tglm_dist.errors import InputError
from tglm_dist.mechanism.claims import claims
from tglm_dist.study.study_file import study_from_keys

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


def typed(lines, given=None, attested=(), study=STUDY, assigned=None, language=None):
    known = {name: {"children": "1", "age": 40}[name] for name in attested}
    offer = SimpleNamespace(study=study, attested=known, assigned=assigned or {})
    with CliRunner().isolation("\n".join(lines) + "\n") as (_, errors, _):
        return interview(offer, given or {}, True, language), errors.getvalue().decode()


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
    assert shown.count("you get the least") == 1
    recap = shown.partition("Your answers:")[2]
    assert all(text in recap for text in ("7.5 hours", "shift  Days", "age  Prefer not to say"))


def test_a_slip_is_asked_again():
    answers, shown = typed(["70", "7", "9", "4", "40.5", "40", "y"], {"hours": "77", "children": "2"})
    assert answers == {"hours": "7", "shift": None, "children": "2", "age": "40"}
    assert shown.count("Give a number from 2 to 14") == 2
    assert "no choice with that number" in shown and "Give a whole number" in shown


def test_an_answer_can_be_changed_from_the_recap_and_attested_ones_are_not_asked():
    answers, _ = typed(["7", "nights", "1", "8", "y"], attested=["children", "age"])
    assert answers == {"hours": "8", "shift": "2"}


def test_nothing_is_sent_without_a_yes():
    with pytest.raises(typer.Abort):
        typed(["7", "1", ""], attested=["children", "age"])


def spanish(text, **more):
    return {"translations": {"es": {"text": text} | more}}


REAL = study_from_keys(
    {
        "name": "s",
        "languages": ["en", "es"],
        "closing": "Call [the helpline](tel:116123).",
        "translations": {"es": {"closing": "Llame a la **línea de ayuda**."}},
        "privacy": {"epsilon": 1.0},
        "payment": {"currency": "USD", "min": 1, "max": 2},
        "questions": [
            {"name": "age", "min": 10, "max": 99} | spanish("Edad"),
            {"name": "young", "end_if": "age < 18", "text": "That is all."} | spanish("Eso es todo."),
            {"name": "arm", "levels": ["facts", "story"], "assigned": [1, 1]},
            {"name": "leaflet", "note": True, "text": "Some *facts*."}
            | {
                "versions": [
                    {"when": 'arm == "story"', "text": "Meet *Sam*."} | spanish("Le presento a Sam.")
                ]
            }
            | spanish("Unos datos."),
            {"name": "drinks", "levels": ["no", "yes"], "optional": True}
            | spanish("¿Bebe?", labels=["No", "Sí"]),
            {
                "name": "why",
                "levels": ["taste", "stress", "neither"],
                "multiple": True,
                "exclusive": ["neither"],
            }
            | {"show_if": 'drinks == "yes"'}
            | spanish("¿Por qué?", labels=["Sabor", "Estrés", "Ninguno"]),
            {"name": "mood", "levels": [1, 2, 3], "text": "How do you feel?"}
            | {"items": [{"name": "low"} | spanish("Triste"), {"name": "calm"} | spanish("En calma")]}
            | spanish("¿Cómo se siente?"),
        ],
        "models": [{"family": "logistic", "formula": "why[stress] ~ arm"}],
    },
    "s",
)
STORY = {"study": REAL, "assigned": {"arm": "story"}}


def test_a_path_with_ticks_a_grid_and_an_arms_wording():
    answers, shown = typed(["y", "30", "2", "1, 3", "4", "1 2", "3", "1", "y"], **STORY)
    ticks = {"why[taste]": "yes", "why[stress]": "yes", "why[neither]": "no"}
    assert answers == {"age": "30", "drinks": "yes", "low": "3", "calm": "1"} | ticks
    for text in (
        "Meet Sam.",
        "'neither' alone",
        "no choice with that number",
        "why  taste; stress",
        "you may get",
    ):
        assert shown.count(text) == 1
    assert "story" not in shown and "facts" not in shown and shown.count("How do you feel?") == 1


def test_a_change_drops_the_answers_that_leave_the_path_and_asks_those_that_join_it():
    answers, _ = typed(["y", "30", "yes", "stress", "3", "1", "2", "no", "y"], **STORY)
    assert answers == {"age": "30", "drinks": "no", "low": "3", "calm": "1"}
    answers, shown = typed(["y", "30", "no", "3", "1", "2", "yes", "neither", "y"], **STORY)
    assert (answers["why[neither]"], shown.count("Meet Sam.")) == ("yes", 1)


def test_someone_who_is_screened_out_is_offered_no_change():
    answers, shown = typed(["y", "17"], **STORY)
    assert answers == {"age": "17"} and "Your answers" not in shown and "That is all" not in shown
    offer = SimpleNamespace(attested={}, **STORY)
    assert parting_words(offer, answers, "en") == "That is all.\n\nCall the helpline (tel:116123)."
    with pytest.raises(typer.Abort):
        typed(["n"], **STORY)


def test_another_language_gives_the_same_answers():
    answers, shown = typed(["y", "30", "sí", "estrés", "3", "1", "y"], language="es", **STORY)
    assert (answers["drinks"], answers["why[stress]"]) == ("yes", "yes")
    assert all(text in shown for text in ("Le presento a Sam.", "2) Estrés", "¿Bebe?  Sí", "En calma  1"))
    assert (choose_language(REAL, "ES", False), choose_language(REAL, None, False)) == ("es", "en")
    with pytest.raises(InputError, match="one of en, es"):
        choose_language(REAL, "fr", False)


@pytest.mark.parametrize(
    ("family", "response", "named"),
    [
        ("linear", "distress", "what is worked out from your answers to 'low', 'tense' and 'calm'"),
        ("logistic", "I(units > 14)", "your answer to 'units'"),
        ("logistic", "why[stress]", "your answer to 'why'"),
    ],
)
def test_the_terms_name_only_questions_that_a_respondent_sees(family, response, named):
    study = study_with(models=[{"family": family, "formula": f"{response} ~ age"}])
    assert f"how well {named} predicts" in claims(study)[0]
