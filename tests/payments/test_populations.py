import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.payments.studies import FAMILIES, closed_form_study, make_study
from tglm_dist.errors import InputError
from tglm_dist.lab.planning.samples import plain_fit
from tglm_dist.lab.populations import draw_coefficients, draw_population
from tglm_dist.lab.strategies import STRATEGIES, parse_mix, play
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.study.rows import clamp, design, faults

MODELS = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_statsmodels_recovers_a_populations_coefficients(family, seed):
    study = make_study(family)
    population = draw_population(study, 30_000, np.random.default_rng(seed))
    assert not faults(study, population.rows)
    assert np.array_equal(population.rows, clamp(study, population.rows))
    x, y = design(study.paid, population.rows)
    fit = sm.GLM(y, x, MODELS[family]()).fit()
    assert np.abs((fit.params - list(population.coefficients.values())) / fit.bse).max() < 4
    assert plain_fit(study, population.rows) == pytest.approx(fit.params, abs=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_seeds_draws_do_not_depend_on_the_signs_of_eigenvectors(family, monkeypatch):
    study, eigh = make_study(family), np.linalg.eigh
    prior = first_prior(study)
    usual = draw_coefficients(study, prior, np.random.default_rng(0), 5)
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], -eigh(matrix)[1]))
    assert draw_coefficients(study, prior, np.random.default_rng(0), 5) == pytest.approx(usual)


def test_bounds_hardly_touch_a_default_population():
    study = make_study(prior={"spread": 3})
    for seed in range(20):
        y = draw_population(study, 2000, np.random.default_rng(seed)).rows[:, 0]
        assert np.mean(np.abs(y) == 6) < 0.005


def test_draws_in_the_ball_follow_the_cut_normal():
    study = closed_form_study(d=40, keys={"prior": {"spread": 0.3}})
    thetas = draw_coefficients(study, first_prior(study), np.random.default_rng(0), 5000)
    chi2 = stats.chi2(40, scale=0.09)
    assert stats.kstest(np.square(thetas).sum(axis=0), lambda r: chi2.cdf(r) / chi2.cdf(1)).pvalue > 0.001


@pytest.mark.parametrize(("n", "coefficients"), [(-1, None), (10**12, None), (10, {"age": 1})])
def test_impossible_populations_are_refused(n, coefficients):
    with pytest.raises(InputError):
        draw_population(make_study(), n, np.random.default_rng(0), coefficients)


@pytest.mark.parametrize("family", FAMILIES)
def test_agents_play_in_the_mixs_shares_and_keep_their_features(family):
    study, rng = make_study(family), np.random.default_rng(0)
    rows = draw_population(study, 600, rng).rows
    original = rows.copy()
    reported, names = play(study, rows, dict.fromkeys(STRATEGIES, 1 / len(STRATEGIES)), rng)
    assert np.array_equal(rows, original)
    assert np.array_equal(reported[:, 1:], rows[:, 1:])
    assert not faults(study, reported) and np.array_equal(reported, clamp(study, reported))
    for name in STRATEGIES:
        assert np.count_nonzero(names == name) == 100
        assert np.array_equal(reported[names == name], rows[names == name]) == (name == "truthful")


@pytest.mark.parametrize(
    ("name", "expected"), [("constant", [20, 20, 20]), ("flipped", [40, 37, 0]), ("exaggerated", [4, 7, 40])]
)
def test_what_each_strategy_reports(name, expected):
    rows = np.array([[0.0, 30, 0], [3, 30, 0], [99, 30, 0]])
    assert (
        play(make_study("poisson"), rows, {name: 1}, np.random.default_rng(0))[0][:, 0].tolist() == expected
    )


def test_reading_a_mix():
    assert parse_mix(" Truthful = 0.9, random=0.1") == {"truthful": 0.9, "random": 0.1}
    assert parse_mix("flipped") == {"flipped": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a strategy"),
        ("honest=1", "choose from truthful"),
        ("random=half", "not a share"),
        ("random=nan", "from 0 to 1"),
        ("random=-1,truthful=2", "from 0 to 1"),
        ("random=0.5", "add up to 0.5"),
        ("random=0.5,random=0.5", "twice"),
    ],
)
def test_a_bad_mix_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_mix(text)
