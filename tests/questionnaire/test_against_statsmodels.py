"""At epsilon = 100 little noise is left, so each kind of term must give statsmodels' own fit."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import tglm_dist
from tests.questionnaire.surveys import QUESTIONS, answers

SURVEYS = Path(__file__).parents[3] / "shared" / "data"
FAMILIES = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


def check(formula, frame, family, questions, exposure=None):
    bounds = {each["name"]: (each["min"], each["max"]) for each in questions if "min" in each}
    levels = {each["name"]: each["levels"] for each in questions if "levels" in each}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ours = tglm_dist.glm(
            formula,
            frame,
            family=family,
            epsilon=100,
            bounds=bounds,
            levels=levels,
            exposure=exposure,
            seed=0,
        )
    frame = frame.assign(
        **{name: frame[name].clip(*ends) for name, ends in bounds.items()},
        **{
            name: pd.Categorical(frame[name].astype(str), list(map(str, each)))
            for name, each in levels.items()
        },
    )
    if family == "logistic":
        frame[ours.study.response.name] = frame[ours.study.response.name].cat.codes
    keys = {"exposure": frame[exposure]} if exposure else {}
    theirs = smf.glm(formula, frame, family=FAMILIES[family](), **keys).fit(cov_type="HC0")

    def key(name):
        name = re.sub(r"C\((\w+), Treatment\(.*?\)\)", r"\1", name).replace("[T.", "[").replace("np.", "")
        return frozenset(name.replace(" ", "").replace("Intercept", "intercept").split(":"))

    order = {key(name): name for name in theirs.params.index}
    assert set(map(key, ours.coefficients)) == set(order)
    names = [order[key(name)] for name in ours.coefficients]
    distances = (ours.params.to_numpy() - theirs.params[names]) / theirs.bse[names]
    assert np.abs(distances).max() < 0.5
    assert ours.bse.to_numpy() == pytest.approx(theirs.bse[names].to_numpy(), rel=0.25)
    return ours, theirs


@pytest.mark.parametrize(
    ("family", "formula", "exposure"),
    [
        ("linear", "np.log(hours) ~ age * shift + I(age**2)", None),
        ("linear", "hours ~ shift + smoker + np.sqrt(weeks) - 1", None),
        ("logistic", "smoker ~ np.log(age) + C(shift, Treatment('night')) + np.log1p(naps)", None),
        ("poisson", "naps ~ shift * smoker + np.log(age)", "weeks"),
    ],
)
def test_made_up_answers(family, formula, exposure):
    ours, theirs = check(formula, answers(10_000), family, QUESTIONS, exposure)
    assert ours.predict(answers(10_000)).to_numpy() == pytest.approx(theirs.fittedvalues.to_numpy(), rel=0.03)


@pytest.mark.skipif(not SURVEYS.is_dir(), reason="the surveys are not beside this checkout")
@pytest.mark.parametrize(
    ("survey", "formula", "exposure"),
    [
        (
            "cps1988",
            "log_wage ~ education*ethnicity + experience + I(experience**2) + C(region, Treatment('south'))",
            None,
        ),
        ("cps1988", "log_wage ~ region + np.sqrt(experience) + smsa:education - 1", None),
        ("fertility", "morekids ~ gender1 * gender2 + np.log(age) + np.log1p(work)", None),
        ("meps2004", "np.log1p(exp_tot) ~ age * female + np.sqrt(faminc)", None),
        ("vietnam", "pharvis ~ sex * lnhhexp + np.log1p(illdays)", None),
        ("meps2004", "use_dent ~ female + np.log(age)", "famsize"),
    ],
)
def test_real_surveys(survey, formula, exposure):
    study = tomllib.loads((SURVEYS / f"{survey}.toml").read_text())
    frame = pd.read_csv(SURVEYS / f"{survey}.csv", keep_default_na=False, nrows=30_000)
    check(
        formula,
        frame,
        "poisson" if exposure else study["family"],
        [study["response"], *study["features"]],
        exposure,
    )
