"""An attacker who sees every noisy sum of a round, and knows both tables that it might have come from.

A release shows far less, but the guarantee is proved for all of it, and so this is the sharpest test.
"""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from tglm_dist.mechanism.meter import OfModel
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import Source
from tglm_dist.mechanism.statistics import Statistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Measurement:
    """One noisy sum: what the estimator claimed for it, and what the pair of tables did to it."""

    statistic: str
    groups: tuple[int, ...]
    rho: float
    sensitivity: float
    # The same between tables that differ in marked answers alone.
    marked_sensitivity: float
    # The ℓ2 distance between the two tables' sums.
    moved: float
    # The log of its likelihood ratio for the second table.
    evidence: float
    # The noise's sum of squares, in units of the variance that the charge calls for, and its length.
    noise_squares: float
    entries: int

    def rho_at(self, distance: float) -> float:
        """What its noise loses, as ρ, between two sums this far apart."""
        return self.rho * (distance / self.sensitivity) ** 2


class Witness(Noise):
    """Stands between an estimator and both its source and its noise, and changes no sum."""

    def __init__(self, study: Study, sources: Sequence[Source], truth: int, seed: int | None) -> None:
        super().__init__(study, sum(sources[truth].sizes), seed)
        self._sources, self._truth = sources, truth
        self._thinning_seed = secrets.randbits(62) if seed is None else seed
        self._totals: list[Floats] = []
        self._groups: tuple[int, ...] = ()
        self.sizes = sources[truth].sizes
        self.measurements: list[Measurement] = []
        # The sums that were read and did not, just as they were, get noise.
        self.bare: list[str] = []

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        # A sum can come wrapped, with the model that it is for.
        self.bare.append(type(getattr(statistic, "statistic", statistic)).__name__)
        if isinstance(statistic, OfModel):
            # Or the two tables would be thinned to different rows, and seem to differ in many.
            statistic = replace(statistic, seed=self._thinning_seed)
        self._totals = [source.total(statistic, groups) for source in self._sources]
        self._groups = groups
        return self._totals[self._truth].copy()

    def _charge(self, groups: tuple[int, ...], rho: float, *_: float) -> Fraction:
        """Refuses nothing, so that the audit can say how far over a round goes."""
        return Fraction(rho)

    def gaussian(
        self,
        total: Floats,
        sensitivity: float,
        rho: float,
        groups: tuple[int, ...],
        marked: float | None = None,
    ) -> Floats:
        noisy = super().gaussian(total, sensitivity, rho, groups)
        if not self.bare or groups != self._groups or not np.array_equal(total, self._totals[self._truth]):
            return noisy
        first, second = self._totals
        deviation = sensitivity / math.sqrt(2 * rho)
        measurement = Measurement(
            statistic=self.bare.pop(),
            groups=groups,
            rho=rho,
            sensitivity=sensitivity,
            marked_sensitivity=sensitivity if marked is None else marked,
            moved=float(np.linalg.norm(second - first)),
            evidence=float((second - first) @ (noisy - (first + second) / 2)) / deviation**2,
            noise_squares=float(np.sum(((noisy - total) / deviation) ** 2)),
            entries=len(total),
        )
        self.measurements.append(measurement)
        return noisy
