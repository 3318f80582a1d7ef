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
    """The ε that protects all of one respondent's answers in one round. A smaller one protects more, and
    needs more respondents."""
    delta: float = Field(default=1e-6, ge=1e-15, le=1e-2, strict=True)
    """The δ of the guarantee. Keep it far below one over the number of respondents. The closed forms do not
    use it."""
    sensitive_epsilon: float | None = Field(default=None, ge=1e-3, le=100, strict=True)
    """A smaller ε for all the marked answers together, and for whether they were declined. `epsilon` still
    holds for the whole set of answers."""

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
    """An ISO 4217 code, such as `USD`."""
    min: Money | None = None
    """The least that one respondent gets for one round. Only a closed form's `schedule` does without it."""
    max: Money | None = None
    """The most that one respondent gets for one round. Set it to `min` to pay everyone the same. Only a
    closed form's `schedule` does without it."""
    budget: Money | None = None
    """The most that all rounds together may pay. A round sets aside its worst case when it opens."""
    rule: Literal["standard", "robust"] = "standard"
    """How an answer is scored. In the short form the default is `standard`. The closed forms pay by the
    paper's rule."""
    lottery: float | None = Field(default=None, ge=0.01, le=20, strict=True)
    """Pays each respondent `min` or `max` by a draw. The number is the ε of one amount, towards whoever pays
    it."""
    guaranteed: bool = Field(default=False, strict=True)
    """Whether everyone who answered gets `min` when a round ends with no results."""
    how: Annotated[Prose, Field(max_length=500)] | None = None
    """How and when the money reaches respondents, in words for them."""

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
    """The share of respondents who are checked, at random."""
    tolerance: float | None = Field(default=None, ge=0, le=MAX_BOUND, strict=True)
    """How far an answer may be from the true one, in the question's units. By default it is 5% of the true
    answer, but at most 2% of the width of the bounds. Levels must match."""
    stake: Annotated[Money, Field(gt=0)] | None = None
    """What a checked respondent loses for an answer that is further off. It can be at most `max` less `min`,
    and is nine tenths of that by default."""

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
    """A round with fewer respondents than this publishes nothing."""
    max_reports: int = Field(default=DEFAULT_MAX_REPORTS, le=MAX_REPORTS, strict=True)
    """A round closes when this many have answered. With a `budget`, set it to what you can pay for. It may
    not exceed 10¹² when multiplied by the payment's `max`."""
    duration: Duration | None = None
    """A round closes after this long."""
    every: Duration | None = None
    """A new round opens this often. It cannot be shorter than `duration`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_reports > self.max_reports:
            raise ValueError("min_reports is above max_reports; lower the one or raise the other")
        if self.every and self.duration and self.duration > self.every:
            raise ValueError("duration is longer than every, but a study has one open round at a time")
        return self


class SummaryTerms(Section):
    share: Share = 1.0
    """The summaries' part of the privacy budget, relative to the models' shares."""
    questions: Labels = ()
    """The questions to describe, which are all of them by default. Each one adds noise to the others."""
    by: Annotated[Labels, Field(max_length=10)] = ()
    """One or more questions with levels. Each summary is given again within each of their levels, for one of
    these questions at a time."""

    FORMAT_3_KEYS = ("questions", "by")

    @field_validator("by", mode="before")
    @classmethod
    def _one_or_several(cls, by: object) -> object:
        return [by] if isinstance(by, str) else by


class ReserveTerms(Section):
    """What a round holds back of each budget for follow-ups, and how long it then keeps its reports."""

    share: float = Field(ge=0.01, le=0.9, strict=True)
    """The share of each privacy budget that is held back."""
    keep: Duration
    """How long the encrypted answers are kept after the round ends."""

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
