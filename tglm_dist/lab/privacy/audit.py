"""Runs the whole mechanism many times on neighbouring tables, and tries to tell which one it was given."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.privacy.bounds import discriminant, lower_bound
from tglm_dist.lab.privacy.neighbours import worst_cases
from tglm_dist.lab.privacy.witness import Kind, Witness
from tglm_dist.lab.trials import generator
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.run import run_with
from tglm_dist.mechanism.source import BOTH, LocalSource
from tglm_dist.study.study import Study

MAX_AGENTS = 100_000
MIN_RUNS, MAX_RUNS = 20, 100_000
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Attack:
    neighbours: str
    sees: str
    epsilon_lower_bound: float
    hits: float
    false_alarms: float


@dataclass(frozen=True)
class PrivacyAudit:
    study: str
    n: int
    runs: int
    # What the study claims.
    epsilon: float
    delta: float
    # The largest of the attacks' bounds, which all hold together with this confidence.
    epsilon_lower_bound: float
    confidence: float
    # The most that this many runs could have shown.
    detectable_epsilon: float
    passed: bool
    attacks: list[Attack]
    # For newton: the budget, the most that a run really lost, and the noise as a multiple of what was due.
    rho: float | None
    rho_lost: float | None
    noise_ratio: float | None
    # The most that one sum moved, as a share of its sensitivity.
    sensitivity_used: float | None
    warnings: list[str]


def audit_privacy(
    study: Study,
    n: int = 2000,
    runs: int = 300,
    *,
    seed: int | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> PrivacyAudit:
    """`runs` is for each table. Without a seed, the noise comes from the samplers that a real round uses."""
    if not 2 <= n <= MAX_AGENTS:
        raise InputError(f"the audit takes 2 to {MAX_AGENTS:,} agents")
    if not MIN_RUNS <= runs <= MAX_RUNS:
        raise InputError(f"the audit takes {MIN_RUNS} to {MAX_RUNS:,} runs")
    rng = np.random.default_rng() if seed is None else generator(seed)
    newton, pairs = not mechanism_of(study).conditional, worst_cases(study, n, rng)
    epsilon, delta = mechanism_of(study).epsilon(n), study.privacy.delta if newton and study.privacy else 0.0
    risk = (1 - CONFIDENCE) / (len(pairs) * (2 if newton else 1))

    attacks, rho_lost, rho_charged, sensitivity_used = [], 0.0, 0.0, 0.0
    squares: dict[Kind, float] = defaultdict(float)
    counts: Counter[Kind] = Counter()
    for number, pair in enumerate(pairs):
        # The report that differs is in each group in turn.
        sources = [LocalSource(study, table, (np.arange(n) + number) % 2) for table in pair.tables]
        releases, evidence = [], []
        for run in range(runs):
            for truth in BOTH:
                witness = Witness(study, sources, truth, None if seed is None else int(rng.integers(2**62)))
                releases.append(_numbers(run_with(study, witness, witness)))
                evidence.append(witness.evidence)
                rho_lost = max(rho_lost, witness.rho_lost)
                rho_charged = max(rho_charged, *witness.rho_charged)
                sensitivity_used = max(sensitivity_used, witness.sensitivity_used)
                counts += witness.noise_counts
                for kind, total in witness.noise_squares.items():
                    squares[kind] += total
            on_progress(number * runs + run + 1, len(pairs) * runs)
        scores = {"the release": discriminant(np.array([releases[::2], releases[1::2]]))}
        if newton:
            scores["every noisy sum"] = np.array([evidence[::2], evidence[1::2]])
        for sees, score in scores.items():
            bound = lower_bound(score, delta, risk)
            attacks.append(Attack(pair.name, sees, bound.epsilon, bound.hits, bound.false_alarms))

    found, rho = max(attack.epsilon_lower_bound for attack in attacks), cost_of(study, n).rho
    noise_ratio = math.sqrt(sum(squares.values()) / counts.total()) if newton else None
    failures = []
    if found > epsilon:
        failures.append(
            f"An attack shows that epsilon is at least {found:.3g}, above the claimed {epsilon:.3g}."
        )
    if rho_lost > rho:
        failures.append(f"One report moved the sums by rho = {rho_lost:.3g}, above the budget of {rho:.3g}.")
    if rho_charged > rho * (1 + 1e-9):
        failures.append(
            f"The parts of a round are charged rho = {rho_charged:.3g} in all, above the budget of "
            f"{rho:.3g}. A real round would stop without a release."
        )
    # Six standard errors, so that sound noise fails about once in a billion audits.
    ratios = {kind: math.sqrt(squares[kind] / count) for kind, count in counts.items()}
    if low := [kind for kind, count in counts.items() if ratios[kind] < 1 - 6 / math.sqrt(2 * count)]:
        worst = min(low, key=ratios.__getitem__)
        failures.append(
            f"The noise is only {ratios[worst]:.3g} times what its charge calls for, in {worst[0]}."
        )
    if sensitivity_used > 1:
        failures.append(
            f"One report moved a sum by {sensitivity_used:.3g} times the sensitivity charged for."
        )
    detectable = lower_bound(np.array([np.zeros(runs), np.ones(runs)]), delta, risk).epsilon
    notes = [text] if (text := mechanism_of(study).caveat) else []
    if seed is not None:
        notes.append("The noise was seeded, so the samplers that a real round uses were not checked.")
    if detectable <= epsilon:
        notes.append(
            f"With {runs:,} runs, no attack can show more than epsilon = {detectable:.3g}; raise --runs."
        )
    return PrivacyAudit(
        study=study.name,
        n=n,
        runs=runs,
        epsilon=epsilon,
        delta=delta,
        epsilon_lower_bound=found,
        confidence=CONFIDENCE,
        detectable_epsilon=detectable,
        passed=not failures,
        attacks=attacks,
        rho=rho if newton else None,
        rho_lost=rho_lost if newton else None,
        noise_ratio=noise_ratio,
        sensitivity_used=sensitivity_used if newton else None,
        warnings=failures + notes,
    )


def _numbers(estimate: Estimate) -> list[float]:
    """What an attacker reads from a release."""
    fits = list(estimate.models.values()) or [estimate]
    parts = [*estimate.group_coefficients]
    values = []
    for fit in fits:
        parts += [fit.coefficients, fit.std_errors or {}]
        values += [fit.dispersion, fit.overdispersion, fit.tail_share, fit.answered]
        values += [len(fit.warnings), len(fit.unreliable)]
    for summary in estimate.summaries.values():
        counts = [*(summary.levels or {}).values(), *(summary.histogram or []), summary.declined]
        values += [summary.mean, summary.std_deviation, *(count.share for count in counts if count)]
    return [value for part in parts for value in part.values()] + [value or 0.0 for value in values]
