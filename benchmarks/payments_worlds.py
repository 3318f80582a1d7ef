"""Populations for the payments' benchmark: surveys in a folder, and made ones that no GLM fits."""

import numpy as np

from tglm_dist.study.rows import clamp
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

TERMS = {"privacy": {"epsilon": 1.0}, "payment": {"currency": "USD", "min": "0.5", "max": "2"}}
YES_OR_NO = {"levels": ["no", "yes"]}


def study_of(name, family, response, features):
    questions = {"response": response | {"name": "y"}}
    questions["features"] = [feature | {"name": f"x{at}"} for at, feature in enumerate(features)]
    return Study.model_validate({"name": name, "family": family} | questions | TERMS)


def with_terms(study, rule, **tables):
    keys = study.model_dump()
    return Study.model_validate(keys | {"payment": keys["payment"] | {"rule": rule}} | tables)


def surveys(folder):
    """Each NAME.toml with a NAME.csv beside it."""
    for path in sorted(folder.glob("*.toml")):
        study = load_study(path)
        yield study, clamp(study, read_rows(study, path.with_suffix(".csv")).rows)


def made(rng, n=100_000):
    income, age = np.exp(rng.normal(3.4, 0.7, n)), rng.uniform(20, 70, n)
    common, rare = rng.random(n) < 0.6, rng.random(n) < 0.04
    stays = (rng.random(n) < 0.05) * np.rint(rng.pareto(1.5, n) * 4 + 1)
    features = [{"min": 0, "max": 300}, {"min": 18, "max": 90}, YES_OR_NO, YES_OR_NO, {"min": 0, "max": 365}]

    def chance(logit):
        return rng.random(n) < 1 / (1 + np.exp(-logit))

    wealth = 15 * (income / 30) ** 1.5 * (age / 40) ** 2 * rng.pareto(1.8, n) - rng.exponential(3, n)
    claims = (0.02 * age + 2 * stays + 3 * rare) * rng.lognormal(0, 1.2, n) * chance(age / 30)
    visits = rng.poisson(np.exp(0.03 * age + 0.8 * rare - 0.3 * common - 0.5) * rng.gamma(0.8, 1.25, n))
    trips = rng.poisson(np.exp(2 + 0.01 * np.minimum(income, 300) + 0.02 * age) * rng.exponential(size=n))
    responses = {
        "Pareto wealth": ("linear", -500, 5000, wealth),
        "insurance claims": ("linear", 0, 2000, claims),
        "heaped hours": ("linear", 0, 80, chance((60 - age) / 5) * rng.choice([20, 40, 40, 40, 50], n)),
        "zero-inflated counts": ("poisson", 0, 100, visits * (rng.random(n) < 0.4)),
        "large counts": ("poisson", 0, 1000, trips),
        "one yes in seven": ("logistic", 0, 1, chance(0.03 * income - common + 2 * rare - 2.8)),
    }
    for name, (family, low, high, y) in responses.items():
        response = YES_OR_NO if family == "logistic" else {"min": low, "max": high}
        study = study_of(name, family, response, features)
        yield study, clamp(study, np.column_stack([y, income, age, common, rare, stays]))


def moving(rng, n, d=4, step=0.5):
    """A linear study, and endless rounds whose predictions move by `step` residual standard deviations."""
    study = study_of("moving", "linear", {"min": -12, "max": 12}, [{"min": -1, "max": 1}] * (d - 1))

    def rounds():
        theta = rng.normal(0, 0.5, d)
        while True:
            x = rng.uniform(-1, 1, (n, d - 1))
            yield np.column_stack([theta[0] + x @ theta[1:] + rng.normal(size=n), x])
            theta = theta + rng.normal(0, step / np.sqrt(1 + (d - 1) / 3), d)

    return study, rounds()
