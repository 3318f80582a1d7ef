"""Synthetic studies whose true coefficients are known."""

from dataclasses import dataclass

import numpy as np
import statsmodels.api as sm

from tests.payments.studies import make_study
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import design
from tglm_dist.study.study import Study

THETA = np.array([0.2, 0.5, -0.3, 0.4])
FEATURES = [
    {"name": "a", "min": -6, "max": 5},
    {"name": "b", "min": -5, "max": 8},
    {"name": "c", "levels": ["no", "yes"]},
]
RESPONSES = {
    "linear": {"name": "y", "min": -10, "max": 15},
    "logistic": {"name": "y", "levels": ["no", "yes"]},
    "poisson": {"name": "y", "min": 0, "max": 60},
}
STUDY_FILE = """
name = "test"
family = "logistic"
privacy = { epsilon = 1.0 }
payment = { currency = "USD", min = 0.5, max = 2 }
response = { name = "y", levels = ["no", "yes"] }
features = [
  { name = "a", min = -6, max = 5 },
  { name = "b", min = -5, max = 8 },
  { name = "c", levels = ["no", "yes"] },
]
"""
MODELS = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


@dataclass
class World:
    study: Study
    rows: np.ndarray

    def fit(self, seed=0):
        groups = np.random.default_rng([seed, 1]).integers(2, size=len(self.rows))
        return run_mechanism(self.study, LocalSource(self.study, self.rows, groups), seed)

    def cut_rows(self, cut):
        ends = np.array([cut.get(each.name, each.bounds) for each in self.study.questions])
        return self.rows.clip(*ends.T)

    def maximum_likelihood(self, cut=None):
        """With the columns cut as a release's `cut` says."""
        x, y = design(self.study.paid, self.cut_rows(cut or {}))
        return sm.GLM(y, x, family=MODELS[self.study.family]()).fit(cov_type="HC0")

    def distance(self, estimate, errors=None):
        """Of the slopes from maximum likelihood on the cut columns, in its standard errors.

        With the uncut fit's `errors`, each slope takes the larger, since a cut changes what it measures.
        """
        plain = self.maximum_likelihood(estimate.cut)
        errors = plain.bse if errors is None else np.maximum(plain.bse, errors)
        return np.sqrt(np.mean(((vector(estimate.coefficients) - plain.params) / errors)[1:] ** 2))


def world(family, n, seed=0, theta=THETA, **keys):
    rng = np.random.default_rng([seed, 2])
    x = np.column_stack([rng.normal(size=(n, 2)), rng.random(n) < 0.3])
    eta = theta[0] + x @ theta[1:]
    if family == "linear":
        y = eta + rng.normal(size=n)
    else:
        y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.random(n) < 1 / (1 + np.exp(-eta))
    study = make_study(family, **{"features": FEATURES, "response": RESPONSES[family]} | keys)
    return World(study, np.column_stack([y, x]).astype(float))


def vector(named):
    return np.array(list(named.values()))
