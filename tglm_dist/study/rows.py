"""Answers as vectors.

A row is one agent's answers as float64, in the order of `Study.questions`, with a level as its index and NaN
for a question that was declined. It is what a report seals.
"""

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.models import Factor, Model
from tglm_dist.study.study import Study

Floats = NDArray[np.float64]

_FUNCTIONS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}


def faults(study: Study, unverified: Floats) -> dict[int, str]:
    """The refusal for each unusable row, by index. unverified: (n, questions)."""
    low, high = _bounds(study)
    counts = study.whole
    categorical, whole, optional = np.array(
        [(each.levels is not None, each.name in counts, each.optional) for each in study.questions]
    ).T
    declined = np.isnan(unverified) & optional
    fractional = (unverified != np.floor(unverified)) & ~declined
    checks = {
        "fractional_count": (fractional & whole).any(axis=1),
        "unknown_level": ((fractional | (unverified < low) | (unverified > high)) & categorical).any(axis=1),
        "not_finite": ~(np.isfinite(unverified) | declined).all(axis=1),
    }
    return {int(index): reason for reason, failed in checks.items() for index in np.flatnonzero(failed)}


def clamp(study: Study, rows: Floats) -> Floats:
    """Rows moved inside the public bounds. (n, questions) -> (n, questions)."""
    clamped = np.clip(rows, *_bounds(study))
    # A report can decline with a signalling NaN, and any later arithmetic on that would warn.
    clamped[np.isnan(clamped)] = np.nan
    return clamped


def answered(model: Model, rows: Floats) -> NDArray[np.bool_]:
    """Which rows (n, questions) have every answer that the model needs. (n,)."""
    return np.asarray(~np.isnan(rows[:, list(model.declinable)]).any(axis=1))


def complete(model: Model, rows: Floats) -> Floats:
    """Those rows alone."""
    return rows[answered(model, rows)] if model.declinable else rows


def values(factor: Factor, rows: Floats, out: Floats | None = None) -> Floats:
    """(n,), within the factor's bounds. A declined answer gives NaN, or 0 for a level."""
    answers, out = rows[:, factor.at], np.empty(len(rows)) if out is None else out
    if factor.level is not None:
        np.equal(answers, factor.level, out=out)
        return out
    answers.clip(*factor.question.bounds, out=out)
    if factor.function:
        _FUNCTIONS[factor.function](out, out=out)
    if factor.power != 1:
        out **= factor.power
    return out


def design(model: Model, rows: Floats) -> tuple[Floats, Floats]:
    """x (n, d), in the study's units and the order of `coefficient_names`, and y (n,)."""
    start = int(model.intercept)
    x = np.empty((len(rows), start + len(model.regressors)), order="F")
    x[:, :start] = 1.0
    for at, regressor in enumerate(model.regressors, start):
        first, *others = regressor.factors
        values(first, rows, x[:, at])
        for factor in others:
            x[:, at] *= values(factor, rows)
    return x, values(model.response, rows)


def offsets(model: Model, rows: Floats) -> Floats:
    """What is added to each row's η with no coefficient: the log of its exposure. (n,)."""
    return values(model.offset, rows) if model.offset else np.zeros(len(rows))


def design_bounds(model: Model) -> tuple[Floats, Floats]:
    """The public range of each column of x. Both (d,)."""
    low, high = np.array([(1.0, 1.0)] * model.intercept + [each.bounds for each in model.regressors]).T
    return low, high


def _bounds(study: Study) -> tuple[Floats, Floats]:
    low, high = np.array([question.bounds for question in study.questions]).T
    return low, high
