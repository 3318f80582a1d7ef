"""The study file's `[prior]` table. A key left out is worked out from public values."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tglm_dist.study.models import Model
from tglm_dist.study.questions import MAX_BOUND, Bound, Section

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

    mean: Bound | None = None
    """A typical respondent's expected response, or for a logistic model the share with the second level. By
    default it is the middle of the plausible range. The closed forms do not take it."""
    spread: Positive | None = None
    """How far off that may be, by default a sixth of the plausible range. For the closed forms it applies to
    each coefficient, and the default is their spread when θ is uniform on the ball."""
    residual_sd: Positive | None = None
    """How far responses scatter around a linear model. By default it is a twelfth of the width of the bounds,
    and after the first round it is as last published."""
    drift: float | None = Field(default=None, ge=0, le=MAX_BOUND, strict=True)
    """How far the model may move between rounds. By default it is how far the last eight rounds moved beyond
    their own errors, and 0 until there are two."""
    fit: KnownFit | None = None
    """What a pilot or an earlier round found, in place of `mean` and `spread`. `tglm study prior` writes
    it."""

    LATER_KEYS = ("fit",)

    def check(self, model: Model) -> None:
        low, high = model.response.bounds
        if self.fit and list(self.fit.names) != model.coefficient_names:
            raise ValueError(
                "[prior.fit] has other coefficients than the first model; "
                "write it again with `tglm study prior`, or remove it"
            )
        if self.mean is not None and not low < self.mean < high:
            raise ValueError(f"prior.mean must lie strictly between {low:g} and {high:g}")
        model.outcome.check_prior(self.residual_sd, max(self.spread or 0, self.drift or 0))
