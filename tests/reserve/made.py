"""A study with a reserve, its respondents, and follow-ups made with no cluster."""

from dataclasses import replace

import numpy as np

from tglm_dist.mechanism.run import run_follow_up
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.protocol.documents import FollowUp
from tglm_dist.results.fit import of_release
from tglm_dist.study.follow_ups import Request, fingerprint, widened
from tglm_dist.study.rows import clamp
from tglm_dist.study.study_file import study_from_keys


def reserved(name="habits", **changes):
    keys = {
        "name": name,
        "questions": [
            {"name": "age", "min": 18, "max": 80},
            {"name": "region", "levels": ["north", "south", "west"]},
            {"name": "drinks", "min": 0, "max": 10, "whole": True, "sensitive": True},
            {"name": "smokes", "levels": ["no", "yes"], "sensitive": True},
            {"name": "sleep", "min": 3, "max": 11},
        ],
        "models": [{"family": "logistic", "formula": "smokes ~ age"}],
        "privacy": {"epsilon": 8.0, "sensitive_epsilon": 3.0},
        "payment": {"currency": "USD", "min": 1, "max": 2},
        "rounds": {"min_reports": 4},
        "reserve": {"share": 0.3, "keep": "90d"},
    }
    return study_from_keys({key: value for key, value in (keys | changes).items() if value}, "the study")


def answers(n, seed=0):
    rng = np.random.default_rng(seed)
    age, region = rng.uniform(18, 80, n), rng.integers(3, size=n)
    smokes = rng.random(n) < 1 / (1 + np.exp(1.5 - 0.02 * age - 0.5 * (region == 1)))
    sleep = np.clip(8 - 0.02 * age - 0.5 * smokes + rng.normal(0, 1, n), 3, 11)
    return np.column_stack([age, region, np.minimum(rng.poisson(2, n), 10), smokes, sleep]).astype(float)


def follow_up_of(fit, rows, seed=0, **asked):
    """The fit with one more follow-up. Its study must have a reserve."""
    request = Request(**asked)
    study = request.study(fit.study)
    source = LocalSource(study, widened(study, clamp(fit.study, rows)), np.arange(len(rows)) % 2)
    left = fit.follow_ups[-1].estimate.left if fit.follow_ups else fit.study.reserve.share
    made = FollowUp(
        **dict(run_follow_up(study, source, request.parts, seed)),
        study=study.name,
        round=1,
        round_id=1,
        terms_digest="0" * 64,
        questionnaire=study,
        chosen_after_round=True,
        number=len(fit.follow_ups) + 1,
        share=request.share,
        left=round(left - request.share, 6),
        forgotten=fit.n - len(rows),
        made_at=1.8e9,
        release_digest="0" * 64,
        fingerprint=fingerprint(study, request.parts),
    )
    return replace(fit, follow_ups=(*fit.follow_ups, of_release(made, None)))
