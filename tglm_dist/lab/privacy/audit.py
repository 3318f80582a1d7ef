"""Runs the whole mechanism many times on neighbouring tables, and tries to tell which one it was given."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.privacy.bounds import discriminant, lower_bound
from tglm_dist.lab.privacy.neighbours import worst_cases
from tglm_dist.lab.privacy.tally import Budget, Draws
from tglm_dist.lab.privacy.witness import Witness
from tglm_dist.lab.trials import generator
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.run import run_with
from tglm_dist.mechanism.source import BOTH, LocalSource
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.terms import PARTS

MAX_AGENTS = 100_000
MIN_RUNS, MAX_RUNS = 20, 100_000
CONFIDENCE = 0.95
# Keys of a release that mostly repeat others, and would only dilute a test that is learnt from few runs.
_REDUNDANT = {"covariance", "intervals", "interval", "count"}

Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Attack:
    neighbours: str
    sees: str
    epsilon_lower_bound: float
    hits: float
    false_alarms: float
    # Whether the neighbours differ in marked answers alone, so that it also tests `sensitive_epsilon`.
    marked_only: bool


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
    # For newton: the release's budget, the most that a run lost, and the noise as a multiple of what was due.
    rho: float | None
    rho_lost: float | None
    noise_ratio: float | None
    # The most that one sum moved, as a share of its sensitivity.
    sensitivity_used: float | None
    # With two budgets: the same for the marked answers, from the neighbours that differ in those alone.
    sensitive_epsilon: float | None
    sensitive_epsilon_lower_bound: float | None
    sensitive_rho: float | None
    sensitive_rho_lost: float | None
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
        raise InputError(f"the audit takes 2 to {MAX_AGENTS:,} respondents")
    if not MIN_RUNS <= runs <= MAX_RUNS:
        raise InputError(f"the audit takes {MIN_RUNS} to {MAX_RUNS:,} runs")
    rng = np.random.default_rng() if seed is None else generator(seed)
    mechanism, cost, pairs = mechanism_of(study), cost_of(study, n), worst_cases(study, n, rng)
    terms = None if mechanism.conditional else study.privacy
    epsilon, delta = mechanism.epsilon(n), terms.delta if terms else 0.0
    sensitive_epsilon = terms.sensitive_epsilon if terms else None
    risk = (1 - CONFIDENCE) / (len(pairs) * (2 if terms else 1))

    attacks, draws = [], Draws()
    # Follow-ups can spend all of a reserve, so the release is held to the rest.
    part = 1 - (study.reserve.parts / PARTS if study.reserve else 0)
    whole, marked = Budget(part * cost.rho, marked=False), Budget(part * cost.sensitive_rho, marked=True)
    for number, pair in enumerate(pairs):
        # The report that differs is in each group in turn.
        sources = [LocalSource(study, table, (np.arange(n) + number) % 2) for table in pair.tables]
        releases, evidence = [], []
        for run in range(runs):
            for truth in BOTH:
                witness = Witness(study, sources, truth, None if seed is None else int(rng.integers(2**62)))
                releases.append(dict(_numbers(run_with(study, witness, witness).model_dump())))
                evidence.append(sum(each.evidence for each in witness.measurements))
                draws.add(witness)
                whole.add(witness, covers_pair=True)
                marked.add(witness, covers_pair=pair.marked_only)
            on_progress(number * runs + run + 1, len(pairs) * runs)
        scores = {"the release": discriminant(_by_table(releases))}
        if terms:
            scores["every noisy sum"] = np.array([evidence[::2], evidence[1::2]])
        for sees, score in scores.items():
            bound = lower_bound(score, delta, risk)
            attacks.append(
                Attack(pair.name, sees, bound.epsilon, bound.hits, bound.false_alarms, pair.marked_only)
            )

    found = max(attack.epsilon_lower_bound for attack in attacks)
    found_marked = max((each.epsilon_lower_bound for each in attacks if each.marked_only), default=None)
    failures = [*_refuted("epsilon", found, epsilon)]
    if terms:
        failures += [*whole.failures(), *draws.failures()]
    if sensitive_epsilon:
        failures += [*_refuted("sensitive_epsilon", found_marked or 0, sensitive_epsilon), *marked.failures()]
    detectable = lower_bound(np.array([np.zeros(runs), np.ones(runs)]), delta, risk).epsilon
    notes = [text] if (text := mechanism.caveat) else []
    if seed is not None:
        notes.append("The noise was seeded, so the samplers that a real round uses were not checked.")
    if detectable <= epsilon:
        notes.append(
            f"With {runs:,} runs, no attack can show more than epsilon = {detectable:.3g}; raise --runs."
            + " The checks of each sum do not need many runs." * bool(terms)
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
        rho=whole.rho if terms else None,
        rho_lost=whole.lost if terms else None,
        noise_ratio=draws.ratio if terms else None,
        sensitivity_used=max(whole.furthest, marked.furthest)[0] if terms else None,
        sensitive_epsilon=sensitive_epsilon,
        sensitive_epsilon_lower_bound=found_marked,
        sensitive_rho=marked.rho if sensitive_epsilon else None,
        sensitive_rho_lost=marked.lost if sensitive_epsilon else None,
        warnings=failures + notes,
    )


def _refuted(name: str, found: float, claimed: float) -> Iterator[str]:
    if found > claimed:
        yield f"An attack shows that {name} is at least {found:.3g}, above the claimed {claimed:.3g}."


def _numbers(part: object, path: Path = ()) -> Iterator[tuple[Path, float]]:
    """What an attacker reads from a release: every number, and whether each text is there."""
    if isinstance(part, dict | list | tuple):
        for key, value in part.items() if isinstance(part, dict) else enumerate(part):
            if key not in _REDUNDANT:
                yield from _numbers(value, (*path, key))
    elif part is not None:
        yield path, float(part) if isinstance(part, int | float) else 1.0


def _by_table(releases: list[dict[Path, float]]) -> Floats:
    """(2, runs, k), from releases of each table in turn. What a release lacks, such as a cut, is 0."""
    paths = list(dict.fromkeys(path for release in releases for path in release))
    numbers = np.array([[release.get(path, 0.0) for path in paths] for release in releases])
    return np.array([numbers[::2], numbers[1::2]])
