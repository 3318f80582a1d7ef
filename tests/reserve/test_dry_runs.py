"""Margins that are forecast from a release alone, against those that the reports then give."""

from pathlib import Path

import numpy as np
import pytest

import tglm_dist
from tests.reserve.made import answers, follow_up_of, reserved
from tglm_dist import Fit
from tglm_dist.lab.planning import follow_ups
from tglm_dist.lab.planning.assumptions import assumed_population
from tglm_dist.lab.planning.published import published
from tglm_dist.mechanism.run import run_mechanism, run_unpaid
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.follow_ups import Request
from tglm_dist.study.rows import clamp
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study

ROWS = answers(2000)


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(follow_ups, "_MOST_RUNS", 5)


def released(rows=ROWS, **changes):
    study = reserved(payment=None, **changes)
    return Fit(study, run_mechanism(study, LocalSource(study, rows, np.arange(len(rows)) % 2), 0))


def forecast(fit, **asked):
    request = Request(0.3, **asked)
    return follow_ups.forecast(fit, request.study(fit.study), request.parts, fit.n)


@pytest.mark.parametrize(
    "asked",
    [
        {"family": "logistic", "formula": "smokes ~ age + region"},
        {"family": "linear", "formula": "sleep ~ smokes + I(age > 50)", "subset": 'region != "west"'},
        {"summarise": ["drinks", "smokes"]},
    ],
)
def test_a_forecast_is_near_the_real_margins(asked):
    fit = released(summaries={"share": 1})
    expected, scale, assumed = forecast(fit, **asked)
    made = [follow_up_of(fit, ROWS, seed, share=0.3, **asked).follow_ups[0] for seed in range(3)]
    real = [published(each.study, each.estimate) for each in made]
    assert scale == 1 and len(assumed) == 1 and expected.margins.keys() == real[0].keys()
    for name, margin in expected.margins.items():
        assert margin == pytest.approx(np.median([each[name].margin for each in real]), rel=0.35), name


def test_it_names_the_questions_that_nothing_published_describes():
    *_, assumed = forecast(released(), family="logistic", formula="smokes ~ age + I(drinks > 2)")
    assert assumed[-1].endswith(": age, drinks.")


def test_a_release_that_is_mostly_noise_still_gives_a_forecast():
    fit = released(ROWS[:10], summaries={"share": 1}, privacy={"epsilon": 0.1})
    assert forecast(fit, family="linear", formula="sleep ~ age")[0].flagged["age"] > 0.5


@pytest.mark.parametrize(
    "asked",
    [
        {"family": "logistic", "formula": "used ~ I(stress > 2) + gender + introduction", "focus": "gender"},
        {"family": "linear", "formula": "stress ~ reasons[cope] + age", "subset": 'used == "yes"'},
        {"summarise": ["reasons", "I(stress > 2)"], "by": ["alone"]},
    ],
)
def test_a_questionnaire_with_paths_scores_and_arms_can_be_followed_up(asked):
    study = load_study(Path(tglm_dist.__file__).with_name("study") / "examples/questionnaire.toml")
    study = study.model_copy(update={"reserve": reserved().reserve})
    rows = clamp(study, assumed_population(study, (), {}, np.random.default_rng(0))[0][:3000])
    fit = Fit(study, run_unpaid(study, LocalSource(study, rows, np.arange(3000) % 2), 0))
    (made,) = follow_up_of(fit, rows, share=0.3, **asked).follow_ups
    assert Study.model_validate_json(made.study.model_dump_json()).marked == made.study.marked >= study.marked
    assert forecast(fit, **asked)[0].flagged.keys() == published(made.study, made.estimate).keys()
