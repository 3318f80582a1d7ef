"""Tests, predictions and marginal effects, against statsmodels given the same coefficients and covariance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.genmod.generalized_linear_model import GLMResults

from tests.papers.made import released, study_of, whole_round
from tglm_dist import Fit, InputError

FAMILIES = {
    "smokes": sm.families.Binomial(),
    "sleep": sm.families.Gaussian(),
    "drinks": sm.families.Poisson(),
}


@pytest.fixture(scope="module")
def fit():
    return whole_round()


def theirs(fit):
    """A statsmodels result that has our estimates. Its rows only give it their shape."""
    x = pd.DataFrame(np.random.default_rng(0).random((30, len(fit.params))), columns=fit.params.index)
    model = sm.GLM(np.arange(30) % 2, x, FAMILIES[next(iter(fit.models))])
    model.fit()
    return GLMResults(model, fit.params.to_numpy(), np.array(fit.cov_params()), 1.0)


@pytest.mark.parametrize(
    "hypotheses",
    [
        "region[south] = region[west]",
        "region[south] = 0, region[west] = 0",
        "10*age - region[south] = 0.1, intercept + 1",
        ["age = 0.02", "region[west] / 2 = age"],
        np.eye(4)[1:],
        ([[0, 0, 1, -1], [0, 1, 0, 0]], [0.2, 0.01]),
    ],
)
def test_tests_agree(fit, hypotheses):
    own, other = fit.models["smokes"], theirs(fit.models["smokes"])
    ours, expected = own.t_test(hypotheses), other.t_test(hypotheses)
    for name in ("effect", "sd", "tvalue", "pvalue"):
        assert getattr(ours, name) == pytest.approx(np.ravel(getattr(expected, name)))
    assert ours.conf_int(0.1) == pytest.approx(expected.conf_int(0.1))
    pd.testing.assert_frame_equal(ours.summary_frame().drop(columns="unreliable"), expected.summary_frame())
    ours, expected = own.wald_test(hypotheses), other.wald_test(hypotheses, scalar=True)
    assert (ours.statistic, ours.pvalue, ours.df_denom) == pytest.approx(
        (expected.statistic, expected.pvalue, expected.df_denom)
    )


def test_any_coefficient_can_be_named_and_a_flag_follows_it(fit):
    for own in fit.models.values():
        tests = own.t_test(list(own.coefficients))
        assert tests.pvalue == pytest.approx(own.pvalues.to_numpy())
        assert list(map(bool, tests.unreliable)) == [name in own.unreliable for name in own.coefficients]
    assert "region[west]" in fit.models["sleep"].wald_test("region[south], region[west]").unreliable
    assert fit.wald_test("age, 2 * age").df_denom == 1


@pytest.mark.parametrize(
    "hypotheses",
    [
        "height = 0",
        "age * age",
        "age / 0",
        "age - age",
        "1 = 2",
        "",
        "age = = (",
        "__import__('os')",
        None,
        [],
        [1, 2],
        [np.nan] * 4,
        (np.eye(4), [1, 2]),
        "age = 0, age = 1",
        "age + " * 9999 + "age",
        "(" * 3000 + "age" + ")" * 2999,
    ],
    ids=lambda each: repr(each)[:20],
)
def test_a_bad_hypothesis_is_refused(fit, hypotheses):
    with pytest.raises(InputError):
        fit.wald_test(hypotheses)


def test_predictions_agree_and_use_the_cut(fit):
    people = pd.DataFrame(
        {"age": [30, 80, None], "region": ["south", "west", "west"], "smokes": "yes"}, [5, 6, 7]
    )
    designs = {
        "smokes": [[1, 30, 1, 0], [1, 80, 0, 1]],
        "sleep": [[1, np.log(30), 1, 0, 1, 1, 0], [1, np.log(75), 0, 1, 1, 0, 1]],
        "drinks": [[1, 30, 0], [1, 80, 1]],
    }
    for name, x in designs.items():
        ours = fit.models[name].predict(people, interval=True)
        expected = theirs(fit.models[name]).get_prediction(np.array(x), transform=False).summary_frame()
        assert ours.loc[:6, expected.columns].to_numpy() == pytest.approx(expected.to_numpy())
        assert ours.loc[7, expected.columns].isna().all()
        assert list(ours.unreliable.map(bool)) == [False, name == "sleep", False]


def test_marginal_effects_agree(fit):
    own = fit.models["smokes"]
    model = sm.Logit(
        np.arange(40) % 2,
        np.column_stack([np.ones(40), 20 + np.arange(40) ** 2 % 37, np.eye(3)[np.arange(40) % 3, 1:]]),
    )
    other = type(model.fit(disp=0)._results)(model, model.fit(disp=0)._results)
    other.params, other.normalized_cov_params = own.params.to_numpy(), np.array(own.cov_params())
    expected = other.get_margeff("mean", atexog={1: 40, 2: 0, 3: 0}, dummy=True)
    ours = own.marginal_effects({"age": 40, "region": "The north"})
    assert ours.estimate.to_numpy() == pytest.approx(expected.margeff, rel=1e-5)
    assert ours["std.error"].to_numpy() == pytest.approx(expected.margeff_se, rel=1e-5)
    assert list(ours.contrast) == ["dY/dX", "south - north", "west - north"]
    assert set(ours["at"]) == {"age = 40 (given); region = north (given)"}


def test_effects_follow_logs_and_products(fit):
    own = fit.models["sleep"]
    b, ours = own.params, own.marginal_effects({"age": 50, "region": "south", "smokes": "yes"})
    south, west = (b[f"region[{each}]"] + b[f"region[{each}]:smokes[yes]"] for each in ("south", "west"))
    smoking = b["smokes[yes]"] + b["region[south]:smokes[yes]"]
    assert ours.estimate.to_numpy() == pytest.approx([b["log(age)"] / 50, south, west, smoking])
    assert list(ours.unreliable.map(bool)) == [False, False, True, False]


def test_effects_are_taken_at_released_values_and_say_so(fit):
    mean, regions = fit.summaries["age"].mean, fit.summaries["region"].levels
    common = max(regions, key=lambda level: regions[level].count)
    said = f"age = {mean:.6g} (the released mean); region = {common} (the most common answer)"
    assert fit.marginal_effects()["at"][0] == said and fit.follow_ups[0].marginal_effects()["at"][
        0
    ].startswith(said)
    assert (
        "I(age > 50) = yes (from the other answers)"
        in fit.models["drinks"].marginal_effects({"age": 60})["at"][0]
    )
    with pytest.raises(InputError, match="no typical answer for age, region"):
        released(study_of(summaries=None), 300).marginal_effects()


@pytest.mark.parametrize(
    "at", [{"age": 79}, {"age": "old"}, {"age": np.nan}, {"region": "east"}, {"agee": 40}, "mean"]
)
def test_a_bad_value_is_refused(fit, at):
    with pytest.raises(InputError, match=r"^at"):
        fit.models["sleep"].marginal_effects(at)


def test_a_release_with_no_errors_has_no_tests(fit):
    bare = Fit(fit.study, fit.estimate.model_copy(update={"covariance": None, "models": {}}))
    with pytest.raises(InputError, match="no standard errors"):
        bare.t_test("age")
