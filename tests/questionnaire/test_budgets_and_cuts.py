"""Both epsilons, the focus and the cuts, wherever a researcher reads a result."""

import csv
import html

import numpy as np
import pytest
from typer.testing import CliRunner

import tglm_dist
from tests.questionnaire.surveys import QUESTIONS, answers, questionnaire
from tglm_dist import Fit, InputError
from tglm_dist.cli.main import app
from tglm_dist.cli.output import print_fit
from tglm_dist.mechanism.accounting import Cost, cost_of
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.results.pages.round import round_page
from tglm_dist.results.summary import summary
from tglm_dist.workflows.releases import write_coefficients

MODEL = {"family": "poisson", "formula": "naps ~ shift + log(age)", "focus": ["shift"]}
STUDY = questionnaire(
    [MODEL],
    questions=[each | {"sensitive": each["name"] in ("naps", "smoker")} for each in QUESTIONS],
    privacy={"epsilon": 4.0, "sensitive_epsilon": 1.0},
)
COEFFICIENTS = dict(zip(STUDY.coefficient_names, [1.0, 0.2, 0.5, -0.4], strict=True))
ESTIMATE = Estimate(
    n=1000,
    coefficients=COEFFICIENTS,
    std_errors=dict.fromkeys(COEFFICIENTS, 0.1),
    intervals={name: (value - 0.2, value + 0.2) for name, value in COEFFICIENTS.items()},
    group_coefficients=({}, {}),
    privacy=Guarantee(
        kind="joint DP", epsilon=4, delta=1e-6, rho=0.31, sensitive_epsilon=1, sensitive_rho=0.024
    ),
    cut={"naps": (0, 12), "age": (21, 70.5)},
)
FIT = Fit(STUDY, ESTIMATE)
CUTS = (
    "'naps' was cut: an answer above 12 counts as 12. "
    "'age' was cut: an answer below 21 counts as 21, and one above 70.5 counts as 70.5."
)
KNOWN = {"bounds": {"naps": (0, 60), "age": (18, 80), "weeks": (1, 8)}, "levels": {"smoker": ["no", "yes"]}}


def test_a_round_costs_the_marked_answers_what_a_round_at_their_epsilon_would():
    two, one = cost_of(STUDY), cost_of(questionnaire(epsilon=1.0))
    assert two.sensitive_rho == one.rho == one.sensitive_rho == pytest.approx(0.02436, abs=1e-5)
    assert (two.epsilon(1e-6), two.sensitive_epsilon(1e-6)) == pytest.approx((4, 1))
    assert one.sensitive_epsilon(1e-6) is None and Cost().sensitive_epsilon(1e-6) is None
    # A round with one budget may have asked the same thing, so it counts in full.
    assert (two + one).sensitive_rho == 2 * one.rho
    assert (two + Cost(closed_form_epsilon=0.5)).sensitive_epsilon(1e-6) == pytest.approx(1.5)


@pytest.mark.parametrize("table", ["terminal", "summary", "notebook", "report"])
def test_every_table_says_what_was_cut_focused_and_marked(table, capsys):
    print_fit(STUDY, ESTIMATE)
    shown = {
        "terminal": capsys.readouterr().out,
        "summary": FIT.summary(),
        "notebook": FIT._repr_html_(),
        "report": round_page(STUDY, [(1, ESTIMATE)]),
    }
    text = " ".join(html.unescape(shown[table]).split())
    assert CUTS in text and "The focus was shift[evening], shift[night]." in text
    assert "even if it goes with a marked one" in text
    if table == "report":
        assert "55 times" in text and "2.72 times" in text and text.count("; marked") == 2
    else:
        assert "(smoker, naps) share epsilon = 1," in text and "only epsilon = 4," in text


def test_a_table_with_none_of_these_speaks_of_none():
    study = questionnaire([MODEL | {"focus": []}])
    privacy = Guarantee(kind="joint DP", epsilon=1, delta=1e-6, rho=0.024)
    plain = ESTIMATE.model_copy(update={"cut": {}, "privacy": privacy})
    for text in (Fit(study, plain).summary(), round_page(study, [(1, plain)])):
        assert not any(word in text for word in ("was cut", "The focus", "marked"))


def test_csv_and_json_have_them(tmp_path):
    write_coefficients(tmp_path / "fit.csv", FIT, "naps", {})
    rows = list(csv.DictReader((tmp_path / "fit.csv").read_text().splitlines()))
    assert [row["focus"] for row in rows] == ["", "yes", "yes", ""]
    assert all(row["cut"].startswith(CUTS) and row["sensitive_epsilon"] == "1.0" for row in rows)
    line = summary(ESTIMATE, np.zeros(0, int))
    assert line["cut"] == {"naps": [0, 12], "age": [21, 70.5]} and line["privacy"]["sensitive_epsilon"] == 1


def test_predictions_are_for_the_cut_answers():
    assert FIT.cut == {"naps": (0, 12), "age": (21, 70.5)}
    predicted = FIT.predict({"shift": ["day"] * 3, "age": [18, 40, 79]})
    assert predicted == pytest.approx(np.exp(1 - 0.4 * np.log([21, 40, 70.5])))


def test_check_shows_them(tmp_path):
    (tmp_path / "s.toml").write_text(
        """name = "s"
        privacy = {epsilon = 4.0, sensitive_epsilon = 1.0}
        payment = {currency = "USD", min = 1, max = 2}
        questions = [{name = "y", min = 0, max = 9, sensitive = true}, {name = "x", min = 0, max = 1}]
        models = [{family = "linear", formula = "y ~ x", focus = ["x"], cut = false}]"""
    )
    text = " ".join(CliRunner().invoke(app, ["check", str(tmp_path / "s.toml")]).stdout.split())
    for said in ("epsilon = 4 for", "(y) share epsilon = 1", "y: 0 to 9; marked", "Focus: x", "No tail"):
        assert said in text


def test_glm_takes_marks_a_focus_and_a_refusal_to_cut():
    frame = answers(500).assign(y=lambda frame: 1 * (frame["smoker"] == "yes"))
    keys = {"sensitive": ["Y", "naps"], "sensitive_epsilon": np.int64(1), "focus": "age", "cut": False}
    bounds = KNOWN["bounds"] | {"y": (0, 1)}
    fit = tglm_dist.glm("y ~ weeks + age", frame, family="logit", epsilon=8, bounds=bounds, seed=0, **keys)
    assert [each.name for each in fit.study.questions if each.sensitive] == ["y"]
    assert (fit.study.privacy.sensitive_epsilon, fit.study.paid.cut, fit.cut) == (1, False, {})
    assert "The focus was age." in fit.summary()


def test_glm_publishes_its_cut_and_both_budgets():
    rng = np.random.default_rng(0)
    frame = {"age": rng.uniform(18, 80, 5000), "spend": rng.lognormal(3, 1.2, 5000)}
    keys = {"sensitive": ["spend"], "sensitive_epsilon": 1, "bounds": {"age": (18, 80), "spend": (0, 10_000)}}
    fit = tglm_dist.glm("spend ~ age", frame, epsilon=4, seed=0, **keys)
    assert (fit.privacy.epsilon, fit.privacy.sensitive_epsilon) == (4, 1)
    ((name, (low, high)),) = fit.cut.items()
    assert (name, low) == ("spend", 0) and 0 < np.mean(frame["spend"] > high) < 0.1
    assert f"'spend' was cut: an answer above {high:,g} counts" in " ".join(fit.summary().split())
    assert tglm_dist.glm("spend ~ age", frame, epsilon=4, seed=0, cut=False, **keys).cut == {}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensitive": ["naps"]}, "add sensitive_epsilon"),
        ({"sensitive_epsilon": 1}, "the formula has none"),
        ({"sensitive": ["smoker"], "sensitive_epsilon": 1}, "the formula has none"),
        ({"sensitive": ["naps", "aeg"], "sensitive_epsilon": 1}, "'aeg', which has no bounds"),
        ({"sensitive": ["naps"], "sensitive_epsilon": 4}, "must be below epsilon"),
        ({"sensitive": ["naps"], "sensitive_epsilon": 0}, "sensitive_epsilon"),
        ({"sensitive": True, "sensitive_epsilon": 1}, "a list of names"),
        ({"focus": ["aeg"]}, "did you mean 'age'"),
        ({"focus": [1]}, "a list of names"),
        ({"cut": "no"}, "cut"),
    ],
)
def test_glm_refuses_a_slip(keys, message):
    with pytest.raises(InputError, match=message):
        tglm_dist.glm("naps ~ age", answers(10), epsilon=4, **KNOWN, **keys)
