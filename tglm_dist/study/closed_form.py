"""The study file's `[closed_form]` table, and what the paper's mechanisms ask of the rest of a study."""

from typing import TYPE_CHECKING

from pydantic import Field

from tglm_dist.study.model_terms import steering
from tglm_dist.study.questions import Section
from tglm_dist.study.tuning import Positive

if TYPE_CHECKING:
    from tglm_dist.study.study import Study

# For each of the paper's corollaries: `rate` lies between the inverses of these, and a key that it lacks.
_NO_MARGIN = "response_margin", "a linear response needs no margin"
_COROLLARIES: dict[tuple[str, str], tuple[int, int, tuple[str, str] | None]] = {
    ("closed-form", "linear"): (4, 3, _NO_MARGIN),
    ("closed-form", "logistic"): (4, 2, ("response_threshold", "a logistic response is never clipped")),
    ("closed-form", "poisson"): (4, 3, None),
    ("closed-form-heavy", "linear"): (9, 8, _NO_MARGIN),
}


class ClosedFormTerms(Section):
    """The paper's parameters, with its symbols. θ is the paper's: half the logit's for a logistic study."""

    rate: float | None = Field(default=None, strict=True)
    """The paper's δ, the exponent of the schedules. It lies strictly between 1/4 and 1/3, or up to 1/2 for a
    logistic model, and is 0.3 by default. For the heavy form it lies between 1/9 and 1/8, and is 0.12 by
    default."""
    theta_radius: Positive = 1.0
    """τ_θ, the radius of the ball that estimates are projected on. A logistic θ is half the logit's."""
    sensitivity_constant: Positive = 1.0
    """C₀, which scales the sensitivity and so the noise. The guarantee rests on its being large enough."""
    feature_threshold: Positive | None = None
    """τ₁, the bound on the norm of the features. By default it follows from n."""
    response_threshold: Positive | None = None
    """τ₂, where the response is clipped. By default it follows from n. A logistic model has none, and a
    Poisson model needs at least 1."""
    response_margin: float | None = Field(default=None, ge=1e-12, lt=1, strict=True)
    """ε′, how far inside the range of the mean a response is projected. By default it follows from n. A
    linear model has none."""
    schedule: bool = Field(default=False, strict=True)
    """Whether ε and the payments come from the paper's Corollaries 1 to 4. If so, leave out `[privacy]` and
    the payment's `min` and `max`."""
    payment_scale: Positive = 1.0
    """Under a schedule, the constant in a₂, in the currency."""
    cost_rate: Positive = 1.0
    """Under a schedule, λ: the rate of the tail of respondents' privacy costs, per unit of the currency."""
    confidence_exponent: float = Field(default=1.0, gt=0, le=10, strict=True)
    """Under a schedule, the c of β = n⁻ᶜ."""

    def check(self, study: "Study") -> None:
        if study.mechanism == "newton":
            if self != ClosedFormTerms():
                raise ValueError(
                    '[closed_form] does nothing here; remove it, or set mechanism = "closed-form"'
                )
            return
        if not study.models:
            raise ValueError('the closed forms fit a model; add one, or use the mechanism "newton"')
        self._check_parameters(study)
        _check_plain(study)
        if self.schedule:
            _check_unset(study)

    def _check_parameters(self, study: "Study") -> None:
        if (study.mechanism, study.family) not in _COROLLARIES:
            raise ValueError('"closed-form-heavy" is for the linear family; use "closed-form" or "newton"')
        above, below, unused = _COROLLARIES[study.mechanism, study.family]
        if self.rate is not None and not 1 / above < self.rate < 1 / below:
            raise ValueError(f"closed_form.rate must lie strictly between 1/{above} and 1/{below} here")
        if unused and getattr(self, unused[0]) is not None:
            raise ValueError(f"{unused[1]}; remove closed_form.{unused[0]}")
        if study.paid.outcome.counted and (self.response_threshold or 1) < 1:
            raise ValueError("closed_form.response_threshold would clip every count; raise it to 1 or more")


def _check_plain(study: "Study") -> None:
    """Refuses what the paper does not have."""
    for key, value in {"[prior.fit]": study.prior.fit, "prior.mean": study.prior.mean}.items():
        if value is not None:
            raise ValueError(f"the closed forms' prior is centred on zero; remove {key}")
    if study.payment.rule == "robust":
        raise ValueError("the closed forms pay by the paper's rule; remove payment.rule")
    if len(study.models) > 1 or study.summaries or study.paid.selecting or study.paid.offset:
        raise ValueError(
            "the closed forms fit one model to everyone, with no summaries, optional answers or exposure; "
            'remove those, or use the mechanism "newton"'
        )
    if (study.privacy and study.privacy.sensitive_epsilon is not None) or steering(study.paid):
        raise ValueError(
            "the closed forms have one budget, and no focus or cut; "
            'remove sensitive_epsilon, focus and cut, or use the mechanism "newton"'
        )


def _check_unset(study: "Study") -> None:
    """Refuses what a schedule sets."""
    own = {"[privacy]": study.privacy, "payment.min": study.payment.min, "payment.max": study.payment.max}
    for key, value in own.items():
        if value is not None:
            raise ValueError(f"closed_form.schedule sets epsilon and the payments; remove {key}")
    if study.checks or study.payment.later_keys:
        raise ValueError("closed_form.schedule sets the payments; remove [checks], lottery and guaranteed")
