"""An attacker who sees every noisy sum of a round, and knows both tables that it might have come from.

A release shows far less, but the guarantee is proved for all of it, and so this is the sharpest test.
"""

import math
from collections.abc import Sequence

import numpy as np

from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import Source
from tglm_dist.mechanism.statistics import Statistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


class Witness(Noise):
    """Stands between an estimator and both its source and its noise, and changes nothing."""

    def __init__(self, study: Study, sources: Sequence[Source], truth: int, seed: int | None) -> None:
        super().__init__(study, sum(sources[truth].sizes), seed)
        self._sources, self._truth = sources, truth
        self._totals: list[Floats] = []
        self.sizes = sources[truth].sizes
        # The log of the likelihood ratio for the second table, and the ρ that this pair really lost.
        self.evidence = self.rho_lost = 0.0
        # The noise that was added, in units of the standard deviation that its charge calls for.
        self.noise_squares, self.noise_count = 0.0, 0

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        self._totals = [source.total(statistic, groups) for source in self._sources]
        return self._totals[self._truth]

    def gaussian(self, total: Floats, sensitivity: float, rho: float, groups: tuple[int, ...]) -> Floats:
        noisy = super().gaussian(total, sensitivity, rho, groups)
        first, second = self._totals
        deviation = sensitivity / math.sqrt(2 * rho)
        shift = (second - first) / deviation
        self.evidence += float(shift @ (noisy - (first + second) / 2)) / deviation
        self.rho_lost += float(shift @ shift) / 2
        self.noise_squares += float(np.sum(((noisy - total) / deviation) ** 2))
        self.noise_count += len(total)
        return noisy
