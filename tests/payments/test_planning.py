import numpy as np
import pytest
from opendp.combinators import make_zCDP_to_approxDP
from opendp.domains import atom_domain
from opendp.measurements import make_gaussian
from opendp.metrics import absolute_distance

from tests.payments.studies import FAMILIES, closed_form_study, make_study
from tglm_dist.errors import InputError
from tglm_dist.lab.planning.forecast import agents_for, confirmed_size
from tglm_dist.lab.planning.plan import make_plan, rounds_under_cap
from tglm_dist.lab.planning.report import plan_page
from tglm_dist.lab.populations import draw_population
from tglm_dist.mechanism.accounting import Cost
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import design

TRUTH = {"intercept": -0.5, "age": 0.02, "area[city]": 0.4, "area[farm]": -0.3}


def real_rounds(study, n, count, coefficients):
    """The margin of a prediction and the mean total paid, over rounds with new agents."""
    rng, squares, totals = np.random.default_rng(99), [], []
    for seed in range(count):
        population = draw_population(study, n, rng, coefficients)
        groups = rng.integers(2, size=n)
        estimate = run_mechanism(study, LocalSource(study, population.rows, groups), seed)
        error = [estimate.coefficients[name] - value for name, value in population.coefficients.items()]
        squares.append(np.mean((design(study.paid, population.rows)[0] @ error) ** 2))
        totals.append(
            payments(study, first_prior(study), estimate, 0, population.rows[:500]).mean() * n / 1e6
        )
    return 1.96 * np.mean(squares) ** 0.5, np.mean(totals)


@pytest.mark.parametrize(("family", "coefficients"), [*((f, TRUTH) for f in FAMILIES), ("linear", None)])
@pytest.mark.slow
def test_predicted_precision_is_within_a_quarter_of_real_rounds(family, coefficients):
    study = make_study(family)
    pilot = (
        draw_population(study, 1500, np.random.default_rng(0), coefficients).rows if coefficients else None
    )
    (cell,) = make_plan(study, pilot, sizes=[6000], epsilons=[1]).table
    margin, cost = real_rounds(study, 6000, 40, coefficients)
    assert cell.margin == pytest.approx(margin, rel=0.25)
    assert cell.cost_on_average == pytest.approx(cost, rel=0.03)
    assert cell.cost_at_most == 12_000
    assert cell.random_loss > 0


@pytest.mark.parametrize(
    ("target", "margins", "expected"),
    [
        (5, [4, 2, 1], 100),
        (2**0.5, [4, 2, 1], 800),
        (0.5, [4, 2, 1], 6400),
        (2, [1, 4, 1], 800),
        (0.5, [4, 1, 0.99], None),
    ],
    ids=["fewer will do", "between", "beyond", "a lucky small size", "only bias is left"],
)
def test_agents_needed(target, margins, expected):
    assert agents_for(target, [100, 400, 1600], margins) == pytest.approx(expected)


@pytest.mark.parametrize("target", [0.5, 0.05, 0.02, 0.004])
def test_the_size_that_is_recommended_was_run_and_is_not_far_above_what_is_needed(target):
    def margin(n):
        """Mostly noise at first, which falls faster than the extrapolation takes it to."""
        return np.hypot(2 / n**0.5, 300 / n)

    ran = []
    n, confirmed = confirmed_size(
        target, {n: margin(n) for n in (300, 1000)}, lambda n: ran.append(n) or margin(n), 10**6
    )
    needed = next(n for n in range(1, 10**6) if margin(n) <= target)
    assert needed <= n <= 1.25 * needed
    assert n in ran and confirmed == margin(n)


def test_a_size_that_is_too_large_to_run_is_not_called_confirmed():
    n, confirmed = confirmed_size(0.001, {100: 0.1, 400: 0.05}, lambda n: n**-0.5, 10_000)
    assert (n, confirmed) == (1_100_000, None)


def test_rounds_under_the_cap_match_opendp():
    def epsilon(rho):
        gaussian = make_gaussian(
            atom_domain(T=float, nan=False), absolute_distance(T=float), (2 * rho) ** -0.5
        )
        return make_zCDP_to_approxDP(gaussian).map(1.0).epsilon(1e-6)

    rounds = rounds_under_cap(Cost(rho=0.02436), 10, 1e-6)
    assert epsilon(rounds * 0.02436) <= 10 < epsilon((rounds + 1) * 0.02436)
    assert [rounds_under_cap(Cost(closed_form_epsilon=e), 10, 1e-6) for e in (0.1, 3, 10, 11)] == [
        100,
        3,
        1,
        0,
    ]


@pytest.mark.slow
def test_the_table_covers_sizes_and_epsilons():
    study = make_study(
        rounds={"max_reports": 4000}, payment={"currency": "EUR", "min": 1, "max": 2, "budget": 50}
    )
    plan = make_plan(study, repeats=4, privacy_cost=0.5, targets=["0.001", "AREA[city]=9"], cap=(1.5, 1e-6))
    assert [(cell.epsilon, cell.n) for cell in plan.table] == [
        (e, n) for e in (0.5, 1, 2) for n in (1000, 3000, 4000)
    ]
    assert [cell.covered for cell in plan.table[::3]] == pytest.approx(1 - np.exp([-8, -2, -0.5]))
    assert [cell.rounds_under_cap for cell in plan.table[3::3]] == [2, 0]
    assert plan.table[0].margin > plan.table[-1].margin
    need = plan.needs[-1]
    assert (need.coefficient, need.n, need.cost_at_most) == ("area[city]", 1000, 2000)
    assert any("8,000.00 EUR" in warning for warning in plan.warnings)


def test_a_pilot_shows_loose_bounds_rare_levels_clamping_and_a_poor_prior():
    features = [
        {"name": "<b>age", "min": 0, "max": 5000},
        {"name": "area", "levels": ["town", "city", "farm", "sea"]},
        {"name": "hours", "min": 0, "max": 1},
    ]
    study, rng = make_study(features=features), np.random.default_rng(0)
    area = rng.choice(3, 2000, p=[0.6, 0.39, 0.01])
    pilot = np.column_stack(
        [rng.uniform(-1, 6, 2000), rng.uniform(20, 60, 2000), area, rng.uniform(0, 2, 2000)]
    )
    plan = make_plan(study, pilot, sizes=[3000], epsilons=[1], repeats=3)
    assert len(plan.advice) == 5
    for line, expected in zip(
        plan.advice,
        [
            "'<b>age' has bounds 0 to 5,000",
            "Nobody in the pilot has 'area' = 'sea'",
            "'farm'",
            "'hours' is clamped",
            "mean = 2.5",
        ],
        strict=True,
    ):
        assert expected in line
    page = plan_page(study, plan)
    assert "&lt;b&gt;age" in page and "<b>age" not in page


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_a_pilot_of_identical_rows_is_explained(family):
    study = make_study(family)
    plan = make_plan(study, np.tile([0.0, 30, 0], (50, 1)), sizes=[200], epsilons=[1], repeats=2)
    assert "has one value in the pilot" in plan_page(study, plan)


def test_a_schedule_sets_each_sizes_epsilon():
    plan = make_plan(closed_form_study(schedule=True), sizes=[1000, 10_000], repeats=3)
    assert [cell.epsilon for cell in plan.table] == pytest.approx([2 * 10**-0.9, 2 * 10**-1.2])
    assert plan.needs[0].n is None
    assert "not plain DP" in plan.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [1]}, "2 to 1,000,000"),
        ({"sizes": [10**9]}, "2 to 1,000,000"),
        ({"epsilons": [0]}, "epsilon 0 cannot be used"),
        ({"epsilons": [np.nan]}, "epsilon nan cannot be used"),
        ({"targets": ["-1"]}, "positive margin"),
        ({"targets": ["height=1"]}, "choose from intercept, age"),
        ({"repeats": 1}, "repeats"),
        ({"cap": (0, 1e-6)}, "lifetime cap"),
        ({"cap": (10, 1)}, "lifetime cap"),
        ({"pilot": np.zeros((5, 3))}, "40 rows or more"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make_plan(make_study(), **arguments)
