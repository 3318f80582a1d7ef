"""Answers as vectors.

A row is one agent's answers as float64, in the order of `Study.questions`, with a level as its index and NaN
for one that is absent: declined, or not asked. Which of the two follows from the earlier answers.
It is what a report seals, and has the same length whatever the path.
"""

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.conditions import Mask
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.models import Factor, Model
from tglm_dist.study.study import Study
from tglm_dist.study.walk import Walk

Floats = NDArray[np.float64]

_FUNCTIONS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}


def faults(study: Study, unverified: Floats) -> dict[int, str]:
    """The refusal for each unusable row, by index. unverified: (n, places). Derived places are not read."""
    low, high = _bounds(study)
    counts = study.whole
    categorical, whole, optional, derived = np.array(
        [
            (each.levels is not None, each.name in counts, each.optional, each.derived)
            for each in study.questions
        ]
    ).T
    absent = np.isnan(unverified)
    unknown = ((unverified != np.floor(unverified)) | (unverified < low) | (unverified > high)) & categorical
    off_path, read = np.zeros(len(unverified), bool), ~(absent & optional)
    if not study.is_plain:
        # A score looks its items' levels up, so the walk needs levels that exist.
        walk = _walked(study, np.where(unknown, np.nan, np.clip(unverified, low, high)))
        off_path = (~(walk.asked | derived | absent) & (unverified != walk.rows)).any(axis=1)
        read &= walk.asked & ~derived
    several = [each for each in study.elements if len(each.places) > 1]
    broken = [each.broken(unverified[:, each.span]) & read[:, each.span].any(axis=1) for each in several]
    checks = {
        "off_path": off_path,
        "fractional_count": ((unverified != np.floor(unverified)) & whole & read).any(axis=1),
        "unknown_level": np.any([(unknown & read).any(axis=1), *broken], axis=0),
        "not_finite": (~np.isfinite(unverified) & read).any(axis=1),
    }
    return {int(index): reason for reason, failed in checks.items() for index in np.flatnonzero(failed)}


def clamp(study: Study, rows: Floats) -> Floats:
    """Rows moved inside the public bounds, and on to their paths. (n, places) -> (n, places)."""
    clamped = np.clip(rows, *_bounds(study))
    # A report can decline with a signalling NaN, and any later arithmetic on that would warn.
    clamped[np.isnan(clamped)] = np.nan
    return clamped if study.is_plain else _walked(study, clamped).rows


def follow(study: Study, rows: Floats) -> Floats:
    """A copy with answers that are off the path dropped, and `otherwise` and the derived places filled in.

    The path is that of the clamped answers, but those that are kept are not clamped. (n, places).
    """
    walk = _walked(study, np.clip(rows, *_bounds(study)))
    return np.where(walk.asked & [not each.derived for each in study.questions], rows, walk.rows)


def asked(study: Study, rows: Floats) -> Mask:
    """Which places each respondent reached. A NaN there is a decline. (n, places)."""
    if study.is_plain:
        return np.ones(rows.shape, bool)
    return _walked(study, np.clip(rows, *_bounds(study))).asked


def withheld(study: Study, rows: Floats) -> Mask:
    """Which places are absent because of a decline, their own or an earlier one. (n, places)."""
    return np.isnan(rows) if study.is_plain else _walked(study, np.clip(rows, *_bounds(study))).withheld


def shown(study: Study, row: Floats) -> list[Element]:
    """What someone with these answers, (places,), is shown, in order."""
    walk = Walk(np.clip(row[None], *_bounds(study)))
    return [element for element in study.elements if element.step(walk)[0]]


def _walked(study: Study, clamped: Floats) -> Walk:
    walk = Walk(clamped)
    for element in study.elements:
        element.step(walk)
    return walk


def answered(model: Model, rows: Floats) -> Mask:
    """Which rows (n, places) are in the model: those in its subset that have every answer it needs. (n,)."""
    whole = np.asarray(~np.isnan(rows[:, list(model.declinable)]).any(axis=1))
    return whole & model.subset.holds(rows) if model.subset else whole


def complete(model: Model, rows: Floats) -> Floats:
    """Those rows alone."""
    return rows[answered(model, rows)] if model.selecting else rows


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


def relative_weights(weight: Factor | None, rows: Floats, top: float | None = None) -> Floats:
    """Each row's weight over `top`, or else over its max. (n,), from 0 to 1, and 0 where it is absent."""
    if weight is None:
        return np.ones(len(rows))
    top = top or weight.bounds[1]
    return np.nan_to_num(np.minimum(values(weight, rows), top) / top, copy=False)


def design_bounds(model: Model) -> tuple[Floats, Floats]:
    """The public range of each column of x. Both (d,)."""
    low, high = np.array([(1.0, 1.0)] * model.intercept + [each.bounds for each in model.regressors]).T
    return low, high


def _bounds(study: Study) -> tuple[Floats, Floats]:
    low, high = np.array([question.bounds for question in study.questions]).T
    return low, high
