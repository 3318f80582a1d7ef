import json
from dataclasses import asdict

import numpy as np
import pytest

from tests.payments.studies import FAMILIES, closed_form_study, make_study, release
from tglm_dist.errors import InputError
from tglm_dist.lab.incentives.audit import Game, audit_incentives, equilibrium
from tglm_dist.lab.incentives.deviations import Probes
from tglm_dist.lab.incentives.report import audit_page
from tglm_dist.lab.populations import draw_coefficients, draw_population
from tglm_dist.lab.strategies import play
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import Prior, as_named, first_prior, next_prior


def losses(found):
    return {row.strategy: row.loss for row in found.deviations}


def with_perfect_peers(study, prior, truth, bias=0.0):
    """The equilibrium when each group's release is the true θ, with `bias` added to its intercept."""
    rng = np.random.default_rng(0)
    thetas = draw_coefficients(study, truth, rng, 20)
    references = np.array([thetas, thetas])
    references[:, 0] += bias
    return equilibrium(Probes(study, prior, truth, 10_000, rng).outcome(thetas, references, rng), 1.5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_with_ten_thousand_agents_no_deviation_pays_and_carelessness_costs(family):
    study = make_study(family, prior={"drift": 0.5})
    audit = audit_incentives(study, 10_000, rounds=60, liar_shares=(0.25,))
    for found in (audit.first_round, audit.later_round):
        assert found.best_gain.value < 0.001
        assert all(loss.value > -0.001 * 1.5 for loss in losses(found).values())
        assert losses(found)["random"].low > 0
    assert losses(audit.first_round)["aimed"].low > 0
    assert losses(audit.first_round)["random"].low > 0.03 * 1.5
    # Costs are exponential with mean 0.2, and a payment is from 0.5 to 2.
    assert 1 - np.exp(-0.5 / 0.2) < audit.participation.value < 1
    assert 5000 < audit.budget.low < audit.budget.high < audit.worst_case_budget == 20_000
    few, many = audit.with_liars
    assert many.model_error.low > few.model_error.high
    assert audit.warnings == []


def test_its_losses_match_payments_actually_made():
    study, rng = make_study("poisson"), np.random.default_rng(1)
    prior, paid = first_prior(study), {"truthful": [], "random": [], "borrowed": [], "exaggerated": []}
    for theta in draw_coefficients(study, prior, rng, 400).T:
        rows = draw_population(study, 100, rng, as_named(study.paid, theta)).rows
        for name, amounts in paid.items():
            reported = play(study, rows, {name: 1}, rng)[0]
            amounts.append(payments(study, prior, release(study, theta), 0, reported).mean() / 1e6)
    found = losses(with_perfect_peers(study, prior, prior))
    for name in ("random", "borrowed", "exaggerated"):
        direct = np.subtract(paid["truthful"], paid[name])
        slack = 3 * direct.std() / 20
        assert found[name].low - slack < direct.mean() < found[name].high + slack


def test_it_catches_a_biased_reference():
    study = make_study()
    prior = first_prior(study)
    assert with_perfect_peers(study, prior, prior).best_gain.high < 0.0005
    # The window is about 8 wide, so p moves by about 0.1, and following it gains about 0.1².
    assert 0.005 < with_perfect_peers(study, prior, prior, bias=0.8).best_gain.value < 0.015


def test_aiming_at_the_last_release_pays_only_if_the_prior_ignores_it():
    study = make_study()
    rows = draw_population(study, 10_000, np.random.default_rng(2)).rows
    known = next_prior(study, Trial.run(study, rows, seed=0).estimate)
    assert losses(with_perfect_peers(study, known, known))["aimed"].low > 0
    assert with_perfect_peers(study, first_prior(study), known).best_gain.low > 0.001


def test_agents_above_the_cost_threshold_are_the_stated_share():
    """A fifth answer at random, around 0, where the truth is about 4: so the mean falls by 0.8."""
    # Next to no noise and no clipping make this plain least squares.
    terms = {"response_threshold": 6, "theta_radius": 100, "sensitivity_constant": 1e-9}
    study = make_study(mechanism="closed-form", closed_form=terms)
    prior, mean = first_prior(study), as_named(study.paid, np.array([4.0, 0, 0, 0]))
    truth = Prior(coefficients=mean, scaled_covariance=(1e-12 * np.eye(4)).tolist(), dispersion=0.1)
    played = Game(study, 5000, mean_cost=3, seed=0).play(prior, truth, liars=0.2, rounds=5)
    assert played.model_errors.mean() == pytest.approx(0.8, abs=0.05)


def test_a_schedule_is_audited_on_its_own_terms():
    study = closed_form_study(schedule=True, payment_scale=100, keys={"name": "paper"})
    audit = audit_incentives(study, 1000, rounds=10, liar_shares=())
    assert (audit.epsilon, audit.liars) == pytest.approx((2 * 10**-0.9, 10**-2.7))
    assert audit.participation.value >= 1 - audit.liars
    assert audit.budget.high < audit.worst_case_budget
    assert "not plain DP" in audit.warnings[0]
    json.dumps(asdict(audit), allow_nan=False)
    assert "Incentive audit: paper" in audit_page(study, audit)


@pytest.mark.parametrize(
    "arguments",
    [
        {"n": 1},
        {"n": 10**9},
        {"rounds": 2},
        {"liars": 5},
        {"liars": np.nan},
        {"privacy_cost": 0},
        {"seed": -1},
    ],
)
def test_bad_settings_are_refused(arguments):
    with pytest.raises(InputError):
        audit_incentives(make_study(), **arguments)
