import json
import math
from functools import partial

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from tests.files.samples import STUDY_TEXT
from tests.payments.studies import FAMILIES, closed_form_study, make_study
from tests.privacy.studies import BRANCHING
from tests.questionnaire.surveys import questionnaire
from tglm_dist.cli.main import app
from tglm_dist.errors import InputError
from tglm_dist.lab.privacy import audit as audit_module
from tglm_dist.lab.privacy.audit import audit_privacy
from tglm_dist.lab.privacy.bounds import lower_bound
from tglm_dist.lab.privacy.neighbours import worst_cases
from tglm_dist.lab.privacy.report import audit_page
from tglm_dist.lab.privacy.witness import Witness
from tglm_dist.mechanism import noise, run
from tglm_dist.mechanism.accounting import Cost, cost_of
from tglm_dist.mechanism.statistics import Block


@pytest.fixture(autouse=True)
def few_runs_are_allowed(monkeypatch):
    # Only the attacks need many.
    monkeypatch.setattr("tglm_dist.lab.privacy.audit.MIN_RUNS", 4)


def shrink_noise(monkeypatch, times):
    monkeypatch.setattr(noise, "gaussian_scale", lambda size, rho: size / math.sqrt(2 * rho) / times)


def plant(monkeypatch, fault):
    """Changes what the estimator asks of its noise. `fault` gets the real call, and then its arguments."""
    gaussian = Witness.gaussian

    def asked(self, total, sensitivity, rho, groups, marked=None):
        return fault(partial(gaussian, self), total, sensitivity, rho, groups, marked)

    monkeypatch.setattr(Witness, "gaussian", asked)


def first_failure(study):
    audit = audit_privacy(study, n=500, runs=4, seed=0)
    assert not audit.passed
    return audit.warnings[0]


def marked_pairs(study, n, rng):
    return [pair for pair in worst_cases(study, n, rng) if pair.marked_only]


def test_a_perfect_attack_gives_clopper_and_pearsons_bound():
    least = stats.binomtest(100, 100).proportion_ci(0.95).low
    scores = np.array([np.zeros(200), np.ones(200)])
    assert lower_bound(scores, 0.01, 0.05).epsilon == pytest.approx(math.log((least - 0.01) / (1 - least)))


def test_the_bound_nears_a_known_epsilon_and_seldom_passes_it():
    rng = np.random.default_rng(0)
    # Laplace noise of scale 1 on a count is exactly 1-DP.
    found = np.array([lower_bound(rng.laplace([[0], [1]], 1, (2, 1500)), 0, 0.05).epsilon for _ in range(60)])
    assert np.median(found) > 0.7
    assert np.mean(found > 1) <= 0.05


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_mechanism_passes_on_neighbours_that_use_much_of_the_budget(family):
    audit = audit_privacy(make_study(family), runs=4, seed=0)
    assert audit.passed
    assert audit.rho / 2 < audit.rho_lost <= audit.rho
    assert audit.noise_ratio == pytest.approx(1, abs=0.02)


SEVERAL = questionnaire(optional=["shift", "naps"], summaries={})


def test_three_models_with_summaries_and_declines_pass():
    audit = audit_privacy(SEVERAL, n=500, runs=4, seed=0)
    assert audit.passed
    assert "answer or decline" in {attack.neighbours for attack in audit.attacks}
    assert audit.rho / 3 < audit.rho_lost <= audit.rho


def test_shares_that_add_up_to_more_than_the_whole_are_caught(monkeypatch):
    monkeypatch.setattr(run, "shares", lambda study: [0.4, 0.2, 0.2, 0.21])
    audit = audit_privacy(SEVERAL, n=500, runs=4, seed=0)
    assert not audit.passed
    assert "charged rho = 0.0246 in all" in audit.warnings[0]


def test_a_release_that_spends_its_reserve_is_caught(monkeypatch):
    study = make_study(reserve={"share": 0.3, "keep": "90d"})
    audit = audit_privacy(study, n=500, runs=4, seed=0)
    assert audit.passed
    monkeypatch.setattr(noise, "_part_of", lambda whole, parts: whole)
    assert "above the budget of 0.017" in first_failure(study)


@pytest.mark.slow
def test_too_little_noise_is_caught_from_the_release_alone(monkeypatch):
    shrink_noise(monkeypatch, 50)
    monkeypatch.setattr(audit_module, "worst_cases", lambda *given: worst_cases(*given)[:1])
    audit = audit_privacy(make_study(), n=500, runs=60, seed=0)
    assert not audit.passed
    assert {attack.sees for attack in audit.attacks if attack.epsilon_lower_bound > 1} == {
        "the release",
        "every noisy sum",
    }


@pytest.mark.slow
def test_slightly_too_little_noise_is_caught(monkeypatch):
    shrink_noise(monkeypatch, 1.1)
    audit = audit_privacy(make_study(), n=500, runs=20, seed=0)
    assert not audit.passed
    assert "noise is only" in audit.warnings[0]
    assert audit.noise_ratio == pytest.approx(1 / 1.1, abs=0.02)


@pytest.mark.parametrize(("times", "said"), [(0.5, "above the budget"), (0.9, "times the sensitivity")])
def test_an_understated_sensitivity_is_caught(monkeypatch, times, said):
    # Half is right for adding a row, but not for replacing one.
    plant(monkeypatch, lambda draw, total, size, rho, groups, _: draw(total, times * size, rho, groups))
    audit = audit_privacy(make_study(), n=500, runs=4, seed=0)
    assert not audit.passed and audit.sensitivity_used > 1 and said in " ".join(audit.warnings)


def test_one_kind_of_sum_with_no_noise_is_caught(monkeypatch):
    gaussian = noise.Noise.gaussian

    def forgetful(self, total, *terms):
        noisy = gaussian(self, total, *terms)
        return total if self.bare == ["Tallies"] else noisy

    monkeypatch.setattr(noise.Noise, "gaussian", forgetful)
    assert "0 times what its charge calls for, in Tallies" in first_failure(SEVERAL)


@pytest.mark.parametrize("slip", ["no noise", "one group charged"])
def test_a_sum_that_goes_round_the_noise_is_caught(monkeypatch, slip):
    def slipping(draw, total, size, rho, groups, marked):
        return total if slip == "no noise" else draw(total, size, rho, groups[:1], marked)

    plant(monkeypatch, slipping)
    assert "without noise" in first_failure(make_study())


def test_both_budgets_stand_on_a_questionnaire_with_every_kind_of_question():
    audit = audit_privacy(BRANCHING, n=500, runs=4, seed=0)
    assert audit.passed and audit.sensitivity_used > 0.99
    assert (audit.sensitive_epsilon, audit.sensitive_rho) == (1, pytest.approx(0.02436, abs=1e-5))
    assert audit.sensitive_rho / 4 < audit.sensitive_rho_lost <= audit.sensitive_rho < audit.rho_lost
    assert "Claimed: sensitive_epsilon = 1." in audit_page(audit)


def marked_study(epsilon=4.0):
    response = {"name": "visits", "levels": ["no", "yes"], "sensitive": True, "optional": True}
    return make_study("logistic", response=response, privacy={"epsilon": epsilon, "sensitive_epsilon": 1.0})


def test_a_blind_sum_that_can_tell_who_declined_is_caught(monkeypatch):
    all_rows = Block.all_rows

    def peeking(self):
        for seen, real in zip(all_rows(self), self._chunks, strict=True):
            yield np.where(np.isnan(real), np.nan, seen)

    monkeypatch.setattr(Block, "all_rows", peeking)
    assert "charged to the whole report's budget alone" in first_failure(marked_study())


def test_an_understated_marked_sensitivity_is_caught(monkeypatch):
    plant(monkeypatch, lambda draw, total, size, rho, groups, own: draw(total, size, rho, groups, 0.8 * own))
    audit = audit_privacy(marked_study(), n=500, runs=4, seed=0)
    assert not audit.passed and audit.sensitivity_used > 1.2
    assert audit.warnings[0].startswith("One report's marked answers moved")


def test_too_little_noise_is_caught_with_two_budgets(monkeypatch):
    shrink_noise(monkeypatch, 1.5)
    assert "noise is only" in first_failure(marked_study())


def test_a_marked_sum_that_is_charged_to_the_large_budget_alone_is_caught(monkeypatch):
    plant(monkeypatch, lambda draw, total, size, rho, groups, _: draw(total, size, rho, groups, 0.0))
    assert "charged to the whole report's budget alone" in first_failure(marked_study())


@pytest.mark.slow
def test_marked_sums_with_only_the_large_budgets_noise_are_caught_by_an_attack(monkeypatch):
    """The whole report's claim is true here, so an audit of that alone would pass."""
    study = marked_study(epsilon=40.0)
    monkeypatch.setattr(noise, "cost_of", lambda study, n: Cost(cost_of(study, n).rho))
    monkeypatch.setattr(audit_module, "worst_cases", lambda *given: marked_pairs(*given)[:1])
    audit = audit_privacy(study, n=300, runs=80, seed=0)
    assert audit.rho_lost <= audit.rho and audit.epsilon_lower_bound <= audit.epsilon
    assert audit.sensitive_rho_lost > audit.sensitive_rho and audit.sensitive_epsilon_lower_bound > 1
    assert not audit.passed and "sensitive_epsilon is at least" in audit.warnings[0]


def test_a_closed_form_fails_outside_its_assumptions():
    audit = audit_privacy(closed_form_study(sensitivity_constant=1e-3), runs=200, seed=0)
    assert audit.epsilon_lower_bound > audit.epsilon
    assert any("not plain DP" in warning for warning in audit.warnings)


@pytest.mark.parametrize("keys", [{"n": 1}, {"n": 10**9}, {"runs": 3}, {"runs": 10**9}, {"seed": -1}])
def test_limits(keys):
    with pytest.raises(InputError):
        audit_privacy(make_study(), **keys)


@pytest.mark.parametrize("sound", [True, False])
def test_the_command_reports_its_verdict(tmp_path, monkeypatch, sound):
    study, page = tmp_path / "study.toml", tmp_path / "audit.html"
    study.write_text(STUDY_TEXT, "utf-8")
    if not sound:
        shrink_noise(monkeypatch, 2)
    options = [
        "--runs",
        "4",
        "--agents",
        "200",
        "--html",
        str(page),
        "--json",
        *([] if sound else ["--seed", "0"]),
    ]
    result = CliRunner().invoke(app, ["audit", "privacy", str(study), *options])
    assert result.exit_code == (0 if sound else 1)
    assert json.loads(result.stdout)["passed"] == sound
    assert ("does not hold" in page.read_text()) != sound
