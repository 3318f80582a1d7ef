"""What a mechanism publishes. Every field is a function of noised values and public terms alone."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Public(BaseModel):
    """Part of a signed document. Unknown keys are ignored, so that a later cluster can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Guarantee(Public):
    kind: Literal["joint DP", "random joint DP, under the paper's assumptions", "not private: seeded noise"]
    epsilon: float
    # Both are None for the closed forms, whose epsilon is pure but conditional.
    delta: float | None
    rho: float | None
    # What holds for all marked answers together, at the same delta. Both are None with one budget.
    sensitive_epsilon: float | None = None
    sensitive_rho: float | None = None


class Regression(Public):
    """One model's fit, in the study's units, on the usual links, in the order of `coefficient_names`."""

    coefficients: dict[str, float]
    # The closed forms have none of the next four.
    std_errors: dict[str, float] | None = None
    intervals: dict[str, tuple[float, float]] | None = None
    # Sampling and privacy noise together, (d, d).
    covariance: list[list[float]] | None = None
    # The variance of y around its mean, for the linear family.
    dispersion: float | None = None
    # The variance of a count over its mean, for the Poisson family.
    overdispersion: float | None = None
    # How heavy the tails are: the share of the gradients' sum of squares from rows far beyond the usual size.
    tail_share: float | None = None
    warnings: list[str] = []
    # The coefficients whose intervals cannot be trusted, each with the reason.
    unreliable: dict[str, str] = {}
    # About how many reports had every answer that the model needs. None if none could be declined.
    answered: int | None = None
    # The low and high ends of each question that was cut, in its own units. The fit is to the cut answers.
    cut: dict[str, tuple[float, float]] = {}


class Count(Public):
    """About how many reports gave an answer, and their share of all reports."""

    count: int
    share: float
    # Of the share, for noise and sampling together.
    interval: tuple[float, float]


class Bin(Count):
    """Answers from `low` up to `high`. Only the last bin, or one of a single value, includes `high`."""

    low: float
    high: float


class Prevalence(Public):
    """A level's share of those who answered."""

    share: float
    # For noise and sampling together.
    interval: tuple[float, float]


class Answers(Public):
    """What those who answered a question said. A figure that noise hides is None."""

    # About how many they were. Releases before format 3 have neither this nor prevalences.
    answered: int | None = None
    prevalences: dict[str, Prevalence] | None = None
    # With answers clamped to the bounds.
    mean: float | None = None
    interval: tuple[float, float] | None = None
    std_deviation: float | None = None


class Summary(Answers):
    """One question's answers, with the counts of its levels or a histogram."""

    levels: dict[str, Count] | None = None
    histogram: list[Bin] | None = None
    # None unless the question is optional.
    declined: Count | None = None
    # None unless a path can leave the question out, with nothing to stand in for it.
    not_asked: Count | None = None
    # For each question of `summaries.by`, and each of its levels.
    by: dict[str, dict[str, Answers]] = Field(default={}, exclude_if=lambda by: not by)


class Estimate(Regression):
    """A round's result. Its own coefficients are the first model's."""

    n: int
    # The fit of each group alone, which the other group is paid against.
    group_coefficients: tuple[dict[str, float], dict[str, float]]
    privacy: Guarantee
    # Every model by name, for a study with several.
    models: dict[str, Regression] = {}
    summaries: dict[str, Summary] = {}

    def of(self, model: str) -> Regression:
        return self.models[model] if self.models else self
