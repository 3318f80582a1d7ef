import json
from pathlib import Path

import pytest

from tests.payments.independent_payment import pay
from tests.payments.vectors import cases, outcome

CASES = json.loads((Path(__file__).parents[2] / "proto" / "payment-vectors.json").read_text())["cases"]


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
