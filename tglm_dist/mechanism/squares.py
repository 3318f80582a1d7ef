"""Sandwich errors for weighted shares and means, from noisy tallies of the squared weights.

Each is given as an *effect*: the sampling variance, over that of as many unweighted people as the weights add
up to. Where noise hides the squares, it falls back on Kish's, which is right if weights and answers are
unrelated. Weights here have a mean of 1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tglm_dist.mechanism.weights import Weighting
from tglm_dist.study.rows import Floats


@dataclass(frozen=True, eq=False)
class Squares:
    """Some tallies again, with each weight squared."""

    sums: Floats
    # In each of them.
    noise: float
    weighting: Weighting

    @property
    def total_noise(self) -> float:
        """In the total weight, as a share of it."""
        return self.weighting.noise / self.weighting.mean

    def part(self, start: int, size: int) -> "Squares":
        return replace(self, sums=self.sums[start : start + size])

    def of_shares(self, counts: Floats) -> Floats:
        """For each count's share p of them all. The sandwich is Σw²(y − p)² / (Σw)², for y of 0 or 1."""
        k, total, squared = len(counts), float(counts.sum()), float(self.sums.sum())
        usual = self._ratio(squared, self.noise * math.sqrt(k), total, self.weighting.effect)
        effects = []
        for count, own in zip(counts.tolist(), self.sums.tolist(), strict=True):
            share = min(max(count / total, 0), 1)
            inside = self._ratio(own, self.noise, count, usual)
            outside = self._ratio(squared - own, self.noise * math.sqrt(k - 1), total - count, usual)
            effects.append((1 - share) * inside + share * outside)
        return np.array(effects)

    def of_mean(self, moments: Floats, reading: Floats) -> float:
        """`moments` are the weighted sums of 1, u and u². `reading`, (3, size), finds them in `sums`."""
        count, first, _ = moments.tolist()
        mean = min(max(first / max(count, 1), -1), 1)
        centring = np.array([mean**2, -2 * mean, 1])
        usual = self._read(reading[0], count, self.weighting.effect)
        return self._read(centring @ reading, float(centring @ moments), usual)

    def _read(self, reading: Floats, plain: float, expected: float) -> float:
        noise = self.noise * float(np.linalg.norm(reading))
        return self._ratio(float(reading @ self.sums), noise, plain, expected)

    def _ratio(self, squared: float, noise: float, plain: float, expected: float) -> float:
        """A sum with squared weights over the same with plain ones, drawn towards what was expected."""
        if plain <= 0:
            return expected
        doubt = (self.weighting.unlike * expected * plain) ** 2
        gain = doubt / (doubt + noise**2)
        # Noise must not narrow an interval by more than it can be trusted to.
        error = math.sqrt(gain) * noise / plain
        ratio = max(expected + gain * (squared / plain - expected), min(error, expected), 0.0)
        return min(ratio, 1 / self.weighting.mean)
