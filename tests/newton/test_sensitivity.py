"""Replacing any row by any other moves every sum by no more than is charged for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.newton.worlds import FEATURES, world
from tests.payments.studies import FAMILIES, make_study
from tglm_dist.mechanism.model_source import Answered
from tglm_dist.mechanism.newton.cuts import Beyond
from tglm_dist.mechanism.newton.marginals import Histograms
from tglm_dist.mechanism.newton.tails import Lengths
from tglm_dist.mechanism.newton.terms import Frame, Limits, Parts, StepSums
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import CHUNK, GRID, Block, BoundedStatistic
from tglm_dist.mechanism.summaries import Tallies, tallies
from tglm_dist.mechanism.weights import WeightSums
from tglm_dist.study.models import Factor
from tglm_dist.study.study import Study
from tglm_dist.study.terms import MAX_REPORTS

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
ORDINARY = st.floats(-3, 3)
# From subnormal to overflowing, since a frame is only promised to be finite.
ANY = st.one_of(ORDINARY, st.floats(allow_nan=False, allow_infinity=False))
POSITIVE = st.one_of(st.floats(0.01, 10), st.floats(1e-300, 1e300))


@st.composite
def bounds(draw):
    pairs = st.sets(st.one_of(ORDINARY, st.floats(-1e15, 1e15)), min_size=2, max_size=2)
    # A study refuses bounds that are any closer.
    ends = draw(pairs.filter(lambda ends: max(ends) - min(ends) >= max(1e-30, 1e-9 * max(map(abs, ends)))))
    return {"min": min(ends), "max": max(ends)}


@st.composite
def studies(draw):
    family = draw(st.sampled_from(FAMILIES))
    counts = {"min": draw(st.integers(0, 3)), "max": draw(st.integers(4, 10**15))}
    response = {"linear": draw(bounds()), "logistic": {"levels": ["no", "yes"]}, "poisson": counts}[family]
    features = [{"name": "a", **draw(bounds())}, {"name": "b", "levels": ["p", "q", "r"]}]
    return make_study(
        family, response={"name": "y", **response}, features=features, intercept=draw(st.booleans())
    )


def rows_of(study, count):
    def answers(column):
        if column.levels:
            return st.sampled_from(range(len(column.levels)))
        return st.one_of(st.sampled_from(column.bounds), st.floats(*column.bounds), ANY)

    row = st.tuples(*map(answers, study.columns))
    return st.lists(row, min_size=count, max_size=count).map(lambda rows: np.array(rows, dtype=float))


@st.composite
def parts(draw):
    scatter, gradient = draw(st.floats(0, 1)), draw(st.sampled_from([0.0, 1.0, 1.0]))
    size = draw(st.floats(0, 1)) * (1 - scatter) * 0.999
    return Parts(gradient, draw(st.floats(0 if gradient else 0.1, 2)), gradient * scatter, gradient * size)


@st.composite
def statistics(draw, study, kind):
    d = len(study.coefficient_names)
    cuts = {1: tuple(sorted(draw(st.tuples(ANY, ANY))))} if draw(st.booleans()) else {}
    if kind is Beyond:
        return Beyond(cuts)
    if kind is Histograms:
        places = draw(st.lists(st.integers(0, 2), min_size=1, unique=True))
        edges = [np.sort(draw(st.lists(ANY, min_size=1, max_size=4))) for _ in places]
        return Histograms(tuple(Factor(study.questions[at], at) for at in places), tuple(edges))
    elements = draw(st.sampled_from([ORDINARY, ANY]))
    basis, theta = (draw(arrays(float, shape, elements=elements)) for shape in ((d, d), d))
    if kind is Lengths:
        return Lengths(Frame(cuts, basis, theta), draw(POSITIVE))
    gradient, curvature, protected, usual = (draw(POSITIVE) for _ in range(4))
    limits = Limits(gradient, curvature, draw(st.floats(1, 2)), protected, usual, *study.response.bounds)
    return StepSums(Frame(cuts, basis, theta), limits, draw(parts()))


def moved(study, statistic, rows, replacement):
    other = np.vstack([replacement, rows[1:]])
    return np.linalg.norm(Block(study, rows).total(statistic) - Block(study, other).total(statistic))


KINDS = [Histograms, Beyond, Lengths, StepSums]


def test_every_bounded_statistic_is_tested_here():
    # tests/questionnaire has those of the summaries and of declines. Weights have their own tests below.
    ours = {each for each in BoundedStatistic.__subclasses__() if each.__module__.startswith("tglm_dist")}
    assert ours - {Answered, Tallies, WeightSums} == set(KINDS)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("kind", KINDS)
@QUICK
@given(data=st.data())
def test_any_replacement_stays_within_the_sensitivity(kind, data):
    study = data.draw(studies())
    statistic, rows = data.draw(statistics(study, kind)), data.draw(rows_of(study, 4))
    assert moved(study, statistic, rows[1:], rows[0]) <= statistic.sensitivity
    # A report that declines has no term, and one that changes its response alone keeps its regressors.
    assert np.linalg.norm(Block(study, rows[:1]).total(statistic)) <= statistic.response_sensitivity
    assert moved(study, statistic, rows[1:], [rows[0, 0], *rows[1, 1:]]) <= statistic.response_sensitivity
    steps = Block(study, rows).total(statistic) / GRID
    assert np.array_equal(steps, np.rint(steps))


def weighted(study, high):
    """The same study, with design weights in a fourth place."""
    questions = [each.model_dump() for each in study.questions] + [{"name": "w", "min": 0, "max": high}]
    model = {"family": study.family, "formula": "y ~ a + b" + " - 1" * (not study.intercept)}
    keys = {"name": "w", "weights": "w", "privacy": {"epsilon": 1.0}, "summaries": {"by": "b"}}
    return Study.model_validate(keys | {"questions": questions, "models": [model]})


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("kind", [Lengths, StepSums, WeightSums, Tallies])
@settings(QUICK, max_examples=60)
@given(data=st.data())
def test_any_weights_stay_within_the_sensitivity(kind, data):
    study = weighted(data.draw(studies()), data.draw(st.sampled_from([1e-3, 6.0, 1e15])))
    top, rows = data.draw(POSITIVE), data.draw(rows_of(study, 4))
    if kind is WeightSums:
        statistic = WeightSums(study.weight, top, data.draw(st.booleans()))
    elif kind is Tallies:
        statistic = replace(tallies(study), power=data.draw(st.sampled_from([1, 2])))
    else:
        statistic = data.draw(statistics(study, kind))
        statistic = replace(statistic, frame=replace(statistic.frame, top=top))
    assert moved(study, statistic, rows[1:], rows[0]) <= statistic.sensitivity
    assert moved(study, statistic, rows[1:], [*rows[1, :3], np.nan]) <= statistic.response_sensitivity
    assert moved(study, statistic, rows[1:], [rows[0, 0], *rows[1, 1:]]) <= statistic.response_sensitivity


def test_the_bound_on_the_sums_of_weights_holds_and_is_reached():
    study = weighted(make_study("linear", features=[FEATURES[0], {"name": "b", "levels": ["p", "q"]}]), 6)
    sums = WeightSums(study.weight, 4.0, of_model=True)
    terms = np.array([Block(study, np.array([[0, 0, 0, w]])).total(sums) for w in np.linspace(-1, 7, 81)])
    assert np.linalg.norm(terms[:, None] - terms, axis=2).max() == pytest.approx(sums.diameter)


def term(parts, a, h, angle):
    """As the docstring of StepSums has it. Two terms span a plane, so a plane covers every dimension."""
    u = np.array([np.cos(angle), np.sin(angle)])
    outer = np.outer(u, u).ravel()
    pieces = a * u, h * outer, a * a * outer, np.array([a * a])
    return np.concatenate([square**0.5 * piece for square, piece in zip(parts, pieces, strict=True)])


EVERY_PARTS = [(1, 0, 0, 1), (1, 0, 1, 0), (1, 0.3, 0.5, 0.5), (1, 1, 0.1, 0.9), (1, 2, 0, 1), (0, 1, 0, 0)]


@pytest.mark.parametrize("parts", [Parts(*each) for each in EVERY_PARTS], ids=str)
def test_the_bound_holds_and_is_reached_on_a_grid_of_lengths_and_angles(parts):
    sizes = [(a, h) for a in np.linspace(0, 1, 11) for h in (0.0, 0.5, 1.0)]
    fixed = np.array([term(parts, a, h, 0.0) for a, h in sizes])
    turned = np.array([term(parts, a, h, angle) for a, h in sizes for angle in np.linspace(0, np.pi, 91)])
    assert 0.999 <= np.linalg.norm(fixed[:, None] - turned, axis=2).max() / parts.diameter <= 1 + 1e-12


@pytest.mark.parametrize("lopsided", [1, 1.25, 2])
@pytest.mark.parametrize("parts", [Parts(*each) for each in EVERY_PARTS[:-1]], ids=str)
def test_the_bound_for_a_response_holds_and_is_reached(parts, lopsided):
    lengths = np.linspace(-1, 1, 21)
    pairs = [(a, b) for a in lengths for b in lengths if abs(a - b) <= 2 / lopsided + 1e-9]
    most = max(np.linalg.norm(term(parts, a, 1, 0.3) - term(parts, b, 0, 0.3)) for a, b in pairs)
    assert most == pytest.approx(parts.response_diameter(lopsided))


def test_parts_that_the_argument_does_not_cover_are_refused():
    with pytest.raises(ValueError, match="does not hold"):
        StepSums(Frame({}, np.eye(1), np.zeros(1)), Limits(1, 1, 1, 1, 1, 0, 1), Parts(1, 0, 0.6, 0.6))


def test_no_count_is_charged_for_more_than_a_report_can_do():
    crowd = world("linear", 2 * CHUNK + 5)
    crowd.rows[0] = [9, 5, 8, 1]
    columns = tuple(Factor(crowd.study.questions[at], at) for at in (0, 1, 3))
    for sums in Histograms(columns, (np.arange(3.0), np.arange(2.0), np.ones(1) / 2)), Beyond({1: (-9, 4)}):
        assert moved(crowd.study, sums, crowd.rows, [-9, -1, -1, 0]) == pytest.approx(sums.diameter)


def test_a_row_whose_squared_length_underflows_is_still_clipped():
    study = make_study("linear", intercept=False, features=[{"name": "a", "min": -1, "max": 1}])
    limits = Limits(1e-250, 1.0, 1.0, 1.0, 1.0, -6.0, 6.0)
    statistic = StepSums(Frame({}, np.eye(1), np.zeros(1)), limits, Parts(1, 1, 0.5, 0.5))
    assert moved(study, statistic, np.array([[6.0, 1e-170]]), [-6.0, 1e-170]) <= statistic.sensitivity


@pytest.mark.parametrize("family", FAMILIES)
def test_rounding_in_a_long_sum_stays_within_the_charge_and_the_charge_is_tight(family):
    crowd = world(family, 3 * CHUNK + 5)
    low, high = crowd.study.response.bounds
    crowd.rows[0] = [low, 5, 8, 1]
    limits = Limits(1e-3, 1e3, 2.0, np.inf, 1.0, low, high)
    statistic = StepSums(Frame({}, np.eye(4) / 3, np.zeros(4)), limits, Parts(1, 0, 0, 0))
    assert (
        0.9999 <= moved(crowd.study, statistic, crowd.rows, [high, 5, 8, 1]) <= statistic.response_sensitivity
    )


def test_totals_add_exactly_up_to_the_largest_round():
    assert 2 * MAX_REPORTS / GRID < 2**53


@pytest.mark.parametrize("kind", KINDS)
@settings(QUICK, max_examples=5)
@given(data=st.data())
def test_a_block_without_rows_sums_to_zeros(kind, data):
    study = data.draw(studies())
    statistic, rows = data.draw(statistics(study, kind)), data.draw(rows_of(study, 1))
    empty = Block(study, rows[:0]).total(statistic)
    assert empty.shape == Block(study, rows).total(statistic).shape
    assert not empty.any()


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@settings(QUICK, max_examples=120)
@given(data=st.data())
@pytest.mark.slow
def test_no_study_and_no_reports_make_the_mechanism_fail(data):
    study = data.draw(studies())
    epsilon = data.draw(st.sampled_from([0.001, 1.0, 100.0]))
    study = study.model_copy(update={"privacy": study.privacy.model_copy(update={"epsilon": epsilon})})
    copies = data.draw(arrays(int, 3, elements=st.sampled_from([0, 1, 7, 1500])))
    rows = np.repeat(data.draw(rows_of(study, 3)), copies, axis=0)
    groups = np.arange(len(rows)) % data.draw(st.sampled_from([1, 2]))
    # An Estimate refuses NaN and infinity.
    estimate = run_mechanism(study, LocalSource(study, rows, groups), data.draw(st.integers(0, 99)))
    assert estimate.n == len(rows)
