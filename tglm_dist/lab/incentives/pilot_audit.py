"""Pairs of rounds on agents drawn from a pilot: whether the truth pays in the operator's own population."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tglm_dist.lab.incentives.audit import check_size, checked_liars, mean_of
from tglm_dist.lab.incentives.deviations import Measured
from tglm_dist.lab.incentives.hiding import Losses, losses
from tglm_dist.lab.incentives.verdicts import FIRST, FROM_PILOT, LATER, truth_pays, verdict
from tglm_dist.lab.pilots import from_pilot, with_fit
from tglm_dist.lab.planning.samples import Pilot
from tglm_dist.lab.strategies import play
from tglm_dist.lab.trials import Trial, cost_factor, cost_scale, generator
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.mechanism.prior import Prior, first_prior, next_prior
from tglm_dist.study.money import MILLION
from tglm_dist.study.rows import Floats, complete
from tglm_dist.study.study import Study

ROUNDS = 20


@dataclass(frozen=True)
class Deviation:
    strategy: str
    # In the currency, and as shares of a truthful payment and of the payment range. A gain is negative.
    loss: Measured
    share_of_payment: Measured
    share_of_range: Measured


@dataclass(frozen=True)
class Round:
    truthful_payment: float
    deviations: list[Deviation]
    # Whether every strategy loses enough to matter, and the same in words.
    truth_pays: bool
    verdict: str


@dataclass(frozen=True)
class PilotAudit:
    """Money is in the study's currency."""

    study: str
    currency: str
    n: int
    rounds: int
    pilot_rows: int
    epsilon: float
    payment_range: tuple[float, float]
    liars: float
    mean_privacy_cost: float
    first_round: Round
    # What `tglm study prior --pilot` would give. None if the study has such a prior, or cannot have one.
    with_pilot_prior: Round | None
    later_round: Round
    # The share of agents whose privacy cost a first round's mean payment covers.
    participation: float
    warnings: list[str]


def audit_on_pilot(
    study: Study,
    rows: Floats,
    n: int = 10_000,
    rounds: int = ROUNDS,
    *,
    liars: float | None = None,
    privacy_cost: float | None = None,
    seed: int = 0,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> PilotAudit:
    check_size(study, n, rounds)
    liars, rng = checked_liars(study, n, liars), generator(seed)
    mean_cost = cost_scale(study, privacy_cost) * cost_factor(study, n)
    pilot, found = Pilot(study, rows, rng), defaultdict(list)
    mix = {"truthful": 1 - liars, "random": liars}

    def run(when: str, prior: Prior) -> Trial:
        truth = pilot.draw(n, rng)[0]
        trial = Trial.run(study, play(study, truth, mix, rng)[0], int(rng.integers(2**62)), prior)
        found[when].append(losses(Trial(study, truth, trial.groups, trial.estimate), prior, rng))
        return trial

    usable = complete(study.paid, pilot.rows)
    for done in range(1, rounds + 1):
        run(LATER, next_prior(study, run(FIRST, first_prior(study)).estimate))
        if not mechanism_of(study).ball and not study.prior.fit:
            # The pilot stands for the population, so its own fit would be too good a prior. Draw another.
            another = Pilot(study, usable[rng.integers(len(usable), size=len(usable))], rng)
            run(FROM_PILOT, first_prior(with_fit(study, from_pilot(study, another, n, rng))))
        on_progress(done, rounds)

    least, most = (end / MILLION for end in payment_range(study, n))
    results = {
        when: _round(study, when, each, max(most - least, 1 / MILLION)) for when, each in found.items()
    }
    failing = [results[when].verdict for when in (FIRST, LATER) if not results[when].truth_pays]
    return PilotAudit(
        study=study.name,
        currency=study.payment.currency,
        n=n,
        rounds=rounds,
        pilot_rows=len(rows),
        epsilon=mechanism_of(study).epsilon(n),
        payment_range=(least, most),
        liars=liars,
        mean_privacy_cost=mean_cost,
        first_round=results[FIRST],
        with_pilot_prior=results.get(FROM_PILOT),
        later_round=results[LATER],
        participation=float(-np.expm1(-results[FIRST].truthful_payment / mean_cost)),
        warnings=[*filter(None, [mechanism_of(study).caveat]), *failing],
    )


def _round(study: Study, when: str, runs: list[Losses], width: float) -> Round:
    payment, deviations = float(np.mean([run.truthful_payment for run in runs])), []
    for name in runs[0].by_strategy:
        loss = mean_of(np.array([run.by_strategy[name] for run in runs]))
        deviations.append(
            Deviation(name, loss, loss.times(1 / max(payment, 1 / MILLION)), loss.times(1 / width))
        )
    shares = {each.strategy: each.share_of_range.value for each in deviations}
    return Round(payment, deviations, truth_pays(shares), verdict(study, when, shares))
