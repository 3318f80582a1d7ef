"""The only way in which the estimator learns anything about the reports."""

from tglm_dist.mechanism.noise import Noise, gaussian_scale
from tglm_dist.mechanism.source import Source
from tglm_dist.mechanism.statistics import BoundedStatistic
from tglm_dist.study.rows import Floats


class Meter:
    """Noisy sums over some groups, from an allowance of ρ. Whoever holds one never sees an exact sum."""

    def __init__(self, source: Source, noise: Noise, groups: tuple[int, ...], rho: float) -> None:
        self._source, self._noise, self._groups = source, noise, groups
        self.left = rho
        # An empty group is measured like any other, and gives pure noise.
        self.n = max(sum(source.sizes[group] for group in groups), 1)

    def measure(self, statistic: BoundedStatistic, rho: float) -> tuple[Floats, float]:
        """The noisy sum, and the standard deviation of the noise in each entry."""
        self.left -= rho
        exact = self._source.total(statistic, self._groups)
        noisy = self._noise.gaussian(exact, statistic.sensitivity, rho, self._groups)
        return noisy, gaussian_scale(statistic.sensitivity, rho)


def price(entries: float, noise: float) -> float:
    """The ρ that buys this many counts of rows, each with noise of this standard deviation."""
    return entries / (2 * noise**2)
