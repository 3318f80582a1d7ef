"""What the two budgets, a focus and the cuts do to a fit."""

import numpy as np
import pytest
import statsmodels.api as sm

import tglm_dist
from tests.newton.worlds import vector
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.run import run_unpaid, run_with
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.study import Study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
YES_NO = {"levels": ["no", "yes"]}


def study_of(family, formula, questions, privacy, **model):
    return Study.model_validate(
        {
            "name": "test",
            "privacy": privacy,
            "payment": {"currency": "USD", "min": 0, "max": 1},
            "questions": [{"name": name} | keys for name, keys in questions.items()],
            "models": [{"family": family, "formula": formula} | model],
        }
    )


def source(study, rows):
    return LocalSource(study, rows, np.arange(len(rows)) % 2)


def secret_study(marked, **model):
    questions = {"y": YES_NO | {"sensitive": marked, "optional": True}, "arm": YES_NO}
    questions |= {name: {"min": 0, "max": 1} for name in "abcd"}
    privacy = {"epsilon": 8, "sensitive_epsilon": 1} if marked else {"epsilon": 1}
    return study_of("logistic", "y ~ arm + a + b + c + d", questions, privacy, **model)


def secret_rows(seed, n=1000):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.integers(2, size=n), rng.random((n, 4))])
    y = np.where(rng.random(n) < 0.05, np.nan, x[:, 0] + x[:, 1] - 1.5 > rng.logistic(size=n))
    return np.column_stack([y, x])


def test_marking_narrows_every_interval_and_a_focus_narrows_its_own_at_the_others_cost():
    def errors(study):
        fits = [run_unpaid(study, source(study, secret_rows(seed)), seed) for seed in range(8)]
        return np.median([vector(fit.std_errors)[1:] for fit in fits], axis=0)

    one, two, focused = map(
        errors, (secret_study(False), secret_study(True), secret_study(True, focus=["arm"]))
    )
    assert (two < 0.9 * one).all()
    assert focused[0] < 0.92 * two[0]
    assert (focused[1:] > two[1:]).all()


def test_sums_that_the_marked_budget_does_not_pay_for_ignore_marked_answers_and_their_declines():
    study, rows = secret_study(True), secret_rows(0)
    other, heard, moved = np.column_stack([np.roll(rows[:, 0], 1), rows[:, 1:]]), [], []

    class Recorded(Noise):
        def gaussian(self, total, *arguments):
            heard.append((total, super().gaussian(total, *arguments)))
            return heard[-1][1]

    class Compared(Noise):
        def gaussian(self, total, sensitivity, rho, groups, marked):
            exact, noisy = heard.pop(0)
            moved.append((bool(marked), not np.array_equal(total, exact)))
            return noisy

    run_with(study, source(study, rows), Recorded(study, 1000, 0))
    run_with(study, source(study, other), Compared(study, 1000, 0))
    assert {(False, False), (True, True)} <= set(moved)
    assert (False, True) not in moved


def spending(seed, n, **model):
    questions = {"spent": {"min": 0, "max": 50_000}, "age": {"min": 18, "max": 90}, "city": YES_NO}
    rng = np.random.default_rng(seed)
    age, city = rng.uniform(18, 90, n), rng.integers(2, size=n)
    rows = np.column_stack([np.minimum(rng.lognormal(4 + age / 50, 1.3), 50_000), age, city])
    study = study_of("linear", "spent ~ age + city", questions, {"epsilon": 1}, **model)
    return rows, run_unpaid(study, source(study, rows), seed)


@pytest.mark.parametrize("n, most", [(1000, 0.1), (20_000, 0.03)])
def test_a_long_tail_is_cut_for_few_people_and_tight_bounds_are_left(n, most):
    shares = []
    for seed in range(8):
        rows, fit = spending(seed, n)
        assert list(fit.cut) == ["spent"]
        assert fit.cut["spent"][0] == 0
        shares.append(np.mean(rows[:, 0] > fit.cut["spent"][1]))
    assert most / 5 < np.median(shares) <= max(shares) <= most


def test_refusing_a_cut_gives_wider_intervals_that_hold_for_the_whole_tail():
    whole = spending(99, 400_000)[0]
    truth = sm.OLS(whole[:, 0], sm.add_constant(whole[:, 1:])).fit().params[1]
    for seed in range(5):
        cut, uncut = spending(seed, 1000)[1], spending(seed, 1000, cut=False)[1]
        assert uncut.cut == {}
        assert uncut.std_errors["age"] > 3 * cut.std_errors["age"]
        assert uncut.intervals["age"][0] < truth < uncut.intervals["age"][1]


def test_a_product_with_a_year_is_fitted_as_statsmodels_fits_it():
    rng = np.random.default_rng(0)
    born, group = rng.uniform(1930, 2005, 2000), rng.integers(2, size=2000)
    rows = np.column_stack([(born - 1930) / 37.5 * (1 + group) + 2 + rng.normal(size=2000), born, group])
    questions = {"y": {"min": -3, "max": 12}, "born": {"min": 1930, "max": 2005}, "group": YES_NO}
    study = study_of("linear", "y ~ born * group", questions, {"epsilon": 100})
    fit = run_unpaid(study, source(study, rows), 0)
    plain = sm.OLS(rows[:, 0], np.column_stack([np.ones(2000), born, group, born * group])).fit()
    assert (np.abs(vector(fit.coefficients) - plain.params) < 0.5 * plain.bse).all()
    assert vector(fit.std_errors) == pytest.approx(plain.bse, rel=0.15)
    assert fit.unreliable == {}


@pytest.mark.parametrize("empty, flagged", [("c", {"g[c]"}), ("a", {"intercept", "g[b]", "g[c]"})])
def test_a_level_with_no_events_is_flagged_with_whatever_is_measured_from_it(empty, flagged):
    rng = np.random.default_rng(0)
    g = rng.choice(["a", "b", "c"], 2000)
    table = {"n": rng.poisson(4, 2000) * (g != empty), "g": g}
    keys = {"bounds": {"n": (0, 40)}, "levels": {"g": ["a", "b", "c"]}}
    for seed in range(3):
        fit = tglm_dist.glm("n ~ g", table, family="poisson", epsilon=10, seed=seed, **keys)
        assert set(fit.unreliable) == flagged
