"""The corollaries at n = 10⁴ and d = 4, against figures worked out from the paper in powers of ten."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.payments.studies import closed_form_study, make_study
from tglm_dist.mechanism.closed_form import schedules
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import payment_range, payment_rule

N = 10_000
LOG_N = 9.210340372
ROOT_LOG_N = 3.034854259
# δ = 0.3, or 0.12 for heavy tails; c = 1; λ = 2; τ_θ = 0.5; γ = 1/n + 2·(2/n).
COROLLARIES = {
    "linear": {"epsilon": 10**-1.2, "alpha": 10**-3.6, "a2": 10**-4.8, "power": 4, "bound": ROOT_LOG_N / 2},
    "logistic": {"epsilon": 10**-1.2, "alpha": 10**-3.6, "a2": 10**-4.8, "power": 4, "bound": 0.90824852},
    "poisson": {"epsilon": 10**-3.6, "alpha": 10**-3.6, "a2": 10**-7.2, "power": 4, "bound": 4.56047655},
    "heavy": {"epsilon": 10**-0.48, "alpha": 10**-3.52, "a2": 10**-6.32, "power": 9, "bound": 4.05897133},
}


def study_for(name, **terms):
    return closed_form_study("linear" if name == "heavy" else name, d=4, heavy=name == "heavy", **terms)


@pytest.mark.parametrize("name", COROLLARIES)
def test_each_corollarys_schedule(name):
    paper = COROLLARIES[name]
    study = study_for(name, schedule=True, theta_radius=0.5, cost_rate=2, payment_scale=1000)
    found = schedules.schedule(study, N)
    threshold = math.log(1 / (paper["alpha"] * 1e-4)) / 2
    factor = 1.0005 * (2 * paper["epsilon"]) ** paper["power"]
    a2, bound = 1000 * paper["a2"], paper["bound"]
    a1 = a2 * (bound + 3 * bound**2) + threshold * factor
    assert (found.epsilon, found.alpha, found.beta, found.gamma) == pytest.approx(
        (paper["epsilon"], paper["alpha"], 1e-4, 5e-4)
    )
    assert found.cost_factor == pytest.approx(factor, abs=0, rel=1e-9)
    assert (found.cost_threshold, found.mean_bound, found.a2, found.a1) == pytest.approx(
        (threshold, bound, a2, a1), rel=1e-4
    )
    assert schedules.total_epsilon(study, N) == pytest.approx(2 * paper["epsilon"])
    least, most = payment_range(study, N)
    assert least == math.ceil(1e6 * threshold * factor)
    assert most == pytest.approx(1e6 * (a1 + a2 * (bound + bound**2)), rel=1e-4, abs=1)


@pytest.mark.parametrize(
    ("name", "feature", "response", "margin", "kappa"),
    [
        ("linear", ROOT_LOG_N, 10**0.2, 0, 10**0.2),
        ("logistic", ROOT_LOG_N, 1, 2 * 10**-1.2, math.atanh(1 - 2 * 10**-1.2)),
        ("poisson", ROOT_LOG_N, 10, 10**-1.2, 1.2 * math.log(10)),
    ],
)
def test_mechanism_1s_thresholds_and_sensitivity(name, feature, response, margin, kappa):
    study = study_for(name, sensitivity_constant=3)
    found = schedules.thresholds(study, N)
    assert (found.feature, found.response, found.margin) == pytest.approx((feature, response, margin))
    assert schedules.sensitivity(study, N, N) == pytest.approx(3 * kappa * 2 * ROOT_LOG_N / 100)
    assert schedules.sensitivity(study, N, N // 2) == pytest.approx(
        3 * kappa * (4 * 8.517193191 / 5000) ** 0.5
    )


def test_mechanism_2s_thresholds_and_sensitivity():
    study = study_for("heavy")
    found = schedules.thresholds(study, N)
    assert (found.feature**4, found.response**8) == pytest.approx((N / LOG_N, N / LOG_N))
    assert schedules.sensitivity(study, N, N) == pytest.approx(8**0.5 * (LOG_N / N) ** 0.125)
    assert schedules.sensitivity(study, N, N // 2) == pytest.approx(8**0.5 * (8.517193191 / 5000) ** 0.125)


@pytest.mark.parametrize(
    ("name", "terms", "expected"),
    [
        ("linear", {"response_threshold": 7}, 7 * 2),
        ("logistic", {"response_margin": 0.01}, math.atanh(0.99) * 2),
        ("poisson", {"response_threshold": 100}, math.log(100) * 2),
        ("heavy", {"feature_threshold": 20, "response_threshold": 7}, 8**0.5 * 20 * 7),
    ],
)
def test_wider_thresholds_buy_more_noise(name, terms, expected):
    assert schedules.sensitivity(study_for(name, **terms), N, N) == pytest.approx(expected * ROOT_LOG_N / 100)


@pytest.mark.parametrize("name", COROLLARIES)
@pytest.mark.parametrize("size", [0, 1, 2])
def test_a_tiny_group_gets_no_less_noise_than_a_larger_one(name, size):
    study = study_for(name)
    assert schedules.sensitivity(study, 10, size) >= schedules.sensitivity(study, 10, 5) > 0


@pytest.mark.parametrize("name", COROLLARIES)
def test_the_cost_threshold_meets_its_definition(name):
    """With chance 1 − β, at most αn exponential costs are above it."""
    found = schedules.schedule(study_for(name, schedule=True, cost_rate=2), N)
    assert stats.binom.sf(found.alpha * N, N, stats.expon.sf(found.cost_threshold, scale=1 / 2)) <= found.beta


@pytest.mark.parametrize("name", COROLLARIES)
def test_the_rationality_and_budget_bounds_hold_for_every_p_and_q(name):
    study = study_for(name, schedule=True, payment_scale=1e5)
    found, rule = schedules.schedule(study, N), payment_rule(study, N)
    p, q = np.meshgrid(*[np.linspace(-found.mean_bound, found.mean_bound, 101)] * 2)
    paid = rule.score(p, q) / 1e6
    assert paid.min() == pytest.approx(found.cost_threshold * found.cost_factor, abs=1e-9)
    assert paid.max() == pytest.approx(found.most_payment)


@pytest.mark.parametrize("name", ["linear", "logistic", "heavy"])
def test_the_budget_falls_as_n_grows(name):
    study = study_for(name, schedule=True)
    budgets = [n * schedules.schedule(study, n).most_payment for n in (10**8, 10**12, 10**16)]
    assert budgets[0] > budgets[1] > budgets[2]


@pytest.mark.parametrize("name", COROLLARIES)
@pytest.mark.parametrize("radius", [0.1, 3, 1e6])
def test_a_rounds_worst_case_is_known_before_it_opens(name, radius):
    rounds = {"min_reports": 2, "max_reports": 100_000_000}
    study = study_for(name, schedule=True, theta_radius=radius, keys={"rounds": rounds})
    least, most = payment_range(study)
    ranges = np.array([payment_range(study, int(n)) for n in np.geomspace(2, 1e8, 700)])
    assert 0 <= least <= ranges.min()
    assert ranges.max() <= most <= 1.1 * ranges.max()
    assert most * 100_000_000 < 2**63


def test_a_studys_own_epsilon_is_the_total():
    assert schedules.total_epsilon(study_for("linear", keys={"privacy": {"epsilon": 3}}), N) == 3


def test_the_caveat_says_what_the_guarantee_rests_on():
    assert mechanism_of(make_study()).caveat is None
    assert "sub-Gaussian" in schedules.caveat(study_for("linear"))
    assert "fourth moments" in schedules.caveat(study_for("heavy"))
    assert "as the corollary states" in schedules.caveat(study_for("poisson", schedule=True))
