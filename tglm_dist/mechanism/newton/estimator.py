"""The `newton` mechanism: a rough fit of each group alone, for payments, and then the fit of all reports."""

from concurrent.futures import Executor
from statistics import NormalDist

import numpy as np

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.solver import Schedule, Solver
from tglm_dist.mechanism.newton.uncertainty import assess
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.prior import as_named
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.study.study import Study

# A group's fit only has to be nearly unbiased, because its noise averages out of the expected payment.
# The groups are disjoint, so both spend this same share of ρ.
_GROUP_SHARE = 0.1
_GROUP = Schedule(shares=(1, 1, 1.5, 2.5), reserve=0.25, width=2.0, intervals=False)
_JOINT = Schedule(shares=(1, 1.5, 3, 6, 10), reserve=0.04, width=0.3, intervals=True)
_Z95 = NormalDist().inv_cdf(0.975)


def estimate(study: Study, source: Source, noise: Noise, threads: Executor | None = None) -> Estimate:
    rho = noise.budget.rho

    # Each group has its own solver and its own meter, so that no report can move its own reference.
    def fit_alone(group: int) -> tuple[Solver, dict[str, float]]:
        meter = Meter(source, noise, (group,), _GROUP_SHARE * rho)
        solver = Solver(study, meter)
        return solver, as_named(study, solver.run(meter, _GROUP).coefficients)

    solvers, references = zip(*(threads.map if threads else map)(fit_alone, BOTH), strict=True)
    meter = Meter(source, noise, BOTH, (1 - _GROUP_SHARE) * rho)
    solver = solvers[source.sizes[1] > source.sizes[0]]
    if not solver.location.searched:
        # A group that could not afford to find the rows is a worse start than none.
        solver = Solver(study, meter)
    solution = solver.run(meter, _JOINT)

    names, coefficients = study.coefficient_names, solution.coefficients
    uncertainty = assess(solution, names, meter.n)
    errors = np.sqrt(np.diag(uncertainty.covariance))
    ends = zip((coefficients - _Z95 * errors).tolist(), (coefficients + _Z95 * errors).tolist(), strict=True)
    return Estimate(
        n=sum(source.sizes),
        coefficients=as_named(study, coefficients),
        group_coefficients=(references[0], references[1]),
        privacy=noise.guarantee(),
        std_errors=as_named(study, errors),
        intervals=dict(zip(names, ends, strict=True)),
        covariance=uncertainty.covariance.tolist(),
        dispersion=uncertainty.dispersion if study.family == "linear" else None,
        warnings=uncertainty.warnings,
    )
