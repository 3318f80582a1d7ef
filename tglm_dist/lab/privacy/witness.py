"""An attacker who sees every noisy sum of a round, and knows both tables that it might have come from.

A release shows far less, but the guarantee is proved for all of it, and so this is the sharpest test.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from tglm_dist.mechanism.model_source import OfModel
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import Source
from tglm_dist.mechanism.statistics import Statistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

Kind = tuple[str, tuple[int, ...]]


class Witness(Noise):
    """Stands between an estimator and both its source and its noise, and changes no sum."""

    def __init__(self, study: Study, sources: Sequence[Source], truth: int, seed: int | None) -> None:
        super().__init__(study, sum(sources[truth].sizes), seed)
        self._sources, self._truth = sources, truth
        self._totals: list[Floats] = []
        self.sizes = sources[truth].sizes
        # The log of the likelihood ratio for the second table, and the ρ that this pair really lost.
        self.evidence = self.rho_lost = 0.0
        # What each group was charged for.
        self.rho_charged = [0.0, 0.0]
        # The most that the pair moved any one sum, as a share of the sensitivity that was charged for.
        self.sensitivity_used = 0.0
        # For each kind of sum and set of groups: the squares of the noise, in units of the standard
        # deviation that its charge calls for, and their number. One kind's fault would vanish in a total.
        self.noise_squares: dict[Kind, float] = defaultdict(float)
        self.noise_counts: Counter[Kind] = Counter()
        self._statistic = ""

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        self._statistic = type(statistic.statistic if isinstance(statistic, OfModel) else statistic).__name__
        self._totals = [source.total(statistic, groups) for source in self._sources]
        return self._totals[self._truth]

    def _charge(self, groups: tuple[int, ...], rho: float) -> Fraction:
        """Keeps its own account, and refuses nothing, so that the audit can say how far over a round goes."""
        for group in groups:
            self.rho_charged[group] += rho
        return Fraction(rho)

    def gaussian(self, total: Floats, sensitivity: float, rho: float, groups: tuple[int, ...]) -> Floats:
        noisy = super().gaussian(total, sensitivity, rho, groups)
        first, second = self._totals
        deviation = sensitivity / math.sqrt(2 * rho)
        shift = (second - first) / deviation
        self.evidence += float(shift @ (noisy - (first + second) / 2)) / deviation
        self.rho_lost += float(shift @ shift) / 2
        self.sensitivity_used = max(self.sensitivity_used, math.hypot(*(second - first)) / sensitivity)
        self.noise_squares[self._statistic, groups] += float(np.sum(((noisy - total) / deviation) ** 2))
        self.noise_counts[self._statistic, groups] += len(total)
        return noisy
