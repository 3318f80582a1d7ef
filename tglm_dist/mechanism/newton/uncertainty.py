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

    # A curvature near its own error may really be far smaller, and then the coefficient is far less sure.
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(values, 1e-12)
    doubtful = values * np.maximum(1 - (solution.hessian_error / 2 / values) ** 2, 0.05)
    out = solution.to_study_units @ vectors
    nominal, bread = out / values @ vectors.T, out / doubtful @ vectors.T

    def variances(bread: Floats, meat: Floats) -> Floats:
        result: Floats = (bread @ meat * bread).sum(axis=1)
        return result

    covariance = bread @ (sampling + noise) @ bread.T
    unresolved = np.diag(covariance) > 2 * variances(nominal, sampling + noise)
    noisy = (variances(bread, noise) > 3 * variances(bread, sampling)) & ~unresolved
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
    # This is the share of the gradients' variance that is held by the rows at the clip level.
    if solution.clipped_rows * solution.clips.gradient**2 > 0.3 * n * size:
        warnings.append(
            "Many rows, or the rows that count most, were clipped. If the answers are skewed, the "
            "coefficients lean towards the typical row, by more than the intervals allow for."
        )
    if solution.last_move > 0.25:
        warnings.append(
            "The fit did not settle. There may be too few reports, or the features may predict the response "
            "perfectly, or the response may hardly vary."
        )
    return Uncertainty((covariance + covariance.T) / 2, dispersion, warnings)


def _listed(names: list[str], chosen: NDArray[np.bool_]) -> str:
    picked = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    more = f" and {len(picked) - _NAMES_SHOWN} more" if len(picked) > _NAMES_SHOWN else ""
    return ", ".join(picked[:_NAMES_SHOWN]) + more
