"""The premises of the privacy argument, checked on every sum that the audit saw."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from tglm_dist.lab.privacy.witness import Witness
from tglm_dist.mechanism.source import BOTH

# Room for the rounding of a sum of charges.
_TOLERANCE = 1e-9
# Standard errors by which noise may fall short, so that sound noise fails about once in a billion audits.
_SHORTFALL = 6


@dataclass
class Budget:
    """One of a round's budgets, with the most that any run did to it."""

    rho: float
    # Whether it is the marked answers', which is only for tables that differ in those alone.
    marked: bool
    charged: float = 0
    lost: float = 0
    # The most that a sum moved, as a share of the sensitivity charged for, and which sum that was.
    furthest: tuple[float, str] = (0, "")
    # A sum that moved, though this budget paid nothing for it.
    unpaid: str = ""

    def add(self, witness: Witness, covers_pair: bool) -> None:
        charged, lost = [0.0 for _ in BOTH], 0.0
        for each in witness.measurements:
            allowed = each.marked_sensitivity if self.marked else each.sensitivity
            for group in each.groups:
                charged[group] += each.rho_at(allowed)
            if covers_pair and each.moved:
                lost += each.rho_at(each.moved)
                if allowed:
                    self.furthest = max(self.furthest, (each.moved / allowed, each.statistic))
                else:
                    self.unpaid = each.statistic
        self.charged, self.lost = max(self.charged, *charged), max(self.lost, lost)

    def failures(self) -> Iterator[str]:
        who = "One report's marked answers" if self.marked else "One report"
        budget = f"the {'marked ' * self.marked}budget of {self.rho:.3g}"
        if self.unpaid:
            yield f"{who} moved {self.unpaid}, which was charged to the whole report's budget alone."
        if self.lost > self.rho:
            yield f"{who} moved the sums by rho = {self.lost:.3g}, above {budget}."
        if self.charged > self.rho * (1 + _TOLERANCE):
            yield (
                f"The parts of a round are charged rho = {self.charged:.3g} in all, above {budget}. "
                "A real round would stop without a release."
            )
        share, statistic = self.furthest
        if share > 1:
            yield f"{who} moved {statistic} by {share:.3g} times the sensitivity charged for."


class Draws:
    """The noise, for each kind of sum and set of groups: one kind's fault would vanish in a total."""

    def __init__(self) -> None:
        self._squares: dict[tuple[str, tuple[int, ...]], float] = defaultdict(float)
        self._counts: Counter[tuple[str, tuple[int, ...]]] = Counter()
        self._bare: set[str] = set()

    def add(self, witness: Witness) -> None:
        self._bare.update(witness.bare)
        for each in witness.measurements:
            self._squares[each.statistic, each.groups] += each.noise_squares
            self._counts[each.statistic, each.groups] += each.entries

    @property
    def ratio(self) -> float:
        """Its size, as a multiple of what its charges call for."""
        return math.sqrt(sum(self._squares.values()) / max(self._counts.total(), 1))

    def failures(self) -> Iterator[str]:
        if self._bare:
            yield f"The estimator read {', '.join(sorted(self._bare))} without noise."
        ratios = {kind: math.sqrt(self._squares[kind] / count) for kind, count in self._counts.items()}
        low = [kind for kind, n in self._counts.items() if ratios[kind] < 1 - _SHORTFALL / math.sqrt(2 * n)]
        if low:
            worst = min(low, key=ratios.__getitem__)
            yield f"The noise is only {ratios[worst]:.3g} times what its charge calls for, in {worst[0]}."
