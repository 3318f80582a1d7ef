"""The paper's two mechanisms, exactly as published. Other code reaches them through `mechanism_of`."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from tglm_dist.mechanism.estimate import Estimate, Guarantee
    from tglm_dist.mechanism.source import Source
    from tglm_dist.study.rows import Floats
    from tglm_dist.study.study import Study


class LaplaceNoise(Protocol):
    """What they use of `Noise`, which agents' clients must not load."""

    def l2_laplace(
        self, vector: "Floats", sensitivity: float, epsilon: float, groups: tuple[int, ...]
    ) -> "Floats": ...

    def guarantee(self) -> "Guarantee": ...


def estimate(study: "Study", source: "Source", noise: LaplaceNoise) -> "Estimate":
    # Imported late: the estimator builds on the priors, which ask `mechanism_of` for their shape.
    from tglm_dist.mechanism.closed_form import estimator

    return estimator.estimate(study, source, noise)
