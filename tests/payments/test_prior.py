from pathlib import Path

import numpy as np
import pytest

from tests.payments.studies import FAMILIES, closed_form_study, make_study, release
from tglm_dist.lab.populations import draw_coefficients, draw_features
from tglm_dist.lab.strategies import play
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import HISTORY, drift, first_prior, next_prior
from tglm_dist.study.rows import design
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

DATA = Path(__file__).parents[3] / "shared" / "data"
ROBUST = {"currency": "USD", "min": "0.5", "max": "2", "rule": "robust"}


def predictors(study, prior):
    """η for many agents, each in its own world."""
    rng = np.random.default_rng(0)
    x, _ = design(study.paid, draw_features(study, 100_000, rng))
    return np.einsum("ij,ji->i", x, draw_coefficients(study, prior, rng, len(x)))


def covariance(study, prior):
    return np.cov(draw_coefficients(study, prior, np.random.default_rng(1), 200_000))


@pytest.mark.parametrize(
    ("family", "prior", "centre", "spread"),
    [
        ("linear", {}, 0, 2),
        ("logistic", {}, 0, 1.5),
        ("poisson", {}, np.log(2) / 2, np.log(800) / 6),
        ("linear", {"mean": 4, "spread": 0.3}, 4, 0.3),
        ("logistic", {"mean": 0.2, "spread": 1}, -np.log(4), 1),
        ("poisson", {"mean": 10, "spread": 0.5}, np.log(10), 0.5),
    ],
)
def test_the_first_prior_has_the_stated_centre_and_spread(family, prior, centre, spread):
    study = make_study(family, prior=prior)
    eta = predictors(study, first_prior(study))
    assert (eta.mean(), eta.std()) == pytest.approx((centre, spread), abs=0.02 * spread)


def test_the_spread_holds_without_an_intercept():
    study = make_study(intercept=False)
    assert predictors(study, first_prior(study)).std() == pytest.approx(2, rel=0.02)


def test_the_reference_level_is_like_any_other():
    study = make_study()
    x, _ = design(study.paid, np.array([[0, 30.0, level] for level in range(3)]))
    variances = np.diag(x @ covariance(study, first_prior(study)) @ x.T)
    assert variances == pytest.approx([variances[0]] * 3, rel=0.02)


def test_the_next_prior_is_the_release_with_its_own_error():
    study = make_study(prior={"drift": 0})
    error = np.array([[0.09, -0.002, 0, 0], [-0.002, 5e-5, 0, 0], [0, 0, 0.04, 0.01], [0, 0, 0.01, 0.04]])
    estimate = release(study, [1, 0.02, -1, 0.5], covariance=error.tolist(), dispersion=0.7)
    prior = next_prior(study, estimate)
    assert (prior.coefficients, prior.dispersion) == (estimate.coefficients, 0.7)
    scales = np.sqrt(np.outer(np.diag(error), np.diag(error)))
    assert covariance(study, prior) / scales == pytest.approx(error / scales, abs=0.02)


@pytest.mark.parametrize(
    ("family", "prior", "sd"),
    [("linear", {}, 0), ("linear", {"drift": 0.1}, 0.1), ("poisson", {"drift": 0.5}, 0.5)],
)
def test_drift_widens_it(family, prior, sd):
    study = make_study(family, prior=prior)
    estimate = release(study, [0] * 4, covariance=np.zeros((4, 4)).tolist(), dispersion=4)
    assert predictors(study, next_prior(study, estimate)).std() == pytest.approx(sd, rel=0.02, abs=1e-5)


@pytest.mark.parametrize("moved", [0, 0.1, 0.5])
@pytest.mark.parametrize("moving", [[1, 0, 0, 0], [0, 0, 1, 1], [1, 0.02, 1, 1]])
def test_the_drift_is_how_far_releases_moved_beyond_their_errors(moved, moving):
    study, rng = make_study(), np.random.default_rng(3)
    x, _ = design(study.paid, draw_features(study, 400, rng))
    error, second_moments = np.linalg.inv(x.T @ x), x.T @ x / len(x)
    steps = moved * np.array(moving) / np.sqrt(np.square(moving) @ np.diag(second_moments))
    found = []
    for _ in range(60):
        thetas = np.cumsum(steps * rng.normal(size=(8, 4)), axis=0) + rng.multivariate_normal(
            [0] * 4, error, 8
        )
        found.append(drift(study, [release(study, theta, covariance=error.tolist()) for theta in thetas]))
    # A release's own error is 0.1.
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(moved, abs=0.06 if moved != 0.1 else 0.03)


def test_a_stated_drift_wins_and_an_old_shock_is_forgotten():
    study, error = make_study(), (1e-6 * np.eye(4)).tolist()
    shock, calm = (release(study, [level, 0, 0, 0], covariance=error) for level in (3, 0))
    assert drift(study, [shock] + [calm] * (HISTORY - 1)) > 0.01
    assert drift(study, [shock] + [calm] * HISTORY) == drift(study, [shock]) == 0
    assert drift(make_study(prior={"drift": 0.0}), [shock, calm]) == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_a_meaningless_release_leaves_a_usable_prior(family):
    study = make_study(family)
    error = np.diag([1e300, -1, 0, 1e12]).tolist()
    prior = next_prior(study, release(study, [0] * 4, covariance=error, dispersion=-3))
    assert prior.dispersion > 0
    assert np.linalg.eigvalsh(prior.scaled_covariance).min() > 0
    assert predictors(study, prior).std() < 10


def test_a_closed_form_release_counts_for_as_much_as_its_noise_allows():
    study = closed_form_study(response_threshold=1, theta_radius=3, keys={"prior": {"drift": 0.3}})
    prior = next_prior(study, release(study, [0.5, 0, 0], n=10_000))
    noise = 4 * (3 * np.log(1e4) / 1e4) / 0.5**2
    assert prior.coefficients["x0"] == 0.5
    assert np.array(prior.scaled_covariance) == pytest.approx((noise + 0.09) * np.eye(3))


@pytest.mark.skipif(not DATA.is_dir(), reason="the real surveys are not beside the checkout")
@pytest.mark.parametrize("survey", ["cps1988", "fertility", "meps2004", "vietnam"])
def test_on_real_surveys_the_default_prior_pays_the_truth_better_than_a_random_answer(survey):
    study = load_study(DATA / f"{survey}.toml")
    rng = np.random.default_rng(2)
    rows = rng.permutation(read_rows(study, DATA / f"{survey}.csv").rows)[:30_000]
    trial, prior = Trial.run(study, rows, seed=0), first_prior(study)
    loss = trial.pay(prior, rows) - trial.pay(prior, play(study, rows, {"random": 1}, rng)[0])
    assert loss.mean() > 0.02


@pytest.mark.parametrize("family", ["linear", "poisson"])
def test_only_the_robust_rule_takes_its_shape_from_the_release(family):
    shape = {"covariance": (1e-4 * np.eye(4)).tolist(), "overdispersion": 3, "tail_share": 0.5}
    standard, robust = (
        next_prior(study, release(study, [0] * 4, **shape))
        for study in (make_study(family), make_study(family, payment=ROBUST))
    )
    assert (standard.window, standard.overdispersion, standard.tail) == (2, 1, 0)
    assert (robust.overdispersion, robust.tail) == (3 if family == "poisson" else 1, 0.25)


def test_the_robust_window_makes_room_for_the_groups_error_unless_drift_dwarfs_it():
    def window(groups, **prior):
        study = make_study(payment=ROBUST, prior=prior)
        estimate = release(study, [0] * 4, groups, covariance=(1e-6 * np.eye(4)).tolist())
        return next_prior(study, estimate).window

    # Each is four standard errors out in every coefficient.
    apart = [[0.004] * 4, [-0.004] * 4]
    assert window(apart) / window(None) == pytest.approx(17**0.5)
    assert window(apart, drift=1) == pytest.approx(1.25, rel=0.01)


@pytest.mark.parametrize("family", ["linear", "poisson"])
def test_an_extreme_answers_pull_levels_off_but_never_turns_back(family):
    study = make_study(family, payment=ROBUST, response={"name": "y", "min": 0, "max": 10_000})
    prior = next_prior(
        study,
        release(
            study, [1, 0, 0, 0], covariance=np.diag([0.04, 0, 0, 0]).tolist(), dispersion=1, tail_share=0.8
        ),
    )
    y = np.array([5.0, 10, 30, 100, 1000, 10_000])
    x = np.tile([1.0, 30, 0, 0], (len(y), 1))
    heavy, thin = (
        predictor(study, each, 0).own(x, y) for each in (prior, prior.model_copy(update={"tail": 0}))
    )
    assert (np.diff(heavy) > 0).all() and heavy[-1] < heavy[0] + 0.05
    assert thin[-1] == pytest.approx(1)
