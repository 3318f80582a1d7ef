"""Rounds in worlds drawn from the prior, with agents who play the paper's threshold strategy."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.incentives.deviations import BEST_RESPONSE, Measured, Outcome, Probes
from tglm_dist.lab.populations import MAX_VALUES, draw_coefficients, draw_population
from tglm_dist.lab.strategies import all_playing
from tglm_dist.lab.trials import Trial, cost_factor, cost_scale, generator
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.mechanism.prior import Prior, as_named, as_vector, first_prior, next_prior
from tglm_dist.study.money import MILLION
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

MAX_AGENTS = 1_000_000
MIN_ROUNDS, MAX_ROUNDS = 10, 1000
DEFAULT_LIARS = 0.001
LIAR_SHARES = (0.0, 0.01, 0.05, 0.1, 0.25)


@dataclass(frozen=True)
class Deviation:
    strategy: str
    # What it loses against the truth, on average over agents: in the currency, and as a share of the payment.
    loss: Measured
    share_of_payment: Measured


@dataclass(frozen=True)
class Equilibrium:
    """Gains are shares of the payment range."""

    truthful_payment: float
    # The best response's gain: on average over agents, and for the one that gains most (the paper's η).
    best_gain: Measured
    eta: Measured
    deviations: list[Deviation]


@dataclass(frozen=True)
class WithLiars:
    share: float
    # The root mean square error of an agent's linear predictor.
    model_error: Measured
    best_gain: Measured


@dataclass(frozen=True)
class IncentiveAudit:
    """Money is in the study's currency."""

    study: str
    currency: str
    n: int
    rounds: int
    epsilon: float
    payment_range: tuple[float, float]
    liars: float
    mean_privacy_cost: float
    first_round: Equilibrium
    later_round: Equilibrium
    # The share of agents whose payment was at least their privacy cost, and what a round paid in all.
    participation: Measured
    budget: Measured
    worst_case_budget: float
    with_liars: list[WithLiars]
    warnings: list[str]


@dataclass(frozen=True)
class Played:
    """One entry, or one last index, for each round."""

    thetas: Floats  # (d, rounds)
    references: Floats  # (2, d, rounds)
    model_errors: Floats
    participation: Floats
    budgets: Floats


@dataclass(frozen=True)
class Game:
    study: Study
    n: int
    mean_cost: float
    seed: int
    on_round: Callable[[], None] = lambda: None

    def play(self, prior: Prior, truth: Prior, liars: float, rounds: int) -> Played:
        """Agents whose cost is above a threshold, a share `liars` of them, answer at random.

        Every call meets the same worlds and noise, so calls differ only by their arguments.
        """
        study, results = self.study, []
        threshold = -self.mean_cost * math.log(liars) if liars else math.inf
        for index in range(rounds):
            rng = np.random.default_rng([self.seed, index])
            theta = draw_coefficients(study, truth, rng, 1)[:, 0]
            rows = draw_population(study, self.n, rng, as_named(study.paid, theta), truth.dispersion).rows
            costs = rng.exponential(self.mean_cost, self.n)
            reported = np.where((costs > threshold)[:, None], all_playing(study, rows, "random", rng), rows)
            trial = Trial.run(study, reported, int(rng.integers(2**62)), prior)
            paid = replace(trial, rows=rows).pay(prior, reported)
            references = [as_vector(study.paid, group) for group in trial.estimate.group_coefficients]
            results.append(
                (theta, references, trial.prediction_error(theta), np.mean(paid >= costs), paid.sum())
            )
            self.on_round()
        return Played(*(np.stack(column, axis=-1) for column in zip(*results, strict=True)))


def audit_incentives(
    study: Study,
    n: int = 10_000,
    rounds: int = 200,
    *,
    liars: float | None = None,
    privacy_cost: float | None = None,
    seed: int = 0,
    liar_shares: Sequence[float] = LIAR_SHARES,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> IncentiveAudit:
    check_size(study, n, rounds)
    liars = checked_liars(study, n, liars)
    rng, shares = generator(seed), sorted({liars, *liar_shares})
    few = max(rounds // 5, MIN_ROUNDS)
    counts = {share: rounds if share == liars else few for share in shares}
    done, total = itertools.count(1), sum(counts.values()) + rounds
    mean_cost = cost_scale(study, privacy_cost) * cost_factor(study, n)
    game = Game(study, n, mean_cost, seed, lambda: on_progress(next(done), total))
    least, most = (end / MILLION for end in payment_range(study, n))
    width = max(most - least, 1 / MILLION)

    prior = first_prior(study)
    probes = Probes(study, prior, prior, n, rng)
    played = {share: game.play(prior, prior, share, count) for share, count in counts.items()}
    first = {
        share: equilibrium(probes.outcome(games.thetas, games.references, rng), width)
        for share, games in played.items()
    }

    prior = next_prior(study, Trial.run(study, draw_population(study, n, rng).rows, seed).estimate)
    later = game.play(prior, prior, liars, rounds)
    outcome = Probes(study, prior, prior, n, rng).outcome(later.thetas, later.references, rng)
    later_round = equilibrium(outcome, width)

    return IncentiveAudit(
        study=study.name,
        currency=study.payment.currency,
        n=n,
        rounds=rounds,
        epsilon=mechanism_of(study).epsilon(n),
        payment_range=(least, most),
        liars=liars,
        mean_privacy_cost=mean_cost,
        first_round=first[liars],
        later_round=later_round,
        participation=mean_of(played[liars].participation).within(0.0, 1.0),
        budget=mean_of(played[liars].budgets).within(0.0),
        worst_case_budget=n * most,
        with_liars=[
            WithLiars(share, mean_of(played[share].model_errors[:few]).within(0.0), first[share].best_gain)
            for share in shares
        ],
        warnings=_warnings(study, first[liars], later_round, most - least),
    )


def check_size(study: Study, n: int, rounds: int) -> None:
    if not study.scored:
        pays = "pays everyone the same" if study.pays else "pays nothing"
        raise InputError(
            f"'{study.name}' {pays}, so no answer earns more than another, and there is nothing to audit; "
            "to reward true answers, set a max above min under [payment]"
        )
    most = min(MAX_AGENTS, MAX_VALUES // len(study.questions))
    if not 2 <= n <= most:
        raise InputError(f"the audit takes 2 to {most:,} respondents")
    if not MIN_ROUNDS <= rounds <= MAX_ROUNDS:
        raise InputError(f"the audit takes {MIN_ROUNDS} to {MAX_ROUNDS:,} rounds")


def checked_liars(study: Study, n: int, liars: float | None) -> float:
    if liars is None:
        schedule = mechanism_of(study).schedule
        liars = schedule.at(n).alpha if schedule else DEFAULT_LIARS
    if not 0 <= liars <= 1:
        raise InputError("the share of liars must be from 0 to 1, such as 0.01")
    return liars


def equilibrium(outcome: Outcome, width: float) -> Equilibrium:
    best = outcome.losses[BEST_RESPONSE]
    payment = max(outcome.truthful_payment, 1 / MILLION)
    return Equilibrium(
        truthful_payment=outcome.truthful_payment,
        best_gain=Measured(abs(best.value), abs(best.high), abs(best.low)).times(1 / width),
        eta=outcome.largest_gain.times(1 / width),
        deviations=[Deviation(name, loss, loss.times(1 / payment)) for name, loss in outcome.losses.items()],
    )


def mean_of(values: Floats) -> Measured:
    from scipy.special import stdtrit

    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
    return Measured(mean, mean - margin, mean + margin)


def _warnings(study: Study, first: Equilibrium, later: Equilibrium, width: float) -> list[str]:
    warnings = [text] if (text := mechanism_of(study).caveat) else []
    if width < 100 / MILLION:
        warnings.append(
            "Payments span under 100 millionths, so rounding will blur the incentives shown here."
        )
    for name, found in (("the first round", first), ("a later round", later)):
        if found.best_gain.value > 0.001:
            warnings.append(
                f"In {name}, the best response gains more than 0.1% of the payment range. More respondents, "
                "a larger epsilon or fewer coefficients make the other group's estimate a better reference."
            )
        if next(d.loss for d in found.deviations if d.strategy == "random").low <= 0:
            warnings.append(
                f"In {name}, a random answer is not shown to lose anything. Where the result is easy to "
                "foresee, only [checks] can make it lose."
            )
    return warnings
