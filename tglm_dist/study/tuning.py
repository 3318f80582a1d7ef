"""The study file's `[prior]` and `[closed_form]` tables. A key left out is worked out from public values."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tglm_dist.study.models import Model
from tglm_dist.study.questions import MAX_BOUND, Bound, Section

# Past this, a prior on logits or log counts puts nearly all its weight on absurd values.
MAX_CURVED_SPREAD = 10

Positive = Annotated[float, Field(ge=1 / MAX_BOUND, le=MAX_BOUND, strict=True)]


Number = Annotated[float, Field(ge=-1e100, le=1e100, strict=True)]


class KnownFit(Section):
    """`[prior.fit]`: the first model as a pilot or an earlier release found it, in the study's units."""

    names: tuple[str, ...]
    coefficients: tuple[Number, ...]
    # The lower triangle, row by row.
    covariance: tuple[tuple[Number, ...], ...]
    # As a release has them.
    dispersion: Annotated[Number, Field(ge=0)] | None = None
    overdispersion: Annotated[Number, Field(ge=0)] | None = None
    tail_share: float | None = Field(default=None, ge=0, le=1, strict=True)
    # How far a group's own fit lies from the coefficients: a variance, as a multiple of `covariance`.
    group_error: Annotated[Number, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        lengths = [len(row) for row in self.covariance]
        if len(self.coefficients) != len(self.names) or lengths != list(range(1, len(self.names) + 1)):
            raise ValueError("its lists differ in length; write it again with `tglm study prior`")
        return self


class PriorTerms(Section):
    """What everyone believes before a round. `spread` and `drift` are standard deviations of the linear
    predictor: in the response's units, in logits or in log counts."""

    # The expected answer of a typical agent; for a logistic study, the share with the second level.
    mean: Bound | None = None
    spread: Positive | None = None
    residual_sd: Positive | None = None
    drift: float | None = Field(default=None, ge=0, le=MAX_BOUND, strict=True)
    fit: KnownFit | None = None

    LATER_KEYS = ("fit",)

    def check(self, model: Model, mechanism: str) -> None:
        family, (low, high) = model.family, model.response.bounds
        if self.fit and mechanism != "newton":
            raise ValueError("the closed forms' prior is centred on zero; remove [prior.fit]")
        if self.fit and list(self.fit.names) != model.coefficient_names:
            raise ValueError(
                "[prior.fit] has other coefficients than the first model; "
                "write it again with `tglm study prior`, or remove it"
            )
        if self.mean is not None:
            if mechanism != "newton":
                raise ValueError("the closed forms' prior is centred on zero; remove prior.mean")
            if not low < self.mean < high:
                raise ValueError(f"prior.mean must lie strictly between {low:g} and {high:g}")
        if family != "linear":
            if self.residual_sd is not None:
                raise ValueError(f"a {family} response has no residual_sd; remove prior.residual_sd")
            if max(self.spread or 0, self.drift or 0) > MAX_CURVED_SPREAD:
                raise ValueError(
                    f"prior.spread and prior.drift are on the link's scale; keep them to {MAX_CURVED_SPREAD}"
                )


class ClosedFormTerms(Section):
    """The paper's parameters, with its symbols. θ is the paper's: half the logit's for a logistic study."""

    rate: float | None = Field(default=None, strict=True)  # δ
    theta_radius: Positive = 1.0  # τ_θ
    sensitivity_constant: Positive = 1.0  # C₀
    feature_threshold: Positive | None = None  # τ₁
    response_threshold: Positive | None = None  # τ₂
    response_margin: float | None = Field(default=None, ge=1e-12, lt=1, strict=True)  # ε′
    # Take ε, a₁ and a₂ from the corollary, in place of `[privacy]` and the payment range.
    schedule: bool = Field(default=False, strict=True)
    payment_scale: Positive = 1.0  # The constant in a₂, in the currency.
    cost_rate: Positive = 1.0  # λ, per unit of the currency.
    confidence_exponent: float = Field(default=1.0, gt=0, le=10, strict=True)  # c

    def check(self, family: str, mechanism: str) -> None:
        heavy = mechanism == "closed-form-heavy"
        if heavy and family != "linear":
            raise ValueError('"closed-form-heavy" is for the linear family; use "closed-form" or "newton"')
        above, below = (9, 8) if heavy else (4, 2 if family == "logistic" else 3)
        if self.rate is not None and not 1 / above < self.rate < 1 / below:
            raise ValueError(f"closed_form.rate must lie strictly between 1/{above} and 1/{below} here")
        if family == "linear" and self.response_margin is not None:
            raise ValueError("a linear response needs no margin; remove closed_form.response_margin")
        if family == "logistic" and self.response_threshold is not None:
            raise ValueError("a logistic response is never clipped; remove closed_form.response_threshold")
        if family == "poisson" and (self.response_threshold or 1) < 1:
            raise ValueError("closed_form.response_threshold would clip every count; raise it to 1 or more")
