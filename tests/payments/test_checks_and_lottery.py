import math

import numpy as np
import pytest

from tests.payments.studies import FAMILIES, make_study, release
from tglm_dist.lab.populations import draw_population
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.payments import chances, earnings, expected, payments
from tglm_dist.mechanism.prior import first_prior

PAYMENT = {"currency": "USD", "min": "0.5", "max": "2"}


def paying(study, rows, **keys):
    return payments(study, first_prior(study), release(study, [0.3, 0, -1, 1]), 0, rows, **keys)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("checks", "stake"), [({}, 1_350_000), ({"stake": "0.25"}, 250_000), ({"stake": 1.5}, 1_500_000)]
)
def test_a_report_that_is_off_loses_the_whole_stake_whatever_its_score(family, checks, stake):
    study = make_study(family, checks={"share": 0.1} | checks)
    rows = draw_population(study, 500, np.random.default_rng(0)).rows
    kept, lost = (paying(study, rows, off=np.full(500, off)) for off in (False, True))
    assert set(kept - lost) == {stake}
    assert lost.min() >= 500_000 and kept.max() <= 2_000_000
    score = (paying(make_study(family), rows) - 500_000) / 1_500_000
    assert lost == pytest.approx(500_000 + (1_500_000 - stake) * score, abs=1.01)


def test_declining_is_no_way_round_a_check():
    response = {"name": "y", "min": -6, "max": 6, "optional": True}
    study = make_study(response=response, checks={"share": 0.1})
    rows = np.array([[np.nan, 30, 0], [np.nan, 30, 0], [-6, 30, 0]])
    off = is_off(study, rows, np.array([2, np.nan, 2]))
    assert off.tolist() == [True, False, True]
    declined, unchecked, lied = paying(study, rows, off=off)
    assert declined == unchecked == 500_000 <= lied


@pytest.mark.parametrize(
    ("family", "bounds", "tolerance", "true", "within", "beyond"),
    [
        ("linear", (3, 12), 0.1, 7.1, [7.0, 7.2], [6.99, 7.21]),
        ("linear", (3, 12), 0, 15, [12, 13], [11.99]),
        ("linear", (0, 500_000), None, 1000, [950, 1050], [949, 1051]),
        ("linear", (0, 500_000), None, 0, [0, -5], [1]),
        ("linear", (1900, 2000), None, 1980, [1978, 1982], [1977, 1983]),
        ("poisson", (0, 40), None, 1, [1], [0, 2]),
        ("logistic", None, None, 1, [1], [0]),
    ],
)
def test_the_tolerance(family, bounds, tolerance, true, within, beyond):
    response = {"response": {"name": "y", "min": bounds[0], "max": bounds[1]}} if bounds else {}
    study = make_study(family, checks={"share": 1, "tolerance": tolerance}, **response)
    rows = np.array([[y, 30, 0] for y in within + beyond], dtype=float)
    assert is_off(study, rows, np.full(len(rows), true)).tolist() == [False] * len(within) + [True] * len(
        beyond
    )


@pytest.mark.parametrize("epsilon", [0.01, 1, 20])
def test_a_lottery_spends_exactly_its_epsilon_on_either_payout(epsilon):
    study = make_study(payment=PAYMENT | {"lottery": epsilon})
    low, middle, high = chances(study, np.array([500_000, 1_250_000, 2_000_000]))
    assert (math.log(high / low), math.log((1 - low) / (1 - high))) == pytest.approx((epsilon, epsilon))
    assert middle == pytest.approx(0.5)


def test_a_lottery_pays_an_end_of_the_range_and_on_average_what_is_expected():
    study = make_study(payment=PAYMENT | {"lottery": 1}, checks={"share": 0.5})
    draws, estimate = (np.arange(1000) + 0.5) / 1000, release(study, [0.3, 0, -1, 1])
    rows = np.tile([1.0, 30, 0], (1000, 1))
    for off in (np.zeros(1000, bool), np.ones(1000, bool)):
        paid = paying(study, rows, off=off, draws=draws)
        assert set(paid) == {500_000, 2_000_000}
        earned = earnings(study, first_prior(study), estimate, 0, rows, off)
        assert paid.mean() == pytest.approx(expected(study, earned)[0], abs=750)
    with pytest.raises(ValueError, match="needs a draw"):
        paying(study, rows)
