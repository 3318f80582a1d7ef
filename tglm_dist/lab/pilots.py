"""`[prior.fit]`: a first prior from a pilot that may be published, or from an earlier release."""

from collections.abc import Sequence

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.planning.samples import Pilot, plain_fit
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.estimate import Estimate, Regression
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.prior import (
    as_named,
    from_scaled,
    group_error,
    guessed_prior,
    scaling,
)
from tglm_dist.study.rows import Floats, complete, design, offsets
from tglm_dist.study.study import Study
from tglm_dist.study.tuning import KnownFit

# Rounds that are run on a pilot, to see how far a group's own fit falls from it.
_RUNS = 2
# A row is in the tail if its gradient is this many times the root mean square, as for `tail_share`.
_TAIL = 3.0


def with_fit(study: Study, known: KnownFit | None) -> Study:
    return study.model_copy(update={"prior": study.prior.model_copy(update={"fit": known})})


def from_release(study: Study, release: Estimate) -> KnownFit:
    if release.covariance is None:
        raise InputError("this release states no errors for its coefficients; use --pilot instead")
    return _known(study, release, [release])


def from_pilot(study: Study, pilot: Pilot, n: int, rng: np.random.Generator) -> KnownFit:
    """The pilot's own fit, with no noise, for rounds of about n agents."""
    fit = _regression(study, complete(study.paid, pilot.rows))
    started = with_fit(study, _known(study, fit, []))
    runs = [Trial.run(started, pilot.draw(n, rng)[0], int(rng.integers(2**62))) for _ in range(_RUNS)]
    return _known(study, fit, [run.estimate for run in runs])


def _known(study: Study, fit: Regression, releases: Sequence[Estimate]) -> KnownFit:
    assert fit.covariance is not None
    return KnownFit(
        names=tuple(study.coefficient_names),
        coefficients=tuple(fit.coefficients[name] for name in study.coefficient_names),
        covariance=tuple(tuple(row[: at + 1]) for at, row in enumerate(fit.covariance)),
        group_error=group_error(study, fit, *releases) if releases else 0.0,
        **fit.model_dump(include={"dispersion", "overdispersion", "tail_share"}),
    )


def _regression(study: Study, rows: Floats) -> Regression:
    """With the HC3 sandwich. Where the pilot says nothing, as of a level that it lacks, the guess remains."""
    model, family, guess = study.paid, family_of(study.paid), guessed_prior(study)
    (x, y), offset, (shift, scale) = design(model, rows), offsets(model, rows), scaling(study)

    def residuals(theta: Floats) -> tuple[Floats, Floats, float]:
        mean = family.fitted_mean(x @ theta + offset, *model.response.bounds)
        weights = family.variance(mean)
        return y - mean, weights, float(np.sum((y - mean) ** 2) / np.sum(weights)) / (1 - len(theta) / len(y))

    dispersion = max(residuals(plain_fit(study, rows))[2], 1e-8 * guess.dispersion)
    dispersion = dispersion if family.free_dispersion else 1.0
    # Ten times as wide as the guess, which can be far out: it must not pull on what the pilot does know.
    precision = dispersion * np.linalg.inv(100 * np.array(guess.scaled_covariance))
    theta = plain_fit(study, rows, (precision, guess.coefficients))
    (errors, weights, pearson), z = residuals(theta), (x - shift) / scale
    bread = np.linalg.inv(z.T @ (z * weights[:, None]) + precision)
    reach = np.einsum("ij,ij->i", z @ bread, z)
    gradients = z * (errors / np.maximum(1 - weights * reach, 1e-3))[:, None]
    covariance = bread @ (gradients.T @ gradients + dispersion * precision) @ bread
    squares = errors**2 * reach
    tail = squares[squares > _TAIL**2 * squares.mean()].sum() / max(squares.sum(), 1e-300)
    fit = Regression(
        coefficients=as_named(model, theta),
        covariance=from_scaled(study, from_scaled(study, covariance).T).tolist(),
    )
    return fit.model_copy(update=family.published_spread(pearson, float(tail)))
