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
from tglm_dist.mechanism.newton.tails import Tail
from tglm_dist.mechanism.newton.terms import Limits
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats

# How wrong a model may be. These are the standard deviations of what it leaves out: the coefficient of a
# regressor's square; the share of what clipping takes that is on one side; and, for all else, the
# share of what limits take from a gradient that would not have averaged out.
_WRONG_SHAPE, _SKEW, _WRONG_OTHERWISE = 0.07, 0.28, 0.03
# The weight of a direction that no slope depends on, where a slope's is 1. The intercept must still be found.
_UNWANTED = 0.15
# The focus has this many times the squared length of the rest of a row.
_FOCUS = 1.5
# Residuals of this many standard deviations are never clipped. Clipping a skewed response flattens its
# slopes, so this grows with the cube of the skewness.
_PROTECTED = 1.25
# Each limit that is tried on a row's squared length is this many times the last.
_RISE = 1.5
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
    # How many times the final variance θ is still out by, if that is large.
    lag: float = 0.0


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
    # The mean log variance of the wanted coefficients, up to a constant.
    error: float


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

    def measured(self, limits: Limits, dispersion: float, blind: bool) -> Floats:
        """How much each row counts in a measured curvature. A blind sum counts clipped rows too."""
        weights, reach = self.limited(limits, dispersion)
        seen: Floats = np.minimum(weights, limits.curvature / (self.squared * self.variance))
        return seen if blind else seen * kept(reach)[0]

    def gram(self, weights: Floats) -> Floats:
        """The mean of weight·variance·row·rowᵀ."""
        return gram(self.rows, self.shares * self.variance * weights)


def kept(reach: Floats) -> tuple[Floats, Floats]:
    """The share of normal residuals that are not clipped, and the share of their variance that is left."""
    reach = np.minimum(reach, 8)
    beyond, density = ndtr(-reach), np.exp(-(reach**2) / 2) / math.sqrt(2 * math.pi)
    return 1 - beyond.sum(axis=0), 1 - (beyond * (1 - reach**2) + reach * density).sum(axis=0)


class Aiming:
    """For one step, from this θ."""

    def __init__(
        self, model: Model, stand_ins: StandIns, theta: Floats, dispersion: float, precision: Precision
    ) -> None:
        self._model, self._stand_ins = model, stand_ins
        self._dispersion, self._precision = dispersion, precision
        self.basis, self._wanted = _basis(model, stand_ins, theta)
        self._seen = seen = Seen(stand_ins, self.basis, theta)
        self._coefficients = stand_ins.to_study_units @ self.basis
        self._coefficients /= np.abs(self._coefficients).max(axis=1, keepdims=True)
        # What a wrong model may leave out of η, (m, k). A linear one's is in units of its own spread.
        straight = stand_ins.family.conjugate
        total, residual = (stand_ins.response.variance**0.5, dispersion**0.5) if straight else (1, 1)
        eta = seen.eta - stand_ins.average(seen.variance * seen.eta) / stand_ins.average(seen.variance)
        self._misfits = np.column_stack(
            [stand_ins.family.wrong_link * eta**2 / total, _WRONG_SHAPE * residual * stand_ins.squares]
        )
        # Skewness can be common to all rows, or change with η.
        spread = max(math.sqrt(stand_ins.average(eta**2)), total / 2)
        self._skews = np.column_stack([np.ones(len(eta)), eta / spread])
        self._curvature = seen.gram(np.ones(1))
        self._plain = power(self._curvature, -1)
        self._unweighted = self._plain @ (seen.shares * seen.variance * seen.rows.T) @ self._misfits

    def best(self, tail: Tail | None = None) -> Aim:
        """With the tail measured, clipping a skewed response can be weighed too."""
        found = [self._search(None), *([self._search(tail)] if tail else [])]
        return min(found, key=lambda each: each.error)

    def _search(self, tail: Tail | None) -> Aim:
        best = self._weigh(self._least_limits(wary=tail is None), tail)
        for gradient, curvature in [(_RISE**0.5, _RISE), (_RISE**0.5, 1), (1, 1 / _RISE)][: 3 if tail else 1]:
            lowest = best.error
            for _ in range(24):
                limits = best.limits
                limits = replace(
                    limits, gradient=gradient * limits.gradient, curvature=curvature * limits.curvature
                )
                tried = self._weigh(limits, tail)
                # Real rows can be longer than any stand-in, so a limit rises while that is all but free.
                if not tried.error <= lowest + (0 if tail else _ALL_BUT_FREE):
                    break
                best, lowest = tried, min(tried.error, lowest)
        return best

    def _weigh(self, limits: Limits, tail: Tail | None) -> Aim:
        seen, dispersion, precision = self._seen, self._dispersion, self._precision
        weights, reach = seen.limited(limits, dispersion)
        unclipped, left = kept(reach)
        inverse = power(seen.gram(weights * unclipped), -1)
        sampling = dispersion * inverse @ seen.gram(weights**2 * left) @ inverse
        # Real tails are nearer exponential than normal. Clipping takes this mean square from those.
        lost = np.exp(-math.sqrt(2) * reach).mean(axis=0)
        pulls = inverse @ (seen.shares * weights * seen.rows.T)
        shifts = pulls * (seen.variance * unclipped) @ self._misfits - self._unweighted
        otherwise = sampling + dispersion * (inverse @ seen.gram(weights**2 * lost) @ inverse - self._plain)
        leaning = _SKEW * lost * np.sqrt(dispersion * seen.variance / 2)
        bias = shifts @ shifts.T + _WRONG_OTHERWISE**2 * otherwise
        if tail:
            # What was measured is laid on the stand-ins whose gradients are likeliest to be long.
            leaning = seen.squared * seen.variance
            skew = min(_SKEW * (1 + abs(self._stand_ins.response.skewness)), 1.5)
            excess = skew * tail.excess(limits.gradient)
            leaning *= excess / self._stand_ins.average(weights * leaning * np.sqrt(seen.squared))
            bias += (_SKEW * excess) ** 2 / 2 / len(inverse) * inverse @ inverse
        leans = pulls * leaning @ self._skews
        bias += leans @ leans.T
        noise = (precision.noise * limits.gradient) ** 2 * inverse @ inverse
        errors = noise + sampling / precision.n + bias
        variances = np.abs((self._coefficients @ errors * self._coefficients).sum(axis=1))
        # An error in the curvature adds to all the others in proportion.
        doubts = precision.curvature_noise * limits.curvature * np.linalg.eigvalsh(inverse)
        doubt = float((np.minimum(doubts, 1 / math.sqrt(len(doubts))) ** 2).sum())
        if precision.lag:
            unseen = np.maximum(weights * seen.squared * seen.variance - limits.curvature, 0) @ seen.shares
            doubt += 4 * precision.lag * (doubt + (unseen / len(inverse)) ** 2 / 2)
        error = float(self._wanted @ np.log(variances + 1e-300)) + math.log1p(doubt / 2)
        in_eta = float((noise * self._curvature).sum()) / dispersion
        return Aim(self.basis, limits, dispersion, self.basis @ bias @ self.basis.T, in_eta, error)

    def _least_limits(self, wary: bool) -> Limits:
        """Those that a row of a little under the mean length just meets, with its protected residual."""
        stand_ins, seen, precision = self._stand_ins, self._seen, self._precision
        low, high, _, _, skewness = stand_ins.response
        usual = stand_ins.average(seen.variance)
        protected = math.sqrt(self._dispersion * usual) * _PROTECTED * (1 + wary * abs(skewness) ** 3)
        # A step of 1 is no outlier in a whole number, however rare.
        protected = max(protected, float(stand_ins.family.discrete))
        protected = protected if self._model.cut or not wary else math.inf
        half = protected * np.sqrt(np.maximum(seen.variance / usual, 1))
        below, above = (seen.mean - low).clip(0, half), (high - seen.mean).clip(0, half)
        squared = 0.8 * seen.squared
        span = stand_ins.average(squared * ((below + above) / 2) ** 2)
        reach = stand_ins.average(squared * np.maximum(below, above) ** 2)
        lopsided = min(math.sqrt(reach / span), precision.lopsided)
        gradient = math.sqrt(max(span, reach / lopsided**2))
        curvature = precision.curvature * stand_ins.average(squared * seen.variance)
        return Limits(gradient, curvature, lopsided, protected, usual, low, high)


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
