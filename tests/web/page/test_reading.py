"""What the page makes of typed numbers, of a study, and of its own words."""

import json
import math
import re

import pytest

from tests.rig.studies import make_study
from tests.web.page.respondent import WEB, sleep_study
from tglm_dist.mechanism.accounting import Cost, cost_of

HOURS = {"min": 2, "max": 14, "whole": False}
INCOME = {"min": -5000, "max": 2_000_000, "whole": False}
STEPS = {"min": 0, "max": 50_000, "whole": True}

TYPED = [
    *((HOURS, text, 7.5) for text in ("7.5", "7,5", " 7,50 ", "+7.5", "７．５", "٧٫٥", "७.५", "\u200f7,5")),
    *(
        (HOURS, text, "notNumber")
        for text in ("seven", "7h", "7:30", "7-8", "7 5", "1e1", "0x7", "7%", ".", "7,,5")
    ),
    *((HOURS, text, "outOfRange") for text in ("1,99", "14.01", "75", "-7", "7,000")),
    (HOURS, "7,125", 7.125),
    (HOURS, "14", 14),
    (HOURS, "2.", 2),
    (HOURS, " ", "empty"),
    *(
        (INCOME, text, 45_000)
        for text in ("45,000", "45.000", "45 000", "45\u202f000", "45’000", "$45,000", "45000 €")
    ),
    *((INCOME, text, 1234.5) for text in ("1,234.5", "1.234,5", "1 234,50")),
    (INCOME, "12,34,567", 1_234_567),
    (INCOME, "−12,5", -12.5),
    (INCOME, ",5", 0.5),
    (INCOME, "0,125", 0.125),
    (INCOME, "1,234", "ambiguous"),
    (INCOME, "1,2340", 1.234),
    (STEPS, "1.234", 1234),
    (STEPS, "12,0", 12),
    (STEPS, "12,5", "fraction"),
]


def test_numbers_are_read_as_people_type_them_and_never_guessed(run):
    body = "return given.map(([question, text]) => readNumber(question, text))"
    read = run("study/answers", body, [[question, text] for question, text, _ in TYPED])
    assert [(question, text, found) for (question, text, _), found in zip(TYPED, read, strict=True)] == TYPED


def test_attested_answers_match_but_for_case_and_spacing_and_are_clamped(run):
    study = make_study(
        features=[
            {"name": "Straße", "levels": ["Nord Ost", "Süd"]},
            {"name": "age", "min": 18, "max": 80},
            {"name": "grade", "levels": ["3", "2", "1"]},
            {"name": "constructor", "min": 0, "max": 1},
        ]
    )
    attested = {"STRASSE": " sÜd", "Age": 95, "grade": 1.0, "visits": 2, "of another study": 1}
    body = "return [...attestedAnswers(readStudy(given.study), given.attested)].map(([q, x]) => [q.name, x])"
    found = run("study/study", body, {"study": study.model_dump(mode="json"), "attested": attested})
    assert found == [["Straße", 1], ["age", 80], ["grade", 2]]


def test_rounds_cost_and_add_up_as_in_python(run):
    scheduled = {"privacy": None, "payment": {"min": None, "max": None}, "closed_form": {"schedule": True}}
    studies = [
        sleep_study("worded"),
        make_study(privacy={"epsilon": 0.001, "delta": 1e-15}),
        make_study(privacy={"epsilon": 100.0, "delta": 0.01}),
        make_study("linear", mechanism="closed-form"),
        *(make_study(family, mechanism="closed-form", **scheduled) for family in ("linear", "poisson")),
        make_study("linear", mechanism="closed-form-heavy", rounds={"min_reports": 500}, **scheduled),
    ]
    body = """const costs = given.map((study) => costOf(readStudy(study)));
    return [...costs.map((cost) => composed([cost])), composed(costs)];"""
    costs = [cost_of(study) for study in studies]
    found = run("study/study study/accounting", body, [study.model_dump(mode="json") for study in studies])
    assert found == pytest.approx([cost.epsilon(1e-6) for cost in (*costs, sum(costs, Cost()))], rel=1e-10)


@pytest.mark.parametrize("epsilon", [0.001, 0.5, 1, 3, 4.5, 100])
def test_the_chance_of_a_right_guess_is_never_understated(run, epsilon):
    # Randomised response, which tells the truth outright with chance δ, attains the bound.
    attained = 100 * (0.01 + 0.99 * math.exp(epsilon) / (1 + math.exp(epsilon)))
    assert attained - 1e-9 <= run("study/accounting", "return bestGuess(given, 0.01)", epsilon) < attained + 1


def test_every_language_has_every_word_with_the_same_blanks():
    def blanks(path):
        words = json.loads(path.read_text("utf-8"))
        return {word: set(re.findall(r"\{\w+\}", text)) for word, text in words.items()}

    english, *others = map(blanks, sorted((WEB / "words").glob("*.json"), key=lambda path: path.stem != "en"))
    assert others and all(other == english for other in others)
    assert not re.search(r"\bagents?\b", (WEB / "words" / "en.json").read_text("utf-8"), re.IGNORECASE)


def test_the_page_preloads_exactly_what_it_imports_at_once():
    """Without that, a phone would wait for one round trip at each level of imports."""

    def imports(path):
        found = re.findall(r'^(?:import .*|\}) from "(.*)";', path.read_text("utf-8"), re.MULTILINE)
        return {path}.union(*(imports((path.parent / name).resolve()) for name in found))

    preloaded = re.findall(r'rel="modulepreload" href="(.*?)"', (WEB / "index.html").read_text("utf-8"))
    assert {(WEB / name).resolve() for name in preloaded} == imports((WEB / "main.js").resolve())
