import html
import math
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.pages.releases import CONDITIONAL, JOINT, MARKUP, SEEDED, STUDY, estimate
from tglm_dist.errors import InputError
from tglm_dist.results.pages.page import Interval, Page, Series
from tglm_dist.results.pages.round import round_page
from tglm_dist.results.pages.scales import Axis, figure


def words(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


def test_the_page_is_about_the_last_release():
    text = words(round_page(STUDY, [(1, estimate(factor=3)), (4, estimate(warnings=["Noise dominates."]))]))
    for expected in ("round 4", "28,155", "−700 (−1,050 to −350)", "Noise dominates.", "Over the rounds"):
        assert expected in text
    assert "Over the rounds" not in words(round_page(STUDY, [(1, estimate())]))


def test_the_guarantee_is_never_rounded_in_its_favour():
    # e^0.1 is 1.1052, and 1 / 6e-6 is 166,666.7.
    privacy = JOINT.model_copy(update={"epsilon": 0.1, "delta": 6e-6})
    text = words(round_page(STUDY, [(1, estimate(privacy))]))
    assert "more than 1.11 times as likely" in text and "1 in 166,666." in text


def test_a_closed_form_does_not_claim_plain_privacy():
    study = STUDY.model_copy(update={"mechanism": "closed-form"})
    text = words(round_page(study, [(1, estimate(CONDITIONAL)), (2, estimate(CONDITIONAL))]))
    assert "weaker than differential privacy" in text and "no intervals" in text
    assert "whatever the answers are" not in text and "95%" not in text


@pytest.mark.parametrize("last", [SEEDED, JOINT])
def test_a_seeded_round_takes_the_guarantee_from_the_page(last):
    text = words(round_page(STUDY, [(1, estimate(SEEDED)), (2, estimate(last))]))
    assert "Not private" in text
    assert "as likely" not in text and "joint" not in text


def test_names_stay_text():
    page = round_page(STUDY, [(1, estimate()), (2, estimate(warnings=[MARKUP]))])
    assert MARKUP in words(page) and "</svg>東京" in words(page)
    assert not re.search("<script|<img|<b>spend", page) and page.isascii()


def test_no_release_is_refused():
    with pytest.raises(InputError, match="no release"):
        round_page(STUDY, [])


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (-0.04567, "−0.0457"), (1200.0, "1,200"), (0.9999, "1"), (4e-9, "4e−9"), (2.5e12, "2.5e12")],
)
def test_figures(value, text):
    assert figure(value) == text


def test_a_narrow_interval_gets_the_digits_to_show_it():
    assert "(1.00001 to 1.00003)" in words(
        Page("").forest([Interval("a", 1.00002, 1.00001, 1.00003)]).render()
    )


NUMBERS = st.floats(-1e100, 1e100)
CLOSE_PAIRS = st.builds(lambda x, power: [x, x * (1 + 10**power)], NUMBERS, st.floats(-12, 0))


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(NUMBERS, min_size=1, max_size=4) | CLOSE_PAIRS)
@example([1e9, 1e9 + 1000])
@example([1e-7, 1.000001e-7])
def test_an_axis_holds_its_values_between_distinct_labels(values):
    for axis in (Axis.around(values), Axis.about_zero(values)):
        slack = 1e-6 * (axis.high - axis.low)
        assert axis.low - slack <= min(values) and max(values) <= axis.high + slack
        assert 2 <= len({label for _, label in axis.labels}) == len(axis.ticks) <= 5


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[], [0.0], [2.0, 2.0], [math.nan, math.inf, -1.0, 1e308]])
def test_charts_cope_with_any_numbers(values, log):
    page = Page("").forest([Interval("a", value, value, value) for value in values])
    page.lines([Series("a", values, values, values, values)], "x", "y", log_x=log, log_y=log, reference=0)
    assert not re.search(r'="[^"]*\b(nan|inf)\b', page.render())
