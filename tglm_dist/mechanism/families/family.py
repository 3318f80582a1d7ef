"""What estimators and payments need to know about a GLM family with its canonical link."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator

from tglm_dist.study.rows import Floats


class Family(ABC):
    """y has density ∝ exp((yη − A(η)) / dispersion), where η = ⟨x, θ⟩. Methods work element by element."""

    # A prior on η wider than this spans several bends of the link, and its integrals need more nodes.
    bend = 2.37
    # Whether a normal prior on η gives a normal posterior.
    conjugate = False
    # Whether responses are whole numbers.
    discrete = True
    # Whether y's variance is a parameter of its own. If not, the dispersion is 1.
    free_dispersion = False
    # How far real answers' variance strays from the family's, from one kind of row to another, as a share.
    misfit = 0.4
    # How wrong the link may be: the size of the coefficient that η² would have, in units of y's spread if
    # the link is straight.
    wrong_link = 0.3
    # The most that an error of noise is taken to raise the curvature by, as a share.
    steepest = 0.6
    # A prior's, until a fit has measured it. Mild, since it also forgives a careless answer.
    guessed_tail_share = 0.0

    # For people: its name in a sentence, and what e^θ is called, if it means anything.
    title: str
    ratio: str | None = None
    # What a coefficient is a difference in, and what e^θ multiplies. `name` is the response's.
    quantity: str
    multiplied: str | None = None
    # The unit of η.
    unit: str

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

    def fitted_mean(self, eta: Floats, low: float, high: float) -> Floats:
        """The mean that a plain fit takes its residuals from, kept where y still has a variance."""
        return self.mean(np.clip(eta, *self.link_bounds(low, high)))

    def published_spread(self, dispersion: float, tail_share: float) -> dict[str, float]:
        """The keys of a `Regression` that describe its errors, from Pearson's dispersion."""
        return {}

    def believed_dispersion(self, released: float | None, sd: float | None, low: float, high: float) -> float:
        """A prior's, from a fit's if there is one, the study's `residual_sd` and the response's bounds."""
        return 1.0

    def believed_overdispersion(self, released: float | None, high: float) -> float:
        """A prior's, from a fit's if there is one and the largest response."""
        return 1.0

    def believed_tail_share(self, released: float | None) -> float:
        return self.guessed_tail_share if released is None else min(max(released, 0.0), 1.0)
