"""A pilot, which stands in for the population, and plain fits to it."""

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.prior import as_vector, from_scaled, scaling, to_scaled
from tglm_dist.study.rows import Floats, complete, design, offsets, relative_weights
from tglm_dist.study.study import Study

# A larger pilot is thinned to this many rows times coefficients.
_PILOT_VALUES = 3_000_000


class Pilot:
    """Draws with replacement. The truth is then the pilot's own fit."""

    def __init__(self, study: Study, rows: Floats, rng: np.random.Generator) -> None:
        d, usable = len(study.coefficient_names), len(complete(study.paid, rows))
        if usable < 10 * d:
            raise InputError(
                f"a pilot for {d} coefficients needs {10 * d:,} rows or more, and this has {usable:,}; "
                "add rows, or do without a pilot"
            )
        most = _PILOT_VALUES // d
        self.rows = rows if len(rows) <= most else rows[rng.choice(len(rows), most, replace=False)]
        self.theta = plain_fit(study, self.rows)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.rows[rng.integers(len(self.rows), size=n)], self.theta


def plain_fit(study: Study, rows: Floats, towards: tuple[Floats, dict[str, float]] | None = None) -> Floats:
    """Maximum likelihood with no privacy, by iteratively reweighted least squares. Finite on any rows.

    `towards` is a normal prior: its scaled precision, times the dispersion, and its mean.
    """
    family = family_of(study.paid)
    rows = complete(study.paid, rows)
    (x, y), offset = design(study.paid, rows), offsets(study.paid, rows)
    shift, scale = scaling(study)
    counts = relative_weights(study.paid.weight, rows)
    if not counts.any():
        return np.zeros(len(shift))
    counts /= counts.mean()
    z = (x - shift) / scale
    ridge, pull = np.zeros((len(shift),) * 2), np.zeros(len(shift))
    if towards:
        ridge, pull = towards[0], towards[0] @ to_scaled(study, as_vector(study.paid, towards[1]))
    least, most = family.link_bounds(*study.paid.response.bounds)
    # A start inside the link's range, whatever the answers are.
    eta = family.link((y + np.clip(y.mean(), *family.mean(np.array([least, most])))) / 2)
    for _ in range(25):
        mean = family.mean(eta)
        weights = family.variance(mean)
        gram = z.T @ (z * (counts * weights)[:, None]) + ridge
        theta: Floats = np.linalg.pinv(gram, 1e-13, hermitian=True) @ (
            z.T @ (counts * (weights * (eta - offset) + y - mean)) + pull
        )
        if family.conjugate:
            break
        # Separated data would otherwise run off to infinity.
        last, eta = eta, np.clip(z @ theta + offset, least - 10, most + 10)
        if np.abs(eta - last).max() < 1e-6:
            break
    return from_scaled(study, theta)
