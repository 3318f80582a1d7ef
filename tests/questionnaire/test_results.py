import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

import tglm_dist
from tests.questionnaire.surveys import answers, questionnaire
from tglm_dist import Fit, InputError
from tglm_dist.cli.main import app
from tglm_dist.lab.populations import draw_population
from tglm_dist.results.pages.round import round_page

FRAME = answers(4000)
STUDY = questionnaire(optional=["smoker"], summaries={}, title="<b>Shifts</b>")
KNOWN = {"bounds": {"naps": (0, 60), "age": (18, 80), "unused": (0, 1)}, "levels": {"smoker": ["no", "yes"]}}


@pytest.fixture(scope="module")
def fit():
    return tglm_dist.fit(STUDY, FRAME, seed=0)


def test_each_model_is_a_fit_and_the_top_level_is_the_first(fit):
    assert list(fit.models) == ["sleep", "naps", "smoking"]
    assert fit.coefficients == fit.models["sleep"].coefficients
    naps = fit.models["naps"]
    assert isinstance(naps, Fit)
    assert (naps.n, naps.privacy, list(naps.models)) == (4000, fit.privacy, ["naps"])
    a, _, night, slope = naps.coefficients.values()
    predicted = naps.predict({"shift": ["Nights"], "age": [40], "weeks": [3]})
    assert predicted == pytest.approx([3 * np.exp(a + night + slope * np.log(40))])
    assert "rate ratio" in naps.summary() and "odds ratio" not in naps.summary()
    assert all(text in fit.summary() for text in ("rate ratio", "odds ratio", "The Sample", "declined"))


def test_it_reads_like_statsmodels():
    result = tglm_dist.glm("naps ~ age + smoker", FRAME, family="poisson", epsilon=1, **KNOWN)
    assert list(result.params.index) == ["intercept", "age", "smoker[yes]"]
    assert result.privacy.kind == "joint DP" and result.payments == {}
    assert result.pvalues.to_numpy() == pytest.approx(2 * stats.norm.sf(abs(result.params / result.bse)))
    assert result.conf_int().to_numpy() == pytest.approx(np.array(list(result.intervals.values())))
    low, high = result.conf_int(alpha=0.5).to_numpy().T
    assert (high - low) / np.diff(result.conf_int().to_numpy())[:, 0] == pytest.approx(
        [0.67449 / 1.95996] * 3, rel=1e-4
    )
    assert result.to_frame()["ratio"].to_numpy() == pytest.approx(np.exp(result.params))


def test_a_binary_response_may_be_a_number_or_true_and_false():
    def fitted(values, **keys):
        frame = FRAME.assign(y=values)
        keys["bounds"] = {"age": (18, 80)} | keys.get("bounds", {})
        return tglm_dist.glm("y ~ age", frame, family="binomial", epsilon=1, seed=0, **keys).coefficients

    smokes = FRAME["smoker"] == "yes"
    assert fitted(smokes.astype(int), bounds={"y": (0, 1)}) == fitted(smokes, levels={"y": [False, True]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": {"naps": (0, 60)}}, "'age' has no bounds or levels"),
        ({"levels": None}, "never taken from the data"),
        ({"bounds": KNOWN["bounds"] | {"age": 80}}, "such as (18, 90)"),
        ({"bounds": KNOWN["bounds"] | {"age": (80, 18)}}, "min below max"),
        ({"levels": {"smoker": "yes"}}, "are a list"),
        ({"family": "gamma"}, "no family 'gamma'"),
        ({"epsilon": 0}, "epsilon must be at least"),
        ({"exposure": "weeks"}, "'weeks' has no bounds"),
    ],
)
def test_glm_names_what_it_lacks(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        tglm_dist.glm("naps ~ age + smoker", FRAME, **{"family": "poisson", "epsilon": 1} | KNOWN | keys)


def test_clamping_is_a_warning_and_no_part_of_the_result():
    frame = FRAME.assign(age=[200] * 3 + list(FRAME["age"][3:]))
    with pytest.warns(UserWarning, match="Clamped 3 values") as caught:
        result = tglm_dist.glm("naps ~ age", frame, family="poisson", epsilon=1, **KNOWN)
    assert caught[0].filename == __file__
    assert "lamped" not in result.summary()


def test_a_prediction_keeps_the_index_and_is_nan_without_a_feature(fit):
    frame = pd.DataFrame({"age": [30, None, 50, None], "shift": ["day", "day", None, None]}, list("wxyz"))
    predicted = fit.predict(frame)
    assert predicted.isna().to_dict() == {"w": False, "x": True, "y": True, "z": True}
    assert np.array_equal(
        fit.predict(pl.DataFrame(frame.to_dict("list") | {"shift": ["day", "day", None, None]})),
        predicted,
        equal_nan=True,
    )


def test_an_unreliable_coefficient_is_marked_wherever_it_is_shown(fit):
    naps = fit.estimate.models["naps"].model_copy(update={"unreliable": {"log(age)": "Its <tail> is long."}})
    marked = Fit(STUDY, fit.estimate.model_copy(update={"models": fit.estimate.models | {"naps": naps}}))
    assert marked.models["naps"].to_frame()["unreliable"].to_dict()["log(age)"] == "Its <tail> is long."
    assert "log(age) (!)" in marked.summary() and "Its <tail> is long." in marked.summary()
    for html in (marked._repr_html_(), round_page(STUDY, [(1, marked.estimate)])):
        assert "log(age) (!)" in html and "Its &lt;tail&gt; is long." in html


def test_the_page_has_every_model_its_references_and_the_sample(fit):
    page = round_page(STUDY, [(1, fit.estimate)])
    assert page.count("&#8211; Days<") == page.count("<span>reference</span>") == 2
    for text in ("&lt;b&gt;Shifts", "Model: naps", "Rate ratio", "Odds ratio", "Who answered", "Evenings"):
        assert text in page


@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_the_commands_take_what_study_new_writes(tmp_path, family):
    def tglm(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0
        return result.stdout

    tglm("study", "new", path := tmp_path / "s.toml", "--family", family)
    study = tglm_dist.load_study(path)
    assert len(study.models) == 2 and all(question.text for question in study.questions)
    assert study.rounds.max_reports * study.payment.max <= study.payment.budget
    rows = draw_population(study, 1500, np.random.default_rng(0)).rows
    columns = {
        question.name: pd.Series(values).map(dict(enumerate(question.levels))) if question.levels else values
        for question, values in zip(study.questions, rows.T, strict=True)
    }
    pd.DataFrame(columns).to_csv(data := tmp_path / "d.csv", index=False)
    line = json.loads(tglm("fit", path, data, "--json"))
    assert line["coefficients"] == line["models"][study.paid.name]["coefficients"]
    assert list(line["summaries"]) == list(columns)
    assert f"Model '{study.models[1].name}'" in tglm("fit", path, data)
    plan = tglm(
        "plan",
        path,
        "--pilot",
        data,
        "--agents",
        500,
        "--epsilon",
        1,
        "--repeat",
        2,
        "--precision",
        99,
        "--json",
    )
    assert json.loads(plan)["table"][0]["margin"] > 0
