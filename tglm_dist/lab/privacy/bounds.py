"""From an attacker's guesses to a lower bound on ε.

(ε, δ)-DP means that no test can say "second table" with chance above e^ε·(its false-alarm chance) + δ. The
test is chosen on one half of the runs, and its two chances are bounded on the other, by Clopper and Pearson.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from tglm_dist.study.rows import Floats

# Of a long release, the attacker weighs those numbers that differ most between the tables' first runs.
_MOST_NUMBERS = 200


@dataclass(frozen=True)
class Bound:
    epsilon: float
    # The shares of held-out runs in which the test fired: on the table that it looks for, and on the other.
    hits: float
    false_alarms: float


def lower_bound(scores: Floats, delta: float, risk: float) -> Bound:
    """scores: (2, runs), by table. The bound is above the true ε with chance `risk` at most."""
    training, held_out = np.array_split(scores, 2, axis=1)
    # A test looks for the second table in high scores, or for the first in low ones.
    tests = [(training, held_out), (-training[::-1], -held_out[::-1])]

    def best(seen: Floats) -> tuple[float, float]:
        values = np.unique(seen)
        cuts = np.append((values[1:] + values[:-1]) / 2, values[-1])
        fired = seen.shape[1] - np.array(
            [np.searchsorted(np.sort(side), cuts, side="right") for side in seen]
        )
        found = _epsilons(fired, seen.shape[1], delta, risk)
        return float(found.max()), float(cuts[found.argmax()])

    (_, cut), unseen = max(((best(seen), unseen) for seen, unseen in tests), key=lambda test: test[0])
    fired, runs = (unseen > cut).sum(axis=1), unseen.shape[1]
    epsilon = max(float(_epsilons(fired, runs, delta, risk)), 0.0)
    return Bound(epsilon, float(fired[1] / runs), float(fired[0] / runs))


def discriminant(releases: Floats) -> Floats:
    """Scores (2, runs) for releases (2, runs, k), along the direction that parts the first runs."""
    training = np.array_split(releases, 2, axis=1)[0]
    centre = np.median(training, axis=(0, 1))
    spread = np.abs(training - centre).mean(axis=(0, 1))
    # Clipped, so that a few wild releases do not choose the direction.
    scaled = np.clip((releases - centre) / np.where(spread > 0, spread, 1.0), -5, 5)
    gaps = np.diff(scaled[:, : training.shape[1]].mean(axis=1), axis=0)[0]
    scaled = scaled[..., np.argsort(-np.abs(gaps))[:_MOST_NUMBERS]]
    first, second = scaled[:, : training.shape[1]]
    within = np.cov(first.T) + np.cov(second.T) + 0.05 * np.eye(scaled.shape[2])
    scores: Floats = scaled @ np.linalg.solve(within, second.mean(axis=0) - first.mean(axis=0))
    return scores


def _epsilons(fired: NDArray[np.int64], runs: int, delta: float, risk: float) -> Floats:
    false_alarms, hits = fired
    least_hits = np.where(hits > 0, betaincinv(np.maximum(hits, 1), runs - hits + 1, risk / 2), 0.0)
    quiet = runs - false_alarms
    most_alarms = np.where(quiet > 0, betaincinv(false_alarms + 1, np.maximum(quiet, 1), 1 - risk / 2), 1.0)
    epsilons: Floats = np.log(np.maximum(least_hits - delta, 1e-300) / most_alarms)
    return epsilons
