import json
from pathlib import Path

import numpy as np
import pytest

from tests.payments import vectors
from tests.payments.independent_payment import pay, rounded, rounding_draw
from tests.payments.vectors import cases, outcome
from tglm_dist.protocol import rounding

VECTORS = json.loads((Path(__file__).parents[2] / "proto" / "payment-vectors.json").read_text())
CASES = VECTORS["cases"]


def from_the_page(case, **report):
    return pay(case["study"], case["prior"], case["group_coefficients"], **report)


def check(case, compute):
    for report in case["reports"]:
        found = compute(
            case, **{key: report[key] for key in report.keys() & {"row", "group", "true", "draw"}}
        )
        assert found == pytest.approx({key: report[key] for key in found}, abs=1e-10), case["name"]


@pytest.mark.parametrize("compute", [outcome, from_the_page])
def test_the_product_and_the_page_both_give_the_published_vectors(compute):
    for case in CASES:
        check(case, compute)


def test_the_page_gives_what_the_product_pays_in_other_rounds():
    for case in cases(seed=1, count=10):
        check(case, from_the_page)


def test_the_vectors_reach_every_branch():
    reports = [report for case in CASES for report in case["reports"]]
    checked = {(each["off"], each["q"] is None) for each in reports if "true" in each}
    assert checked == {(False, False), (True, False), (True, True)}
    assert {each["amount"] for each in reports if "draw" in each} == {500_000, 2_000_000}
    assert {0, 1} < {each["p"] for each in reports}


def test_the_product_and_the_page_both_round_as_published():
    for case in VECTORS["rounding"]:
        draw = rounding_draw(case["group_key"], case["agent"])
        amount = rounded(case["earned"], draw, case["unit"], case["least"], case["most"])
        assert vectors.rounded(**case) == {"draw": draw, "amount": amount}
        assert (case["draw"], case["amount"]) == (draw, amount)
    assert {np.sign(case["amount"] - case["earned"]) for case in VECTORS["rounding"]} == {-1, 0, 1}


@pytest.mark.parametrize("earned", [1250, 1251, 1999, 2000, 2001, 2618, 3350, 3700])
def test_rounding_has_no_bias_and_stays_in_the_range(earned):
    draws = (np.arange(21_000) + 0.5) / 21_000
    amounts = rounding.rounded(np.full(len(draws), earned), draws, 1000, 1250, 3700)
    assert set(amounts) <= {1250, 2000, 3000, 3700} and amounts.mean() == earned
