"""The paper's parameters as functions of n: its thresholds, sensitivities and Corollaries 1 to 4.

Everything is in the paper's units, in which a logistic response is ±1 and θ is half the logit's. A constant
that the paper leaves inside O(·) or Θ(·) is 1, unless a key of `[closed_form]` sets it.
"""

import math
from dataclasses import dataclass

from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Thresholds:
    feature: float  # τ₁
    response: float  # τ₂
    margin: float  # ε′: how far inside the range of the mean a response is projected.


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
    """δ. The defaults are inside every corollary's interval."""
    return study.closed_form.rate or (0.12 if _heavy(study) else 0.3)


def link_factor(study: Study) -> float:
    """Coefficients on the usual link are the paper's θ times this."""
    return 2.0 if study.family == "logistic" else 1.0


def radius(study: Study) -> float:
    """The ball's radius, for coefficients on the usual link."""
    return link_factor(study) * study.closed_form.theta_radius


def total_epsilon(study: Study, n: int) -> float:
    """What a round with n reports spends: the study's own epsilon, or its corollary's 2ε."""
    return 2 * schedule(study, n).epsilon if study.privacy is None else study.privacy.epsilon


def thresholds(study: Study, n: int) -> Thresholds:
    n, delta, terms = max(n, 2), rate(study), study.closed_form
    feature, margin = math.sqrt(math.log(n)), 0.0
    if _heavy(study):
        feature, response = (n / math.log(n)) ** (1 / 4), (n / math.log(n)) ** (1 / 8)
    elif study.family == "linear":
        response = n ** ((1 - 3 * delta) / 2)
    elif study.family == "logistic":
        # With a dozen reports or fewer, the corollary's margin would swap the two answers.
        response, margin = 1.0, min(2 * n**-delta, 0.99)
    else:
        response, margin = n ** (1 / 4), n**-delta
    return Thresholds(
        terms.feature_threshold or feature,
        terms.response_threshold or response,
        terms.response_margin or margin,
    )


def sensitivity(study: Study, n: int, size: int) -> float:
    """Δ for an estimate from `size` of a round's n reports. A group is only about n/2, so uses its own."""
    limits, d = thresholds(study, n), len(study.coefficient_names)
    # log(size) / size falls to zero at one report, where the estimate is at its most sensitive.
    n, size = max(n, 2), max(size, 3)
    constant = study.closed_form.sensitivity_constant
    if _heavy(study):
        # The lemma's proof is linear in τ₁τ₂, so thresholds other than its own scale it.
        overridden = limits.feature * limits.response / (n / math.log(n)) ** (3 / 8)
        return float(constant * d ** (3 / 4) * (math.log(size) / size) ** (1 / 8) * overridden)
    if study.family == "linear":
        kappa = limits.response
    elif study.family == "logistic":
        kappa = math.log((2 - limits.margin) / limits.margin) / 2
    else:
        kappa = max(-math.log(limits.margin), math.log(limits.response))
    return constant * kappa * math.sqrt(d * math.log(size) / size)


def noise_variance(study: Study, n: int) -> float:
    """The variance that noise adds to each released coefficient, on the usual link and before the ball."""
    scale = link_factor(study) * sensitivity(study, n, n) / (total_epsilon(study, n) / 2)
    return (len(study.coefficient_names) + 1) * scale**2


def schedule(study: Study, n: int) -> Schedule:
    n, delta, terms = max(n, 2), rate(study), study.closed_form
    # Powers of 1/n for ε, α and a₂; and the power of ε in F.
    if _heavy(study):
        epsilon, alpha, a2, power = delta, 1 - delta, 1 / 2 + 9 * delta, 9
    elif study.family == "poisson":
        epsilon, alpha, a2, power = 3 * delta, 3 * delta, 6 * delta, 4
    else:
        epsilon, alpha, a2, power = delta, 3 * delta, 4 * delta, 4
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
        mean_bound=_mean_bound(study, n),
        a2=terms.payment_scale * n**-a2,
    )


def _mean_bound(study: Study, n: int) -> float:
    reach = study.closed_form.theta_radius * thresholds(study, n).feature
    if _heavy(study):
        return float(len(study.coefficient_names) ** (1 / 4) * reach)
    if study.family == "logistic":
        return math.tanh(reach)
    # e¹⁰⁰ is past any count, and its square still fits a float.
    return math.exp(min(reach, 100)) if study.family == "poisson" else reach


def caveat(study: Study) -> str | None:
    """What a closed form's guarantee rests on. None for `newton`, whose guarantee holds for any reports."""
    if study.mechanism == "newton":
        return None
    tails = "bounded fourth moments" if _heavy(study) else "sub-Gaussian tails"
    text = (
        f'"{study.mechanism}" gives random joint DP under the paper\'s assumptions, not plain DP. Its noise '
        f"is sized for independent, centred features of about unit length, with {tails} and a "
        "well-conditioned covariance, and by a constant that the paper leaves open (sensitivity_constant = "
        f"{study.closed_form.sensitivity_constant:g} here). On other data a report can be exposed."
    )
    if study.family != "linear":
        text += f" Its {study.family} estimate does not approach the true coefficients as n grows."
    if study.family == "poisson" and study.closed_form.schedule:
        text += " Epsilon is 2n^(-3 rate), as the corollary states; its proof of accuracy uses n^(-rate)."
    return text + ' The default mechanism, "newton", needs none of these assumptions.'


def _heavy(study: Study) -> bool:
    return study.mechanism == "closed-form-heavy"
