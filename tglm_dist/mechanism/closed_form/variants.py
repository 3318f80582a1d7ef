"""What differs between the paper's four corollaries: Mechanism 1 for each family, and Mechanism 2.

Everything is in the paper's units, in which a logistic response is ±1 and θ is half the logit's.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from tglm_dist.mechanism.closed_form.ball import shrinkage
from tglm_dist.mechanism.families.poisson import Poisson
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Thresholds:
    feature: float  # τ₁
    response: float  # τ₂
    margin: float  # ε′: how far inside the range of the mean a response is projected.


class Variant(ABC):
    """A round has n reports and d coefficients, and `rate` is the paper's δ."""

    # Inside the corollary's interval.
    default_rate = 0.3
    # Coefficients on the usual link are the paper's θ times this.
    link_factor = 1.0
    # What the guarantee assumes of the features.
    tails = "sub-Gaussian tails"
    # Whether the estimate approaches the true coefficients as n grows.
    consistent = False
    # Added to the caveat under a schedule.
    schedule_caveat = ""

    @abstractmethod
    def thresholds(self, n: int, rate: float) -> Thresholds:
        """The corollary's own."""

    @abstractmethod
    def transformed(self, y: Floats, limits: Thresholds) -> Floats:
        """(A′)⁻¹(Π(ỹ))."""

    @abstractmethod
    def kappa(self, limits: Thresholds) -> float:
        """The largest size of a transformed response."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The paper's A′, at an η on the usual link."""

    @abstractmethod
    def mean_bound(self, reach: float, d: int) -> float:
        """M_A, where |⟨x, θ⟩| is at most `reach`."""

    def sensitivity(self, constant: float, limits: Thresholds, d: int, n: int, size: int) -> float:
        """Δ for an estimate from `size` of the reports."""
        return constant * self.kappa(limits) * math.sqrt(d * math.log(size) / size)

    def powers(self, rate: float) -> tuple[float, float, float, int]:
        """The powers of 1/n for ε, α and a₂; and the power of ε in F."""
        return rate, 3 * rate, 4 * rate, 4

    def shrinkage(self, x: Floats, limits: Thresholds) -> Floats | None:
        """The factor (m,) by which each row of x (m, d) is shrunk, if rows are."""
        return None

    def largest_eta(self, largest_response: float) -> float:
        """Past this, a payment tells no predictions apart."""
        return math.inf


class _Linear(Variant):
    consistent = True

    def thresholds(self, n: int, rate: float) -> Thresholds:
        return Thresholds(math.sqrt(math.log(n)), n ** ((1 - 3 * rate) / 2), 0.0)

    def transformed(self, y: Floats, limits: Thresholds) -> Floats:
        return np.clip(y, -limits.response, limits.response)

    def kappa(self, limits: Thresholds) -> float:
        return limits.response

    def mean(self, eta: Floats) -> Floats:
        return eta

    def mean_bound(self, reach: float, d: int) -> float:
        return reach


class _Logistic(Variant):
    link_factor = 2.0

    def thresholds(self, n: int, rate: float) -> Thresholds:
        # With a dozen reports or fewer, the corollary's margin would swap the two answers.
        return Thresholds(math.sqrt(math.log(n)), 1.0, min(2 * n**-rate, 0.99))

    def transformed(self, y: Floats, limits: Thresholds) -> Floats:
        return np.arctanh((2 * y - 1) * (1 - limits.margin))

    def kappa(self, limits: Thresholds) -> float:
        return math.log((2 - limits.margin) / limits.margin) / 2

    def mean(self, eta: Floats) -> Floats:
        return np.tanh(eta / 2)

    def mean_bound(self, reach: float, d: int) -> float:
        return math.tanh(reach)


class _Poisson(Variant):
    schedule_caveat = (
        " Epsilon is 2n^(-3 rate), as the corollary states; its proof of accuracy uses n^(-rate)."
    )

    def thresholds(self, n: int, rate: float) -> Thresholds:
        return Thresholds(math.sqrt(math.log(n)), n ** (1 / 4), n**-rate)

    def transformed(self, y: Floats, limits: Thresholds) -> Floats:
        return np.log(np.maximum(np.clip(y, -limits.response, limits.response), limits.margin))

    def kappa(self, limits: Thresholds) -> float:
        return max(-math.log(limits.margin), math.log(limits.response))

    def mean(self, eta: Floats) -> Floats:
        return Poisson().mean(eta)

    def mean_bound(self, reach: float, d: int) -> float:
        # e¹⁰⁰ is past any count, and its square still fits a float.
        return math.exp(min(reach, 100))

    def powers(self, rate: float) -> tuple[float, float, float, int]:
        return 3 * rate, 3 * rate, 6 * rate, 4

    def largest_eta(self, largest_response: float) -> float:
        return math.log(largest_response)


class _HeavyTailed(_Linear):
    default_rate = 0.12
    tails = "bounded fourth moments"

    def thresholds(self, n: int, rate: float) -> Thresholds:
        return Thresholds((n / math.log(n)) ** (1 / 4), (n / math.log(n)) ** (1 / 8), 0.0)

    def mean_bound(self, reach: float, d: int) -> float:
        return float(d ** (1 / 4) * reach)

    def sensitivity(self, constant: float, limits: Thresholds, d: int, n: int, size: int) -> float:
        # The lemma's proof is linear in τ₁τ₂, so thresholds other than its own scale it.
        overridden = limits.feature * limits.response / (n / math.log(n)) ** (3 / 8)
        return float(constant * d ** (3 / 4) * (math.log(size) / size) ** (1 / 8) * overridden)

    def powers(self, rate: float) -> tuple[float, float, float, int]:
        return rate, 1 - rate, 1 / 2 + 9 * rate, 9

    def shrinkage(self, x: Floats, limits: Thresholds) -> Floats:
        return shrinkage(x, limits.feature)


_VARIANTS: dict[tuple[str, str], Variant] = {
    ("closed-form", "linear"): _Linear(),
    ("closed-form", "logistic"): _Logistic(),
    ("closed-form", "poisson"): _Poisson(),
    ("closed-form-heavy", "linear"): _HeavyTailed(),
}


def variant_of(study: Study) -> Variant:
    return _VARIANTS[study.mechanism, study.family]
