"""A questionnaire with every kind of question, and answers to it."""

import numpy as np
import pandas as pd

from tglm_dist.study.study import Study

QUESTIONS = [
    {"name": "age", "min": 18, "max": 80, "whole": True},
    {"name": "hours", "min": 2, "max": 14},
    {"name": "shift", "levels": ["day", "evening", "night"], "labels": ["Days", "Evenings", "Nights"]},
    {"name": "smoker", "levels": ["no", "yes"]},
    {"name": "naps", "min": 0, "max": 60},
    {"name": "weeks", "min": 1, "max": 8},
]
MODELS = [
    {"name": "sleep", "family": "linear", "formula": "hours ~ age + shift", "share": 2},
    {"name": "naps", "family": "poisson", "formula": "naps ~ shift + log(age)", "exposure": "weeks"},
    {"name": "smoking", "family": "logistic", "formula": "smoker ~ age"},
]


def questionnaire(models=MODELS, optional=(), epsilon=1.0, questions=QUESTIONS, **keys):
    return Study.model_validate(
        {
            "name": "shifts",
            "privacy": {"epsilon": epsilon},
            "payment": {"currency": "USD", "min": "0.5", "max": "2"},
            "questions": [each | {"optional": each["name"] in optional} for each in questions],
            "models": models,
        }
        | keys
    )


def answers(n, seed=0):
    rng = np.random.default_rng(seed)
    age, shift, weeks = rng.integers(18, 81, n), rng.choice(3, n, p=[0.5, 0.3, 0.2]), rng.uniform(1, 8, n)
    return pd.DataFrame(
        {
            "age": age,
            "hours": np.clip(8.5 - 0.02 * age - 0.5 * shift + rng.normal(size=n), 2, 14),
            "shift": np.array(["day", "evening", "night"])[shift],
            "smoker": np.where(rng.random(n) < 1 / (1 + np.exp(0.03 * age - 0.5)), "yes", "no"),
            "naps": rng.poisson(weeks * np.exp(1 + 0.4 * shift - 0.4 * np.log(age))),
            "weeks": weeks,
        }
    )
