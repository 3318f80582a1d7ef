"""Which coefficients cannot be trusted, and why. It uses only what was measured, so it costs no privacy."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.newton.cuts import Size
from tglm_dist.mechanism.newton.fit import Fit
from tglm_dist.mechanism.newton.matrices import power
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats

Chosen = NDArray[np.bool_]
# Some people, by places and the levels that they have there. A level of None stands for any.
Cell = set[tuple[int, int | None]]

# A direction is lost if it keeps this share of the variance that it had before any report was read, or if its
# curvature has fallen below this share of what was first expected, and is within two errors of zero.
_LOST = 0.4
# A level may have no events if its rate is under this share of the rest's, and within 2.5 errors of zero.
_NO_EVENTS = 0.25
# Noise hides a coefficient whose standard error is this much, for one standard deviation of its column.
_WIDE = 0.1

# Each is a reason for one coefficient, and a warning that names them all.
_TOO_LITTLE = (
    "The reports say too little. That happens with too few reports, a rare level, or terms that nearly "
    "repeat one another.",
    "The reports say too little about {}: these values and their intervals mean little. Get more reports, "
    "or look for a rare level, or a constant or repeated column.",
)
_EMPTY_LEVEL = (
    "A level that this rests on may have no events, so the true value may have no limit.",
    "A level behind {} may have no events, or nothing but events. Merge it with another level.",
)
_UNSETTLED = (
    "The fit was still moving when it ended, so the true effect may be larger.",
    "The fit did not settle for {}. The terms may predict the response perfectly, or it may hardly vary.",
)
_UNCUT = (
    "A few extreme reports decide the result, and privacy limits how much any one report can count.",
    "A few extreme reports decide {}. Take the log of that answer, or ask for it in bands.",
)
_NOISY = (
    "Privacy noise dominates the error of {}, and may hide real effects. More reports, fewer terms, a focus, "
    "or marking only the sensitive answers would narrow the intervals."
)


def assess(model: Model, fit: Fit, size: Size) -> tuple[dict[str, str], list[str]]:
    """The reason for each unreliable coefficient, and the warnings."""
    names, out = model.coefficient_names, fit.stand_ins.to_study_units
    # Each coefficient as a direction of length 1, so that no unit of the study's can overflow.
    out = out / np.abs(out).max(axis=1, keepdims=True)
    out /= np.linalg.norm(out, axis=1, keepdims=True)
    covariance = out @ fit.covariance @ out.T
    variances = np.diag(covariance)
    last_step = fit.theta - fit.measured_at
    # With this much room no row is limited, however long.
    uncut = [at for at, share in fit.stand_ins.tail_shares.items() if share > 1 / 2 and size.room < 1000]
    found = {
        _UNCUT: _having(model, [{(at, None)} for at in uncut]),
        _UNSETTLED: (fit.stand_ins.bend(last_step) > 1.5) & ((out @ last_step) ** 2 > 4 * variances),
        _TOO_LITTLE: (_lost_variance(fit, out) > variances / 2) | _unseen(model, fit),
        _EMPTY_LEVEL: _without_events(model, fit),
    }
    unreliable, warnings = dict[str, str](), []
    for (reason, warning), chosen in found.items():
        # A flag spreads to whatever shares over half of its variance with a flagged coefficient.
        chosen = (covariance[chosen] ** 2 > np.outer(variances[chosen], variances) / 2).any(axis=0)
        unreliable |= {name: reason for name, is_chosen in zip(names, chosen, strict=True) if is_chosen}
        warnings += [warning.format(_listed(names, chosen))] if chosen.any() else []
    noise, sampling = ((out @ part * out).sum(axis=1) for part in (fit.noise, fit.sampling))
    noisy = (
        (noise > 2 * sampling)
        & (variances > (_WIDE * fit.stand_ins.unit) ** 2)
        & ((out @ fit.theta) ** 2 < 4 * variances)
    )
    noisy &= np.array([name not in unreliable for name in names])
    if noisy.mean() >= 1 / 4:
        warnings.append(_NOISY.format(_listed(names, noisy)))
    return {name: unreliable[name] for name in names if name in unreliable}, warnings


def _lost_variance(fit: Fit, out: Floats) -> Floats:
    """For each coefficient, the variance that comes from directions which are lost in noise."""
    scale = np.sqrt(fit.vague)
    kept, directions = np.linalg.eigh(fit.covariance / np.outer(scale, scale))
    unknown = (out * scale @ directions) ** 2 @ np.where(kept > _LOST, kept, 0)
    sizes, directions = np.linalg.eigh(fit.stand_ins.gram(np.ones(1)))
    errors = np.sqrt(2) * (directions * (fit.doubt @ directions)).sum(axis=0)
    flat = directions[:, sizes < np.minimum(_LOST**2, 2 * errors)]
    along = out @ flat @ flat.T @ power(fit.covariance, 0.5)
    lost: Floats = np.maximum(unknown, (along**2).sum(axis=1))
    return lost


def _without_events(model: Model, fit: Fit) -> Chosen:
    stand_ins, empty = fit.stand_ins, []
    variance = stand_ins.shares * stand_ins.family.variance(stand_ins.mean(fit.near))
    for cell in _cells(model):
        rows = np.all([stand_ins.answers[:, at] == level for at, level in cell], axis=0)
        own, others = variance[rows].sum(), variance[~rows].sum()
        if not (own and others):
            continue
        # Over their expected number, the events fall by 1 for each unit that η moves away from even odds.
        centre = variance[rows] @ stand_ins.rows[rows] / own
        moved = float(stand_ins.family.variance(stand_ins.mean(fit.theta))[rows] @ stand_ins.shares[rows])
        left = 1 + np.log(max(moved / own, 1e-300))
        rare = left * own * stand_ins.shares[~rows].sum() < _NO_EVENTS * others * stand_ins.shares[rows].sum()
        empty += [cell] * bool(rare and left < 2.5 * np.sqrt(centre @ fit.covariance @ centre))
    return _resting_on(model, empty)


def _unseen(model: Model, fit: Fit) -> Chosen:
    """Terms of a number whose answers were not found, or of a level that may have nobody."""
    marginals = fit.stand_ins.marginals
    cells: list[Cell] = [
        {(at, None)} for at, each in marginals.items() if not each.located and at != model.response.at
    ]
    for at, each in marginals.items():
        if each.is_choice and at != model.response.at:
            cells += [{(at, int(level))} for level in np.flatnonzero(each.shares < min(2 * each.noise, 0.01))]
    return _resting_on(model, cells)


def _resting_on(model: Model, cells: list[Cell]) -> Chosen:
    chosen = _having(model, cells)
    for cell in cells:
        if not _having(model, [cell]).any():
            # It is a reference, from which all of the question's other levels are measured.
            chosen |= _having(model, [{(at, None) for at, _ in cell}])
            chosen[0] |= model.intercept
    return chosen


def _cells(model: Model) -> Iterator[Cell]:
    """Each level of each choice, and each set of levels in a product."""
    factors = {factor.at: factor for regressor in model.regressors for factor in regressor.factors}
    for at, factor in factors.items():
        for level in range(len(factor.question.levels or ())):
            yield {(at, level)}
    for regressor in model.regressors:
        if regressor.is_indicator and len(regressor.factors) > 1:
            yield {(factor.at, factor.level) for factor in regressor.factors}


def _having(model: Model, cells: list[Cell]) -> Chosen:
    """The coefficients whose terms have all of some cell's factors."""
    terms = [
        {(each.at, level) for each in one.factors for level in (each.level, None)} for one in model.regressors
    ]
    return np.array([False] * model.intercept + [any(cell <= term for cell in cells) for term in terms])


def _listed(names: list[str], chosen: Chosen, most: int = 5) -> str:
    picked = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    more = f" and {len(picked) - most} more" if len(picked) > most else ""
    return ", ".join(picked[:most]) + more
