"""Where an estimator gets its sums: from one process, or from a cluster's shards."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.statistics import Block, Statistic
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

BOTH = (0, 1)


class Source(Protocol):
    """A round's reports. Which block a report is in, and its place there, must not depend on its answers."""

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of reports in each group. They are not secret."""

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        """The statistic, summed over every block of these groups. It has no noise yet."""


class LocalSource:
    """Rows (n, columns) in this process, with each one's group, 0 or 1, in `groups` (n,)."""

    def __init__(self, study: Study, rows: Floats, groups: NDArray[Any]) -> None:
        self._blocks = [Block(study, np.asfortranarray(rows[groups == group])) for group in BOTH]
        self.sizes = len(self._blocks[0]), len(self._blocks[1])

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        first, *others = (self._blocks[group].total(statistic) for group in groups)
        return sum(others, start=first)
