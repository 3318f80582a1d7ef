"""What a report earns when the first model leaves it out."""

import numpy as np
import pytest

from tglm_dist.mechanism.claims import claims, costly_to_decline
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.mechanism.payments import earnings, own_predictions
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.study.answers import read_answers
from tglm_dist.study.rows import clamp
from tglm_dist.study.study import Study

YES = {"levels": ["no", "yes"], "optional": True}
KEYS = {
    "name": "drinking",
    "privacy": {"epsilon": 1.0},
    "payment": {"currency": "USD", "min": 1, "max": 5},
    "questions": [
        {"name": "age", "min": 10, "max": 90},
        {"name": "young", "end_if": "age < 18", "text": "Thank you."},
        {"name": "student", **YES},
        {"name": "drinks", **YES},
        {
            "name": "why",
            "levels": ["taste", "stress"],
            "multiple": True,
            "optional": True,
            "show_if": 'drinks == "yes"',
        },
        {"name": "low", "min": 0, "max": 3, "optional": True},
        {"name": "tense", "min": 0, "max": 3, "optional": True},
        {"name": "distress", "sum": ["low", "tense"], "min_answered": 1},
        {"name": "pets", **YES},
    ],
    "models": [
        {
            "name": "why",
            "family": "logistic",
            "formula": "why[stress] ~ distress",
            "subset": 'student == "no"',
        }
    ],
}
STUDY = Study.model_validate(KEYS)
PRIOR = first_prior(STUDY)
PEERS = {"intercept": 0.3, "distress": 0.1}
USUAL = {"age": 30, "student": "no", "drinks": "yes", "why": ["stress"], "low": 1, "tense": 1, "pets": "no"}
# Answers, and what they earn if that is fixed: the least, or the most less a quarter of the range.
CASES = {
    "in the model": (USUAL, None),
    "a score that can do without the item": (USUAL | {"low": None, "pets": None}, None),
    "screened out": ({"age": 15}, 4),
    "not asked": ({**USUAL, "drinks": "no", "why": None}, 4),
    "outside the subset": (USUAL | {"student": "yes"}, 4),
    "declined the response": (USUAL | {"why": None}, 1),
    "declined what leads to it": (USUAL | {"drinks": None, "why": None}, 1),
    "declined what the subset reads": (USUAL | {"student": None}, 1),
    "declined every item of the score": (USUAL | {"low": None, "tense": None}, 1),
}


def rows_of(*answers):
    return clamp(STUDY, np.array([read_answers(STUDY, each) for each in answers]))


def earned(rows):
    privacy = Guarantee(kind="joint DP", epsilon=1, delta=1e-6, rho=0.02)
    release = Estimate(coefficients=PEERS, n=100, group_coefficients=(PEERS, PEERS), privacy=privacy)
    return earnings(STUDY, PRIOR, release, 0, rows) / 10**6


@pytest.mark.parametrize(("answers", "fixed"), CASES.values(), ids=CASES)
def test_only_a_decline_earns_the_least(answers, fixed):
    (found,) = earned(rows_of(answers))
    assert found == fixed if fixed else 1 < found < 5 and found != 4


def test_no_path_is_expected_to_pay_much_better_than_another():
    """By their own belief, a truthful respondent earns 5 − 4q(1 − q), and one who is left out earns 4."""
    q = own_predictions(STUDY, PRIOR, rows_of(USUAL, USUAL | {"why": ["taste"]}))
    assert all(4 <= each < 4.25 for each in 5 - 4 * q * (1 - q))


def test_respondents_are_told_what_declining_costs_and_not_which_answers_leave_them_out():
    costly = {STUDY.questions[at].element for at in costly_to_decline(STUDY)}
    assert costly == {"student", "drinks", "why", "low", "tense"}
    said = " ".join(claims(STUDY))
    assert "you may get the least" in said and "do not apply to you" in said and "18" not in said
