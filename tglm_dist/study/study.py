"""The study: one question, with its privacy, payment and round terms."""

import re
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tglm_dist.study.money import minor_digits
from tglm_dist.study.questions import Question, Section, fold
from tglm_dist.study.tuning import ClosedFormTerms, PriorTerms

MAX_COEFFICIENTS = 256
MAX_REPORTS = 100_000_000
# A round's total, in millionths, has to fit a signed 64-bit integer with room to spare.
MAX_MONEY = 10**12

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def to_seconds(duration: object) -> float:
    """Read a duration: a number of seconds, or text such as "90m" or "7d"."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([smhdw]?)", str(duration).strip().lower())
    seconds = float(match[1]) * _SECONDS[match[2] or "s"] if match else 0
    if not 1 <= seconds <= 3650 * _SECONDS["d"]:
        raise ValueError('write a duration from a second to ten years, such as "90s", "30m", "12h" or "7d"')
    return seconds


Duration = Annotated[float, BeforeValidator(to_seconds)]
Money = Annotated[Decimal, Field(ge=0, le=MAX_MONEY, decimal_places=6)]


class PrivacyTerms(Section):
    epsilon: float = Field(ge=1e-3, le=100, strict=True)
    delta: float = Field(default=1e-6, ge=1e-15, le=1e-2, strict=True)


class PaymentTerms(Section):
    currency: str
    # None only under one of the paper's schedules. Use `payments.payment_range`.
    min: Money | None = None
    max: Money | None = None
    budget: Money | None = None

    @field_validator("currency")
    @classmethod
    def _known_currency(cls, currency: str) -> str:
        minor_digits(currency)
        return currency

    @model_validator(mode="after")
    def _range(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max, or the truth would pay no better than a lie")
        return self


class RoundTerms(Section):
    min_reports: int = Field(default=100, ge=2, strict=True)
    max_reports: int = Field(default=1_000_000, le=MAX_REPORTS, strict=True)
    duration: Duration | None = None
    every: Duration | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_reports > self.max_reports:
            raise ValueError("min_reports is above max_reports; lower the one or raise the other")
        if self.every and self.duration and self.duration > self.every:
            raise ValueError("duration is longer than every, but a study has one open round at a time")
        return self


class Study(Section):
    name: str = Field(pattern=r"^\w[\w .-]{0,63}$")
    family: Literal["linear", "logistic", "poisson"]
    mechanism: Literal["newton", "closed-form", "closed-form-heavy"] = "newton"
    intercept: bool = Field(default=True, strict=True)
    # None only under one of the paper's schedules.
    privacy: PrivacyTerms | None = None
    payment: PaymentTerms
    rounds: RoundTerms = RoundTerms()
    prior: PriorTerms = PriorTerms()
    closed_form: ClosedFormTerms = ClosedFormTerms()
    response: Question
    features: tuple[Question, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.coefficient_names) > MAX_COEFFICIENTS:
            raise ValueError(f"the limit is {MAX_COEFFICIENTS} coefficients; drop features or merge levels")
        for names in ([column.name for column in self.columns], self.coefficient_names):
            folded = [fold(name) for name in names]
            if repeated := next((name for name in names if folded.count(fold(name)) > 1), None):
                raise ValueError(f"the name '{repeated}' is used twice; rename one")
        if (self.payment.max or 0) * self.rounds.max_reports > MAX_MONEY:
            raise ValueError(f"payment.max times rounds.max_reports is above {MAX_MONEY:,}; lower either")
        low, high = self.response.bounds
        if self.family == "logistic":
            if (low, high) != (0, 1) or self.response.levels is None:
                raise ValueError('a logistic response needs two levels, such as levels = ["no", "yes"]')
        elif self.response.levels is not None:
            raise ValueError(f"a {self.family} response needs min and max, not levels")
        elif self.family == "poisson" and (low < 0 or low % 1 or high % 1):
            raise ValueError("a poisson response needs whole bounds, with min at 0 or above")
        return self

    @model_validator(mode="after")
    def _terms_suit_the_mechanism(self) -> Self:
        self.prior.check(self.family, self.mechanism, self.response)
        if self.mechanism != "newton":
            self.closed_form.check(self.family, self.mechanism)
        elif self.closed_form != ClosedFormTerms():
            raise ValueError('[closed_form] does nothing here; remove it, or set mechanism = "closed-form"')
        own = {"[privacy]": self.privacy, "payment.min": self.payment.min, "payment.max": self.payment.max}
        for key, value in own.items():
            if self.closed_form.schedule and value is not None:
                raise ValueError(f"closed_form.schedule sets epsilon and the payments; remove {key}")
            if not self.closed_form.schedule and value is None:
                example = "a [privacy] table with epsilon = 1.0" if key == "[privacy]" else "an amount"
                raise ValueError(f"{key} is missing; add {example}")
        return self

    @property
    def columns(self) -> tuple[Question, ...]:
        """The order of the numbers in a row: the response, then the features."""
        return (self.response, *self.features)

    @property
    def coefficient_names(self) -> list[str]:
        names = [name for feature in self.features for name in feature.coefficient_names]
        return ["intercept", *names] if self.intercept else names
