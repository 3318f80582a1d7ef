"""A plan's results. Their fields are the keys of `tglm plan --json`."""

from dataclasses import dataclass

from tglm_dist.lab.planning.paying import Money


@dataclass(frozen=True)
class Cell(Money):
    """One n and one pair of budgets. A margin is half of a published interval, in the median round."""

    n: int
    epsilon: float
    sensitive_epsilon: float | None
    repeats: int
    # Of a prediction. With no model, of `Detail.coefficient`.
    margin: float | None
    margins: dict[str, float]
    # One round in ten publishes a wider one.
    unlucky_margins: dict[str, float]
    # For each effect that was stated.
    power: dict[str, float]
    # The share of rounds that flag each estimate, and that flag any of the main slopes.
    flagged: dict[str, float]
    flag_chance: float
    # Respondents for each one that a direct question needs, over the main slopes.
    cost_in_respondents: float | None
    randomized_response_cost: float | None
    rounds_under_cap: int


@dataclass(frozen=True)
class Need:
    """The respondents that one target takes. None: more would not help, or no round can hold enough."""

    # None for a prediction.
    coefficient: str | None
    # For an effect, about the margin that it takes.
    margin: float
    effect: float | None
    # None under a schedule.
    epsilon: float | None
    sensitive_epsilon: float | None
    n: int | None
    cost_at_most: float | None
    # What runs of that size gave. None if it is too large to run, and n is extrapolated.
    confirmed_margin: float | None
    confirmed_power: float | None


@dataclass(frozen=True)
class Detail:
    """Each margin at one size and one pair of budgets, beside those of other ways of asking."""

    n: int
    epsilon: float
    sensitive_epsilon: float | None
    # The estimate that the plan follows: the first with a target, or else the focus, or the first slope.
    coefficient: str
    margins: dict[str, float]
    margins_without_privacy: dict[str, float]
    margins_by_randomized_response: dict[str, float]
    flagged: dict[str, float]


@dataclass(frozen=True)
class Remedy:
    """What one change to the study would give `Detail.coefficient`, at that size."""

    kind: str
    change: str
    margin: float
    power: float | None
    flag_chance: float
    cost_in_respondents: float | None
    # Whether it meets that coefficient's targets. None if it has none.
    enough: bool | None


@dataclass(frozen=True)
class WeightCost:
    """What the design weights cost, at the size and budgets of `Detail`."""

    # Kish's: the respondents that weighting takes for each one without it, with no privacy.
    design_effect: float
    # The mean weight, over the max that the study states.
    mean_over_max: float
    margins_without_weights: dict[str, float]


@dataclass(frozen=True)
class Plan:
    study: str
    currency: str | None
    pilot_rows: int | None
    # What stands in for a pilot.
    assumptions: list[str]
    cap_epsilon: float
    cap_delta: float
    # Respondents' mean privacy cost at epsilon 1.
    privacy_cost: float
    table: list[Cell]
    needs: list[Need]
    detail: Detail
    # Empty unless the study is too small at the size of `detail`. The first is the study as it stands.
    remedies: list[Remedy]
    advice: list[str]
    # Whether the truth pays in a first round and in a second, at the size and epsilon of `detail`.
    incentives: list[str]
    warnings: list[str]
    # None for a study with no weights.
    weights: WeightCost | None = None
