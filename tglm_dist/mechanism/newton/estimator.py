"""The `newton` mechanism: a rough fit of each group alone, for payments, and then the fit of all reports.

docs/mechanisms.md derives it.
"""

from concurrent.futures import Executor

import numpy as np

from tglm_dist.mechanism.estimate import Regression
from tglm_dist.mechanism.meter import Allowance, Reports
from tglm_dist.mechanism.model_source import ModelSource
from tglm_dist.mechanism.newton import cuts
from tglm_dist.mechanism.newton.fit import Fit
from tglm_dist.mechanism.newton.flags import assess
from tglm_dist.mechanism.newton.marginals import locate
from tglm_dist.mechanism.newton.matrices import power
from tglm_dist.mechanism.newton.solver import Solver
from tglm_dist.mechanism.newton.stand_ins import StandIns
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.pooling import Z_95
from tglm_dist.mechanism.prior import Prior, as_named, as_vector
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.study.models import Model
from tglm_dist.study.study import Study

# A group's fit only has to be nearly unbiased, because its noise averages out of the expected payment.
# The groups are disjoint, so both spend this same share of ρ.
_GROUP_SHARE = 0.1


def estimate(
    study: Study,
    index: int,
    source: Source,
    noise: Noise,
    allowance: Allowance,
    *,
    references: bool,
    start: Prior | None = None,
    threads: Executor | None = None,
) -> tuple[Regression, list[dict[str, float]]]:
    """Spends `allowance` on one model. Returns its fit and, with `references`, each group's own."""
    model = study.models[index]
    # From the whole round, so that a group cuts as the published fit does, and estimates the same thing.
    size = cuts.Size(
        max(sum(source.sizes), 1), allowance.marked or allowance.whole, len(model.coefficient_names)
    )

    def solver_for(groups: tuple[int, ...], share: float) -> tuple[Solver, float]:
        own = ModelSource(study, Reports(source, noise, groups, index), allowance * share)
        marginals = locate(own)
        solver = Solver(own, StandIns(model, marginals, cuts.choose(own, marginals, size)))
        if start:
            solver.start_from(as_vector(model, start.coefficients))
        return solver, own.n

    # Each group has its own solver and its own meters, so that no report can move its own reference.
    def fit_alone(group: int) -> Fit:
        return solver_for((group,), _GROUP_SHARE)[0].run(published=False)

    alone = list((threads.map if threads else map)(fit_alone, BOTH)) if references else []
    solver, n = solver_for(BOTH, 1 - _GROUP_SHARE * references)
    if alone and all(np.trace(each.noise) < each.theta @ each.theta for each in alone):
        solver.start_from(
            (alone[0].coefficients + alone[1].coefficients) / 2, max(each.dispersion for each in alone)
        )
    regression = _published(model, solver.run(published=True), n, size)
    return regression, [as_named(model, each.coefficients) for each in alone]


def _published(model: Model, fit: Fit, n: float, size: cuts.Size) -> Regression:
    stand_ins, coefficients = fit.stand_ins, fit.coefficients
    # As a product of a matrix and its transpose, it stays positive however it is rounded.
    half = stand_ins.to_study_units @ power(fit.covariance, 0.5)
    errors = np.linalg.norm(half, axis=1)
    ends = zip((coefficients - Z_95 * errors).tolist(), (coefficients + Z_95 * errors).tolist(), strict=True)
    unreliable, warnings = assess(model, fit, size)
    return Regression(
        coefficients=as_named(model, coefficients),
        std_errors=as_named(model, errors),
        intervals=dict(zip(model.coefficient_names, ends, strict=True)),
        covariance=(half @ half.T).tolist(),
        warnings=warnings,
        unreliable=unreliable,
        cut={
            stand_ins.marginals[at].column.question.name: ends for at, ends in sorted(stand_ins.cuts.items())
        },
        answered=round(n) if model.selecting else None,
        **stand_ins.family.published_spread(
            fit.dispersion, stand_ins.marginals[model.response.at].tail_share
        ),
    )
