"""The `newton` mechanism: a rough fit of each group alone, for payments, and then the fit of all reports."""

from statistics import NormalDist

import numpy as np

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.newton.meter import Meter
from tglm_dist.mechanism.newton.solver import Solver
from tglm_dist.mechanism.newton.uncertainty import assess
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.prior import as_named
from tglm_dist.mechanism.source import BOTH, Source
from tglm_dist.study.study import Study

# A group's fit only has to be nearly unbiased, because its noise averages out of the expected payment.
# The groups are disjoint, so both spend this same share of ρ.
_GROUP_SHARE = 0.1
# Each step's part of a fit's budget. Early steps find the frame, and late ones the coefficients.
_GROUP_STEPS, _GROUP_RESERVE = (1, 1, 1.5, 2.5), 0.25
_JOINT_STEPS, _JOINT_RESERVE = (1, 1.5, 3, 6, 10), 0.04
_Z95 = NormalDist().inv_cdf(0.975)


def estimate(study: Study, source: Source, noise: Noise) -> Estimate:
    rho = noise.budget.rho
    # Each group has its own solver and its own meter, so that no report can move its own reference.
    groups = [_fit_group(study, Meter(source, noise, (group,), _GROUP_SHARE * rho)) for group in BOTH]
    references = as_named(study, groups[0].coefficients), as_named(study, groups[1].coefficients)

    meter = Meter(source, noise, BOTH, (1 - _GROUP_SHARE) * rho)
    solver = groups[source.sizes[1] > source.sizes[0]]
    if not solver.location.searched:
        # A group that could not afford to find the rows is a worse start than none.
        solver = Solver(study, meter)
    last = solver.run(meter, _JOINT_STEPS, _JOINT_RESERVE, final=True)

    names, coefficients = study.coefficient_names, solver.coefficients
    uncertainty = assess(last, solver.location.to_study_units, names, meter.n)
    errors = np.sqrt(np.diag(uncertainty.covariance))
    ends = zip((coefficients - _Z95 * errors).tolist(), (coefficients + _Z95 * errors).tolist(), strict=True)
    return Estimate(
        n=sum(source.sizes),
        coefficients=as_named(study, coefficients),
        group_coefficients=references,
        privacy=noise.guarantee(),
        std_errors=as_named(study, errors),
        intervals=dict(zip(names, ends, strict=True)),
        covariance=uncertainty.covariance.tolist(),
        dispersion=uncertainty.dispersion if study.family == "linear" else None,
        warnings=uncertainty.warnings,
    )


def _fit_group(study: Study, meter: Meter) -> Solver:
    solver = Solver(study, meter)
    solver.run(meter, _GROUP_STEPS, _GROUP_RESERVE, final=False)
    return solver
