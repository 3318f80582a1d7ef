"""Answers as vectors.

A row is one agent's answers as float64, in the order of `Study.columns`, with a level as its index.
It is what a report seals.
"""

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.study import Study

Floats = NDArray[np.float64]


def faults(study: Study, unverified: Floats) -> dict[int, str]:
    """The refusal for each unusable row, by index. unverified: (n, columns)."""
    low, high = _bounds(study)
    categorical = np.array([column.levels is not None for column in study.columns])
    fractional = unverified != np.floor(unverified)
    checks = {
        "fractional_count": fractional[:, 0] & (study.family == "poisson"),
        "unknown_level": ((fractional | (unverified < low) | (unverified > high)) & categorical).any(axis=1),
        "not_finite": ~np.isfinite(unverified).all(axis=1),
    }
    return {int(index): reason for reason, failed in checks.items() for index in np.flatnonzero(failed)}


def clamp(study: Study, rows: Floats) -> Floats:
    """Rows moved inside the public bounds. (n, columns) -> (n, columns)."""
    return np.clip(rows, *_bounds(study))


def design(study: Study, rows: Floats) -> tuple[Floats, Floats]:
    """Clamped x (n, d), in the study's units and the order of `coefficient_names`, and y (n,)."""
    x = np.empty((len(rows), len(study.coefficient_names)), order="F")
    at = int(study.intercept)
    x[:, :at] = 1.0
    for values, feature in zip(rows.T[1:], study.features, strict=True):
        if feature.levels is None:
            np.clip(values, *feature.bounds, out=x[:, at])
            at += 1
        else:
            for level in range(1, len(feature.levels)):
                x[:, at] = values == level
                at += 1
    return x, np.clip(rows[:, 0], *study.response.bounds)


def design_bounds(study: Study) -> tuple[Floats, Floats]:
    """The public range of each column of x. Both (d,)."""
    bounds = [(1.0, 1.0)] if study.intercept else []
    for feature in study.features:
        bounds += [feature.bounds] if feature.levels is None else [(0.0, 1.0)] * (len(feature.levels) - 1)
    low, high = np.array(bounds).T
    return low, high


def _bounds(study: Study) -> tuple[Floats, Floats]:
    low, high = np.array([column.bounds for column in study.columns]).T
    return low, high
