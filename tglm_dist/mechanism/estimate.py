"""What a mechanism publishes. Every field is a function of noised values and public terms alone."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Public(BaseModel):
    """Part of a signed document. Unknown keys are ignored, so that a later cluster can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Guarantee(Public):
    """The privacy under which a result was published."""

    kind: Literal["joint DP", "random joint DP, under the paper's assumptions", "not private: seeded noise"]
    epsilon: float
    """The ε for all of a respondent's answers."""
    delta: float | None
    """Its δ. The closed forms have none, since their ε is pure but conditional."""
    rho: float | None
    """The same in zero-concentrated differential privacy. The closed forms have none."""
    sensitive_epsilon: float | None = None
    """The ε for all marked answers together, at the same δ. It is None with one budget."""
    sensitive_rho: float | None = None
    """The same in zero-concentrated differential privacy."""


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
    interval: tuple[float, float]
    """The share's 95% interval, for noise and sampling together."""


class Bin(Count):
    """Answers from `low` up to `high`. Only the last bin, or one of a single value, includes `high`."""

    low: float
    high: float


class Prevalence(Public):
    """A level's share of those who answered."""

    share: float
    interval: tuple[float, float]
    """The share's 95% interval, for noise and sampling together."""


class Answers(Public):
    """What those who answered a question said. A figure that noise hides is None."""

    answered: int | None = None
    """About how many answered. Releases of versions 0.1 and 0.2 have neither this nor prevalences."""
    prevalences: dict[str, Prevalence] | None = None
    """Each level's share of those who answered."""
    mean: float | None = None
    """The mean, with answers clamped to the bounds."""
    interval: tuple[float, float] | None = None
    """The mean's 95% interval."""
    std_deviation: float | None = None


class Summary(Answers):
    """One question's answers, with the counts of its levels or a histogram."""

    levels: dict[str, Count] | None = None
    """Each level's count, and its share of all respondents."""
    histogram: list[Bin] | None = None
    declined: Count | None = None
    """It is None unless the question is optional."""
    not_asked: Count | None = None
    """It is None unless a path can leave the question out, with nothing to stand in for it."""
    by: dict[str, dict[str, Answers]] = Field(default={}, exclude_if=lambda by: not by)
    """The figures for each group, as `by[QUESTION][LEVEL]`."""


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
