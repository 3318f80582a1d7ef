"""What the page makes of typed numbers, of a study, and of its own words."""

import json
import math
import random
import re

import pytest

from tests.rig.studies import make_study
from tests.web.page.respondent import ROOT, WEB, sleep_study
from tglm_dist.errors import InputError
from tglm_dist.mechanism.accounting import Cost, cost_of
from tglm_dist.study.answers import read_answer
from tglm_dist.study.questions import Question

NUMBERS = [
    ({key: question[key] for key in ("min", "max", "whole")}, text, value)
    for question in json.loads((ROOT / "proto" / "number-vectors.json").read_text("utf-8"))["questions"]
    for text, value in question["typed"]
]


def in_python(question, text):
    try:
        return read_answer(Question(name="x", **question), text)
    except InputError as error:
        return "ambiguous" if "thousands" in str(error) else "notNumber"


def in_the_page(run, cases):
    body = "return given.map(([question, text]) => settle(question, text))"
    return run("study/numerals", body, [[question, text] for question, text, *_ in cases])


def test_python_reads_typed_numbers_as_the_vectors_say():
    assert [(question, text, in_python(question, text)) for question, text, _ in NUMBERS] == NUMBERS


def test_the_page_reads_typed_numbers_as_the_vectors_say(run):
    assert [
        (*case[:2], found) for case, found in zip(NUMBERS, in_the_page(run, NUMBERS), strict=True)
    ] == NUMBERS


def test_python_and_the_page_read_any_typing_alike(run):
    draw = random.Random(0)
    pieces = [*"0145٣７..,,  '-+$€e٫٬’−²\u00a0\u200f", "000", "000", "234", "45", "12"]
    cases = [
        (draw.choice(NUMBERS)[0], "".join(draw.choices(pieces, k=draw.randint(1, 5)))) for _ in range(5000)
    ]
    read = [in_python(*case) for case in cases]
    assert "ambiguous" in read and sum(not isinstance(value, str) for value in read) > 1000
    found = in_the_page(run, cases)
    assert [(case, x, y) for case, x, y in zip(cases, read, found, strict=True) if x != y] == []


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
        found = re.findall(r'^(?:(?:im|ex)port .*|\}) from "(.*)";', path.read_text("utf-8"), re.MULTILINE)
        return {path}.union(*(imports((path.parent / name).resolve()) for name in found))

    preloaded = re.findall(r'rel="modulepreload" href="(.*?)"', (WEB / "index.html").read_text("utf-8"))
    assert {(WEB / name).resolve() for name in preloaded} == imports((WEB / "main.js").resolve())
