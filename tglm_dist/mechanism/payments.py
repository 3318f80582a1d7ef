"""An agent is paid a₁ − a₂(p − 2pq + q²), where p is the other group's prediction and q is its own.

A payment is a function of the agent's own report and of public values, so it costs the others no privacy, and
the agent can recompute it. An amount can be traced back to its report, so amounts are as secret as reports.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.checks import Flags, is_off, stake
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import Prior, as_vector
from tglm_dist.study.money import MILLION, to_millionths
from tglm_dist.study.rows import Floats, answered, design, offsets, withheld
from tglm_dist.study.study import Study

# Rows paid at a time, so that the quadrature's temporaries stay in cache.
CHUNK = 4096

Amounts = NDArray[np.int64]


@dataclass(frozen=True)
class Rule:
    """The score's constants and the range of its results, in millionths."""

    a1: float
    a2: float
    least: int
    most: int
    # What a report loses when a spot check finds it off.
    stake: int = 0

    def score(self, p: Floats, q: Floats) -> Floats:
        return self.a1 - self.a2 * (p - 2 * p * q + q * q)


def payment_rule(study: Study, n: int) -> Rule:
    if schedule := mechanism_of(study).schedule:
        return Rule(*schedule.rule(n))
    assert study.payment.min is not None and study.payment.max is not None
    # With p and q in [0, 1], so is p − 2pq + q².
    least, most = to_millionths(study.payment.min), to_millionths(study.payment.max)
    staked = stake(study)
    return Rule(a1=most, a2=most - least - staked, least=least, most=most, stake=staked)


def payment_range(study: Study, n: int | None = None) -> tuple[int, int]:
    """Millionths that no payment leaves, in a round with n reports or, with no n, in any round."""
    if n is None and (schedule := mechanism_of(study).schedule):
        return schedule.payment_range()
    rule = payment_rule(study, study.rounds.max_reports if n is None else n)
    return rule.least, rule.most


def payments(
    study: Study,
    prior: Prior,
    estimate: Estimate,
    group: int,
    rows: Floats,
    *,
    off: Flags | None = None,
    draws: Floats | None = None,
    own: Floats | None = None,
) -> Amounts:
    """Millionths (m,) for valid rows (m, columns) that are all in `group`.

    `off` (m,) marks the reports that a spot check found off. A lottery needs `draws` (m,), uniform on [0, 1).
    `own` (m,) is what `own_predictions` gave, if that was asked ahead.
    """
    earned = earnings(study, prior, estimate, group, rows, off, own)
    if study.payment.lottery is None:
        return earned
    if draws is None:
        raise ValueError("a lottery needs a draw for each report")
    least, most = payment_range(study)
    return np.where(draws < chances(study, earned), most, least)


def earnings(
    study: Study,
    prior: Prior,
    estimate: Estimate,
    group: int,
    rows: Floats,
    off: Flags | None = None,
    own: Floats | None = None,
) -> Amounts:
    """Payments before any lottery. A row that a decline keeps out of the paid model gets the least.

    One that is out of it by its path or by the subset is scored at p = q = ½. The truth expects to lose
    q(1 − q), which is at most that ¼, and a blind guess about ¼. So there is little to gain by ducking out of
    the model, or by lying one's way in.

    The stake is set aside from the range, and the score shares out the rest. Taken from the score instead, it
    would be cut short at the least payment, and a report with a poor score would have nothing left to lose.
    """
    rule = payment_rule(study, estimate.n)
    if not study.scored:
        return np.full(len(rows), rule.least, dtype=np.int64)
    theta = as_vector(study.paid, estimate.group_coefficients[1 - group])
    paid = np.empty(len(rows), dtype=np.int64)
    # A warning from numpy would tell the log something about the rows.
    with np.errstate(all="ignore"):
        predict = predictor(study, prior, estimate.n)
        for start in range(0, len(rows), CHUNK):
            part = rows[start : start + CHUNK]
            known = _filled(part, 0.0)
            (x, y), offset = design(study.paid, known), offsets(study.paid, known)
            if own is None:
                predictions = predict.both(x, y, theta, offset)
            else:
                predictions = predict.peer(x, theta, offset), own[start : start + CHUNK]
            # Only coefficients that overflow a float give NaN. The midpoint then favours no answer.
            p, q = (_filled(value, 0.5) for value in predictions)
            score = rule.score(p, q)
            if (left_out := ~answered(study.paid, part)).any():
                declined = withheld(study, part[left_out])[:, sorted(study.paid.selecting)].any(axis=1)
                score[left_out] = np.where(declined, 0.0, rule.a1 - rule.a2 / 4)
            paid[start : start + CHUNK] = np.rint(np.clip(score, rule.least, rule.most))
    if off is not None:
        paid -= rule.stake * off
    # Again in integers, because a float cannot hold every amount above 2⁵³.
    return np.clip(paid, rule.least, rule.most, out=paid)


def own_predictions(study: Study, prior: Prior, rows: Floats) -> Floats:
    """q (m,), never NaN. Under `newton` it depends on nothing but the terms and the row."""
    own = np.full(len(rows), 0.5)
    if not study.scored:
        return own
    with np.errstate(all="ignore"):
        predict = predictor(study, prior, len(rows))
        for start in range(0, len(rows), CHUNK):
            known = _filled(rows[start : start + CHUNK], 0.0)
            own[start : start + CHUNK] = predict.own(*design(study.paid, known), offsets(study.paid, known))
    return _filled(own, 0.5)


def chances(study: Study, earned: Amounts | Floats) -> Floats:
    """Under a lottery, the chance of the most for each of these `earnings`.

    Whatever two reports earned, their chances of either payout are within a factor e^ε, so a payout is ε-DP.
    With two outcomes, every agent who prefers more money wants the highest chance, and that is linear in the
    score: the best answer is the same for any attitude to risk.
    """
    assert study.payment.lottery is not None
    least, most = payment_range(study)
    floor = 1 / (1 + math.exp(study.payment.lottery))
    return np.asarray(floor + (1 - 2 * floor) * ((earned - least) / (most - least)))


def expected(study: Study, earned: Amounts | Floats) -> Floats:
    """What these `earnings` pay on average over the lottery, if there is one. In millionths."""
    if study.payment.lottery is None:
        return np.asarray(earned, dtype=np.float64)
    least, most = payment_range(study)
    return least + (most - least) * chances(study, earned)


def expected_payments(
    study: Study, prior: Prior, estimate: Estimate, groups: NDArray[np.int64], rows: Floats, truths: Floats
) -> Floats:
    """In the currency, on average over checks and the lottery, for agents of `groups` (m,) who report `rows`.

    `truths` (m,) are their true responses, for `is_off`. Nobody is paid against their own group, so this is
    exact for an agent who alone changes its report.
    """
    earned = np.empty(len(rows))
    for group in (0, 1):
        earned[groups == group] = earnings(study, prior, estimate, group, rows[groups == group])
    if study.checks:
        lost = np.minimum(stake(study), earned - payment_range(study)[0])
        earned -= study.checks.share * lost * is_off(study, rows, truths)
    return expected(study, earned) / MILLION


def _filled(values: Floats, instead: float) -> Floats:
    """As `nan_to_num`, which is slow to find that there is nothing to replace."""
    return values if np.isfinite(values).all() else np.nan_to_num(values, nan=instead)
