"""The `newton` mechanism: a rough fit of each group alone, for payments, and then the fit of all reports."""

from concurrent.futures import Executor
from statistics import NormalDist

import numpy as np

from tglm_dist.mechanism.estimate import Regression
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.solver import Schedule, Solver
from tglm_dist.mechanism.newton.uncertainty import assess
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.prior import Prior, as_named
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.study.models import Model

# A group's fit only has to be nearly unbiased, because its noise averages out of the expected payment.
# The groups are disjoint, so both spend this same share of ρ.
_GROUP_SHARE = 0.1
_GROUP = Schedule(shares=(1, 1, 1.5, 2.5), reserve=0.25, width=2.0, intervals=False)
_JOINT = Schedule(shares=(1, 1.5, 3, 6, 10), reserve=0.04, width=0.3, intervals=True)
_Z95 = NormalDist().inv_cdf(0.975)


def estimate(
    model: Model,
    source: Source,
    noise: Noise,
    rho: float,
    *,
    references: bool,
    start: Prior | None = None,
    threads: Executor | None = None,
) -> tuple[Regression, list[dict[str, float]]]:
    """Spends `rho` on one model. Returns its fit and, with `references`, each group's own."""

    # Each group has its own solver and its own meter, so that no report can move its own reference.
    def fit_alone(group: int) -> tuple[Solver, dict[str, float]]:
        meter = Meter(source, noise, (group,), _GROUP_SHARE * rho)
        solver = Solver(model, meter)
        return solver, as_named(model, solver.run(meter, _GROUP).coefficients)

    alone = list((threads.map if threads else map)(fit_alone, BOTH)) if references else []
    meter = Meter(source, noise, BOTH, (1 - _GROUP_SHARE * references) * rho)
    solver = alone[source.sizes[1] > source.sizes[0]][0] if alone else None
    if solver is None or not solver.location.searched:
        # A group that could not afford to find the rows is a worse start than none.
        solver = Solver(model, meter)
    solution = solver.run(meter, _JOINT)

    names, coefficients = model.coefficient_names, solution.coefficients
    uncertainty = assess(solution, names, meter.n)
    errors = np.sqrt(np.diag(uncertainty.covariance))
    ends = zip((coefficients - _Z95 * errors).tolist(), (coefficients + _Z95 * errors).tolist(), strict=True)
    regression = Regression(
        coefficients=as_named(model, coefficients),
        std_errors=as_named(model, errors),
        intervals=dict(zip(names, ends, strict=True)),
        covariance=uncertainty.covariance.tolist(),
        dispersion=uncertainty.dispersion if model.family == "linear" else None,
        warnings=uncertainty.warnings,
    )
    return regression, [reference for _, reference in alone]
