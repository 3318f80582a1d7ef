"""What privacy costs in respondents, and whether intervals hold, in rounds of the size that studies have.

A population is a table, clamped to its study's bounds. A round draws n rows from it with replacement. Its
target is the whole table's maximum-likelihood fit, with the columns cut as the round says.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import answered, design

# A family's mean, and its variance from its mean. They are written again so that the target is independent.
_FAMILIES = {
    "linear": (lambda eta: eta, np.ones_like),
    "logistic": (expit, lambda mean: mean * (1 - mean)),
    "poisson": (np.exp, lambda mean: mean),
}


class Target(NamedTuple):
    coefficients: np.ndarray
    # HC0, for a sample of one.
    errors: np.ndarray
    share_cut: float


class Population:
    def __init__(self, study, rows):
        self.study, self.rows = study, rows
        self._distinct, counts = np.unique(rows[answered(study.paid, rows)], axis=0, return_counts=True)
        self._shares, self._start = counts / len(rows), None
        self._target = cache(self._fit)
        self._start = self.target({}).coefficients

    def target(self, cut):
        return self._target(tuple(tuple(cut.get(each.name, each.bounds)) for each in self.study.questions))

    def _fit(self, ends):
        rows, shares = self._distinct.clip(*np.transpose(ends)), self._shares
        (x, y), (mean, variance) = design(self.study.paid, rows), _FAMILIES[self.study.family]
        q, r = np.linalg.qr(x)
        theta = np.zeros(len(r)) if self._start is None else r @ self._start
        for _ in range(200):
            fitted = mean(q @ theta)
            inverse = np.linalg.inv((q.T * shares * variance(fitted)) @ q)
            step = inverse @ (shares * (y - fitted) @ q)
            moved = np.abs(q @ step).max()
            theta += step / (1 if self.study.family == "linear" else max(moved, 1))
            if moved < 1e-6 * (1 + np.abs(q @ theta).max()):
                break
        half = np.linalg.solve(r, inverse) @ (q.T * np.sqrt(shares) * (y - fitted))
        cut = shares[(rows != self._distinct).any(axis=1)].sum() / shares.sum()
        return Target(np.linalg.solve(r, theta), np.linalg.norm(half, axis=1), float(cut))

    def round(self, n, seed):
        rng = np.random.default_rng([n, seed])
        rows = self.rows[rng.integers(len(self.rows), size=n)]
        return run_mechanism(self.study, LocalSource(self.study, rows, rng.integers(2, size=n)), seed)


class Rounds:
    """Arrays are (rounds, slopes)."""

    def __init__(self, population, n, seeds):
        model, fits = population.study.paid, [population.round(n, seed) for seed in seeds]
        slopes, targets = slice(int(model.intercept), None), [population.target(fit.cut) for fit in fits]
        self.names, self.fits = model.coefficient_names[slopes], fits
        low, high = np.array([[fit.intervals[name] for name in self.names] for fit in fits]).transpose(
            2, 0, 1
        )
        truth = np.array([each.coefficients[slopes] for each in targets])
        self.misses = ((low + high) / 2 - truth) / ((high - low) / 2)
        self.widths = (high - low) / (2 * 1.96 * np.array([each.errors[slopes] for each in targets]) / n**0.5)
        self.flagged = np.array([[name in fit.unreliable for name in self.names] for fit in fits])
        self.shares_cut = np.array([each.share_cut for each in targets])
        self._wanted = list(model.focus or range(len(self.names)))

    def figures(self):
        missed = np.abs(self.misses) > 1
        return {
            "cost": float(np.median(self.widths[:, self._wanted]) ** 2),
            "covered": 1 - float(missed.mean()),
            "worst_unflagged_misses": float((missed & ~self.flagged).mean(axis=0).max()),
            "flagged": float(self.flagged.mean()),
            "cut": float(self.shares_cut.mean()),
            "most_cut": float(self.shares_cut.max()),
        }
