"""A small study and answers to it."""

import itertools

import numpy as np

from tglm_dist.study.study import Study

_numbers = itertools.count(1)

ANSWERS = {"visits": 3, "age": 40, "region": "south"}


def make_study(family="poisson", *, rounds=None, payment=None, **changes):
    """Each has a name of its own, so that tests can share a cluster."""
    response = {"levels": ["no", "yes"]} if family == "logistic" else {"min": 0, "max": 20}
    return Study.model_validate(
        {
            "name": f"study-{next(_numbers)}",
            "family": family,
            "privacy": {"epsilon": 1.0, "delta": 1e-6},
            "payment": {"currency": "USD", "min": "0.5", "max": "2", **(payment or {})},
            "rounds": {"min_reports": 2, **(rounds or {})},
            "response": {"name": "visits", **response},
            "features": [
                {"name": "age", "min": 18, "max": 80},
                {"name": "region", "levels": ["north", "south", "west"]},
            ],
        }
        | changes
    )


def make_rows(n, seed=0, family="poisson"):
    rng = np.random.default_rng(seed)
    age, region = rng.uniform(18, 80, n), rng.integers(0, 3, n)
    eta = -0.5 + 0.02 * age + 0.4 * (region == 1)
    draw = {
        "linear": lambda: 8 + eta + rng.normal(size=n),
        "logistic": lambda: rng.random(n) < 1 / (1 + np.exp(-eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }
    return np.column_stack([draw[family](), age, region]).astype(float)
