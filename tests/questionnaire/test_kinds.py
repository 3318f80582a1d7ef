"""What each kind of question makes of answers, formulas and words."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

from tests.questionnaire.random_forms import COMMON, random_answers
from tglm_dist import InputError
from tglm_dist.protocol.limits import MAX_SEALED_BYTES
from tglm_dist.study import rows
from tglm_dist.study.answers import read_answers
from tglm_dist.study.form import MAX_PLACES
from tglm_dist.study.markup import parsed
from tglm_dist.study.study_file import study_from_json, study_from_keys

NAN = np.nan
OFTEN = {
    "levels": ["never", "some", "most"],
    "labels": ["Never", "Some days", "Most days"],
    "values": [0, 1, 3],
}
WHY = ["taste", "stress, mostly", "low cost", "none of these"]
QUESTIONS = [
    {"name": "age", "min": 18, "max": 90},
    {"name": "drinks", "levels": ["no", "yes"], "optional": True, "sensitive": True},
    {"name": "why", "levels": WHY, "multiple": True, "exclusive": ["None of these"], "optional": True}
    | {"show_if": 'drinks == "yes"'},
    {"name": "mood", "scale": "Often", "items": ["low", "calm"], "optional": True},
    {"name": "distress", "sum": ["mood"], "reversed": ["calm"]},
]


def study(formula="age ~ drinks", questions=QUESTIONS, model=None, **keys):
    models = [{"family": "linear", "formula": formula} | (model or {})]
    own = {"scales": {"often": OFTEN}, "questions": questions, "models": models}
    return study_from_keys(json.loads(json.dumps(COMMON | own | keys)), "s")


STUDY = study()


@pytest.mark.parametrize(
    ("why", "ticks"),
    [
        (["taste", "Low cost"], [1, 0, 1, 0]),
        ({"none of these"}, [0, 0, 0, 1]),
        ("taste; low cost", [1, 0, 1, 0]),
        ("low cost|taste", [1, 0, 1, 0]),
        ("stress, mostly", [0, 1, 0, 0]),
        ("taste,stress, mostly,low cost", [1, 1, 1, 0]),
        ("taste low_cost", [1, 0, 1, 0]),
        (None, [NAN] * 4),
    ],
)
def test_ticks_as_a_list_or_one_cell(why, ticks):
    row = read_answers(STUDY, {"age": 30, "drinks": "yes", "why": why, "low": "Most days", "calm": "some"})
    assert_array_equal(row, [30, 1, *ticks, 2, 1, 3 + (3 - 1)])


def test_ticks_one_by_one_a_grid_as_a_list_and_an_attested_answer_off_the_path():
    row = read_answers(STUDY, {"age": 30, "drinks": "yes", "why[taste]": True, "mood": ["never", None]})
    assert_array_equal(row, [30, 1, 1, 0, 0, 0, 0, NAN, NAN])
    older = study(questions=[*QUESTIONS, {"name": "pension", "min": 0, "max": 9, "show_if": "age > 60"}])
    assert_array_equal([read_answers(older, {"age": age}, {"pension": 5})[-1] for age in (30, 70)], [NAN, 5])


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"drinks": "no", "why": "taste"}, "'why' is not asked after your other answers"),
        ({"drinks": "yes", "why": "taste;none of these"}, "'none of these' alone"),
        ({"drinks": "yes", "why": "taste;heroin"}, "is not one of the levels"),
        ({"drinks": "yes", "why": "taste", "why[taste]": "yes"}, "answered twice"),
        ({"mood": "never"}, "answer each item by its name"),
        ({"distress": 3}, "does not ask"),
    ],
)
def test_answers_that_are_refused(answers, message):
    with pytest.raises(InputError, match=message) as error:
        read_answers(STUDY, {"age": 30} | answers)
    assert "heroin" not in str(error.value)


def test_ticks_scores_indicators_values_and_a_subset_give_statsmodels_columns():
    formula = (
        'distress ~ why[low cost] * age + why["stress, mostly"] + I(age >= 65) + I(low in ["some", "most"])'
    )
    made = study(formula + " + I(value(calm)**2)", model={"subset": "age < 80 or why[taste]"})
    answers = random_answers(made, np.random.default_rng(0), 2000)
    frame = pd.DataFrame(
        answers[:, :8], columns=["age", "drinks", "taste", "stress", "cost", "none", "low", "calm"]
    )
    frame[["low", "calm"]] = frame[["low", "calm"]].replace({2: 3})
    frame = frame.query("drinks == 1 and (age < 80 or taste == 1)").dropna()
    theirs = smf.ols(
        "I(low + 3 - calm) ~ cost * age + stress + I(1 * (age >= 65)) + I(1 * (low > 0)) + I(calm**2)", frame
    )
    x, y = rows.design(made.paid, rows.complete(made.paid, rows.clamp(made, answers)))
    assert_allclose(y, theirs.endog)
    assert sorted(map(tuple, x.T)) == sorted(map(tuple, theirs.exog.T))
    assert made.coefficient_names[1:5] == ["why[low cost]", "age", "why[stress, mostly]", "I(age >= 65)"]
    assert study_from_json(made.model_dump_json()) == made


def test_marks_follow_paths_scores_and_ends():
    def marked(questions):
        made = study(questions=questions)
        return {made.questions[at].element for at in made.marked}

    assert marked(QUESTIONS) == {"drinks", "why"}
    assert marked([*QUESTIONS[:4], QUESTIONS[4] | {"sensitive": True}]) == {
        "drinks",
        "why",
        "mood",
        "distress",
    }
    end, arm = (
        {"name": "end", "end_if": 'drinks == "no"'},
        {"name": "arm", "levels": [1, 2], "assigned": [1, 1]},
    )
    assert marked([*QUESTIONS[:2], end, arm, QUESTIONS[3]]) == {"drinks", "end", "mood"}


def test_a_score_that_is_defined_otherwise_does_not_continue_the_old_one():
    unreversed = [*QUESTIONS[:4], QUESTIONS[4] | {"reversed": []}]
    reworded = [*QUESTIONS[:3], QUESTIONS[3] | {"text": "How often?"}, QUESTIONS[4]]
    first = study("distress ~ age")
    assert study("distress ~ age", reworded).continues(first)
    assert not study("distress ~ age", unreversed).continues(first)
    assert not study("distress ~ age", model={"subset": "age > 30"}).continues(first)


def test_arms_follow_their_odds_and_a_shuffle_holds_some_in_place():
    arm = {"name": "arm", "levels": ["a", "b"], "assigned": [1, 3]}
    made = study(questions=[*QUESTIONS[:2], QUESTIONS[2] | {"shuffle": True, "fixed": ["Taste"]}, arm])
    assert [made.arms[0].level_at(u) for u in (0, 0.249, 0.25, 1 - 2**-53)] == [0, 0, 1, 1]
    rng = np.random.default_rng(0)
    orders = {tuple(level for level, _ in made.elements[2].offered(rng, None)) for _ in range(30)}
    assert orders == {tuple(WHY), (WHY[0], WHY[2], WHY[1], WHY[3])}


def test_a_scales_translations_serve_each_question_that_names_it():
    scale = OFTEN | {"translations": {"he": {"labels": ["אף פעם", "לפעמים", "לרוב"]}}}
    questions = [
        {"name": name, "scale": "often", "sensitive": True, "translations": {"he": {"text": "כמה?"}}}
        for name in "ab"
    ]
    made = study("value(a) ~ b", questions, languages=["en", "he"], scales={"often": scale})
    assert made.elements[1].said([2], "he") == "לרוב"
    assert study_from_json(made.model_dump_json()) == made


def test_markdown_comes_parsed_and_all_else_stays_text():
    link = {"tag": "a", "children": ["us"], "href": "tel:1"}
    assert parsed("Call [us](tel:1)") == [{"tag": "p", "children": ["Call ", link]}]
    for text in ("<script>x</script>", "[a](javascript:alert(1))", "2 * 3 * 4", "one\ntwo"):
        assert parsed(text) is None
    assert "img" not in json.dumps(parsed("![a](https://example.org/a.png)"))
    bold = [QUESTIONS[0] | {"text": "Your **age**"}, QUESTIONS[1]]
    assert "compiled" not in study(questions=bold).model_dump()
    assert "Add markdown = true" in study(questions=bold).cautions[0]
    assert list(study(questions=bold, markdown=True).model_dump()["compiled"]["markdown"]) == ["Your **age**"]


def test_the_longest_questionnaire_fits_a_sealed_report():
    follow_ups = [
        {"name": f"q{at}", "scale": "often", "text": "How often? " * 10, "show_if": f"age > {18 + at % 70}"}
        for at in range(MAX_PLACES - 2)
    ]
    made = study(questions=[*QUESTIONS[:2], *follow_ups])
    # HPKE adds a key and a tag.
    assert 8 * len(made.questions) + 32 + 16 <= MAX_SEALED_BYTES


@pytest.mark.parametrize(
    "questions",
    [
        [{"name": f"q{at}", "min": 0, "max": 1} for at in range(299)],
        [{"name": "q", "min": 0, "max": 1, "text": "?" * 1001}],
    ],
)
def test_a_study_past_an_earlier_agents_limits_has_terms_that_tell_it_to_upgrade(questions):
    plain, keys = [QUESTIONS[0], {"name": "drinks", "levels": [1, 2]}], {"privacy": {"epsilon": 1.0}}
    assert (
        study(questions=plain, **keys).terms_format,
        study(questions=plain + questions, **keys).terms_format,
    ) == (2, 3)


def test_summaries_describe_the_questions_listed_or_all_but_a_formulas_own():
    assert study("age ~ I(low > 0)", summaries={}).summarised == tuple(range(9))
    listed = study(summaries={"questions": ["why[taste]", "calm"]})
    assert listed.summarised == (2, 3, 4, 5, 7)
    assert study_from_json(listed.model_dump_json()) == listed
    assert "No model uses 'mood'" in study(summaries={"questions": ["why"]}).cautions[0]
    with pytest.raises(InputError, match=r"summaries\.questions: 'moods' is no question"):
        study(summaries={"questions": ["moods"]})


def test_a_comment_in_a_condition_ends_with_its_line():
    asked = {"name": "q", "min": 0, "max": 1, "show_if": "age < 20  # the young's\nor `age` > 80"}
    made = study(questions=[*QUESTIONS[:2], asked])
    ages = np.array([[19, 0, 0], [50, 0, 0], [85, 0, 0]], float)
    assert rows.asked(made, ages)[:, 2].tolist() == [True, False, True]
