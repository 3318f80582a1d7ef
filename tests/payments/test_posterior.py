"""The quadratures, against scipy's adaptive integration and against sampling."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from tests.payments.studies import FAMILIES, make_study
from tglm_dist.mechanism.closed_form.ball import mean_in_ball
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.posterior import Posterior, scaled_normal_mean

MEANS = {"linear": lambda eta: eta, "logistic": special.expit, "poisson": lambda eta: np.exp(min(eta, 700))}
LOG_LIKELIHOODS = {
    "linear": lambda eta, y: -((y - eta) ** 2) / 2,
    "logistic": lambda eta, y: special.log_expit((2 * y - 1) * eta),
    "poisson": lambda eta, y: y * eta - np.exp(np.minimum(eta, 300)),
}


def one(*numbers):
    return [np.array([float(number)]) for number in numbers]


def belief(family, y, centre, sd):
    return Posterior(family_of(make_study(family)), *one(y, centre, sd))


def expectation(function, log_density, ends, corners=()):
    """By scipy, with break points that close in on the peak, however sharp it is."""
    peak = optimize.minimize_scalar(lambda t: -log_density(t), bounds=ends, options={"xatol": 1e-10}).x
    near = [peak + sign * 10.0**power for sign in (-1, 1) for power in range(-5, 3)]
    points = [point for point in (*near, *corners) if ends[0] < point < ends[1]]
    top = log_density(peak)

    def integral(weight):
        return integrate.quad(
            lambda t: weight(t) * np.exp(log_density(t) - top), *ends, points=points, limit=200, epsrel=1e-7
        )[0]

    return integral(function) / integral(lambda t: 1)


@pytest.mark.parametrize("sd", [1e-4, 0.1, 1, 2.3, 10, 30])
@pytest.mark.parametrize(
    ("family", "answers"), [("linear", [-3, 50]), ("logistic", [0, 1]), ("poisson", [0, 1, 5, 30, 10**6])]
)
def test_the_mean_of_the_clamped_prediction(family, answers, sd):
    mean = MEANS[family]
    for y, centre in itertools.product(answers, [-4, 0.5, 12]):
        low, high = max(centre - 2 * sd, -15), min(centre + 2 * sd, 15)
        if family == "logistic" and centre == 12:
            low, high = -1, 12
        expected = expectation(
            lambda t, a=low, b=high: np.clip((mean(t) - mean(a)) / (mean(b) - mean(a)), 0, 1),
            lambda t, y=y, m=centre: LOG_LIKELIHOODS[family](t, y) - (t - m) ** 2 / (2 * sd**2),
            (-20 - 9 * sd, 60 + 9 * sd),
            (low, high),
        )
        integrator = scaled_normal_mean if family == "linear" else Posterior.scaled_mean
        assert integrator(belief(family, y, centre, sd), *one(low, high)) == pytest.approx(expected, abs=2e-4)


def test_the_largest_counts_follow_the_gamma_limit():
    """Under a prior that is flat on this scale, the rate after a count y is Gamma(y)."""
    y = 1e14
    low, high = y - 1e7, y + 3e7
    excess = [1e7 * (stats.norm.pdf(z) - z * stats.norm.sf(z)) for z in (-1, 3)]
    found = belief("poisson", y, 30, 2).scaled_mean(*one(np.log(low), np.log(high)))
    assert found == pytest.approx((excess[0] - excess[1]) / 4e7, abs=1e-4)


def test_the_predictive_mean_is_not_the_papers_plug_in():
    after_zero = belief("poisson", 0, 0, 1)
    predictive = after_zero.scaled_mean(*one(-30, 5)) * np.exp(5)
    plug_in = np.exp(mean_in_ball(after_zero, *one(50), d=1, radius=50, offset=0))
    assert (plug_in[0], predictive[0]) == pytest.approx((0.51, 0.68), abs=0.005)


@pytest.mark.parametrize(("family", "y"), [("linear", 2.5), ("logistic", 0), ("poisson", 4)])
@pytest.mark.parametrize("mean", [[0, 0, 0, 0], [0.9, -0.9, 0.6, 0.3]])
def test_the_mean_in_the_ball_against_sampling_in_every_dimension(family, y, mean):
    x, mean, sd, radius = np.array([1.0, 0.2, -0.5, 0.8]), np.array(mean), 0.7, 1.5
    thetas = np.random.default_rng(0).normal(mean, sd, (1_000_000, 4))
    eta = thetas[np.linalg.norm(thetas, axis=1) <= radius] @ x
    expected = np.average(eta, weights=np.exp(LOG_LIKELIHOODS[family](eta, y)))
    length = np.linalg.norm(x)
    found = mean_in_ball(
        belief(family, y, x @ mean, sd * length),
        *one(radius * length),
        4,
        radius / sd,
        np.linalg.norm(mean) / sd,
    )
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("family", "y"), [("linear", 40), ("logistic", 1), ("poisson", 0), ("poisson", 1000)]
)
@pytest.mark.parametrize(("d", "radius"), [(2, 2), (2, 16), (11, 3.6), (11, 16), (60, 8)])
def test_the_mean_in_the_ball_against_scipy(family, y, d, radius):
    for sd, (share, cosine) in itertools.product([0.01, 0.5, 20], [(0, 0), (1, 0.6), (1, -0.99)]):
        offset, limit = share * radius, radius * sd
        centre, across = offset * sd * cosine, offset**2 * (1 - cosine**2)

        def log_density(t, sd=sd, centre=centre, across=across):
            chance = special.chndtr(max(radius**2 - (t / sd) ** 2, 0), d - 1, across)
            return LOG_LIKELIHOODS[family](t, y) - (t - centre) ** 2 / (2 * sd**2) + np.log(chance + 1e-300)

        found = mean_in_ball(belief(family, y, centre, sd), *one(limit), d, radius, offset)
        assert found == pytest.approx(expectation(lambda t: t, log_density, (-limit, limit)), abs=3e-3 * sd)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_cumulant_is_the_integral_of_the_mean(name):
    family = family_of(make_study(name))
    for eta, step in itertools.product([-800, -3, 0, 2], [-5, 1e-6, 4]):
        expected = integrate.quad(MEANS[name], eta, eta + step)[0]
        assert family.cumulant_gain(*one(eta, step)) == pytest.approx(expected, rel=1e-6, abs=1e-12)
