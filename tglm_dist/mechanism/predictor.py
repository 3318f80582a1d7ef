"""The two predictions that a payment compares: p, the other group's, and q, the agent's own."""

from abc import ABC, abstractmethod

from tglm_dist.study.rows import Floats

# The log of each agent's exposure, (m,).
Offset = Floats | float


class Predictor(ABC):
    """Predictions at clamped features x (m, d), in a round with n reports. Results are (m,)."""

    @abstractmethod
    def peer(self, x: Floats, theta: Floats, offset: Offset = 0.0) -> Floats:
        """p, from a group's coefficients (d,). Many at once, (d, k), give (k, m)."""

    @abstractmethod
    def own(self, x: Floats, y: Floats, offset: Offset = 0.0) -> Floats:
        """q, from the prior and the agent's own answer."""

    def both(self, x: Floats, y: Floats, theta: Floats, offset: Offset = 0.0) -> tuple[Floats, Floats]:
        return self.peer(x, theta, offset), self.own(x, y, offset)
