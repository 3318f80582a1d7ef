"""Made-up populations for the accuracy benchmark: well-specified ones, and skewed ones that no model fits."""

import numpy as np

from tglm_dist.study.study import Study

THETA = np.array([0.2, 0.5, -0.3, 0.2, 0.0, 0.4])
KINDS = ("linear", "logistic", "poisson", "linear, heavy tails")
SKEWED = ("Pareto wealth", "zero-inflated counts")
_RESPONSES = {
    "linear": {"min": -20, "max": 20},
    "logistic": {"levels": [0, 1]},
    "poisson": {"min": 0, "max": 200},
}


def population(kind, n, rng):
    """Four correlated numeric features, and one level.

    Heavy tails are Student's t with 4.5 degrees of freedom, in x and y: four moments, and no fifth.
    """
    family, heavy = kind.split(",")[0], "heavy" in kind
    shape = (n, 5)
    draws = rng.standard_t(4.5, shape) * np.sqrt(2.5 / 4.5) if heavy else rng.standard_normal(shape)
    correlation = 0.4 ** np.abs(np.subtract.outer(range(4), range(4)))
    x = np.column_stack([draws[:, :4] @ np.linalg.cholesky(correlation).T, rng.random(n) < 0.25])
    eta = THETA[0] + x @ THETA[1:]
    if family == "linear":
        y = eta + draws[:, 4]
    else:
        y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.random(n) < 1 / (1 + np.exp(-eta))
    bounds = {"min": -500, "max": 500} if heavy else {"min": -6, "max": 6}
    features = [*({"name": name, **bounds} for name in "abcd"), {"name": "level", "levels": [0, 1]}]
    return _study(family, bounds if heavy else _RESPONSES[family], features), np.column_stack([y, x])


def small(family, n, rng):
    """One feature, with a slope of 0.5."""
    x = rng.standard_normal(n)
    draw = {"linear": rng.normal, "poisson": lambda eta: rng.poisson(np.exp(eta))}
    y = draw.get(family, lambda eta: eta > rng.logistic(size=n))(0.5 * x)
    return _study(family, _RESPONSES[family], [{"name": "x", "min": -5, "max": 5}]), np.column_stack([y, x])


def skewed(kind, n, rng):
    """Households. Their wealth has a tail of power 2.2, and most of their counts are zero."""
    income, age = np.minimum(rng.lognormal(3.5, 0.6, n), 300), rng.uniform(25, 65, n)
    size = np.minimum(1 + rng.poisson(1.8, n), 15)
    married, owner, urban = (rng.random(n) < share for share in (0.6, 0.3, 0.2))
    if kind == "Pareto wealth":
        family, most = "linear", 3000
        y = 0.3 * income**1.2 * age / 45 * (1 + 0.5 * owner) * rng.pareto(2.2, n)
    else:
        family, most = "poisson", 100
        rate = rng.gamma(0.8, 1, n) * np.exp(0.5 + 0.02 * (age - 45) + 0.6 * urban) * np.sqrt(income / 30)
        y = (rng.random(n) < 0.25 + 0.2 * owner) * rng.poisson(rate)
    numbers = {"income": (0, 300), "age": (18, 100), "size": (1, 15)}
    features = [{"name": name, "min": low, "max": high} for name, (low, high) in numbers.items()]
    features += [{"name": name, "levels": [0, 1]} for name in ("married", "owner", "urban")]
    rows = np.column_stack([np.minimum(y, most), income, age, size, married, owner, urban])
    return _study(family, {"min": 0, "max": most}, features), rows


def _study(family, response, features):
    return Study.model_validate(
        {
            "name": "benchmark",
            "family": family,
            "privacy": {"epsilon": 1.0, "delta": 1e-6},
            "payment": {"currency": "USD", "min": 0, "max": 1},
            "response": {"name": "y", **response},
            "features": features,
        }
    )
