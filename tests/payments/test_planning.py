import numpy as np
import pytest
import statsmodels.api as sm
from opendp.combinators import make_zCDP_to_approxDP
from opendp.domains import atom_domain
from opendp.measurements import make_gaussian
from opendp.metrics import absolute_distance

from tests.payments.studies import FAMILIES, FEATURES, closed_form_study, formula_study, make_study
from tglm_dist.errors import InputError
from tglm_dist.lab.planning.assumptions import assumed_population
from tglm_dist.lab.planning.plan import make_plan, rounds_under_cap
from tglm_dist.lab.planning.report import plan_page
from tglm_dist.lab.planning.sizes import agents_for, confirmed_size
from tglm_dist.mechanism.accounting import Cost
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import follow

QUICK = {"sizes": [1000], "epsilons": [1], "repeats": 3}
MARKED = {"epsilon": 4, "sensitive_epsilon": 1}
# What `people` is like, as a researcher would say it.
KNOWN = ["age=30+-5", "area[town]=0.6", "area[city]=25%"]
RESPONSES = {"linear": "y=1+-0.8", "logistic": "y[yes]=0.3", "poisson": "y=2+-2"}


def people(family, n, rng, city=0.0):
    """Rows of y, age and area, which fill their bounds and levels unevenly. `city` is that level's effect."""
    age, area = 20 + rng.gamma(4, 2.5, n), rng.choice(3, n, p=[0.6, 0.25, 0.15])
    eta = city * ((area == 1) - 0.25)
    y = {
        "linear": 1 + eta + 0.8 * rng.standard_normal(n),
        "logistic": rng.random(n) < 1 / (1 + np.exp(0.85 - eta)),
        "poisson": rng.negative_binomial(2, 1 / (1 + np.exp(eta))),
    }[family]
    return np.column_stack([y, age, area]).astype(float)


def real_rounds(study, n, count, city=0.0):
    """Rounds with new people: their releases, and the mean total paid."""
    rng, releases, totals = np.random.default_rng(99), [], []
    for seed in range(count):
        rows, prior = people(study.family, n, rng, city), first_prior(study)
        source = LocalSource(study, rows, rng.integers(2, size=n))
        releases.append(run_mechanism(study, source, seed, prior=prior))
        totals.append(payments(study, prior, releases[-1], 0, rows[:200]).mean() * n / 1e6)
    return releases, np.mean(totals)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_a_margin_is_within_a_fifth_of_half_the_published_interval(family):
    study, keys = (
        make_study(family, privacy={"epsilon": 3}),
        {"sizes": [1000], "epsilons": [3], "targets": ["99"]},
    )
    releases, paid = real_rounds(study, 1000, 40)
    piloted = make_plan(study, people(family, 1000, np.random.default_rng(0)), **keys)
    assumed = make_plan(study, assumed=[*KNOWN, RESPONSES[family]], **keys)
    for (cell,) in (piloted.table, assumed.table):
        for name in study.coefficient_names:
            half = np.median([np.diff(each.intervals[name]) / 2 for each in releases])
            assert cell.margins[name] == pytest.approx(half, rel=0.2)
        assert cell.cost_on_average == pytest.approx(paid, rel=0.05)
        assert cell.cost_at_most == 2000


def test_a_plan_with_no_pilot_says_what_it_assumed():
    study = make_study("logistic")
    assert make_plan(study, assumed=["area[farm]=0.1"], targets=["99"], **QUICK).assumptions == [
        "y: no 75%, yes 25%",
        "age: mean 40, standard deviation 6.7",
        "area: town 45%, city 45%, farm 10%",
    ]
    rare = make_plan(make_study("logistic", prior={"mean": 0.08}), targets=["99"], **QUICK)
    assert "yes 8%" in plan_page(study, rare)


@pytest.mark.slow
def test_power_is_the_share_of_real_rounds_that_find_the_effect():
    study = make_study("logistic", privacy={"epsilon": 2})
    assumed = [*KNOWN, RESPONSES["logistic"]]
    plan = make_plan(
        study, sizes=[1000], epsilons=[2], assumed=assumed, effects=["area[city]=1.8x"], repeats=20
    )
    (cell,), (need,) = plan.table, plan.needs

    def found(n):
        releases, _ = real_rounds(study, n, 100, city=np.log(1.8))
        return np.mean([each.intervals["area[city]"][0] > 0 and not each.unreliable for each in releases])

    assert cell.power["area[city]"] == pytest.approx(found(1000), abs=0.15)
    assert 0.8 <= need.confirmed_power < 0.95
    assert found(need.n) == pytest.approx(need.confirmed_power, abs=0.12)


def test_the_cost_is_beside_a_direct_question_and_randomized_response():
    questions = [
        {"name": "y", "levels": ["no", "yes"], "sensitive": True},
        {"name": "arm", "levels": ["a", "b"]},
    ]
    study = formula_study("y ~ arm", "logistic", questions, privacy=MARKED)
    rows = np.repeat([[0.0, 0], [1, 0], [0, 1], [1, 1]], [270, 30, 490, 210], axis=0)
    plan = make_plan(study, rows, sizes=[2000], epsilons=[4], repeats=3, targets=["9"])
    plain = sm.GLM(rows[:, 0], sm.add_constant(rows[:, 1]), sm.families.Binomial()).fit(cov_type="HC0")
    direct = 1.96 * plain.bse[1] / 2**0.5
    assert plan.detail.margins_without_privacy["arm[b]"] == pytest.approx(direct, rel=1e-3)
    # Warner's variance for each arm's share, at the marked answer's epsilon, and then the delta method.
    kept, share, size = np.e / (1 + np.e), np.array([0.1, 0.3]), np.array([600, 1400])
    warner = (share * (1 - share) + kept * (1 - kept) / (2 * kept - 1) ** 2) / size
    randomized = 1.96 * np.sum(warner / (share * (1 - share)) ** 2) ** 0.5
    (cell,) = plan.table
    assert cell.randomized_response_cost == pytest.approx((randomized / direct) ** 2, rel=1e-3)
    assert cell.cost_in_respondents == pytest.approx((cell.margins["arm[b]"] / direct) ** 2, rel=1e-3)


def test_a_level_that_nobody_has_is_flagged_and_has_no_power():
    plan = make_plan(make_study("logistic"), assumed=["area[farm]=0"], effects=["area[farm]=1"], **QUICK)
    (cell,), (need,) = plan.table, plan.needs
    assert (cell.flagged["area[farm]"], cell.flag_chance, cell.power["area[farm]"]) == (1, 1, 0)
    assert need.n is None
    assert "area[farm]" not in plan.detail.margins_without_privacy


def test_each_remedy_gives_what_the_study_file_with_that_change_would():
    def study(formula="y ~ age + area + sex", focus=(), sensitive=False, **keys):
        questions = [
            {"name": "y", "levels": ["no", "yes"], "sensitive": sensitive},
            *FEATURES,
            {"name": "sex", "levels": ["f", "m"]},
        ]
        models = [{"family": "logistic", "formula": formula, "focus": focus}]
        return formula_study(formula, questions=questions, models=models, **{"summaries": {}} | keys)

    rng = np.random.default_rng(0)
    rows = np.column_stack([people("logistic", 1000, rng), rng.integers(2, size=1000)])

    def plan(study, target):
        return make_plan(study, rows, targets=[target], **QUICK | {"epsilons": [study.privacy.epsilon]})

    changed = {
        "as it stands": study(),
        "mark y, with sensitive_epsilon = 1 and epsilon = 4": study(sensitive=True, privacy=MARKED),
        'focus = ["sex[m]"]': study(focus=["sex"]),
        "drop [summaries]": study(summaries=None),
        "drop area from the formula": study("y ~ age + sex"),
        "drop all 2 controls from the formula": study("y ~ sex"),
        "marking, focus, fewer models together": study(
            focus=["sex"], sensitive=True, privacy=MARKED, summaries=None
        ),
    }
    large_enough = [plan(each, "99") for each in changed.values()]
    margins = [each.table[0].margins["sex[m]"] for each in large_enough]
    remedies = plan(study(), f"sex={(margins[0] + margins[-1]) / 2}").remedies
    assert [each.change for each in remedies] == list(changed)
    assert [each.margin for each in remedies] == pytest.approx(margins)
    assert (remedies[0].enough, remedies[-1].enough, large_enough[0].remedies) == (False, True, [])


QUESTIONNAIRE = [
    {"name": "adult", "levels": ["no", "yes"]},
    {"name": "too_young", "end_if": 'adult == "no"', "text": "Thank you."},
    {"name": "drinks", "levels": ["no", "yes"], "optional": True},
    {"name": "reasons", "levels": ["taste", "stress"], "multiple": True, "show_if": 'drinks == "yes"'},
    {
        "name": "mood",
        "levels": ["0", "1", "2", "3"],
        "items": [{"name": f"m{at}", "text": "?"} for at in range(6)],
    },
    {"name": "distress", "sum": ["mood"]},
    {"name": "arm", "levels": ["facts", "story"], "assigned": [1, 3]},
]


def test_assumptions_follow_paths_ticks_scores_and_arms():
    models = [
        {"family": "logistic", "formula": "reasons[stress] ~ arm + distress"},
        {"family": "linear", "formula": "distress ~ arm", "subset": 'drinks == "no"'},
    ]
    study = formula_study("", questions=QUESTIONNAIRE, models=models)
    assumed = [
        "adult[yes]=0.9",
        "drinks[yes]=0.6",
        "drinks[declined]=0.1",
        "reasons[stress]=0.4",
        "distress=6+-4",
    ]
    plan = make_plan(study, assumed=assumed, effects=["arm=1.01x"], **QUICK)
    arms, direct = np.array([0.25, 0.75]), plan.detail.margins_without_privacy
    drinkers, others = 1000 * 0.9 * 0.9 * np.array([0.6, 0.4])
    assert direct["arm[story]"] == pytest.approx(1.96 * np.sum(1 / (drinkers * arms * 0.24)) ** 0.5, rel=0.05)
    assert direct["distress/arm[story]"] == pytest.approx(
        1.96 * 4 * np.sum(1 / (others * arms)) ** 0.5, rel=0.1
    )
    assert [line.split(":")[0] for line in plan.assumptions[:5]] == [
        "adult",
        "drinks, of those asked",
        "reasons[stress], of those asked",
        "distress, of those asked",
        "arm",
    ]
    assert plan.remedies[1].change.startswith("mark reasons,")


def test_those_who_were_not_asked_did_not_decline():
    study = formula_study("reasons[stress] ~ arm + distress", "logistic", QUESTIONNAIRE)
    rng = np.random.default_rng(0)
    rows = follow(study, np.hstack([element.draw(rng, 2000) for element in study.elements]))
    assert not any("declined" in line for line in make_plan(study, rows, targets=["99"], **QUICK).advice)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [(4, 0.5), (4, 1), (4, 2)]),
        ({"epsilons": [1, 8]}, [(1, None), (8, 1)]),
        ({"sensitive_epsilons": [3]}, [(4, 3)]),
    ],
)
def test_a_marked_study_is_planned_with_both_budgets(keys, expected):
    response = {"name": "y", "min": -6, "max": 6, "sensitive": True}
    plan = make_plan(
        make_study(response=response, privacy=MARKED), sizes=[1000], repeats=2, targets=["99"], **keys
    )
    assert [(cell.epsilon, cell.sensitive_epsilon) for cell in plan.table] == expected


@pytest.mark.parametrize(
    ("target", "margins", "expected"),
    [
        (5, [4, 2, 1], 100),
        (2**0.5, [4, 2, 1], 800),
        (0.5, [4, 2, 1], 6400),
        (2, [1, 4, 1], 800),
        (0.5, [4, 1, 0.99], None),
        (2, [4, np.inf, 1], 800),
        (2, [np.inf] * 3, 4800),
    ],
    ids=[
        "fewer will do",
        "between",
        "beyond",
        "a lucky small size",
        "only bias is left",
        "flagged until then",
        "flagged so far",
    ],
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
        (e, n) for e in (0.5, 1, 2) for n in (300, 1000, 3000, 4000)
    ]
    assert [cell.covered for cell in plan.table[::4]] == pytest.approx(1 - np.exp([-8, -2, -0.5]))
    assert [cell.rounds_under_cap for cell in plan.table[4::4]] == [2, 0]
    assert plan.table[0].margin > plan.table[-1].margin
    need = plan.needs[-1]
    assert (need.coefficient, need.cost_at_most) == ("area[city]", 2 * need.n) and need.n <= 1000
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
        ({"targets": ["area=1"]}, r"choose from area\[city\], area\[farm\]$"),
        ({"effects": ["0.5"]}, "say which coefficient"),
        ({"effects": ["age=0"]}, "not an effect"),
        ({"effects": ["age=2x"]}, "a difference, not a ratio"),
        ({"effects": ["intercept=1"]}, "choose from age"),
        ({"assumed": ["height=1"]}, "names no question"),
        ({"assumed": ["area=1"]}, "has levels"),
        ({"assumed": ["age=70"]}, "between 20 and 60"),
        ({"assumed": ["age=40+-20"]}, "below 20"),
        ({"assumed": ["area[city]=12"]}, "share from 0 to 1"),
        ({"assumed": ["area[city]=0.7", "area[farm]=0.7"]}, "add up to 1.4"),
        ({"assumed": ["age=40"], "pilot": np.zeros((50, 3))}, "not both"),
        ({"sensitive_epsilons": [0.5]}, "add sensitive = true"),
        ({"repeats": 1}, "repeats"),
        ({"cap": (0, 1e-6)}, "lifetime cap"),
        ({"cap": (10, 1)}, "lifetime cap"),
        ({"pilot": np.zeros((5, 3))}, "40 rows or more"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make_plan(make_study(), **arguments)


def test_a_plan_gives_an_effect_as_a_ratio_too_and_says_how_many_runs_it_rests_on():
    study = make_study("logistic")
    page = plan_page(study, make_plan(study, effects=["area[city]=50x"], **QUICK))
    assert "80% power for 3.91 (50x)" in page and "comes from 3 trial rounds" in page


def test_a_linear_response_has_the_stated_spread_around_its_prediction():
    study = make_study("linear")
    rows, words = assumed_population(study, ["y=0+-0.5"], {"age": 0.1}, np.random.default_rng(0))
    assert words[0] == "y: mean 0, standard deviation 0.5 around the model's prediction"
    assert np.std(rows[:, 0] - 0.1 * rows[:, 1]) == pytest.approx(0.5, rel=0.03)
