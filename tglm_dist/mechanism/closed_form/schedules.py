"""The paper's parameters as functions of n: its thresholds, sensitivities and Corollaries 1 to 4.

Everything is in the paper's units, in which a logistic response is ±1 and θ is half the logit's. A constant
that the paper leaves inside O(·) or Θ(·) is 1, unless a key of `[closed_form]` sets it.
"""

import math
from dataclasses import dataclass

from tglm_dist.mechanism.closed_form.variants import Thresholds, variant_of
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Schedule:
    """A corollary's choices at one n. Money is in the currency."""

    epsilon: float  # Of each estimate. A round spends 2ε.
    alpha: float  # The share of agents who may lie,
    beta: float  # and the chance that more do.
    gamma: float  # γₙ + 2γₙ⸝₂, the chance that the guarantee fails.
    cost_threshold: float  # τ_{α,β}
    cost_factor: float  # F(2ε, γ)
    mean_bound: float  # M_A, which bounds |p| and |q|.
    a2: float

    @property
    def least_payment(self) -> float:
        """The rationality bound: the privacy cost of an agent at the threshold."""
        return self.cost_threshold * self.cost_factor

    @property
    def a1(self) -> float:
        return self.a2 * (self.mean_bound + 3 * self.mean_bound**2) + self.least_payment

    @property
    def most_payment(self) -> float:
        """The budget bound, for one agent."""
        return self.a1 + self.a2 * (self.mean_bound + self.mean_bound**2)


def rate(study: Study) -> float:
    """δ."""
    return study.closed_form.rate or variant_of(study).default_rate


def link_factor(study: Study) -> float:
    """Coefficients on the usual link are the paper's θ times this."""
    return variant_of(study).link_factor


def radius(study: Study) -> float:
    """The ball's radius, for coefficients on the usual link."""
    return link_factor(study) * study.closed_form.theta_radius


def total_epsilon(study: Study, n: int) -> float:
    """What a round with n reports spends: the study's own epsilon, or its corollary's 2ε."""
    return 2 * schedule(study, n).epsilon if study.privacy is None else study.privacy.epsilon


def thresholds(study: Study, n: int) -> Thresholds:
    own, terms = variant_of(study).thresholds(max(n, 2), rate(study)), study.closed_form
    return Thresholds(
        terms.feature_threshold or own.feature,
        terms.response_threshold or own.response,
        terms.response_margin or own.margin,
    )


def sensitivity(study: Study, n: int, size: int) -> float:
    """Δ for an estimate from `size` of a round's n reports. A group is only about n/2, so uses its own."""
    limits, d = thresholds(study, n), len(study.coefficient_names)
    # log(size) / size falls to zero at one report, where the estimate is at its most sensitive.
    n, size = max(n, 2), max(size, 3)
    return variant_of(study).sensitivity(study.closed_form.sensitivity_constant, limits, d, n, size)


def noise_variance(study: Study, n: int) -> float:
    """The variance that noise adds to each released coefficient, on the usual link and before the ball."""
    scale = link_factor(study) * sensitivity(study, n, n) / (total_epsilon(study, n) / 2)
    return (len(study.coefficient_names) + 1) * scale**2


def schedule(study: Study, n: int) -> Schedule:
    n, terms, variant = max(n, 2), study.closed_form, variant_of(study)
    epsilon, alpha, a2, power = variant.powers(rate(study))
    reach = terms.theta_radius * thresholds(study, n).feature
    # The paper leaves γₙ at n^(−Ω(1)). Here it falls as β does.
    c = terms.confidence_exponent
    gamma = min(n**-c + 2 * (n / 2) ** -c, 1.0)
    return Schedule(
        epsilon=n**-epsilon,
        alpha=n**-alpha,
        beta=n**-c,
        gamma=gamma,
        cost_threshold=(alpha + c) * math.log(n) / terms.cost_rate,
        cost_factor=(1 + gamma) * (2 * n**-epsilon) ** power,
        mean_bound=variant.mean_bound(reach, len(study.coefficient_names)),
        a2=terms.payment_scale * n**-a2,
    )


def caveat(study: Study) -> str:
    """What the guarantee rests on."""
    variant = variant_of(study)
    text = (
        f'"{study.mechanism}" gives random joint DP under the paper\'s assumptions, not plain DP. Its noise '
        f"is sized for independent, centred features of about unit length, with {variant.tails} and a "
        "well-conditioned covariance, and by a constant that the paper leaves open (sensitivity_constant = "
        f"{study.closed_form.sensitivity_constant:g} here). On other data a report can be exposed."
    )
    if not variant.consistent:
        text += f" Its {study.family} estimate does not approach the true coefficients as n grows."
    if study.closed_form.schedule:
        text += variant.schedule_caveat
    return text + ' The default mechanism, "newton", needs none of these assumptions.'
