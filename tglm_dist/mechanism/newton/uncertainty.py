"""How far to trust a fit. It uses only what the last step measured, so it costs no more privacy."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.newton.matrices import blend, power
from tglm_dist.mechanism.newton.solver import Solution
from tglm_dist.study.rows import Floats

# How far the gradients' scatter is expected to be from the model's, before it is measured.
_MISFIT = 0.5
# Warnings are given above these: noise's variance over sampling's, the clipped rows' share of the gradients'
# variance, and the last step's move.
_NOISY, _MUCH_CLIPPED, _STILL_MOVING = 3.0, 0.3, 0.25
_NAMES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Uncertainty:
    # Sampling and privacy noise together, (d, d), in the study's units.
    covariance: Floats
    # The variance of y, as a multiple of the family's.
    dispersion: float
    warnings: list[str]


def assess(solution: Solution, names: list[str], n: int) -> Uncertainty:
    """The sandwich covariance, with the gradients' noise added to their scatter."""
    hessian, moments, d = solution.hessian, solution.moments, len(names)
    assert moments.scatter is not None
    size = max(float(np.trace(moments.scatter)), moments.scatter_noise * math.sqrt(d))
    dispersion = size / float(np.trace(hessian))
    scatter, _ = blend(dispersion * hessian, _MISFIT * dispersion, moments.scatter, moments.scatter_noise)
    sampling, noise = scatter / n, power(solution.gradient_precision, -1)
    weight, out, vague = power(sampling + noise, -1), solution.to_study_units, solution.vague_precision

    def covariance_with(curvature: Floats) -> Floats:
        # As a product of a matrix and its transpose, it stays positive however it is rounded.
        root = out @ power(curvature @ weight @ curvature + vague, -0.5)
        return root @ root.T

    # A curvature near its own error may really be far smaller, and then the coefficient is far less sure.
    values, vectors = np.linalg.eigh(hessian)
    trusted = np.maximum(1 - (solution.hessian_error / 2 / np.maximum(values, 1e-12)) ** 2, 0.05)
    covariance = covariance_with(vectors * (values * trusted) @ vectors.T)
    variances, knowing_nothing = np.diag(covariance), np.diag(covariance_with(np.zeros((d, d))))
    # Either that doubt, or the vague belief, is what sets these variances.
    unresolved = (variances > 3 * np.diag(covariance_with(hessian))) | (variances > knowing_nothing / 10)
    effect = out @ power(hessian @ weight @ hessian + vague, -1) @ hessian @ weight
    from_noise, from_sampling = ((effect @ part * effect).sum(axis=1) for part in (noise, sampling))
    noisy = (from_noise > _NOISY * from_sampling) & ~unresolved

    warnings = []
    if unresolved.any():
        warnings.append(
            f"The reports say too little about {_listed(names, unresolved)}: these values and their "
            "intervals mean little. Look for a rare level, a constant or repeated column, or bounds that are "
            "far too wide."
        )
    if noisy.any():
        warnings.append(
            f"Privacy noise dominates the error of {_listed(names, noisy)}. More reports or a larger epsilon "
            "would narrow the intervals."
        )
    # A clipped row holds twice the average variance or more, whatever the noisy scatter says.
    if solution.clipped_rows / n * max(solution.clips.gradient**2 / size, 2) > _MUCH_CLIPPED:
        warnings.append(
            "Many rows, or the rows that count most, were clipped. If the answers are skewed, the "
            "coefficients lean towards the typical row, by more than the intervals allow for."
        )
    if solution.last_move > _STILL_MOVING:
        warnings.append(
            "The fit did not settle. There may be too few reports, or the features may predict the response "
            "perfectly, or the response may hardly vary."
        )
    return Uncertainty(covariance, dispersion, warnings)


def _listed(names: list[str], chosen: NDArray[np.bool_]) -> str:
    picked = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    more = f" and {len(picked) - _NAMES_SHOWN} more" if len(picked) > _NAMES_SHOWN else ""
    return ", ".join(picked[:_NAMES_SHOWN]) + more
