"""Replacing any row by any other moves every sum by no more than is charged for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.newton.worlds import world
from tests.payments.studies import FAMILIES, make_study
from tglm_dist.mechanism.model_source import Answered
from tglm_dist.mechanism.newton.clipping import Directions, Longer
from tglm_dist.mechanism.newton.location import Histograms
from tglm_dist.mechanism.newton.terms import Clips, Frame, StepSums, bounded_sums
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import CHUNK, GRID, Block, BoundedStatistic
from tglm_dist.mechanism.summaries import Tallies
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
def statistics(draw, study, kind):
    d = len(study.coefficient_names)
    if kind is Histograms:
        places = draw(st.lists(st.integers(0, 3), min_size=1, unique=True))
        edges = [np.sort(draw(st.lists(ANY, min_size=1, max_size=4))) for _ in places]
        weights = draw(arrays(float, len(places), elements=st.floats(0.1, 1)))
        return Histograms(tuple(places), tuple(edges), weights)
    elements = draw(st.sampled_from([ORDINARY, ANY]))
    frame = Frame(*(draw(arrays(float, shape, elements=elements)) for shape in (d, (d, d), d)))
    clips = Clips(draw(POSITIVE), draw(POSITIVE))
    if kind is not StepSums:
        return kind(frame, draw(st.one_of(POSITIVE, ANY)))
    return StepSums(frame, clips, draw(st.floats(0, 0.5)), draw(st.booleans()))


def moved(study, statistic, rows, replacement):
    other = np.vstack([replacement, rows[1:]])
    return np.linalg.norm(Block(study, rows).total(statistic) - Block(study, other).total(statistic))


KINDS = [Histograms, Longer, Directions, StepSums]


def test_every_bounded_statistic_is_tested_here():
    # tests/questionnaire has those of the summaries and of declines.
    assert set(BoundedStatistic.__subclasses__()) - {Answered, Tallies} == set(KINDS)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("kind", KINDS)
@QUICK
@given(data=st.data())
def test_any_replacement_stays_within_the_sensitivity(kind, data):
    study = data.draw(studies())
    statistic, rows = data.draw(statistics(study, kind)), data.draw(rows_of(study, 4))
    assert moved(study, statistic, rows[1:], rows[0]) <= statistic.sensitivity
    # A report that declines has no term.
    assert np.linalg.norm(Block(study, rows[:1]).total(statistic)) <= statistic.sensitivity
    steps = Block(study, rows).total(statistic) / GRID
    assert np.array_equal(steps, np.rint(steps))


@settings(QUICK, max_examples=40)
@given(data=st.data())
def test_a_sum_does_not_depend_on_what_the_block_was_asked_before(data):
    study = data.draw(studies())
    rows, kinds = data.draw(rows_of(study, 4)), (Longer, Directions, StepSums)
    block, asked = Block(study, rows), [data.draw(statistics(study, kind)) for kind in kinds]
    # Each frame is first seen by a count, which leaves what the step's other sums reuse.
    for statistic in asked * 2:
        block.total(Longer(statistic.frame, 1.0))
        alone = Block(study, rows).total(statistic)
        assert np.array_equal(block.total(statistic), alone)
        block.forget()
        assert np.array_equal(block.total(statistic), alone)


@settings(QUICK, max_examples=400)
@given(
    z=arrays(float, (2, 3), elements=ORDINARY),
    a=arrays(float, 2, elements=st.one_of(st.floats(-1.1, 1.1), st.floats())),
    b=arrays(float, 2, elements=st.one_of(st.floats(0, 1.1), st.floats())),
)
def test_two_terms_are_within_two_whatever_their_weights(z, a, b):
    length = np.sqrt((z**2).sum(axis=1) + 1e-200)
    one, other = (bounded_sums(z[[i]], length[[i]], a[[i]], b[[i]], scatter=True) for i in (0, 1))
    assert np.linalg.norm(one - other) <= 2 + 1e-12


def test_the_bound_holds_and_is_reached_on_a_grid_of_lengths_and_angles():
    # Two terms span a plane, so a plane covers every dimension.
    def term(a, b, angle):
        z = np.array([[np.cos(angle), np.sin(angle)]])
        return bounded_sums(z, np.ones(1), np.array([a]), np.array([b]), scatter=True)

    sizes = [(a, b) for a in np.linspace(0, 1, 21) for b in (0.0, 0.5, 1.0)]
    fixed = np.array([term(a, b, 0.0) for a, b in sizes])
    turned = np.array([term(a, b, angle) for a, b in sizes for angle in np.linspace(0, np.pi, 25)])
    assert np.linalg.norm(fixed[:, None] - turned, axis=2).max() == pytest.approx(2, abs=1e-12)


STRAIGHT = Frame(np.zeros(4), np.eye(4), np.zeros(4))


@pytest.mark.parametrize(
    "statistic, other",
    [
        (
            Histograms((0, 1, 3), (np.arange(3.0), np.arange(2.0), np.ones(1) / 2), np.r_[1, 0.5, 0.7]),
            [-9] * 4,
        ),
        (Longer(STRAIGHT, 1.0), [0, 5, 8, 1]),
        (Directions(STRAIGHT, 1.0), [-9, 5, 8, 1]),
    ],
    ids=["Histograms", "Longer", "Directions"],
)
def test_no_sum_is_charged_for_more_than_a_report_can_do(statistic, other):
    crowd = world("linear", 2 * CHUNK + 5)
    crowd.rows[0] = [9, 5, 8, 1]
    assert (
        statistic.diameter - 1e-5 <= moved(crowd.study, statistic, crowd.rows, other) <= statistic.sensitivity
    )


def test_a_row_whose_squared_length_underflows_is_still_clipped():
    study = make_study("linear", intercept=False, features=[{"name": "a", "min": -1, "max": 1}])
    statistic = StepSums(Frame(np.zeros(1), np.eye(1), np.zeros(1)), Clips(1e-250, 1.0), 0.0, True)
    assert moved(study, statistic, np.array([[6.0, 1e-170]]), [-6.0, 1e-170]) <= statistic.sensitivity


@pytest.mark.parametrize("family", FAMILIES)
def test_rounding_in_a_long_sum_stays_within_the_charge_and_the_charge_is_tight(family):
    crowd = world(family, 3 * CHUNK + 5)
    low, high = crowd.study.response.bounds
    crowd.rows[0] = [low, 5, 8, 1]
    statistic = StepSums(Frame(np.zeros(4), np.eye(4) / 3, np.zeros(4)), Clips(1e-3, 1e3), 0.0, True)
    # The protected residual of a count or a choice keeps one of the two gradients a little short.
    least = {"linear": 1.9999, "logistic": 1.9999, "poisson": 1.5}[family]
    assert least <= moved(crowd.study, statistic, crowd.rows, [high, 5, 8, 1]) <= statistic.sensitivity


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
