"""What the planner and the incentive audit share: rounds run in one process, and agents' privacy costs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import expected_payments, payment_range
from tglm_dist.mechanism.prior import Prior, as_vector, first_prior
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.money import MILLION
from tglm_dist.study.rows import Floats, complete, design
from tglm_dist.study.study import Study
from tglm_dist.study.terms import MAX_MONEY

# Agents over whom a model's error is averaged.
_SAMPLE = 20_000


@dataclass(frozen=True)
class Trial:
    """The study's real mechanism on these rows, with seeded noise. Nothing here is private."""

    study: Study
    rows: Floats
    groups: NDArray[np.int64]
    estimate: Estimate

    @classmethod
    def run(cls, study: Study, rows: Floats, seed: int, prior: Prior | None = None) -> "Trial":
        """`prior` is the round's, and by default a first round's."""
        rng = np.random.default_rng(seed)
        noise_seed = int(rng.integers(2**62))
        groups = rng.integers(2, size=len(rows))
        source = LocalSource(study, rows, groups)
        return cls(
            study, rows, groups, run_mechanism(study, source, noise_seed, prior=prior or first_prior(study))
        )

    def pay(self, prior: Prior, rows: Floats) -> Floats:
        """What each of the first m agents expects, in the currency, if it alone reports its row of `rows`."""
        truths = self.rows[: len(rows), self.study.paid.response.at]
        return expected_payments(self.study, prior, self.estimate, self.groups[: len(rows)], rows, truths)

    def errors(self, theta: Floats) -> Floats:
        """The release less the true coefficients. (d,)."""
        return as_vector(self.study.paid, self.estimate.coefficients) - theta

    def prediction_error(self, theta: Floats) -> float:
        """The root mean square, over agents, of the error in the linear predictor."""
        x, _ = design(self.study.paid, complete(self.study.paid, self.rows)[:_SAMPLE])
        return float(np.sqrt(np.mean((x @ self.errors(theta)) ** 2)))


def cost_scale(study: Study, given: float | None) -> float:
    """The mean of agents' cost coefficients, 1/λ, in the currency: their mean privacy cost at ε = 1."""
    if given is not None:
        if not 1e-6 <= given <= MAX_MONEY:
            raise InputError(f"the privacy cost must be an amount from 0.000001 to {MAX_MONEY:,}")
        return given
    if schedule := mechanism_of(study).schedule:
        return schedule.mean_cost
    return payment_range(study)[1] / MILLION / 10


def cost_factor(study: Study, n: int) -> float:
    """F: an agent's privacy cost is its coefficient times this. ε², unless a corollary has its own."""
    mechanism = mechanism_of(study)
    return mechanism.schedule.at(n).cost_factor if mechanism.schedule else mechanism.epsilon(n) ** 2


def predictor_unit(study: Study) -> str:
    return family_of(study.paid).unit.format(name=study.paid.response.name)


def generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError("the seed must be 0 or more")
    return np.random.default_rng(seed)
