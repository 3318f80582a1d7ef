"""One estimate from several rounds' releases. It uses only what is public, so it costs no privacy."""

from collections.abc import Sequence

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Public

Z_95 = 1.959963984540054


class Pooled(Public):
    coefficients: dict[str, float]
    # Both are None for the closed forms.
    std_errors: dict[str, float] | None
    intervals: dict[str, tuple[float, float]] | None
    note: str


def pool(estimates: Sequence[Estimate]) -> Pooled:
    """A weighted mean of one study's releases, coefficient by coefficient.

    An agent who returns may give the same answer again, and releases do not say how many did. However the
    rounds' errors are correlated, the mean's standard error is at most the same mean of theirs.
    """
    if not estimates:
        raise InputError("there is no release to pool yet; settle a round first")
    names = list(estimates[0].coefficients)
    if any(set(estimate.coefficients) != set(names) for estimate in estimates):
        raise InputError("these releases have different coefficients; pool the rounds of one study")
    values = np.array([[estimate.coefficients[name] for name in names] for estimate in estimates])
    errors = [[e.std_errors[name] for name in names] for e in estimates if e.std_errors is not None]
    rounds = f"The mean of {len(estimates)} round{'s' * (len(estimates) > 1)}"

    if len(errors) < len(estimates):
        mean = np.average(values, axis=0, weights=[max(estimate.n, 1) for estimate in estimates])
        return Pooled(
            coefficients=dict(zip(names, mean.tolist(), strict=True)),
            std_errors=None,
            intervals=None,
            note=f"{rounds}, weighted by their numbers of reports. The closed forms give no intervals.",
        )

    floored = np.maximum(errors, np.finfo(np.float64).tiny)
    # Relative to the best round, so that no scale of coefficient overflows.
    weights = (floored.min(axis=0) / floored) ** 2
    mean, error = (np.average(part, axis=0, weights=weights) for part in (values, floored))
    ends = zip((mean - Z_95 * error).tolist(), (mean + Z_95 * error).tolist(), strict=True)
    return Pooled(
        coefficients=dict(zip(names, mean.tolist(), strict=True)),
        std_errors=dict(zip(names, error.tolist(), strict=True)),
        intervals=dict(zip(names, ends, strict=True)),
        note=f"{rounds}, weighted by their precision. The 95% intervals hold even if the same respondents "
        "gave the same answers every time, so they do not narrow as rounds are added; with new respondents "
        "in each round they are wider than they need be.",
    )
