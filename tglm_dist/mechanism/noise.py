"""The one place that draws noise, and charges for it.

A report is in one group, so it pays only for the sums that cover that group. Each group therefore has its own
accounts, one for the whole report and one for its marked answers, and each guarantee is the larger of the two
groups'. Accounts are exact fractions, and are charged before anything is drawn.
"""

import math
import random
import threading
from fractions import Fraction
from functools import lru_cache

import numpy as np
from opendp.domains import atom_domain, vector_domain
from opendp.measurements import make_gaussian
from opendp.metrics import l2_distance
from opendp.mod import Measurement, enable_features

from tglm_dist.mechanism.accounting import Cost, cost_of
from tglm_dist.mechanism.estimate import Guarantee
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.source import BOTH
from tglm_dist.mechanism.statistics import GRID
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.terms import PARTS

enable_features("contrib")

# Shares that add up to the budget on paper can pass it in floating point. Noise is this much larger instead.
_MARGIN = 1e-12
# Groups and rounds can be fitted in threads, which share the accounts and OpenDP's samplers.
_ONE_AT_A_TIME = threading.Lock()


class OverspendError(RuntimeError):
    """An estimator asked for more than the round's budget. This is a bug, whatever the reports are."""


class Noise:
    """The budget of a release of n reports, which is its round's less any reserve.

    With `parts`, it is a follow-up's: that many millionths of its round's. A seed makes the noise
    repeatable, and so not private.
    """

    def __init__(self, study: Study, n: int, seed: int | None = None, parts: int | None = None) -> None:
        self._study, self._whole = study, cost_of(study, n)
        held = study.reserve.parts if study.reserve else 0
        if parts is not None and not 0 < parts <= held:
            raise OverspendError("a follow-up has no more than the reserve")
        self.budget = _part_of(self._whole, PARTS - held if parts is None else parts)
        self._rho_spent = [Fraction(0), Fraction(0)]
        self._marked_rho_spent = [Fraction(0), Fraction(0)]
        self._epsilon_spent = [Fraction(0), Fraction(0)]
        self.seed = seed
        # A stream for each set of groups, so that even seeded, one group's draws cannot shift the other's.
        self._streams: dict[tuple[int, ...], np.random.Generator] = {}
        self._random = random.SystemRandom() if seed is None else random.Random(seed)

    def gaussian(
        self,
        total: Floats,
        sensitivity: float,
        rho: float,
        groups: tuple[int, ...],
        marked: float | None = None,
    ) -> Floats:
        """`total` (k,) with ρ-zCDP noise. It is a sum over `groups`, in whole multiples of GRID.

        Replacing one report must move it by at most `sensitivity` in ℓ2 norm, and replacing only its
        marked answers by at most `marked`, which is the same unless it is given. The same noise then costs
        the marked answers ρ·(marked / sensitivity)².
        """
        with _ONE_AT_A_TIME:
            charge = self._charge(groups, rho, rho if marked is None else rho * (marked / sensitivity) ** 2)
        scale = gaussian_scale(sensitivity, rho) / GRID
        steps = np.rint(total / GRID).astype(np.int64)
        if self.seed is not None:
            if groups not in self._streams:
                self._streams[groups] = np.random.default_rng([self.seed, len(groups), *groups])
            drawn: Floats = np.rint(self._streams[groups].normal(0, scale, len(steps))) + steps
            return GRID * drawn
        with _ONE_AT_A_TIME:
            sampler = _sampler(scale)
            if sampler.map(sensitivity / GRID) > charge:  # type: ignore[no-untyped-call]
                raise OverspendError("OpenDP prices this noise above its charge")
            return GRID * np.array(sampler(steps), dtype=np.float64)

    def _charge(self, groups: tuple[int, ...], rho: float, marked_rho: float) -> Fraction:
        if marked_rho:
            _debit(self._marked_rho_spent, groups, marked_rho, self.budget.sensitive_rho)
        return _debit(self._rho_spent, groups, rho, self.budget.rho)

    def l2_laplace(
        self, vector: Floats, sensitivity: float, epsilon: float, groups: tuple[int, ...] = BOTH
    ) -> Floats:
        """`vector` (d,), a function of `groups`, plus noise v with density ∝ exp(−ε‖v‖ / sensitivity)."""
        _debit(self._epsilon_spent, groups, epsilon, self.budget.closed_form_epsilon)
        length = self._random.gammavariate(len(vector), 1.0) * sensitivity / epsilon * (1 + 2 * _MARGIN)
        direction = np.array([self._random.normalvariate() for _ in vector])
        noisy: Floats = vector + length * direction / math.hypot(*direction)
        return noisy

    def guarantee(self) -> Guarantee:
        """The whole round's, which covers its release and all its follow-ups together."""
        private = self.seed is None
        if mechanism_of(self._study).conditional:
            return Guarantee(
                kind="random joint DP, under the paper's assumptions"
                if private
                else "not private: seeded noise",
                epsilon=self.budget.closed_form_epsilon,
                delta=None,
                rho=None,
            )
        terms = self._study.privacy
        assert terms is not None
        return Guarantee(
            kind="joint DP" if private else "not private: seeded noise",
            epsilon=terms.epsilon,
            delta=terms.delta,
            rho=self._whole.rho,
            sensitive_epsilon=terms.sensitive_epsilon,
            sensitive_rho=self._whole.sensitive_rho if terms.sensitive_epsilon else None,
        )


def _part_of(whole: Cost, parts: int) -> Cost:
    """Of each budget. It is rounded down, so that a round's parts never add up to more than the whole."""
    if parts == PARTS:
        return whole
    rho, marked = (
        math.nextafter(float(Fraction(each) * parts / PARTS), 0) for each in (whole.rho, whole.sensitive_rho)
    )
    return Cost(rho, sensitive_rho=marked)


def gaussian_scale(sensitivity: float, rho: float) -> float:
    """The standard deviation of the noise that `Noise.gaussian` adds."""
    return sensitivity / math.sqrt(2 * rho) * (1 + _MARGIN)


@lru_cache(maxsize=64)
def _sampler(scale: float) -> Measurement:
    """OpenDP's exact discrete Gaussian, on the system's secure randomness."""
    return make_gaussian(vector_domain(atom_domain(T="i64")), l2_distance(T="f64"), scale)


def _debit(spent: list[Fraction], groups: tuple[int, ...], share: float, budget: float) -> Fraction:
    if not groups or not 0 < share < math.inf:
        raise ValueError("noise needs a group to charge, and a positive share of the budget")
    charge = Fraction(share * (1 - _MARGIN))
    if any(spent[group] + charge > budget for group in groups):
        raise OverspendError("the round's privacy budget is spent")
    for group in groups:
        spent[group] += charge
    return charge
