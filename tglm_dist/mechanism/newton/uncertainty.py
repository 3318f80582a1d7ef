"""How far to trust a fit. It uses only what the steps measured, so it costs no more privacy."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.newton.matrices import blend, power
from tglm_dist.mechanism.newton.solver import Solution
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats

# How far the gradients' scatter is expected to be from the model's, before it is measured.
_MISFIT = 0.5
# A coefficient is unreliable if the variance allowed for clipping is this many times the rest of it.
_MUCH_CLIPPED = 12.0
# It is also unreliable, and then gets a warning too, above these shares of the vague belief's variance.
_LITTLE_KNOWN = (0.08, 0.16)
# Whitening brings a curvature to 1 if it can be seen. One that stays flat must stand out from its noise.
_FLAT, _CLEAR = 0.3, 1.5
# It had not settled if the last step moved η this far, and the coefficient by this many standard errors.
_LONG_STEP = (0.25, 0.9), (3.0, 0.5)
# Noise hides a coefficient above these: its variance over sampling's, and the whole over the vague belief's.
# The second is a standard error of a tenth of a large change in η, for each standard deviation of the column.
_NOISY, _WIDE = 2.0, 1 / 400
_NAMES_SHOWN = 5
# The share of the longest rows' squared excess that is allowed for. Its estimate leans far to the high side.
_LONGEST = 0.08
# The variance allowed for clipping grows by this much for each share of a heavy tail's rows that is cut,
# beyond the first.
_UNSEEN, _SEEN = 50, 0.012
# Noise of this share of the clip level, in a mean gradient, doubles the variance allowed for it.
_BLIND = 0.045
# Where counts vary more than Poisson's, a few large ones carry the slopes, while most of the length is in
# protected residuals. So at these overdispersions a cut counts this many times, up to a fifth of a slope.
_LUMPY, _MOST_LUMPY = ((1.1, 2), (1, 7)), 0.2
# The Hessian's spectral error over its error in one direction.
_ONE_DIRECTION = 2.5

_UNRESOLVED = (
    "The reports say too little. That happens with too few reports, a rare level, or terms that nearly "
    "repeat one another."
)
_UNSETTLED = "The fit was still moving when it ended, so the true effect may be larger."
_CLIPPED = "A few extreme reports decide the result, and privacy limits how much any one report can count."


@dataclass(frozen=True, eq=False)
class Uncertainty:
    # Sampling, privacy noise and clipping together, (d, d), in the study's units.
    covariance: Floats
    # The variance of y, as a multiple of the family's.
    dispersion: float
    # The share of the gradients' sum of squares that is in rows over three times their root mean square.
    tail_share: float
    unreliable: dict[str, str]
    warnings: list[str]


def assess(solution: Solution, model: Model) -> Uncertainty:
    """The sandwich covariance, with the gradients' noise and what clipping hides added to their scatter."""
    evidence, tail, names = solution.evidence, solution.tail, model.coefficient_names
    hessian, pooled, n, d = evidence.hessian, evidence.pooled, tail.n, len(names)
    out, vague = solution.to_study_units, solution.vague_precision
    scatter = _scatter(solution)
    # In a tiny round, far more rows may have been cut than the counts said. The gradient then responds less
    # to θ than the Hessian claims, and its noise counts for more.
    blind = solution.moments.gradient_noise / float(tail.levels[solution.clip]) / _BLIND
    sampling, noise = scatter / n, pooled.noise * (1 + min(blind, 2) ** 2)
    # The few longest rows each point their own way, whatever the lean of the rest.
    longest = _LONGEST * solution.typical**2 * tail.excess_squares[solution.clip] / n / d
    clipping = pooled.excess * evidence.lean.variance @ pooled.excess.T + longest * np.eye(d)
    # The more of a heavy tail is cut, the less the rows that are left say about it.
    clipping *= 1 + _UNSEEN * min(solution.heaviness, 1) * max(float(tail.above[solution.clip]) - _SEEN, 0)
    weight = power(sampling + noise + clipping, -1)

    def covariance_with(curvature: Floats) -> Floats:
        # As a product of a matrix and its transpose, it stays positive however it is rounded.
        root = out @ power(curvature @ weight @ curvature + vague, -0.5)
        return root @ root.T

    # A curvature near its own error may really be far smaller, and then the coefficient is far less sure.
    values, vectors = np.linalg.eigh(hessian)
    trusted = np.maximum(1 - (evidence.hessian_error / _ONE_DIRECTION / np.maximum(values, 1e-12)) ** 2, 0.05)
    covariance = covariance_with(vectors * (values * trusted) @ vectors.T)
    variances, knowing_nothing = np.diag(covariance), np.diag(covariance_with(np.zeros((d, d))))
    # The last step could not see the curvature that a coefficient rests on.
    along = out @ power(hessian, -1)
    along /= np.maximum(np.abs(along).max(axis=1, keepdims=True), 1e-300)
    seen = (along @ solution.moments.hessian * along).sum(axis=1) / (along**2).sum(axis=1)
    believed = (along @ hessian * along).sum(axis=1) / (along**2).sum(axis=1)
    doubtful = (believed < _FLAT) & (seen < np.maximum(_CLEAR * solution.moments.hessian_noise, believed / 3))
    doubtful |= variances > 4 * np.diag(covariance_with(hessian))
    unresolved, unknown = (doubtful | (variances > share * knowing_nothing) for share in _LITTLE_KNOWN)
    # The rows that were cut are missing from the Hessian, and their excess from the scatter.
    whole = float(np.trace(scatter)) + solution.typical**2 * float(tail.squares[solution.clip])
    dispersion = whole * (1 - float(tail.above[solution.clip])) / float(np.trace(hessian))
    flattened = (
        _flattening(solution, dispersion if model.family == "poisson" else 1.0) ** 2 * solution.fragile
    )
    # Drawing a coefficient towards zero is a bias too, if it is really as large as it looked.
    drawn_in = solution.coefficients - solution.unshrunk
    covariance = covariance + np.outer(drawn_in, drawn_in) + flattened
    errors = np.sqrt(np.diag(covariance))

    effect = out @ power(hessian @ weight @ hessian + vague, -1) @ hessian @ weight
    from_noise, from_sampling, from_clipping = (
        (effect @ part * effect).sum(axis=1) for part in (noise, sampling, clipping)
    )
    clipped = from_clipping + np.diag(flattened) > _MUCH_CLIPPED * (from_noise + from_sampling)
    clipped &= ~unresolved
    steps = np.abs(solution.last_step) / errors
    # On a linear link, the error in carrying a gradient that far is already allowed for.
    moving = (steps > np.interp(solution.last_move, *_LONG_STEP, left=np.inf)) & (model.family != "linear")
    noisy = (from_noise > _NOISY * from_sampling) & (variances > _WIDE * knowing_nothing) & ~unknown
    noisy &= np.abs(solution.coefficients) < 2 * errors
    reasons = ((clipped, _CLIPPED), (moving, _UNSETTLED), (unresolved, _UNRESOLVED))
    unreliable = {name: reason for at, name in enumerate(names) for which, reason in reasons if which[at]}

    warnings = []
    if unknown.any():
        warnings.append(
            f"The reports say too little about {_listed(names, unknown)}: these values and their "
            "intervals mean little. Get more reports, or look for a rare level, a constant or repeated "
            "column, or bounds that are far too wide."
        )
    if moving.any():
        warnings.append(
            f"The fit did not settle for {_listed(names, moving)}. There may be too few reports, or the "
            "features may predict the response perfectly, or the response may hardly vary."
        )
    if noisy.mean() >= 1 / 4:
        warnings.append(
            f"Privacy noise dominates the error of {_listed(names, noisy)}, and may hide real effects. More "
            "reports, fewer terms or a larger epsilon would narrow the intervals."
        )
    if clipped.mean() > 1 / 3:
        warnings.append(
            f"The extreme reports that decide {_listed(names, clipped)} were clipped, and the intervals are "
            "widened for it. Model the log of a skewed answer, or give it tighter bounds."
        )

    far = min(int(np.searchsorted(tail.levels, 3 * math.sqrt(whole))), len(tail.levels) - 1)
    tail_share = float(tail.squares[far] + tail.above[far] * tail.levels[far] ** 2) / whole
    return Uncertainty(covariance, dispersion, min(tail_share, 1.0), unreliable, warnings)


def _flattening(solution: Solution, overdispersion: float) -> float:
    """The share of a slope that clipping may have taken: that of the gradients' length which was cut."""
    excess = solution.tail.excess
    cut = min(3 * solution.heaviness, 1) * float(excess[solution.clip] / max(excess[0], 1e-300))
    return max(cut, min(cut * float(np.interp(overdispersion, *_LUMPY)), _MOST_LUMPY))


def _scatter(solution: Solution) -> Floats:
    """The mean outer product of the clipped gradients. Where noise hides it, the tail's counts stand in."""
    moments, tail, hessian = solution.moments, solution.tail, solution.evidence.hessian
    assert moments.scatter is not None
    counted = solution.typical**2 * float(tail.squares[0] - tail.squares[solution.clip] + tail.levels[0] ** 2)
    doubt, noise = (_MISFIT * counted) ** 2, moments.scatter_noise**2 * len(hessian)
    size = counted + (float(np.trace(moments.scatter)) - counted) / (1 + noise / max(doubt, 1e-300))
    ratio = max(size, min(math.sqrt(noise), counted) / 2, 1e-6 * counted) / float(np.trace(hessian))
    return blend(ratio * hessian, _MISFIT * ratio, moments.scatter, moments.scatter_noise)[0]


def _listed(names: list[str], chosen: NDArray[np.bool_]) -> str:
    picked = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    more = f" and {len(picked) - _NAMES_SHOWN} more" if len(picked) > _NAMES_SHOWN else ""
    return ", ".join(picked[:_NAMES_SHOWN]) + more
