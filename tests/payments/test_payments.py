import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from tests.payments.studies import FAMILIES, closed_form_study, make_study, release, unit_features
from tglm_dist.lab.populations import draw_coefficients, draw_population
from tglm_dist.mechanism.payments import payment_range, payments
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import first_prior, next_prior
from tglm_dist.study.rows import design

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

STUDIES = [
    *(make_study(family) for family in FAMILIES),
    *(closed_form_study(family, schedule=schedule) for family in FAMILIES for schedule in (False, True)),
    closed_form_study(heavy=True, feature_threshold=0.5),
    closed_form_study(heavy=True, schedule=True),
]


def test_a_payment_worked_by_hand():
    """η ~ N(0, 1) and y ~ N(η, 1), so η | y = 1 is N(½, ½). The window is ±2, and the others predict 0.6."""
    # At the end of its bounds, a feature has three times its mean square.
    study = make_study(
        intercept=False, features=unit_features(1), prior={"spread": 3**-0.5, "residual_sd": 1}
    )
    p = (0.6 + 2) / 4
    q = stats.norm(0.5, 0.5**0.5).expect(
        lambda eta: np.clip((eta + 2) / 4, 0, 1), lb=-6, ub=7, points=[-2, 2]
    )
    paid = payments(study, first_prior(study), release(study, [9], ([-9], [0.6])), 0, np.array([[1.0, 1.0]]))
    assert paid.dtype == np.int64
    assert paid[0] == pytest.approx(1e6 * (2 - 1.5 * (p - 2 * p * q + q * q)), abs=1)


@pytest.mark.parametrize(
    ("family", "mean", "likelihood"),
    [
        ("linear", lambda a: a, lambda a: stats.norm.pdf(1, a)),
        ("logistic", np.tanh, lambda a: special.expit(2 * a)),
        ("poisson", np.exp, lambda a: stats.poisson.pmf(1, np.exp(a))),
    ],
)
def test_the_papers_payment_under_its_schedule(family, mean, likelihood):
    """One coefficient, in the paper's units: x = 0.8, y = 1, and θ ~ N(0, ⅓) cut to [−1, 1]."""
    study = closed_form_study(family, d=1, schedule=True, payment_scale=1e5)
    moments = [
        integrate.quad(lambda t, k=k: t**k * np.exp(-1.5 * t * t) * likelihood(0.8 * t), -1, 1)[0]
        for k in (0, 1)
    ]
    p, q, bound = mean(0.8 * 0.5), mean(0.8 * moments[1] / moments[0]), mean(np.log(1e4) ** 0.5)
    epsilon, a2 = (10**-3.6, 1e5 * 10**-7.2) if family == "poisson" else (10**-1.2, 1e5 * 10**-4.8)
    a1 = a2 * (bound + 3 * bound**2) + np.log(10**7.6) * 1.0005 * (2 * epsilon) ** 4
    estimate = release(study, [0], ([1.0 if family == "logistic" else 0.5], [0]))
    paid = payments(study, first_prior(study), estimate, 1, np.array([[1.0, 0.8]]))
    assert paid[0] == pytest.approx(1e6 * (a1 - a2 * (p - 2 * p * q + q * q)), abs=1)


def test_mechanism_2_predicts_at_the_shrunken_features():
    terms = {"schedule": True, "theta_radius": 3, "feature_threshold": 0.5}
    x, y, theta = np.array([[0.9, -0.7, 0.4]]), np.array([0.3]), np.array([0.2, 0.1, -0.3])
    plain, heavy = (
        predictor(study, first_prior(study), 1000).both(x, y, theta)
        for study in (closed_form_study(**terms), closed_form_study(heavy=True, **terms))
    )
    assert np.array(heavy) == pytest.approx(np.array(plain) * 0.5 / np.linalg.norm(x[0], 4))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("prior", [{}, {"spread": 6}, {"spread": 0.05}], ids=["default", "wide", "narrow"])
def test_the_truth_pays_best_even_where_predictions_are_clamped(family, prior):
    """A payment is linear in p, so the best q is E[p | y], here from draws of θ weighted by likelihood."""
    study = make_study(family, prior=prior)
    belief = first_prior(study)
    predict = predictor(study, belief, 1000)
    thetas = draw_coefficients(study, belief, np.random.default_rng(0), 400_000)
    x, _ = design(study.paid, np.array([[0, 57.0, 2]]))
    eta, p = (x @ thetas)[0], predict.peer(x, thetas)[:, 0]
    answers = {"linear": [-6, -1, 2, 6], "logistic": [0, 1], "poisson": [0, 1, 7, 40]}[family]
    for y in answers:
        weights = {
            "linear": lambda y=y: stats.norm.pdf(y, eta, 1),
            "logistic": lambda y=y: special.expit((2 * y - 1) * eta),
            "poisson": lambda y=y: stats.poisson.pmf(y, np.exp(eta)),
        }[family]()
        assert predict.own(x, np.array([float(y)])) == pytest.approx(np.average(p, weights=weights), abs=0.01)


@pytest.mark.parametrize("study", STUDIES)
def test_an_agent_can_recompute_its_own_payment(study):
    rng = np.random.default_rng(1)
    population = draw_population(study, 5000, rng)
    estimate = release(study, list(population.coefficients.values()))
    for prior in (first_prior(study), next_prior(study, estimate)):
        together = payments(study, prior, estimate, 0, population.rows)
        assert np.array_equal(together, payments(study, prior, estimate, 0, population.rows))
        published = type(prior).model_validate_json(prior.model_dump_json())
        for index in rng.integers(5000, size=15):
            alone = payments(study, published, estimate, 0, population.rows[index : index + 1])
            assert abs(alone[0] - together[index]) <= 1
    assert payments(study, prior, estimate, 0, population.rows[:0]).shape == (0,)


def test_only_the_other_groups_estimate_counts():
    study = make_study()
    rows = draw_population(study, 20, np.random.default_rng(2)).rows
    a, b = [0, 0.01, 0, 0], [1, 0, -1, 1]

    def paid(full, groups):
        return payments(study, first_prior(study), release(study, full, groups), 0, rows).tolist()

    assert paid(a, (a, a)) == paid(b, (b, a)) != paid(a, (a, b))


def test_bounds_far_from_zero_pay_as_the_same_bounds_near_it():
    paid = []
    for start in (0, 1e9):
        study = make_study("logistic", features=[{"name": "time", "min": start, "max": start + 8}])
        rows = np.column_stack([np.arange(9) % 2, start + np.arange(9)])
        paid.append(payments(study, first_prior(study), release(study, [-1 - start / 4, 0.25]), 0, rows))
    assert paid[0] == pytest.approx(paid[1], abs=1)
    assert len(set(paid[0])) > 4


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize("study", STUDIES)
@settings(derandomize=True, max_examples=15, deadline=None)
@given(numbers=st.lists(FINITE, min_size=12, max_size=12), n=st.integers(100, 1_000_000))
def test_no_release_and_no_row_takes_a_payment_out_of_range(study, numbers, n):
    d = len(study.coefficient_names)
    rows = draw_population(study, 6, np.random.default_rng(n)).rows
    rows[0], rows[1:5, 1] = 0, numbers[8:]
    if study.family != "logistic":
        rows[1:5, 0] = np.rint(numbers[4:8])
    covariance = np.diag(numbers[4 : 4 + d]).tolist()
    estimate = release(study, numbers[:d], n=n, covariance=covariance, dispersion=numbers[0])
    least, most = payment_range(study, n)
    assert 0 <= payment_range(study)[0] <= least <= most <= payment_range(study)[1]
    for prior in (first_prior(study), next_prior(study, estimate)):
        paid = payments(study, prior, estimate, 1, rows)
        assert least <= paid.min() and paid.max() <= most


@pytest.mark.parametrize("mechanism", ["newton", "closed-form"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("bound", [1e-9, 1, 1e15])
def test_extreme_bounds_never_need_the_fallback_for_nan(mechanism, family, bound):
    keys = {"mechanism": mechanism, "features": [{"name": "x", "min": 0, "max": bound}], "intercept": False}
    if family != "logistic":
        keys["response"] = {"name": "y", "min": 0, "max": max(bound, 1) if family == "poisson" else bound}
    study = make_study(family, **keys)
    top = study.response.bounds[1]
    x, y = np.array([[0], [0], [bound], [bound]], dtype=float), np.array([0, top, 0, top])
    with np.errstate(all="ignore"):
        q = predictor(study, first_prior(study), 100).own(x, y)
    assert np.all((q > -1e-6) & (q < 1 + 1e-6))
    assert q[2] <= q[3]


def test_the_largest_amounts_stay_in_range():
    payment = {"currency": "USD", "min": "0.000001", "max": "499999999999.999999"}
    study = make_study(
        payment=payment, rounds={"min_reports": 2, "max_reports": 2}, prior={"residual_sd": 1e-6}
    )
    paid = payments(
        study, first_prior(study), release(study, [99, 0, 0, 0]), 0, np.array([[6.0, 40, 0], [-6, 40, 0]])
    )
    assert paid.tolist() == [499_999_999_999_999_999, 1]


def test_memory_does_not_grow_with_the_rows():
    study = make_study("poisson", features=unit_features(10))
    population = draw_population(study, 200_000, np.random.default_rng(3))
    prior, estimate = first_prior(study), release(study, list(population.coefficients.values()))
    tracemalloc.start()
    payments(study, prior, estimate, 0, population.rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < population.rows.nbytes / 2


def test_an_agents_client_can_pay_without_opendp():
    modules = "mechanism.payments", "mechanism.pooling", "lab.populations", "lab.strategies"
    code = f"import sys, {', '.join(f'tglm_dist.{name}' for name in modules)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "tglm_dist.mechanism.prior" in loaded
    assert not {"opendp", "scipy"} & set(loaded)
