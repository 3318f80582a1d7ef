"""The paper's Mechanisms 1 and 2: least squares on transformed responses, ℓ2-norm noise, and the ball.

The noise is sized by a sensitivity that holds only with high probability over well-behaved data. So the
guarantee is conditional: see `schedules.caveat`.
"""

import math
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.closed_form import LaplaceNoise, schedules
from tglm_dist.mechanism.closed_form.ball import project
from tglm_dist.mechanism.closed_form.variants import Thresholds, variant_of
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.prior import as_named
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.mechanism.statistics import Block, Statistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class NormalEquations(Statistic):
    """[XᵀX | Xᵀ(A′)⁻¹(Π(ỹ))], (d, d + 1), on features as declared."""

    limits: Thresholds

    def over(self, block: Block) -> Floats:
        d, variant = len(block.study.coefficient_names), variant_of(block.study)
        total = np.zeros((d, d + 1))
        for x, y, _ in block.chunks():
            if (factor := variant.shrinkage(x, self.limits)) is not None:
                x = x * factor[:, None]
            total[:, :d] += x.T @ x
            total[:, d] += x.T @ variant.transformed(y, self.limits)
        return total


def solve(equations: Floats) -> Floats:
    """The paper's θ̂, with no noise. Singular data get one too: an error would depend on the reports."""
    gram, moment = equations[:, :-1], equations[:, -1]
    with np.errstate(all="ignore"):
        # Equal diagonals, so that a feature in small units is not mistaken for a missing one.
        lengths = np.sqrt(np.diag(gram))
        lengths[lengths < 1e-100] = np.inf
        inverse = np.linalg.pinv(gram / np.outer(lengths, lengths), rcond=1e-12, hermitian=True)
        theta: Floats = inverse @ (moment / lengths) / lengths
    return theta


def estimate(study: Study, source: Source, noise: LaplaceNoise) -> Estimate:
    """All reports spend ε, and each group spends ε on its own reports: 2ε in all."""
    n = sum(source.sizes)
    statistic = NormalEquations(schedules.thresholds(study, n))
    sums = [source.total(statistic, (group,)) for group in BOTH]
    epsilon = schedules.total_epsilon(study, n) / 2

    def release(equations: Floats, groups: tuple[int, ...]) -> dict[str, float]:
        sensitivity = schedules.sensitivity(study, n, sum(source.sizes[group] for group in groups))
        noised = noise.l2_laplace(solve(equations), sensitivity, epsilon, groups)
        return as_named(
            study.paid, schedules.link_factor(study) * project(noised, study.closed_form.theta_radius)
        )

    return Estimate(
        n=n,
        coefficients=release(sums[0] + sums[1], BOTH),
        group_coefficients=(release(sums[0], (0,)), release(sums[1], (1,))),
        privacy=noise.guarantee(),
        warnings=_warnings(study, n, statistic.limits),
    )


def _warnings(study: Study, n: int, limits: Thresholds) -> list[str]:
    """From the study and n alone."""
    warnings = []
    length = math.sqrt(len(study.coefficient_names) * schedules.noise_variance(study, n))
    if length > schedules.radius(study):
        warnings.append(
            f"The noise (length about {length:.3g}) is larger than the ball that holds the coefficients "
            f"(radius {schedules.radius(study):.3g}), so they mean little."
        )
    if max(map(abs, study.paid.response.bounds)) > limits.response:
        warnings.append(
            f"Any answer beyond ±{limits.response:.3g} was clipped to it, which biases the coefficients; "
            "closed_form.response_threshold sets this."
        )
    return warnings
