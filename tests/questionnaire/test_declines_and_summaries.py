import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.questionnaire.surveys import MODELS, answers, questionnaire
from tglm_dist.mechanism import run
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.meter import Allowance, OfModel
from tglm_dist.mechanism.model_source import Answered
from tglm_dist.mechanism.newton.cuts import Beyond
from tglm_dist.mechanism.newton.marginals import Histograms
from tglm_dist.mechanism.newton.terms import Frame, Limits, Parts, StepSums
from tglm_dist.mechanism.noise import Noise, OverspendError
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import CHUNK, Block
from tglm_dist.mechanism.summaries import summarise, tallies
from tglm_dist.study.answers import read_answers
from tglm_dist.study.models import Factor
from tglm_dist.study.rows import clamp, faults
from tglm_dist.study.terms import CheckTerms
from tglm_dist.tables.reader import read_rows

STUDY = questionnaire(optional=["shift", "naps", "smoker"], summaries={})
AGE, HOURS, SHIFT, SMOKER, NAPS, WEEKS = range(6)


def rows_of(n, seed=0, declining=0.2):
    rows, rng = read_rows(STUDY, answers(n, seed)).rows, np.random.default_rng(seed)
    for at in (SHIFT, NAPS):
        rows[rng.random(n) < declining, at] = np.nan
    return rows


def source_of(rows, study=STUDY):
    return LocalSource(study, rows, np.arange(len(rows)) % 2)


class Charges(Noise):
    def __init__(self, study, n):
        super().__init__(study, n, seed=0)
        self.charges = []

    def gaussian(self, total, sensitivity, rho, groups, marked):
        self.charges.append((rho, groups))
        return super().gaussian(total, sensitivity, rho, groups, marked)


def test_models_and_summaries_spend_one_budget_between_them():
    noise = Charges(STUDY, 2000)
    run.run_with(STUDY, source_of(rows_of(2000)), noise)
    for group in (0, 1):
        spent = sum(Fraction(rho) for rho, groups in noise.charges if group in groups)
        assert float(spent) == pytest.approx(0.024356, rel=1e-3)
    # Shares of 2, 1, 1 and 1, with the summaries last.
    assert noise.charges[-1][0] == pytest.approx(0.024356 / 5, rel=1e-3)


def test_shares_that_add_up_to_more_than_the_whole_are_stopped(monkeypatch):
    monkeypatch.setattr(run, "shares", lambda study: [0.4, 0.2, 0.2, 0.21])
    with pytest.raises(OverspendError):
        run.run_mechanism(STUDY, source_of(rows_of(500)), 0)


def test_a_report_that_declined_adds_nothing_to_a_model_that_needs_the_answer():
    rows = rows_of(3000)
    other = rows.copy()
    other[np.isnan(rows[:, SHIFT]), HOURS] = 14
    other[np.isnan(rows[:, SHIFT]), AGE] = 80
    one, two = (run.run_mechanism(STUDY, source_of(each), 0) for each in (rows, other))
    assert (one.models["sleep"], one.models["naps"]) == (two.models["sleep"], two.models["naps"])
    assert one.models["smoking"] != two.models["smoking"]
    assert one.coefficients == one.models["sleep"].coefficients


def test_the_number_who_declined_is_released_only_with_noise():
    rows = rows_of(2000)
    exact = np.count_nonzero(~np.isnan(rows[:, SHIFT]))
    released = [run.run_mechanism(STUDY, source_of(rows), seed) for seed in range(4)]
    assert {each.n for each in released} == {2000}
    assert len({each.answered for each in released}) == 4
    assert all(abs(each.answered - exact) < 300 for each in released)


def test_fits_hold_when_many_decline():
    study = questionnaire(optional=["shift", "naps"], epsilon=4.0)
    found = run.run_mechanism(study, source_of(rows_of(20_000, declining=0.4), study), 0)
    for model, truth in (("sleep", [8.5, -0.02, -0.5, -1]), ("naps", [1, 0.4, 0.8, -0.4])):
        fit = found.models[model]
        errors = np.array(list(fit.std_errors.values()))
        assert (np.abs(np.array(list(fit.coefficients.values())) - truth) < 4 * errors).all()
        assert errors[2] < 0.1


def test_everybody_may_decline():
    found = run.run_mechanism(STUDY, source_of(rows_of(200, declining=1)), 0)
    assert all(math.isfinite(value) for fit in found.models.values() for value in fit.coefficients.values())
    assert found.summaries["naps"].mean is None


def step_sums(d, rng):
    limits = Limits(1.0, 1.0, 1.0, 0.5, 1.0, 0.0, 24.0)
    return StepSums(
        Frame({}, rng.normal(size=(d, d)), rng.normal(size=d) / 50), limits, Parts(1, 1, 0.5, 0.5)
    )


@pytest.mark.parametrize("n", [2, 5, 16, 17, 100, 103, CHUNK + 50])
def test_a_decline_takes_away_its_own_term_and_no_more(n):
    rng, rows = np.random.default_rng(n), rows_of(n, declining=0)
    declined = rows.copy()
    declined[0, SHIFT] = np.nan
    for _ in range(5):
        sums = step_sums(4, rng)
        before, after, own = (Block(STUDY, each).total(sums) for each in (rows, declined, rows[:1]))
        assert before - after == pytest.approx(own, abs=1e-6)


@pytest.mark.parametrize("model", [0, 1])
def test_rows_that_declined_have_no_term(model):
    block, age = Block(STUDY, rows_of(9, declining=1), model), Factor(STUDY.questions[AGE], AGE)
    sums = step_sums(len(STUDY.models[model].coefficient_names), np.random.default_rng(0))
    for statistic in (sums, Beyond({AGE: (18, 18.5)}), Histograms((age,), (np.arange(20.0, 80),))):
        assert not block.total(statistic).any()


def test_declining_with_a_signalling_nan_warns_of_nothing():
    study = questionnaire(optional=["hours"]).model_copy(update={"checks": CheckTerms(share=1.0)})
    rows = rows_of(20, declining=0)
    truths = rows[:, HOURS].copy()
    rows.view(np.uint64)[3, HOURS] = 0x7FF0000000000001
    # As a shard takes reports in.
    with np.errstate(invalid="ignore"):
        assert not faults(study, rows)
        rows = clamp(study, rows)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.flatnonzero(is_off(study, rows, truths)).tolist() == [3]


def test_declining_what_the_paid_model_needs_pays_the_least():
    rows = rows_of(500)
    paid = payments(STUDY, first_prior(STUDY), run.run_mechanism(STUDY, source_of(rows), 0), 0, rows)
    assert np.array_equal(paid == 500_000, np.isnan(rows[:, SHIFT]))


def test_only_an_optional_question_can_be_declined():
    row = read_answers(STUDY, {"age": 40, "hours": 7, "shift": "Nights", "naps": None, "weeks": 2})
    assert np.array_equal(row, [40, 7, 2, np.nan, np.nan, 2], equal_nan=True)
    rows = np.tile(row, (5, 1))
    rows[1, HOURS], rows[2, NAPS], rows[3, AGE], rows[4, NAPS] = np.nan, np.inf, 40.5, 0.5
    with np.errstate(invalid="ignore"):
        assert faults(STUDY, rows) == {
            1: "not_finite",
            2: "not_finite",
            3: "fractional_count",
            4: "fractional_count",
        }


def any_row():
    def answer(question):
        given = st.integers(0, len(question.levels) - 1) if question.levels else st.floats(-99, 99)
        return given | st.just(math.nan) if question.optional else given

    return st.tuples(*map(answer, STUDY.questions))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(any_row(), any_row())
def test_one_report_moves_a_sum_by_its_sensitivity_at_most(one, other):
    for statistic, asked in ((tallies(STUDY), tallies(STUDY)), (Answered(), OfModel(1, Answered(), False))):
        first, second = (Block(STUDY, np.array([row], dtype=float)).total(asked) for row in (one, other))
        assert np.linalg.norm(first - second) <= statistic.sensitivity


def test_the_summaries_sensitivity_is_reached():
    low, high = np.array([question.bounds for question in STUDY.questions]).T
    first, second = (Block(STUDY, row[None]).total(tallies(STUDY)) for row in (low, high))
    assert np.linalg.norm(first - second) == pytest.approx(tallies(STUDY).diameter)


def test_summaries_agree_with_pandas_when_noise_is_small():
    study, frame = questionnaire(optional=["shift"], epsilon=100, summaries={}), answers(5000)
    frame.loc[:499, "shift"] = None
    found = summarise(
        study, source_of(read_rows(study, frame).rows, study), Noise(study, 5000, 0), Allowance(40, 0)
    )
    for level, count in frame["shift"].value_counts().items():
        assert found["shift"].levels[level].count == pytest.approx(count, abs=2)
    assert found["shift"].declined.share == pytest.approx(0.1, abs=1e-3)
    assert (found["hours"].mean, found["hours"].std_deviation) == pytest.approx(
        (frame["hours"].mean(), frame["hours"].std()), rel=0.01
    )
    ages = found["age"].histogram
    assert [each.low for each in ages] == [18, 20, 30, 40, 50, 60, 70]
    counts = np.histogram(frame["age"], [18, 20, 30, 40, 50, 60, 70, 80])[0]
    assert [each.count for each in ages] == pytest.approx(counts, abs=2)
    assert found["age"].declined is None


@pytest.mark.parametrize("n", [300, 5000])
def test_the_summaries_intervals_cover_the_population(n):
    study = questionnaire(MODELS[:1], optional=["shift", "naps"], summaries={})
    population, rng, covered = rows_of(50_000), np.random.default_rng(1), []
    naps, shift = population[:, NAPS], population[:, SHIFT]
    for seed in range(200):
        source = source_of(population[rng.integers(len(population), size=n)], study)
        found = summarise(study, source, Noise(study, n, seed), Allowance(0.012, 0))
        pairs = [
            (found["naps"].interval or (0, 60), np.nanmean(naps)),
            (found["hours"].interval, population[:, HOURS].mean()),
            (found["shift"].levels["night"].interval, np.mean(shift == 2)),
            (found["shift"].declined.interval, np.isnan(shift).mean()),
        ]
        covered.append([low <= truth <= high for (low, high), truth in pairs])
    assert np.mean(covered, axis=0).min() >= 0.91
    # Not by being vague.
    assert np.mean(covered) < 0.985


@pytest.mark.parametrize("n", [7, 800])
def test_each_questions_counts_add_up_to_the_reports(n):
    for seed in range(30):
        source = source_of(rows_of(n, seed, declining=0.01))
        for summary in summarise(STUDY, source, Noise(STUDY, n, seed), Allowance(0.003, 0)).values():
            cells = [*(summary.histogram or summary.levels.values()), *filter(None, [summary.declined])]
            assert sum(each.count for each in cells) == n
            assert sum(each.share for each in cells) == pytest.approx(1)
            assert all(0 <= each.interval[0] <= each.share <= each.interval[1] <= 1 for each in cells)
