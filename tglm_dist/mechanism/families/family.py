"""What estimators and payments need to know about a GLM family with its canonical link."""

from abc import ABC, abstractmethod

from numpy.random import Generator

from tglm_dist.study.rows import Floats


class Family(ABC):
    """y has density ∝ exp((yη − A(η)) / dispersion), where η = ⟨x, θ⟩. Methods work element by element."""

    # A prior on η wider than this spans several bends of the link, and its integrals need more nodes.
    bend = 2.37

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """A′(η). Finite for every finite η."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """The inverse of `mean`, inside its range."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """A″(η) at the η with this mean: the slope of `mean`, and y's variance at dispersion 1."""

    @abstractmethod
    def protected_residual(self, mean: Floats) -> Floats:
        """The |y − mean| up to which clipping treats all responses alike: cutting these would bias a fit."""

    @abstractmethod
    def cumulant_gain(self, eta: Floats, step: Floats) -> Floats:
        """A(η + step) − A(η), without the cancellation of subtracting two large numbers."""

    @abstractmethod
    def posterior_peak(self, y: Floats, centre: Floats, variance: Floats) -> Floats:
        """Where η's posterior density is at least half its highest, for a normal prior and dispersion 1."""

    @abstractmethod
    def draw(self, eta: Floats, dispersion: float, rng: Generator) -> Floats:
        """Synthetic responses."""

    @abstractmethod
    def link_bounds(self, low: float, high: float) -> tuple[float, float]:
        """The finite range of η that payments tell apart, for a response with these bounds."""

    @abstractmethod
    def plausible(self, low: float, high: float) -> tuple[float, float]:
        """The range in which η is likely to lie, knowing only the response's bounds."""
