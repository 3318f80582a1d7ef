"""The `newton` mechanism: a rough fit of each group alone, for payments, and then the fit of all reports."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from tglm_dist.mechanism.estimate import Regression
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.solver import Schedule, Solver
from tglm_dist.mechanism.newton.uncertainty import assess
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.prior import Prior, as_named, as_vector
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.study.models import Model

# A group's fit only has to be nearly unbiased, because its noise averages out of the expected payment.
# The groups are disjoint, so both spend this same share of ρ.
_GROUP_SHARE = 0.1
_GROUP = Schedule(shares=(1, 1, 1.5, 2.5), reserve=0.25, caution=1.0, published=False)
# With few reports every step is noisy, and even shares let each build on the last. With many, the first steps
# cost next to nothing, and the last has nearly all, since it knows the frame and the tail best.
_FEW_REPORTS = Schedule(shares=(2, 3, 4, 5), reserve=0.04, caution=0.4, published=True)
_MANY_REPORTS = Schedule(shares=(1, 1.5, 3, 10), reserve=0.04, caution=0.6, published=True)
_FROM_NOTHING = replace(_MANY_REPORTS, shares=(0.3, 0.5, *_MANY_REPORTS.shares))
# Reports are many when n·√ρ is above this for each coefficient.
_MANY = 75
# A group's fit is a worse start than none if its histograms had more noise than this.
_LOCATED = 0.02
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
    guess = as_vector(model, start.coefficients) if start else None

    # Each group has its own solver and its own meter, so that no report can move its own reference.
    def fit_alone(group: int) -> tuple[Solver, dict[str, float]]:
        meter = Meter(source, noise, (group,), _GROUP_SHARE * rho)
        solver = Solver(model, meter, guess)
        return solver, as_named(model, solver.run(meter, _GROUP).coefficients)

    alone = list((threads.map if threads else map)(fit_alone, BOTH)) if references else []
    meter = Meter(source, noise, BOTH, (1 - _GROUP_SHARE * references) * rho)
    solver = alone[source.sizes[1] > source.sizes[0]][0] if alone else None
    many = meter.n * math.sqrt(rho) > _MANY * len(model.coefficient_names)
    schedule = _MANY_REPORTS if many else _FEW_REPORTS
    if solver is None or solver.location.noise > _LOCATED:
        solver, schedule = Solver(model, meter, guess), _FROM_NOTHING if many else schedule
    solution = solver.run(meter, schedule)

    names, coefficients = model.coefficient_names, solution.coefficients
    uncertainty = assess(solution, model)
    errors = np.sqrt(np.diag(uncertainty.covariance))
    ends = zip((coefficients - _Z95 * errors).tolist(), (coefficients + _Z95 * errors).tolist(), strict=True)
    regression = Regression(
        coefficients=as_named(model, coefficients),
        std_errors=as_named(model, errors),
        intervals=dict(zip(names, ends, strict=True)),
        covariance=uncertainty.covariance.tolist(),
        dispersion=uncertainty.dispersion if model.family == "linear" else None,
        overdispersion=uncertainty.dispersion if model.family == "poisson" else None,
        tail_share=uncertainty.tail_share if model.family != "logistic" else None,
        warnings=uncertainty.warnings,
        unreliable=uncertainty.unreliable,
    )
    return regression, [reference for _, reference in alone]
