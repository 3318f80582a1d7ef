"""An agent is paid a₁ − a₂(p − 2pq + q²), where p is the other group's prediction and q is its own.

A payment is a function of the agent's own report and of public values, so it costs the others no privacy, and
the agent can recompute it. It does reveal y to whoever knows x: amounts are as secret as reports.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import Prior, as_vector
from tglm_dist.mechanism.schedules import schedule
from tglm_dist.study.money import MILLION, to_millionths
from tglm_dist.study.rows import Floats, answered, design, offsets
from tglm_dist.study.study import Study
from tglm_dist.study.terms import MAX_MONEY

# Rows paid at a time, so that the quadrature's temporaries stay in cache.
CHUNK = 4096


@dataclass(frozen=True)
class Rule:
    """The score's constants and the range of its results, in millionths."""

    a1: float
    a2: float
    least: int
    most: int

    def score(self, p: Floats, q: Floats) -> Floats:
        return self.a1 - self.a2 * (p - 2 * p * q + q * q)


def payment_rule(study: Study, n: int) -> Rule:
    if study.payment.min is not None and study.payment.max is not None:
        # With p and q in [0, 1], so is p − 2pq + q².
        least, most = to_millionths(study.payment.min), to_millionths(study.payment.max)
        return Rule(a1=most, a2=most - least, least=least, most=most)
    terms = schedule(study, n)
    # Scaling a whole schedule down keeps its best answer the same.
    ceiling = _ceiling(study, n)
    unit = min(MILLION, ceiling / terms.most_payment)
    # Both round up, so that a privacy cost below a millionth is still covered.
    least, most = math.ceil(unit * terms.least_payment), math.ceil(unit * terms.most_payment)
    return Rule(unit * terms.a1, unit * terms.a2, least=min(least, ceiling), most=min(most, ceiling))


def payment_range(study: Study, n: int | None = None) -> tuple[int, int]:
    """Millionths that no payment leaves, in a round with n reports or, with no n, in any round."""
    if n is None and study.closed_form.schedule:
        return _scheduled_range(study)
    rule = payment_rule(study, study.rounds.max_reports if n is None else n)
    return rule.least, rule.most


def payments(study: Study, prior: Prior, estimate: Estimate, group: int, rows: Floats) -> NDArray[np.int64]:
    """Millionths (m,) for checked rows (m, columns) that are all in `group`.

    A row that declined an answer which the paid model needs gets the least.
    """
    rule = payment_rule(study, estimate.n)
    theta = as_vector(study.paid, estimate.group_coefficients[1 - group])
    paid = np.empty(len(rows), dtype=np.int64)
    # A warning from numpy would tell the log something about the rows.
    with np.errstate(all="ignore"):
        predict = predictor(study, prior, estimate.n)
        for start in range(0, len(rows), CHUNK):
            part = rows[start : start + CHUNK]
            known = np.nan_to_num(part)
            predictions = predict.both(*design(study.paid, known), theta, offsets(study.paid, known))
            # Only coefficients that overflow a float give NaN. The midpoint then favours no answer.
            p, q = (np.nan_to_num(value, nan=0.5) for value in predictions)
            score = np.where(answered(study.paid, part), rule.score(p, q), 0.0)
            paid[start : start + CHUNK] = np.rint(np.clip(score, rule.least, rule.most))
    # Again in integers, because a float cannot hold every amount above 2⁵³.
    return np.clip(paid, rule.least, rule.most, out=paid)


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
