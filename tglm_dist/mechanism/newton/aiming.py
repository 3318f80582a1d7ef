"""Aiming a step: the coordinates in which to add noise, and how much one row may count.

Noise is the same in every direction of a step's coordinates, so stretching one direction buys precision there
at the others' cost. Tighter limits mean less noise, but more bias if the model is not quite right. Both are
chosen on the stand-ins, to make the wanted coefficients' errors least.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from tglm_dist.mechanism.newton.matrices import gram, power
from tglm_dist.mechanism.newton.stand_ins import StandIns
from tglm_dist.mechanism.newton.terms import Limits
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats

# How wrong a model may be. These are the standard deviations of what it leaves out: the coefficient of a
# regressor's square; the share of what clipping takes that is on one side; and, for all else, the
# share of what limits take from a gradient that would not have averaged out.
_WRONG_SHAPE, _SKEW, _WRONG_OTHERWISE = 0.05, 0.2, 0.02
# The weight of a direction that no slope depends on, where a slope's is 1. The intercept must still be found.
_UNWANTED = 0.15
# The focus has this many times the squared length of the rest of a row.
_FOCUS = 2.0
# Residuals of this many standard deviations are never clipped. Clipping a skewed response flattens its
# slopes, so this grows with the cube of the skewness.
_PROTECTED = 1.25
# The limits that are tried on a row's squared length, over the mean.
_LENGTHS = 0.8 * 1.5 ** np.arange(24)
# A larger limit is taken while it adds less than this share to the error.
_ALL_BUT_FREE = 0.01


@dataclass(frozen=True)
class Precision:
    """What a fit can afford."""

    n: float
    # The noise in each entry of the mean gradient, if all steps were one and a row's limit were 1.
    noise: float
    # The most that a row's longest residual may be over half its range.
    lopsided: float
    # A row's limit on curvature over its limit on squared length. It is low if curvature is dear.
    curvature: float
    # The noise off the diagonal of the last step's curvature, if a row's limit were 1.
    curvature_noise: float


@dataclass(frozen=True, eq=False)
class Aim:
    # (d, d): takes a row from base coordinates to the step's.
    basis: Floats
    limits: Limits
    dispersion: float
    # The covariance that is allowed for the bias from these limits, in base coordinates.
    bias: Floats
    # The mean square of the error in η, over the dispersion, if this step had all of the budget.
    noise: float


class Seen:
    """The stand-ins as a step sees them. Arrays are (m,), but for `rows`."""

    def __init__(self, stand_ins: StandIns, basis: Floats, theta: Floats) -> None:
        self.rows, self.shares, self.eta = stand_ins.rows @ basis, stand_ins.shares, stand_ins.eta(theta)
        self.squared = np.einsum("ij,ij->i", self.rows, self.rows) + 1e-200
        self.mean = stand_ins.family.mean(self.eta)
        self.variance = np.maximum(stand_ins.family.variance(self.mean), 1e-100)

    def limited(self, limits: Limits, dispersion: float) -> tuple[Floats, Floats]:
        """Each row's weight, and how many standard deviations out it is clipped on each side, (2, m)."""
        weights, low, high = limits.of(self.squared, self.mean, self.variance)
        if limits.protected >= limits.high - limits.low:
            return weights, np.full((2, 1), np.inf)
        reach = np.abs([self.mean - low, high - self.mean]) / np.sqrt(dispersion * self.variance)
        return weights, np.where(np.array([low > limits.low, high < limits.high]), reach, np.inf)

    def gram(self, weights: Floats) -> Floats:
        """The mean of weight·variance·row·rowᵀ."""
        return gram(self.rows, self.shares * self.variance * weights)


def kept(reach: Floats) -> tuple[Floats, Floats]:
    """The share of normal residuals that are not clipped, and the share of their variance that is left."""
    reach = np.minimum(reach, 8)
    beyond, density = ndtr(-reach), np.exp(-(reach**2) / 2) / math.sqrt(2 * math.pi)
    return 1 - beyond.sum(axis=0), 1 - (beyond * (1 - reach**2) + reach * density).sum(axis=0)


def aim(model: Model, stand_ins: StandIns, theta: Floats, dispersion: float, precision: Precision) -> Aim:
    basis, wanted = _basis(model, stand_ins, theta)
    seen = Seen(stand_ins, basis, theta)
    least = _least_limits(model, stand_ins, seen, dispersion, precision)
    coefficients = stand_ins.to_study_units @ basis
    coefficients /= np.abs(coefficients).max(axis=1, keepdims=True)
    # What a wrong model may leave out of η, (m, k). A linear one's is in units of its own spread.
    straight = stand_ins.family.conjugate
    total, residual = (math.sqrt(stand_ins.response.variance), math.sqrt(dispersion)) if straight else (1, 1)
    eta = seen.eta - stand_ins.average(seen.variance * seen.eta) / stand_ins.average(seen.variance)
    misfits = np.column_stack(
        [stand_ins.family.wrong_link * eta**2 / total, _WRONG_SHAPE * residual * stand_ins.squares]
    )
    # Skewness can be common to all rows, or change with η.
    skews = _SKEW * np.column_stack(
        [np.ones(len(eta)), eta / max(math.sqrt(stand_ins.average(eta**2)), total / 2)]
    )
    curvature = seen.gram(np.ones(1))
    plain = power(curvature, -1)
    unweighted = plain @ (seen.shares * seen.variance * seen.rows.T) @ misfits

    best, lowest = None, math.inf
    for length in _LENGTHS.tolist():
        limits = replace(
            least, gradient=least.gradient * math.sqrt(length), curvature=least.curvature * length
        )
        weights, reach = seen.limited(limits, dispersion)
        unclipped, left = kept(reach)
        inverse = power(seen.gram(weights * unclipped), -1)
        sampling = dispersion * inverse @ seen.gram(weights**2 * left) @ inverse
        # Real tails are nearer exponential than normal. This is the mean square that clipping takes from
        # those.
        lost = np.exp(-math.sqrt(2) * reach).mean(axis=0)
        pulls = inverse @ (seen.shares * weights * seen.rows.T)
        shifts = pulls * (seen.variance * unclipped) @ misfits - unweighted
        leans = pulls * (lost * np.sqrt(dispersion * seen.variance / 2)) @ skews
        otherwise = sampling + dispersion * (inverse @ seen.gram(weights**2 * lost) @ inverse - plain)
        bias = shifts @ shifts.T + leans @ leans.T + _WRONG_OTHERWISE**2 * otherwise
        noise = (precision.noise * limits.gradient) ** 2 * inverse @ inverse
        # An error in the curvature adds to all the others in proportion.
        doubt = (precision.curvature_noise * limits.curvature) ** 2 * float((inverse**2).sum())
        errors = noise + sampling / precision.n + bias
        error = float(wanted @ np.log(np.abs((coefficients @ errors * coefficients).sum(axis=1)) + 1e-300))
        error += math.log1p(doubt / 2)
        # Real rows can be longer than any stand-in, so the limit goes on rising while that is all but free.
        if best and not error <= lowest + _ALL_BUT_FREE:
            break
        best = Aim(
            basis, limits, dispersion, basis @ bias @ basis.T, float((noise * curvature).sum()) / dispersion
        )
        lowest = min(error, lowest)
    assert best is not None
    return best


def _basis(model: Model, stand_ins: StandIns, theta: Floats) -> tuple[Floats, Floats]:
    """Whitens the rows, and stretches them by the root that makes the sum of wanted variances least.

    Returns the basis, in which the mean curvature has trace d, and how much each coefficient is wanted.
    """
    white = power(stand_ins.gram(np.maximum(stand_ins.family.variance(stand_ins.mean(theta)), 1e-100)), -0.5)
    d, start, k = len(white), int(model.intercept), len(model.focus)
    wanted = (np.arange(d) >= start).astype(np.float64)
    if model.focus:
        wanted[start + np.array(model.focus)] = max(_FOCUS * (d - k) / k, 1) ** 2
    directions = stand_ins.to_study_units @ white
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    stretch = power(gram(directions, wanted / (directions**2).sum(axis=1)) + _UNWANTED * np.eye(d), 0.25)
    return white @ stretch * math.sqrt(d / float((stretch**2).sum())), wanted / wanted.sum()


def _least_limits(
    model: Model, stand_ins: StandIns, seen: Seen, dispersion: float, precision: Precision
) -> Limits:
    """Those that a row of the mean length just meets, with its protected residual."""
    low, high, _, _, skewness = stand_ins.response
    usual = stand_ins.average(seen.variance)
    protected = math.sqrt(dispersion * usual) * _PROTECTED * (1 + abs(skewness) ** 3)
    # A step of 1 is no outlier in a whole number, however rare.
    protected = max(protected, float(stand_ins.family.discrete)) if model.cut else math.inf
    half = protected * np.sqrt(np.maximum(seen.variance / usual, 1))
    below, above = (seen.mean - low).clip(0, half), (high - seen.mean).clip(0, half)
    span, reach = (
        stand_ins.average(seen.squared * each**2) for each in ((below + above) / 2, np.maximum(below, above))
    )
    lopsided = min(math.sqrt(reach / span), precision.lopsided)
    curvature = precision.curvature * stand_ins.average(seen.squared * seen.variance)
    return Limits(math.sqrt(max(span, reach / lopsided**2)), curvature, lopsided, protected, usual, low, high)
