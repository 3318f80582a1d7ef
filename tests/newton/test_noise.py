import math

import numpy as np
import pytest
from opendp.combinators import make_fix_delta, make_zCDP_to_approxDP
from opendp.domains import atom_domain
from opendp.measurements import make_gaussian
from opendp.metrics import absolute_distance
from scipy import stats

from tests.payments.studies import closed_form_study, make_study
from tglm_dist.mechanism import noise as noise_module
from tglm_dist.mechanism.accounting import Cost, cost_of, epsilon_for, rho_for
from tglm_dist.mechanism.noise import Noise, OverspendError
from tglm_dist.mechanism.source import BOTH
from tglm_dist.mechanism.statistics import GRID

ZERO = np.zeros(1)


@pytest.mark.parametrize("rho", [1e-5, 0.001, 0.02436, 0.5, 30.0])
@pytest.mark.parametrize("delta", [1e-15, 1e-6, 1e-3])
def test_epsilon_matches_opendp(rho, delta):
    gaussian = make_gaussian(
        atom_domain(T=float, nan=False), absolute_distance(T=float), 1 / math.sqrt(2 * rho)
    )
    expected, _ = make_fix_delta(make_zCDP_to_approxDP(gaussian), delta).map(1.0)
    assert epsilon_for(rho, delta) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("epsilon", [0.001, 0.3, 1.0, 100.0])
@pytest.mark.parametrize("delta", [1e-15, 1e-6, 1e-2])
def test_rho_is_the_largest_that_fits(epsilon, delta):
    rho = rho_for(epsilon, delta)
    assert epsilon_for(rho, delta) <= epsilon < epsilon_for(rho * (1 + 1e-6), delta)
    # The exact privacy curve of Gaussian noise with this ρ, which no valid conversion can beat.
    mu = math.sqrt(2 * rho)
    beyond = math.exp(epsilon + stats.norm.logcdf(-epsilon / mu - mu / 2))
    assert stats.norm.cdf(-epsilon / mu + mu / 2) - beyond <= delta


def test_costs_compose():
    one = cost_of(make_study())
    assert one.rho == pytest.approx(0.02436, abs=1e-5)
    assert one.within(1.0, 1e-6)
    assert not one.within(0.9999, 1e-6)
    assert 1.4 < (one + one).epsilon(1e-6) < 1.5
    assert (one + Cost(closed_form_epsilon=0.5)).epsilon(1e-6) == pytest.approx(1.5)
    assert Cost().epsilon(1e-6) == 0


def test_a_schedule_costs_most_in_its_smallest_round():
    study = closed_form_study(schedule=True, rate=0.3, keys={"rounds": {"min_reports": 100}})
    assert cost_of(study, 10_000) == Cost(closed_form_epsilon=pytest.approx(2 * 10_000**-0.3))
    assert cost_of(study) == Cost(closed_form_epsilon=pytest.approx(2 * 100**-0.3))


@pytest.mark.parametrize("seed", [None, 0])
def test_gaussian_noise_has_the_charged_size_and_stays_on_the_grid(seed):
    noisy = Noise(make_study(), 1000, seed).gaussian(np.full(20_000, 3.0), 2.0, 0.02, BOTH)
    assert stats.kstest(noisy, stats.norm(3, 2 / math.sqrt(0.04)).cdf).pvalue > 1e-9
    assert noisy.std() == pytest.approx(10, rel=0.035)
    assert np.array_equal(noisy / GRID, np.rint(noisy / GRID))


@pytest.mark.parametrize("seed", [None, 0])
def test_l2_noise_has_a_gamma_length_and_a_uniform_direction(seed):
    noise = Noise(closed_form_study(), 1000, seed)
    draws = np.array([noise.l2_laplace(np.ones(3), 2e-4, 1e-4) for _ in range(5000)]) - 1
    lengths = np.linalg.norm(draws, axis=1)
    assert stats.kstest(lengths, stats.gamma(3, scale=2).cdf).pvalue > 1e-9
    # Each coordinate of a uniform point on the sphere in three dimensions is uniform.
    assert stats.kstest(draws[:, 0] / lengths, stats.uniform(-1, 2).cdf).pvalue > 1e-9


def test_the_whole_budget_can_be_spent_and_no_more():
    noise = Noise(make_study(), 1000)
    for _ in range(7):
        noise.gaussian(ZERO, 1.0, noise.budget.rho / 7, BOTH)
    with pytest.raises(OverspendError):
        noise.gaussian(ZERO, 1.0, noise.budget.rho * 1e-9, (1,))


def test_groups_have_separate_accounts_and_a_refusal_charges_neither():
    noise = Noise(make_study(), 1000)
    noise.gaussian(ZERO, 1.0, noise.budget.rho, (1,))
    with pytest.raises(OverspendError):
        noise.gaussian(ZERO, 1.0, noise.budget.rho / 2, BOTH)
    assert noise.gaussian(ZERO, 1.0, noise.budget.rho, (0,)).shape == (1,)


def test_each_mechanism_can_draw_only_its_own_kind_of_noise():
    with pytest.raises(OverspendError):
        Noise(make_study(), 1000).l2_laplace(ZERO, 1.0, 0.1)
    with pytest.raises(OverspendError):
        Noise(closed_form_study(), 1000).gaussian(ZERO, 1.0, 0.001, BOTH)
    with pytest.raises(OverspendError):
        Noise(closed_form_study(), 1000).l2_laplace(ZERO, 1.0, 1.001)


@pytest.mark.parametrize("rho, groups", [(0.0, BOTH), (-0.01, BOTH), (math.nan, BOTH), (0.01, ())])
def test_a_charge_cannot_be_dodged(rho, groups):
    with pytest.raises(ValueError, match="positive share"):
        Noise(make_study(), 1000).gaussian(ZERO, 1.0, rho, groups)


def test_opendp_refuses_noise_that_is_smaller_than_its_charge(monkeypatch):
    monkeypatch.setattr(noise_module, "gaussian_scale", lambda size, rho: 0.999 * size / math.sqrt(2 * rho))
    with pytest.raises(OverspendError, match="OpenDP"):
        Noise(make_study(), 1000).gaussian(ZERO, 1.0, 0.01, BOTH)


def test_the_guarantee_names_what_it_rests_on():
    assert Noise(make_study(), 1000).guarantee().kind == "joint DP"
    assert Noise(closed_form_study(), 1000).guarantee().kind.startswith("random joint DP")
    for study in (make_study(), closed_form_study()):
        assert Noise(study, 1000, seed=0).guarantee().kind == "not private: seeded noise"
