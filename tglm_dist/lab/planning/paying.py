"""What a round costs in money, and whether its payments reward the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tglm_dist.lab.findings import amount
from tglm_dist.lab.incentives.hiding import losses
from tglm_dist.lab.incentives.verdicts import FIRST, LATER, verdict
from tglm_dist.lab.planning.forecast import Forecaster
from tglm_dist.lab.strategies import all_playing
from tglm_dist.lab.trials import Trial, cost_factor
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.mechanism.prior import first_prior, next_prior
from tglm_dist.study.money import MILLION, to_millionths
from tglm_dist.study.panel import Price
from tglm_dist.study.study import Study

# Runs in which payments are worked out, and the respondents who are paid in each.
PAID_RUNS, _PAID = 10, 500


@dataclass(frozen=True)
class Money:
    """For a first round, in the study's currency."""

    cost_at_most: float
    cost_on_average: float
    # What a respondent loses by answering at random, or with somebody else's answer.
    random_loss: float
    borrowed_loss: float
    # The share of respondents whose privacy cost is at most the minimum payment.
    covered: float


def cost_at_most(study: Study, n: int) -> float:
    return n * Price.of(study.panel).cost(payment_range(study, n)[1]) / MILLION


def earned(trial: Trial, rng: np.random.Generator) -> list[float]:
    """The mean payment for a truthful answer, a random one and a borrowed one."""
    study, rows = trial.study, trial.rows[:_PAID]
    if not study.scored:
        return [payment_range(study)[1] / MILLION] * 3
    prior = first_prior(study)
    return [
        float(trial.pay(prior, all_playing(study, rows, strategy, rng)).mean())
        for strategy in ("truthful", "random", "borrowed")
    ]


def money(study: Study, n: int, earnings: Sequence[Sequence[float]], mean_cost: float) -> Money:
    """`earnings` has what `earned` gave for each run."""
    honest, random, borrowed = np.mean(earnings, axis=0).tolist()
    least = payment_range(study, n)[0] / MILLION
    return Money(
        cost_at_most=cost_at_most(study, n),
        cost_on_average=n * Price.of(study.panel).cost(honest * MILLION) / MILLION,
        random_loss=honest - random,
        borrowed_loss=honest - borrowed,
        covered=-math.expm1(-least / (mean_cost * cost_factor(study, n))) if least else 0.0,
    )


def verdicts(study: Study, forecaster: Forecaster, n: int) -> list[str]:
    """Whether hiding pays, in a first round and in a second from the same population."""
    found: dict[str, list[dict[str, float]]] = {FIRST: [], LATER: []}
    for index in range(min(forecaster.repeats(n), PAID_RUNS)):
        (both, rng), prior = forecaster.draw(2 * n, index), first_prior(study)
        for runs, rows in zip(found.values(), np.split(both, 2), strict=True):
            trial = Trial.run(study, rows, int(rng.integers(2**62)), prior)
            runs.append(losses(trial, prior, rng).by_strategy)
            prior = next_prior(study, trial.estimate)
            forecaster.on_run()
    least, most = payment_range(study, n)
    width = max(most - least, 1) / MILLION
    return [
        verdict(study, when, {name: float(np.mean([run[name] for run in runs])) / width for name in runs[0]})
        for when, runs in found.items()
    ]


def unrewarded(study: Study, by_size: dict[int, Money]) -> list[str]:
    sizes = [f"{n:,}" for n, each in by_size.items() if min(each.random_loss, each.borrowed_loss) <= 0]
    fix = "" if mechanism_of(study).schedule else ", a larger epsilon, a better prior or [checks]"
    text = (
        f"With {' or '.join(sizes)} respondents, a random or borrowed answer does not lose in a first round: "
        f"a negative loss in the table is a gain. That takes more respondents{fix}."
    )
    return [text] if sizes else []


def money_warnings(study: Study) -> list[str]:
    warnings, price = [], Price.of(study.panel)
    reserve = study.rounds.max_reports * price.cost(payment_range(study)[1])
    if study.payment.budget is not None and reserve > to_millionths(study.payment.budget):
        warnings.append(
            f"A round of rounds.max_reports respondents can cost {amount(reserve / MILLION)} "
            f"{study.payment.currency}, which is more than payment.budget."
        )
    if study.panel and not any(price):
        warnings.append(
            "These costs leave out the panel's base reward and fee; set panel.reward and panel.fee."
        )
    return warnings
