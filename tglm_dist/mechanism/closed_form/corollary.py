"""`closed_form.schedule`: a corollary sets ε and the payments, in place of the study's own terms."""

import math
from dataclasses import dataclass
from functools import lru_cache

from tglm_dist.mechanism.closed_form.schedules import Schedule, schedule
from tglm_dist.study.money import MILLION
from tglm_dist.study.study import Study
from tglm_dist.study.terms import MAX_MONEY


@dataclass(frozen=True)
class Corollary:
    study: Study

    def at(self, n: int) -> Schedule:
        return schedule(self.study, n)

    @property
    def mean_cost(self) -> float:
        """The mean of agents' cost coefficients, 1/λ, in the currency."""
        return 1 / self.study.closed_form.cost_rate

    def rule(self, n: int) -> tuple[float, float, int, int]:
        """a₁, a₂, the least payment and the most, in millionths."""
        terms = self.at(n)
        # Scaling a whole schedule down keeps its best answer the same.
        ceiling = _ceiling(self.study, n)
        unit = min(MILLION, ceiling / terms.most_payment)
        # Both round up, so that a privacy cost below a millionth is still covered.
        least, most = math.ceil(unit * terms.least_payment), math.ceil(unit * terms.most_payment)
        return unit * terms.a1, unit * terms.a2, min(least, ceiling), min(most, ceiling)

    def payment_range(self) -> tuple[int, int]:
        """Millionths that no payment leaves, in a round of any size."""
        return _scheduled_range(self.study)


def _ceiling(study: Study, n: int) -> int:
    """The most that one agent can get, so that a round's total fits a 64-bit integer."""
    return MAX_MONEY * MILLION // max(n, study.rounds.max_reports)


@lru_cache(maxsize=64)
def _scheduled_range(study: Study) -> tuple[int, int]:
    """A schedule's payments are not monotone in n, but each of their factors is, within a step of 1%."""
    ceiling = _ceiling(study, 0)
    least, most = math.inf, 0.0
    start = study.rounds.min_reports
    while start <= study.rounds.max_reports:
        stop = min(start + start // 100, study.rounds.max_reports)
        small, large = schedule(study, start), schedule(study, stop)
        bound = large.mean_bound
        top = small.a2 * (2 * bound + 4 * bound**2) + large.cost_threshold * small.cost_factor
        least = min(least, min(MILLION, ceiling / top) * small.cost_threshold * large.cost_factor)
        most = max(most, MILLION * top)
        start = stop + 1
    return math.floor(least * (1 - 1e-12)), min(math.ceil(most * (1 + 1e-12)), ceiling)
