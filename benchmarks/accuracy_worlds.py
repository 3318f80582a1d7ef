"""Well-specified populations for the accuracy benchmark: four correlated numeric features, and one level."""

import numpy as np

from tglm_dist.study.study import Study

THETA = np.array([0.2, 0.5, -0.3, 0.2, 0.0, 0.4])
KINDS = ("linear", "logistic", "poisson", "linear, heavy tails")
_RESPONSES = {
    "linear": {"min": -20, "max": 20},
    "logistic": {"levels": [0, 1]},
    "poisson": {"min": 0, "max": 200},
}


def population(kind, n, rng):
    """Heavy tails are Student's t with 4.5 degrees of freedom, in x and y: four moments, and no fifth."""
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
    study = {
        "name": "benchmark",
        "family": family,
        "privacy": {"epsilon": 1.0, "delta": 1e-6},
        "payment": {"currency": "USD", "min": 0, "max": 1},
        "response": {"name": "y", **(bounds if heavy else _RESPONSES[family])},
        "features": [*({"name": name, **bounds} for name in "abcd"), {"name": "level", "levels": [0, 1]}],
    }
    return Study.model_validate(study), np.column_stack([y, x])
