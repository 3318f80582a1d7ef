"""Design weights: what a study may say, what is estimated, what is charged, and whether intervals cover."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.newton.worlds import MODELS, vector
from tglm_dist import InputError, glm
from tglm_dist.lab.planning.plan import make_plan
from tglm_dist.lab.planning.report import findings
from tglm_dist.lab.privacy.neighbours import worst_cases
from tglm_dist.lab.privacy.tally import Budget
from tglm_dist.lab.privacy.witness import Witness
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.run import run_follow_up, run_mechanism, run_with
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.results import tabulate
from tglm_dist.study.follow_ups import Request
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import study_from_keys

QUESTIONS = [
    {"name": "region", "levels": ["city", "country"]},
    {"name": "age", "min": 20, "max": 60},
    {"name": "used", "levels": ["no", "yes"], "optional": True, "sensitive": True},
    {"name": "sleep", "min": 3, "max": 11},
    {"name": "visits", "min": 0, "max": 12, "whole": True},
]
REGION, AGE, USED, SLEEP, VISITS, WEIGHT = range(6)
RESPONSES = {"logistic": USED, "linear": SLEEP, "poisson": VISITS}
TWO, FAINT = {"epsilon": 8.0, "sensitive_epsilon": 1.0}, {"epsilon": 100.0}


def study_of(family="logistic", privacy=TWO, weight=None, model=None, **keys):
    questions = [*QUESTIONS, {"name": "w", "min": 0, "max": 4} | (weight or {})]
    if family:
        formula = f"{QUESTIONS[RESPONSES[family]]['name']} ~ age"
        keys["models"] = [{"family": family, "formula": formula} | (model or {})]
    keys = {"name": "weighted", "weights": "w", "questions": questions, "privacy": privacy} | keys
    return study_from_keys(keys, "the study")


def people(n, seed=0):
    """The country is undersampled, and age has another effect there. So the weights matter."""
    rng = np.random.default_rng(seed)
    country, age = rng.random(n) < 0.25, rng.uniform(20, 60, n)
    eta = np.where(country, 1, -0.5) * (age - 40) / 20 + 0.5 * country
    used = np.where(rng.random(n) < 0.1, np.nan, rng.random(n) < 1 / (1 + np.exp(0.5 - eta)))
    sleep, visits = (7 + eta + rng.normal(size=n)).clip(3, 11), rng.poisson(np.exp(eta / 2)).clip(0, 12)
    weight = np.where(country, 2.5, 0.5) * rng.uniform(0.5, 1.5, n)
    return np.column_stack([country, age, used, sleep, visits, weight])


def released(study, rows, seed=0):
    return run_mechanism(study, LocalSource(study, rows, np.arange(len(rows)) % 2), seed)


def plain(family, rows, cut, weighted=True):
    rows = rows[~np.isnan(rows[:, [RESPONSES[family], WEIGHT]]).any(axis=1)]
    for at, name in enumerate([*(each["name"] for each in QUESTIONS), "w"]):
        rows[:, at] = rows[:, at].clip(*cut.get(name, (-np.inf, np.inf)))
    y, x, w = rows[:, RESPONSES[family]], sm.add_constant(rows[:, AGE]), rows[:, WEIGHT] ** weighted
    return sm.GLM(y, x, family=MODELS[family](), var_weights=w).fit(cov_type="HC0")


def mean_and_error(rows, at):
    y, w = rows[~np.isnan(rows[:, at])][:, [at, WEIGHT]].T
    mean = np.average(y, weights=w)
    return mean, np.linalg.norm(w * (y - mean)) / w.sum()


def figures(summaries, rows):
    """Each estimate and interval, beside the direct formula's estimate and error."""
    for at in USED, SLEEP:
        whole = summaries[QUESTIONS[at]["name"]]
        groups = [(each, rows[rows[:, REGION] == k]) for k, each in enumerate(whole.by["region"].values())]
        for answers, own in [(whole, rows), *groups]:
            yes = answers.prevalences and answers.prevalences["yes"]
            found = (yes.share, yes.interval) if yes else (answers.mean, answers.interval)
            yield *found, *mean_and_error(own, at)
    country = summaries["region"].levels["country"]
    yield country.share, country.interval, *mean_and_error(rows, REGION)


SUMMARIES = {"questions": ["region", "used", "sleep"], "by": "region"}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"weights": "wt"}, "wt"),
        ({"weights": "region"}, "has levels"),
        ({"weights": "age"}, "cannot also have it"),
        ({"family": "linear", "weights": "sleep"}, "cannot also have it"),
        ({"weight": {"min": -1}}, "cannot be negative"),
        ({"weight": {"show_if": "age > 30", "otherwise": 1}}, "cannot be attested"),
        ({"family": "linear", "privacy": FAINT, "mechanism": "closed-form"}, "take no weights"),
    ],
)
def test_what_cannot_be_a_weight_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        study_of(**keys)


def test_the_key_travels_in_format_3_and_only_if_used():
    study, without = study_of(privacy=FAINT, weights="W"), study_of(privacy=FAINT, weights=None)
    assert Study.model_validate_json(study.model_dump_json()).paid.weight.at == WEIGHT
    assert study.terms_format == 3
    assert "weights" not in without.model_dump()
    assert not study.continues(without)
    assert any("chooses their own weight" in each and "--attest w" in each for each in study.cautions)


@pytest.mark.parametrize("family", RESPONSES)
def test_with_little_noise_a_fit_is_statsmodels(family):
    rows = people(30_000)
    rows[::50, WEIGHT] = np.nan
    found = released(study_of(family, FAINT, {"optional": True}), rows)
    expected = plain(family, rows, found.cut)
    assert "w" not in found.cut
    assert np.abs((vector(found.coefficients) - expected.params) / expected.bse).max() < 0.2
    assert vector(found.std_errors) == pytest.approx(expected.bse, rel=0.05)
    assert abs(plain(family, rows, found.cut, weighted=False).params[1] - expected.params[1]) > 0.005


def test_with_little_noise_summaries_are_the_direct_formulas():
    rows = people(30_000)
    found = released(study_of(None, FAINT, summaries=SUMMARIES), rows).summaries
    for value, (low, high), mean, error in figures(found, rows):
        assert value == pytest.approx(mean, abs=0.3 * error)
        assert (high - low) / 2 / 1.96 == pytest.approx(error, rel=0.06)
    used = found["used"]
    assert sum(each.count for each in used.levels.values()) + used.declined.count == len(rows)


def test_intervals_of_summaries_cover():
    study, everyone, rng = study_of(None, summaries=SUMMARIES), people(50_000), np.random.default_rng(1)
    runs = (released(study, rng.choice(everyone, 2000), seed).summaries for seed in range(150))
    truths = [mean for _, _, mean, _ in figures(released(study, everyone).summaries, everyone)]
    ends = np.array([[interval for _, interval, _, _ in figures(run, everyone[:100])] for run in runs])
    covered = (ends[:, :, 0] <= truths) & (truths <= ends[:, :, 1])
    assert np.mean(covered, axis=0).min() > 0.89
    assert np.mean(covered) < 0.99


def test_a_loose_max_is_trimmed_and_the_release_says_where():
    rows, study = people(3000), study_of(weight={"max": 500})
    found = released(study, rows)
    expected = plain("logistic", rows, found.cut)
    assert 2 < found.cut["w"][1] < 5
    assert f"a weight above {found.cut['w'][1]:g} counts as" in tabulate.cuts(study.paid, found)
    assert abs(found.coefficients["age"] - expected.params[1]) < 3 * found.std_errors["age"]
    assert found.std_errors["age"] < 3 * expected.bse[1]
    assert not released(study_of(weight={"max": 500}, model={"cut": False}), rows).cut


def test_trimming_much_of_the_weight_gets_a_warning():
    rows, study = people(3000), study_of(weight={"max": 60})
    assert not any("Trimming" in each for each in released(study, rows).warnings)
    rows[::40, WEIGHT] = 60
    assert any("Trimming" in each for each in released(study, rows).warnings)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("weight", [0.0, np.nan, 1e-300, 1.0, 4.0])
def test_no_weights_make_the_mechanism_fail(weight):
    for n, epsilon in (0, 1.0), (3, 0.001), (3, 100.0), (2000, 100.0):
        rows = people(n)
        rows[:, WEIGHT] = weight
        study = study_of("linear", {"epsilon": epsilon}, {"optional": True}, summaries={"by": "region"})
        assert released(study, rows).n == n


def test_a_follow_up_is_weighted():
    rows, study = people(10_000), study_of(privacy=FAINT, reserve={"share": 0.5, "keep": "1d"})
    later = Request(0.5, "linear", "sleep ~ age").study(study)
    found = run_follow_up(later, LocalSource(later, rows, np.arange(len(rows)) % 2), 500_000, 0)
    expected = plain("linear", rows, found.cut)
    assert found.coefficients["age"] == pytest.approx(expected.params[1], abs=expected.bse[1])


def test_glm_takes_weights_and_predicts_without_them():
    rows = people(10_000)
    frame = pd.DataFrame(rows[:, [AGE, SLEEP, WEIGHT]], columns=["age", "sleep", "w"])
    keys = {"epsilon": 100, "bounds": {"age": (20, 60), "sleep": (3, 11), "w": (0, 4)}, "seed": 0}
    fit = glm("sleep ~ age", frame, weights="w", **keys)
    expected = plain("linear", rows, fit.cut).predict([[1, 55]])
    assert fit.predict({"age": [55]}) == pytest.approx(expected, abs=0.02)
    assert "Weights:" in str(fit.summary())
    for weights, said in (frame.w, "name of a column"), ("v", "no bounds"):
        with pytest.raises(InputError, match=said):
            glm("sleep ~ age", frame, weights=weights, **keys)


@pytest.mark.parametrize("marked", [False, True])
def test_the_audits_worst_cases_stay_within_both_budgets(marked):
    study = study_of(weight={"sensitive": marked}, summaries=SUMMARIES)
    cost = cost_of(study)
    whole, own = Budget(cost.rho, marked=False), Budget(cost.sensitive_rho, marked=True)
    for pair in worst_cases(study, 300, np.random.default_rng(0)):
        witness = Witness(study, [LocalSource(study, each, np.arange(300) % 2) for each in pair.tables], 0, 0)
        run_with(study, witness, witness)
        whole.add(witness, covers_pair=True)
        own.add(witness, covers_pair=pair.marked_only)
        assert not witness.bare
    assert not [*whole.failures(), *own.failures()]
    assert min(whole.furthest[0], own.furthest[0]) > 0.9


def test_a_plan_says_what_the_weights_cost():
    study, pilot = study_of(summaries=SUMMARIES), people(3000)
    plan = make_plan(study, pilot, sizes=[1000], sensitive_epsilons=[1.0], targets=["age=1"], repeats=4)
    w = pilot[:, WEIGHT]
    assert plan.weights.design_effect == pytest.approx(len(w) * (w @ w) / w.sum() ** 2)
    assert plan.detail.margins["age"] > 1.2 * plan.weights.margins_without_weights["age"]
    direct = 1.96 * plain("logistic", pilot, {}).bse[1] * 3**0.5
    assert plan.detail.margins_without_privacy["age"] == pytest.approx(direct, rel=0.1)
    assert any(each.title.startswith("What the weights cost") for each in findings(study, plan))
