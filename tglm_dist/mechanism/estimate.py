"""What a mechanism publishes. Every field is a function of noised values and public terms alone."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class Public(BaseModel):
    """Part of a signed document. Unknown keys are ignored, so that a later cluster can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Guarantee(Public):
    kind: Literal["joint DP", "random joint DP, under the paper's assumptions", "not private: seeded noise"]
    epsilon: float
    # Both are None for the closed forms, whose epsilon is pure but conditional.
    delta: float | None
    rho: float | None


class Estimate(Public):
    """Coefficients are in the study's units, on the usual links, in the order of `coefficient_names`."""

    n: int
    coefficients: dict[str, float]
    # The fit of each group alone, which the other group is paid against.
    group_coefficients: tuple[dict[str, float], dict[str, float]]
    privacy: Guarantee
    # The closed forms have none of the next four.
    std_errors: dict[str, float] | None = None
    intervals: dict[str, tuple[float, float]] | None = None
    # Sampling and privacy noise together, (d, d).
    covariance: list[list[float]] | None = None
    # The variance of y around its mean, for the linear family.
    dispersion: float | None = None
    warnings: list[str] = []
