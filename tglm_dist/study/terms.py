"""The study file's tables of terms: privacy, payment, checks, rounds, summaries and the reserve."""

import math
import re
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tglm_dist.study.model_terms import Share
from tglm_dist.study.money import NO_CURRENCY, minor_digits
from tglm_dist.study.questions import MAX_BOUND, Labels, Prose, Question, Section, TermsFormat

DEFAULT_MAX_REPORTS = 1_000_000
MAX_REPORTS = 100_000_000
# A round's total, in millionths, has to fit a signed 64-bit integer with room to spare.
MAX_MONEY = 10**12

# Shares of a round's budget are counted in millionths, so that 0.1 and 0.2 use up exactly 0.3.
PARTS = 1_000_000
# The least that a follow-up takes. A reserve with less than this is spent.
LEAST_PARTS = 1000

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def to_seconds(duration: object) -> float:
    """Read a duration: a number of seconds, or text such as "90m" or "7d"."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([smhdw]?)", str(duration).strip().lower())
    seconds = float(match[1]) * _SECONDS[match[2] or "s"] if match else 0
    if not 1 <= seconds <= 3650 * _SECONDS["d"]:
        raise ValueError('write a duration from a second to ten years, such as "90s", "30m", "12h" or "7d"')
    return seconds


def to_parts(share: float) -> int:
    return round(share * PARTS)


Duration = Annotated[float, BeforeValidator(to_seconds)]
Money = Annotated[Decimal, Field(ge=0, le=MAX_MONEY, decimal_places=6)]


class PrivacyTerms(Section):
    epsilon: float = Field(ge=1e-3, le=100, strict=True)
    delta: float = Field(default=1e-6, ge=1e-15, le=1e-2, strict=True)
    # For all marked answers together. `epsilon` still holds for the whole report.
    sensitive_epsilon: float | None = Field(default=None, ge=1e-3, le=100, strict=True)

    FORMAT_3_KEYS = ("sensitive_epsilon",)

    @model_validator(mode="after")
    def _marked_answers_get_more(self) -> Self:
        if self.sensitive_epsilon is not None and self.sensitive_epsilon >= self.epsilon:
            raise ValueError(
                f"sensitive_epsilon must be below epsilon, which is {self.epsilon:g} and already covers "
                "every answer; lower it, or raise epsilon"
            )
        return self


class PaymentTerms(Section):
    currency: str
    # None only under one of the paper's schedules. Use `payments.payment_range`.
    min: Money | None = None
    max: Money | None = None
    budget: Money | None = None
    # A study with [[questions]] gets "robust" unless it says otherwise.
    rule: Literal["standard", "robust"] = "standard"
    # The ε of one payout towards whoever pays it.
    lottery: float | None = Field(default=None, ge=0.01, le=20, strict=True)
    guaranteed: bool = Field(default=False, strict=True)
    # How and when the money reaches respondents, in words for them.
    how: Annotated[Prose, Field(max_length=500)] | None = None

    LATER_KEYS = ("rule", "lottery", "guaranteed", "how")

    @field_validator("currency")
    @classmethod
    def _known_currency(cls, currency: str) -> str:
        minor_digits(currency)
        return currency

    @model_validator(mode="after")
    def _range(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must be below max, or equal to it to pay everyone the same")
        if self.is_flat and self.lottery:
            raise ValueError("min equals max, so there is nothing to draw; remove lottery")
        if self.currency == NO_CURRENCY and self.max != 0:
            raise ValueError(f"{NO_CURRENCY} stands for no currency; use a code such as USD or EUR")
        return self

    @property
    def is_flat(self) -> bool:
        return self.min is not None and self.min == self.max

    @property
    def terms_format(self) -> TermsFormat:
        return 3 if self.is_flat else super().terms_format


UNPAID = PaymentTerms(currency=NO_CURRENCY, min=Decimal(0), max=Decimal(0))


class CheckTerms(Section):
    """Spot checks of the first model's response. `mechanism/checks.py` has the defaults."""

    share: float = Field(gt=0, le=1, strict=True)
    # In the question's own units.
    tolerance: float | None = Field(default=None, ge=0, le=MAX_BOUND, strict=True)
    stake: Annotated[Money, Field(gt=0)] | None = None

    def check(self, response: Question, payment: PaymentTerms) -> None:
        low, high = response.bounds
        if self.tolerance and response.levels:
            raise ValueError(f"'{response.name}' has levels, which match or do not; remove checks.tolerance")
        if (self.tolerance or 0) >= high - low:
            raise ValueError(f"no answer could be off by more than {high - low:g}; lower checks.tolerance")
        if (self.stake or 0) > (gap := (payment.max or 0) - (payment.min or 0)):
            raise ValueError(
                f"checks.stake comes out of max less min, which is {gap}; lower it, or raise max"
            )


class RoundTerms(Section):
    min_reports: int = Field(default=100, ge=2, strict=True)
    max_reports: int = Field(default=DEFAULT_MAX_REPORTS, le=MAX_REPORTS, strict=True)
    duration: Duration | None = None
    every: Duration | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_reports > self.max_reports:
            raise ValueError("min_reports is above max_reports; lower the one or raise the other")
        if self.every and self.duration and self.duration > self.every:
            raise ValueError("duration is longer than every, but a study has one open round at a time")
        return self


class SummaryTerms(Section):
    share: Share = 1.0
    # Empty for all. Each one adds noise to the others.
    questions: Labels = ()
    # Questions with levels. Those above are described again within each level, for one of these at a time.
    by: Annotated[Labels, Field(max_length=10)] = ()

    FORMAT_3_KEYS = ("questions", "by")

    @field_validator("by", mode="before")
    @classmethod
    def _one_or_several(cls, by: object) -> object:
        return [by] if isinstance(by, str) else by


class ReserveTerms(Section):
    """What a round holds back of each budget for follow-ups, and how long it then keeps its reports."""

    share: float = Field(ge=0.01, le=0.9, strict=True)
    keep: Duration

    @property
    def parts(self) -> int:
        return to_parts(self.share)

    @property
    def period(self) -> str:
        """`keep` in words. It is rounded up, since respondents are told it as a limit."""
        units = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
        unit, seconds = next(each for each in units.items() if self.keep >= each[1])
        count = math.ceil(self.keep / seconds)
        return f"{count:,} {unit}{'s' * (count > 1)}"
