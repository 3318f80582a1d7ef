"""Made-up respondents, honest or not, for studies with paths, tick-alls, grids, scores and arms."""

import numpy as np
import pytest
import statsmodels.api as sm

from tests.questionnaire.drinking import KEYS, STUDY, study_with, table, worked_out
from tglm_dist import InputError
from tglm_dist.lab.incentives.audit import audit_incentives
from tglm_dist.lab.incentives.hiding import hidden
from tglm_dist.lab.incentives.pilot_audit import audit_on_pilot
from tglm_dist.lab.pilots import from_pilot
from tglm_dist.lab.planning.samples import Pilot
from tglm_dist.lab.populations import draw_members, draw_population
from tglm_dist.lab.strategies import STRATEGIES, all_playing, play
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.study.rows import asked, clamp, complete, design, faults
from tglm_dist.tables.reader import read_rows

AT = {place.name: at for at, place in enumerate(STUDY.questions)}
# A tick, a gate, an item's value, a score, an indicator, and a number that has a stand-in.
MODELS = {
    "why[stress] ~ arm + why[taste]": ("logistic", [-1.0, 1.0, 0.5]),
    "drinks ~ age": ("logistic", [-1.0, 0.04]),
    "distress ~ arm + age": ("linear", [2.5, 1.0, 0.03]),
    'I(low == "most") ~ arm': ("logistic", [-1.0, 1.5]),
    "units ~ age": ("linear", [10.0, 0.2]),
    "units ~ arm": ("poisson", [0.1, 0.6]),
}


def study_of(formula):
    return study_with(models=[{"family": MODELS[formula][0], "formula": formula}])


def assert_would_be_taken(study, rows):
    assert not faults(study, rows)
    np.testing.assert_array_equal(clamp(study, rows), rows)


def assert_follows(model, rows, coefficients):
    x, y = design(model, complete(model, rows))
    families = {
        "logistic": sm.families.Binomial,
        "linear": sm.families.Gaussian,
        "poisson": sm.families.Poisson,
    }
    found = sm.GLM(y, x, families[model.family]()).fit()
    assert np.abs((found.params - list(coefficients.values())) / found.bse).max() < 4


@pytest.mark.parametrize("formula", MODELS)
def test_a_population_keeps_to_its_paths_and_follows_its_model(formula):
    study = study_of(formula)
    truth = dict(zip(study.coefficient_names, MODELS[formula][1], strict=True))
    rows = draw_population(study, 10_000, np.random.default_rng(0), truth, dispersion=1.0).rows
    assert_would_be_taken(study, rows)
    assert_follows(study.paid, rows, truth)
    assert rows[:, AT["arm"]].mean() == pytest.approx(0.75, abs=0.02)
    reached = asked(study, rows)[:, AT["why[taste]"]]
    assert np.isnan(rows[reached, AT["why[taste]"]]).mean() == pytest.approx(0.05, abs=0.015)


def test_models_of_two_ticks_and_of_their_gate_all_hold():
    formulas = ("why[stress] ~ arm", "why[taste] ~ age", "drinks ~ arm")
    study = study_with(
        models=[{"name": f"m{at}", "family": "logistic", "formula": x} for at, x in enumerate(formulas)]
    )
    population = draw_population(study, 10_000, np.random.default_rng(1))
    assert_would_be_taken(study, population.rows)
    for model in study.models:
        assert_follows(model, population.rows, population.models[model.name])


@pytest.mark.parametrize("formula", MODELS)
def test_a_lie_changes_the_response_and_is_still_a_report_that_is_taken(formula):
    study, rng = study_of(formula), np.random.default_rng(0)
    rows, at = draw_population(study, 1000, rng).rows, study.paid.response.at
    others = [each for each in (*study.paid.needs, AT["arm"]) if each != at]
    mixed, _ = play(study, rows, dict.fromkeys(STRATEGIES, 1 / len(STRATEGIES)), rng)
    flipped = all_playing(study, rows, "flipped", rng)
    for reported in (mixed, flipped, *hidden(study, first_prior(study), rows, rng).values()):
        assert_would_be_taken(study, reported)
        np.testing.assert_array_equal(reported[:, others], rows[:, others])
    high = study.response.bounds[1]
    np.testing.assert_allclose(flipped[:, at], high - rows[:, at], atol=high / 9 if high > 1 else 0)


def test_a_model_that_nobody_made_up_reaches_asks_for_a_pilot():
    study = study_with(models=[KEYS["models"][0] | {"subset": "units == 7"}])
    with pytest.raises(InputError, match="--pilot"):
        draw_members(study, 10, np.random.default_rng(0))


def test_a_pilot_s_prior_is_the_fit_to_those_in_the_model():
    study, rng = study_with(models=KEYS["models"][2:]), np.random.default_rng(0)
    frame = worked_out(table(3000)).query("arm == 'story' and none == 0")
    known = from_pilot(study, Pilot(study, read_rows(study, table(3000)).rows, rng), 1000, rng)
    theirs = sm.OLS.from_formula("distress ~ age + taste", frame).fit()
    assert known.coefficients == pytest.approx(theirs.params.tolist(), abs=0.01)


@pytest.mark.slow
def test_both_incentive_audits_see_that_a_careless_tick_loses():
    study = study_with(models=KEYS["models"][:1])
    made_up = audit_incentives(study, 2000, 10, liar_shares=()).first_round
    # Not a later round: about half of the pilot tick, so once that is known a coin does as well as the truth.
    piloted = audit_on_pilot(study, read_rows(study, table(3000)).rows, 2000, 10).first_round
    for found in (made_up, piloted):
        assert next(each.loss.value for each in found.deviations if each.strategy == "random") > 0
