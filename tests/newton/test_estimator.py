import pickle
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks.accuracy_populations import Population, Rounds
from tests.newton.worlds import FEATURES, MODELS, RESPONSES, THETA, World, vector, world
from tests.payments.studies import FAMILIES, make_study, unit_features
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.newton.terms import Frame, Limits, Parts, StepSums
from tglm_dist.mechanism.noise import Noise, OverspendError
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.mechanism.run import run_mechanism, run_with
from tglm_dist.mechanism.source import BOTH, LocalSource
from tglm_dist.mechanism.statistics import Block
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

SURVEYS = Path(__file__).parents[3] / "shared" / "data"

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
each_family = pytest.mark.parametrize("family", FAMILIES)


@each_family
def test_a_familys_link_and_variance_follow_from_its_mean(family):
    family, eta = family_of(make_study(family)), np.linspace(-4, 4, 17)
    assert family.link(family.mean(eta)) == pytest.approx(eta)
    slope = (family.mean(eta + 1e-5) - family.mean(eta - 1e-5)) / 2e-5
    assert family.variance(family.mean(eta)) == pytest.approx(slope)
    assert np.isfinite(family.mean(np.array([-1e308, 1e308]))).all()


@each_family
def test_unclipped_sums_are_the_likelihoods_derivatives(family):
    crowd = world(family, 500)
    model = sm.GLM(crowd.rows[:, 0], sm.add_constant(crowd.rows[:, 1:]), family=MODELS[family]())
    limits = Limits(400.0, 300.0, 1.0, np.inf, 1.0, *crowd.study.response.bounds)
    sums = StepSums(Frame({}, np.eye(4), THETA), limits, Parts(1, 1, 0.5, 0.5))
    moments = sums.unpack(Block(crowd.study, crowd.rows).total(sums), 0.0, 1)
    scores = model.score_obs(THETA, scale=1)
    assert moments["gradient"].value == pytest.approx(scores.sum(axis=0), abs=1e-4)
    assert moments["curvature"].value == pytest.approx(-model.hessian(THETA, scale=1), abs=1e-4)
    assert moments["scatter"].value == pytest.approx(scores.T @ scores, abs=2e-2)
    assert moments["size"].value == pytest.approx((scores**2).sum(), abs=2e-2)


@each_family
@pytest.mark.parametrize("intercept", [True, False])
def test_with_many_reports_it_is_close_to_statsmodels(family, intercept):
    crowd = world(family, 100_000, theta=THETA * [intercept, 1, 1, 1], intercept=intercept)
    estimate, plain = crowd.fit(), crowd.maximum_likelihood()
    assert np.median([crowd.distance(each) for each in (estimate, crowd.fit(1), crowd.fit(2))]) < 0.7
    # They carry the noise too, which is largest for counts.
    assert vector(estimate.std_errors) / plain.bse == pytest.approx(np.full(len(plain.bse), 1.16), abs=0.2)
    assert estimate.dispersion == (pytest.approx(1, rel=0.04) if family == "linear" else None)
    assert (estimate.warnings, estimate.unreliable) == ([], {})


@each_family
@pytest.mark.slow
def test_intervals_cover_and_group_fits_are_not_shrunk(family):
    crowd = world(family, 200_000)
    rounds = Rounds(Population(crowd.study, crowd.rows.round(1)), 10_000, range(100))
    assert 0.92 <= rounds.figures()["covered"] <= 0.98
    references = [vector(group) for estimate in rounds.fits for group in estimate.group_coefficients]
    assert np.mean(references, axis=0) == pytest.approx(THETA, abs=0.07)


def test_standard_errors_allow_for_unequal_variances():
    crowd = world("linear", 100_000, privacy={"epsilon": 10.0})
    crowd.rows[:, 0] = np.random.default_rng(0).normal(size=100_000) * (0.3 + 2 * crowd.rows[:, 3])
    intercept, *slopes = vector(crowd.fit().std_errors) / crowd.maximum_likelihood().bse
    assert slopes == pytest.approx([1] * len(slopes), rel=0.1)
    # What clipping cuts off is expected to lean along the intercept, so that allows for more.
    assert 0.95 < intercept < 1.25


def test_heavy_tails_with_four_moments():
    rng = np.random.default_rng(0)
    x, errors = rng.standard_t(4.5, (100_000, 3)), rng.standard_t(4.5, 100_000)
    wide = {"min": -1000, "max": 1000}
    study = make_study(response={"name": "y", **wide}, features=[{"name": name, **wide} for name in "abc"])
    crowd = World(study, np.column_stack([THETA[0] + x @ THETA[1:] + errors, x]))
    assert crowd.distance(crowd.fit()) < 1


def test_large_counts_without_an_intercept():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (50_000, 3))
    response = {"name": "y", "min": 0, "max": 100_000}
    study = make_study("poisson", intercept=False, response=response, features=unit_features(3))
    crowd = World(study, np.column_stack([rng.poisson(np.exp(3 * x.sum(axis=1))), x]))
    estimate = crowd.fit()
    assert vector(estimate.coefficients) == pytest.approx(
        crowd.maximum_likelihood(estimate.cut).params, abs=0.02
    )


def test_a_hundred_features():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (40_000, 100))
    rows = np.column_stack([x @ np.linspace(-0.2, 0.2, 100) + rng.normal(size=len(x)), x])
    crowd = World(make_study(features=unit_features(100)), rows)
    assert crowd.distance(crowd.fit()) < 3


@pytest.mark.skipif(not SURVEYS.is_dir(), reason="the real surveys are not part of the repository")
@pytest.mark.parametrize(
    "name, most", [("cps1988", 1.2), ("fertility", 0.27), ("vietnam", 2.6), ("meps2004", 3.0)]
)
@pytest.mark.slow
def test_real_surveys(name, most):
    study = load_study(SURVEYS / f"{name}.toml")
    crowd = World(study, read_rows(study, SURVEYS / f"{name}.csv").rows)
    errors = crowd.maximum_likelihood().bse
    assert np.median([crowd.distance(crowd.fit(seed), errors) for seed in range(9)]) < most


@each_family
@pytest.mark.parametrize("group", BOTH)
def test_a_groups_fit_ignores_the_other_groups_reports(family, group):
    crowd, groups = world(family, 10_000), np.arange(10_000) % 2
    changed = np.where((groups == group)[:, None], crowd.rows, world(family, 10_000, theta=-THETA).rows)
    one, other = (
        run_mechanism(crowd.study, LocalSource(crowd.study, rows, groups), 0)
        for rows in (crowd.rows, changed)
    )
    assert one.group_coefficients[group] == other.group_coefficients[group]
    assert one.group_coefficients[1 - group] != other.group_coefficients[1 - group]


@each_family
def test_reports_reach_a_release_only_through_noisy_sums(family):
    """Given the same noisy sums, quite different reports give the very same release."""
    first, second, heard = world(family, 10_000), world(family, 10_000, theta=-THETA), []

    class Recorded(Noise):
        def gaussian(self, *arguments):
            heard.append(super().gaussian(*arguments))
            return heard[-1]

    class Replayed(Noise):
        def gaussian(self, *arguments):
            return heard.pop(0)

    one, other = (
        run_with(
            crowd.study,
            LocalSource(crowd.study, crowd.rows, np.arange(10_000) % 2),
            kind(crowd.study, 10_000, 0),
        )
        for crowd, kind in ((first, Recorded), (second, Replayed))
    )
    assert one == other
    assert heard == []


@pytest.mark.parametrize("n", [0, 3, 3000, 10_000])
def test_a_round_spends_exactly_its_budget(n):
    crowd = world("poisson", n)
    noise = Noise(crowd.study, n)
    run_with(crowd.study, LocalSource(crowd.study, crowd.rows, np.arange(n) % 2), noise)
    for group in BOTH:
        with pytest.raises(OverspendError):
            noise.gaussian(np.zeros(1), 1.0, noise.budget.rho * 1e-9, (group,))


def test_shards_that_get_pickled_statistics_give_the_same_answer():
    crowd, groups = world("logistic", 10_000), np.arange(10_000) % 2

    class Sharded:
        sizes = (5000, 5000)
        shards = tuple(
            [Block(crowd.study, rows) for rows in np.split(crowd.rows[groups == group], [0, 1, 2000])]
            for group in BOTH
        )

        def total(self, statistic, groups):
            sent = pickle.dumps(statistic)
            return sum(block.total(pickle.loads(sent)) for group in groups for block in self.shards[group])

    whole = run_mechanism(crowd.study, LocalSource(crowd.study, crowd.rows, groups), 0)
    assert run_mechanism(crowd.study, Sharded(), 0).coefficients == pytest.approx(
        whole.coefficients, abs=1e-6
    )


def warned(estimate, words):
    return next((warning for warning in estimate.warnings if words in warning), "")


@each_family
@pytest.mark.parametrize(
    "column, value, named",
    [(3, 0, "c[yes]"), (3, 1, "c[yes]"), (2, 1.5, "b"), (2, None, "a, b")],
    ids=["a level that nobody has", "nobody at the first level", "constant column", "duplicated column"],
)
def test_a_coefficient_that_means_little_is_named(family, column, value, named):
    crowd = world(family, 10_000, theta=THETA * [1, 1, 0, 0])
    crowd.rows[:, column] = crowd.rows[:, 1] if value is None else value
    estimate = crowd.fit()
    assert f"{named}:" in warned(estimate, "too little")
    assert set(named.split(", ")) <= set(estimate.unreliable)
    # What the reports do pin down is unharmed.
    slope = estimate.coefficients["a"] + (estimate.coefficients["b"] if value is None else 0)
    assert slope == pytest.approx(THETA[1], abs=0.15)


def test_perfect_separation_does_not_settle():
    crowd = world("logistic", 10_000)
    crowd.rows[:, 0] = crowd.rows[:, 1] > 0
    estimate = crowd.fit()
    assert warned(estimate, "did not settle")
    assert estimate.coefficients["a"] > 3


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_all_zero_responses(family):
    crowd = world(family, 10_000)
    crowd.rows[:, 0] = 0
    estimates = [crowd.fit(seed) for seed in range(8)]
    assert all(each.coefficients["intercept"] < -4 and each.warnings for each in estimates)
    # Noised values decide this, so it cannot be every time.
    assert sum(bool(each.unreliable) for each in estimates) >= 6


def test_one_percent_of_positives():
    theta = THETA - [5, 0, 0, 0]
    assert warned(world("logistic", 10_000, theta=theta).fit(), "noise dominates")
    crowd = world("logistic", 100_000, theta=theta)
    assert crowd.distance(crowd.fit()) < 2


@each_family
@pytest.mark.parametrize("outlier", [False, True])
def test_bounds_a_hundred_times_too_wide_and_one_huge_outlier_cost_little(family, outlier):
    def wide(column):
        return column if "levels" in column else column | {end: 100 * column[end] for end in ("min", "max")}

    crowd = world(family, 20_000, features=list(map(wide, FEATURES)), response=wide(RESPONSES[family]))
    if outlier:
        crowd.rows[0] = [crowd.study.response.bounds[1], -1e300, 1e300, 1]
    # Counts are noisier, whatever their bounds are.
    most = 1.6 if family == "poisson" else 1.2
    assert np.median([crowd.distance(crowd.fit(seed)) for seed in range(5)]) < most


def test_a_column_that_is_mostly_zero_does_not_upset_the_scales():
    crowd = world("linear", 10_000, theta=THETA * [1, 1, 0, 1])
    crowd.rows[:, 2] = 8.0 * (np.arange(10_000) % 5 == 0)
    assert max(crowd.distance(crowd.fit(seed)) for seed in range(30)) < 2.5


@each_family
@pytest.mark.parametrize("n", [2, 101])
def test_barely_enough_reports_give_a_warning(family, n):
    for seed in range(10):
        assert world(family, n, seed).fit(seed).warnings


def resampled(crowd, n, draws):
    return Rounds(Population(crowd.study, crowd.rows), n, range(draws)).figures()


def skewed_world():
    crowd = world("linear", 40_000, response={"name": "y", "min": 0, "max": 2000})
    crowd.rows[:, 0] = np.minimum(np.exp(1.4 * crowd.rows[:, 0]), 2000)
    return crowd


@pytest.mark.parametrize("n", [1000, 20_000])
def test_intervals_hold_for_a_long_tail_as_it_was_cut(n):
    figures = resampled(skewed_world(), n, 40)
    assert figures["covered"] >= 0.9
    assert figures["worst_unflagged_misses"] <= 0.2


@each_family
@pytest.mark.slow
def test_intervals_do_not_collapse_in_a_tiny_round(family):
    assert resampled(world(family, 20_000), 100, 40)["covered"] >= 0.9


def test_the_residual_variance_is_of_the_cut_answers_and_the_tail_is_of_all():
    crowd = skewed_world()
    estimate = crowd.fit()
    # It comes from the gradients' lengths, so each residual counts by its row's leverage.
    plain = crowd.maximum_likelihood(estimate.cut)
    leverage = np.square(np.linalg.qr(plain.model.exog)[0]).sum(axis=1)
    assert estimate.dispersion == pytest.approx(
        np.average(plain.resid_response**2, weights=leverage), rel=0.2
    )
    assert estimate.tail_share > 0.6 > 0.25 > world("linear", 20_000).fit().tail_share


def test_answers_bunched_far_from_zero_are_found():
    crowd = world("linear", 20_000, features=[{"name": "a", "min": 0, "max": 3000}, *FEATURES[1:]])
    crowd.rows[:, 1] += 1987
    assert np.median([crowd.distance(crowd.fit(seed)) for seed in range(5)]) < 1


@each_family
@pytest.mark.parametrize("times", [-1, 30], ids=["reversed", "absurd"])
def test_a_wrong_prior_misleads_neither_the_fit_nor_the_references(family, times):
    crowd = world(family, 40_000)
    wrong = dict(zip(crowd.study.coefficient_names, times * THETA, strict=True))
    prior = first_prior(crowd.study).model_copy(update={"coefficients": wrong, "releases": 1})
    estimate = run_mechanism(
        crowd.study, LocalSource(crowd.study, crowd.rows, np.arange(40_000) % 2), 0, None, prior
    )
    assert crowd.distance(estimate) < 1
    assert np.mean([vector(each) for each in estimate.group_coefficients], axis=0) == pytest.approx(
        THETA, abs=0.2
    )


def test_only_the_last_step_of_a_large_round_reads_every_row():
    crowd, read = world("logistic", 300_000), []

    class Watched(LocalSource):
        def total(self, statistic, groups):
            read.append(len(self._blocks[groups[0]].thinned(statistic.thinning, statistic.seed)))
            return super().total(statistic, groups)

    estimate = run_mechanism(crowd.study, Watched(crowd.study, crowd.rows, np.arange(300_000) % 2), 0)
    assert read[-1] == 150_000
    assert read[-2] == pytest.approx(150_000 / 5, rel=0.3)
    assert crowd.distance(estimate) < 0.4
    assert vector(estimate.std_errors) == pytest.approx(crowd.maximum_likelihood(estimate.cut).bse, rel=0.06)


def test_which_rows_a_thinned_sum_reads_does_not_follow_from_their_places():
    crowd = world("linear", 40)
    crowd.rows[:, 0] = np.arange(40)
    times = np.zeros(40)
    for _ in range(2000):
        times[next(Block(crowd.study, crowd.rows).thinned(4, None).all_rows())[:, 0].astype(int)] += 1
    assert times == pytest.approx(np.full(40, 500), abs=130)
