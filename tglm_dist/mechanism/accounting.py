"""What a round costs an agent in privacy, and how costs add up. Agents' clients load this, so it is light."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.study.study import Study

# Room for the rounding of a ledger's running sum, and far below any difference that matters.
_TOLERANCE = 1e-9


@lru_cache(maxsize=4096)
def epsilon_for(rho: float, delta: float) -> float:
    """The ε at which ρ-zCDP gives (ε, δ)-DP, rounded up. The bound is the one that OpenDP uses."""
    if rho == 0:
        return 0.0
    log_delta = math.log(delta)
    # Every Rényi order 1 + t gives a valid bound. The best is where the bound's derivative changes sign.
    t = _largest(lambda t: rho * t * t + math.log1p(t) + log_delta <= 0, math.sqrt(-log_delta / rho))
    epsilon = (1 + t) * rho - (log_delta + math.log1p(t)) / t - math.log1p(1 / t)
    return max(epsilon * (1 + 1e-12), 0.0)


@lru_cache(maxsize=256)
def rho_for(epsilon: float, delta: float) -> float:
    """The largest ρ whose zCDP gives (ε, δ)-DP."""
    return _largest(lambda rho: epsilon_for.__wrapped__(rho, delta) <= epsilon, epsilon + 1)


def _largest(holds: Callable[[float], bool], high: float) -> float:
    """Bisects for the last number in [0, high] at which `holds` is true."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


@dataclass(frozen=True)
class Cost:
    """Privacy spent. The closed forms' part is kept apart, because it holds only under their assumptions.

    `rho` is for the whole report. `sensitive_rho` is the part of it that marked answers can change, which
    is all of it with one budget. In a sum of costs, that holds only for answers that every round marked.
    """

    rho: float = 0
    closed_form_epsilon: float = 0
    sensitive_rho: float = math.inf

    def __post_init__(self) -> None:
        # What holds for the whole report holds for any part of it.
        object.__setattr__(self, "sensitive_rho", min(self.sensitive_rho, self.rho))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.rho + other.rho,
            self.closed_form_epsilon + other.closed_form_epsilon,
            self.sensitive_rho + other.sensitive_rho,
        )

    def epsilon(self, delta: float) -> float:
        """Both parts, composed."""
        return epsilon_for(self.rho, delta) + self.closed_form_epsilon

    def sensitive_epsilon(self, delta: float) -> float | None:
        """The same for the marked answers. None if they had no smaller budget."""
        if self.sensitive_rho == self.rho:
            return None
        return epsilon_for(self.sensitive_rho, delta) + self.closed_form_epsilon

    def room(self, epsilon: float, delta: float) -> float:
        """The ε, at the same δ, of the costliest further round of `newton` that stays within the cap."""
        if not self.within(epsilon, delta) or epsilon <= self.closed_form_epsilon:
            return 0.0
        return epsilon_for(max(rho_for(epsilon - self.closed_form_epsilon, delta) - self.rho, 0.0), delta)

    def within(self, epsilon: float, delta: float) -> bool:
        return self.epsilon(delta) <= epsilon * (1 + _TOLERANCE)


def cost_of(study: Study, n: int | None = None) -> Cost:
    """What one round with n reports costs each of them. With no n, the most that it can cost."""
    if not mechanism_of(study).conditional:
        assert study.privacy is not None
        epsilon, delta = study.privacy.epsilon, study.privacy.delta
        sensitive = study.privacy.sensitive_epsilon or epsilon
        return Cost(rho=rho_for(epsilon, delta), sensitive_rho=rho_for(sensitive, delta))
    # Every schedule's epsilon is monotone in n.
    sizes = (study.rounds.min_reports, study.rounds.max_reports) if n is None else (n,)
    return Cost(closed_form_epsilon=max(mechanism_of(study).epsilon(size) for size in sizes))
