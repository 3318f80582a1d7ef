"""The only way in which an estimator learns anything about the reports, and how two budgets are kept apart.

Every sum is charged to the whole report's budget. It is charged to the marked answers' budget too, unless it
is taken *blind*: over rows whose marked answers have been overwritten, so that they cannot change it.
"""

from dataclasses import dataclass

from tglm_dist.mechanism.noise import Noise, gaussian_scale
from tglm_dist.mechanism.source import Source
from tglm_dist.mechanism.statistics import Block, BoundedStatistic, Statistic
from tglm_dist.study.rows import Floats


@dataclass(frozen=True)
class Allowance:
    """ρ for the whole report, and the part of it that marked answers may change."""

    whole: float
    marked: float

    def __mul__(self, share: float) -> "Allowance":
        return Allowance(share * self.whole, share * self.marked)


@dataclass(frozen=True, eq=False)
class OfModel(Statistic):
    """A sum over the rows as one model sees them."""

    index: int
    statistic: Statistic
    blind: bool
    thinning: int = 1
    seed: int | None = None

    def over(self, block: Block) -> Floats:
        return self.statistic.over(block.thinned(self.thinning, self.seed).view(self.index, self.blind))


@dataclass(frozen=True)
class Reports:
    """Some groups' reports, as one of the study's models sees them."""

    source: Source
    noise: Noise
    groups: tuple[int, ...]
    model: int = 0

    @property
    def n(self) -> int:
        """With those who declined, so it is no secret. An empty group is measured too, as pure noise."""
        return max(sum(self.source.sizes[group] for group in self.groups), 1)


class Meter:
    """Noisy sums, from an allowance of ρ. Whoever holds one never sees an exact sum.

    A blind meter's ρ is the whole report's, and any other's is the marked answers'. A `lopsided` above 1 is
    for a model with no marked regressor. A marked answer then moves a sum by up to that many times less than
    a whole report does, and the whole report is charged up to its square times ρ.

    With a `thinning` above 1, a sum reads one row in that many and is scaled up. It is charged as usual.
    """

    def __init__(self, reports: Reports, rho: float, *, blind: bool, lopsided: float = 1.0) -> None:
        self._reports, self.blind, self.lopsided = reports, blind, lopsided
        self.allowance = self.left = rho
        self.thinning = 1

    def measure(self, statistic: BoundedStatistic, rho: float) -> tuple[Floats, float]:
        """The noisy sum, and the standard deviation of the noise in each entry."""
        self.left -= rho
        reports, whole, own = self._reports, statistic.sensitivity, self.sensitivity(statistic)
        exact = reports.source.total(
            OfModel(reports.model, statistic, self.blind, self.thinning, reports.noise.seed), reports.groups
        )
        charge = rho * (whole / own) ** 2
        noisy = reports.noise.gaussian(exact, whole, charge, reports.groups, 0.0 if self.blind else own)
        return self.thinning * noisy, self.thinning * gaussian_scale(whole, charge)

    def sensitivity(self, statistic: BoundedStatistic) -> float:
        """Between the neighbours that this meter's ρ is for."""
        whole = statistic.sensitivity
        return min(whole, max(statistic.response_sensitivity, whole / self.lopsided))

    def price(self, statistic: BoundedStatistic, noise: float, least: float, most: float) -> float:
        """The ρ that buys this noise in each entry, kept between two shares of the allowance."""
        rho = (self.thinning * self.sensitivity(statistic) / noise) ** 2 / 2
        return min(max(rho, least * self.allowance), most * self.allowance)
