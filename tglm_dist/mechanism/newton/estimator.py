"""Damped Newton steps on clipped, noised sums: for each group alone, and then for all reports."""

from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.noise import GRID, Noise, gaussian_scale
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.mechanism.statistics import Block, Statistic
from tglm_dist.study.rows import Floats, design_bounds
from tglm_dist.study.study import Study


@dataclass(frozen=True, eq=False)
class Terms(Statistic):
    """Gradient or Hessian terms in the coordinates `basis`, each of norm 1 at most; or how many exceed that."""

    basis: Floats
    theta: Floats
    clip: float
    hessian: bool
    count: bool = False

    def over(self, block: Block) -> Floats:
        family, parts = family_of(block.study), []
        for x, y in block.chunks():
            mean = family.mean(x @ self.theta)
            weight = np.sqrt(family.variance(mean)) if self.hessian else y - mean
            terms = x @ self.basis * (weight / self.clip)[:, None]
            terms = np.nan_to_num(terms, posinf=0, neginf=0)
            norms = np.linalg.norm(terms, axis=1)
            terms /= np.maximum(norms, 1)[:, None]
            if self.count:
                parts.append(np.array([np.sum(norms > 1.0)]))
            else:
                parts.append((terms.T @ terms).ravel() if self.hessian else terms.sum(axis=0))
        total: Floats = (np.rint(np.array(parts) / GRID) * GRID).sum(axis=0)
        return total


def estimate(study: Study, source: Source, noise: Noise) -> Estimate:
    names = study.coefficient_names
    d = len(names)
    low, high = design_bounds(study)

    def measure(
        basis: Floats, theta: Floats, hessian: bool, rho: float, groups: tuple[int, ...]
    ) -> tuple[Floats, float]:
        n = sum(source.sizes[group] for group in groups)
        below, above = -16.0, 24.0
        for _ in range(7):
            middle = (below + above) / 2
            total = source.total(Terms(basis, theta, 2**middle, hessian, count=True), groups)
            over = noise.gaussian(total, 1, rho * 0.3 / 7, groups)[0]
            below, above = (middle, above) if over > min(3 * np.sqrt(2 * d / rho), n / 2) else (below, middle)
        clip = 2**above
        unit, sensitivity = (clip**2, 1.415) if hessian else (clip, 2.001)
        total = source.total(Terms(basis, theta, clip, hessian), groups)
        return unit * noise.gaussian(total, sensitivity, rho * 0.7, groups), unit * gaussian_scale(
            sensitivity, rho * 0.7
        )

    def step(
        basis: Floats, theta: Floats, rho: float, groups: tuple[int, ...]
    ) -> tuple[Floats, Floats, Floats]:
        n = max(sum(source.sizes[group] for group in groups), 1)
        flat, scale = measure(basis, theta, True, rho / 2, groups)
        values, vectors = np.linalg.eigh((flat.reshape(d, d) + flat.reshape(d, d).T) / 2)
        values = np.maximum(values, scale * np.sqrt(2 * d))
        gradient, scale = measure(basis, theta, False, rho / 2, groups)
        inverse = basis @ (vectors / values) @ vectors.T
        move = inverse @ gradient
        basis = basis @ (vectors * np.sqrt(n / values))
        if study.family != "linear":
            move /= max(1.0, float(np.linalg.norm(np.linalg.solve(basis, move))))
        return basis, theta + move, basis @ basis.T / n + scale**2 * inverse @ inverse.T

    basis = np.diag(1 / np.maximum(abs(low), abs(high)))
    if study.intercept:
        basis[1:, 1:] = np.diag(2 / (high - low)[1:])
        basis[0, 1:] = -(high + low)[1:] / (high - low)[1:]
    fits = []
    for group in BOTH:
        fit = basis, np.zeros(d), np.eye(d)
        for _ in range(4):
            fit = step(fit[0], fit[1], noise.budget.rho * 0.1, (group,))
        fits.append(fit)
    _, theta, covariance = step(fits[0][0], (fits[0][1] + fits[1][1]) / 2, noise.budget.rho * 0.6, BOTH)
    errors = np.sqrt(np.diag(covariance))

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    return Estimate(
        n=sum(source.sizes),
        coefficients=named(theta),
        group_coefficients=(named(fits[0][1]), named(fits[1][1])),
        privacy=noise.guarantee(),
        std_errors=named(errors),
        intervals={
            name: (at - 1.96 * by, at + 1.96 * by) for name, at, by in zip(names, theta, errors, strict=True)
        },
        covariance=covariance.tolist(),
    )
