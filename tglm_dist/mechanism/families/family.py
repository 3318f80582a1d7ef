"""What the estimators need to know about a GLM family with its canonical link."""

from abc import ABC, abstractmethod

from tglm_dist.study.rows import Floats


class Family(ABC):
    """y has density ∝ exp((yη − A(η)) / dispersion), where η = ⟨x, θ⟩. Methods work element by element."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """A′(η). Finite for every finite η."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """The inverse of `mean`, inside its range."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """A″(η) at the η with this mean: the slope of `mean`, and y's variance at dispersion 1."""
