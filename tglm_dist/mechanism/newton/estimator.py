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
from tglm_dist.mechanism.weights import Weighting, weigh
from tglm_dist.study.models import Model
from tglm_dist.study.study import Study

# A group's fit only has to be nearly unbiased, because its noise averages out of the expected payment.
# The groups are disjoint, so both spend this same share of ρ.
_GROUP_SHARE = 0.1
# Trimming that takes more than this share of the total weight gets a warning.
_MUCH_TRIMMED = 0.1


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

    def solver_for(groups: tuple[int, ...], share: float) -> tuple[Solver, float, Weighting]:
        own = ModelSource(study, Reports(source, noise, groups, index), allowance * share)
        weighting = weigh(own, size.response_reach)
        marginals = locate(own)
        solver = Solver(own, StandIns(model, marginals, cuts.choose(own, marginals, size)), weighting)
        if start:
            solver.start_from(as_vector(model, start.coefficients))
        return solver, own.n, weighting

    # Each group has its own solver and its own meters, so that no report can move its own reference.
    def fit_alone(group: int) -> Fit:
        return solver_for((group,), _GROUP_SHARE)[0].run(published=False)

    alone = list((threads.map if threads else map)(fit_alone, BOTH)) if references else []
    solver, n, weighting = solver_for(BOTH, 1 - _GROUP_SHARE * references)
    if alone and all(np.trace(each.noise) < each.theta @ each.theta for each in alone):
        solver.start_from(
            (alone[0].coefficients + alone[1].coefficients) / 2, max(each.dispersion for each in alone)
        )
    regression = _published(model, solver.run(published=True), n, size, weighting)
    return regression, [as_named(model, each.coefficients) for each in alone]


def _published(model: Model, fit: Fit, n: float, size: cuts.Size, weighting: Weighting) -> Regression:
    stand_ins, coefficients = fit.stand_ins, fit.coefficients
    # As a product of a matrix and its transpose, it stays positive however it is rounded.
    half = stand_ins.to_study_units @ power(fit.covariance, 0.5)
    errors = np.linalg.norm(half, axis=1)
    ends = zip((coefficients - Z_95 * errors).tolist(), (coefficients + Z_95 * errors).tolist(), strict=True)
    unreliable, warnings = assess(model, fit, size)
    cut = {stand_ins.marginals[at].column.question.name: ends for at, ends in sorted(stand_ins.cuts.items())}
    if model.weight and weighting.top and weighting.top < model.weight.bounds[1]:
        cut[model.weight.name] = model.weight.bounds[0], weighting.top
    if weighting.trimmed > _MUCH_TRIMMED:
        warnings.append(
            f"Trimming took {weighting.trimmed:.0%} or more of the total weight, so those with the largest "
            "weights count for less than the design says. With cut = false they would count in full, with "
            "wider intervals."
        )
    return Regression(
        coefficients=as_named(model, coefficients),
        std_errors=as_named(model, errors),
        intervals=dict(zip(model.coefficient_names, ends, strict=True)),
        covariance=(half @ half.T).tolist(),
        warnings=warnings,
        unreliable=unreliable,
        cut=cut,
        answered=round(n) if model.selecting else None,
        **stand_ins.family.published_spread(
            fit.dispersion, stand_ins.marginals[model.response.at].tail_share
        ),
    )
