"""Sums over rows: the only thing that leaves a shard."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from tglm_dist.study.rows import Floats, design
from tglm_dist.study.study import Study

# Rows summed at a time. It keeps temporaries in cache, and bounds the rounding error of a sum.
CHUNK = 8192

T = TypeVar("T")


class Statistic(ABC):
    """A sum with one term per row. Subclasses are small frozen dataclasses, because they travel to shards."""

    @abstractmethod
    def over(self, block: "Block") -> Floats:
        """The sum over a block's rows: zeros if it has none."""


class Block:
    """One shard's rows, (n, columns). They are not copied, and must not change afterwards."""

    def __init__(self, study: Study, rows: Floats) -> None:
        self.study = study
        self.rows = rows
        self._cached: tuple[object, Any] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def total(self, statistic: Statistic) -> Floats:
        # A warning from numpy would tell the log something about the rows.
        with np.errstate(all="ignore"):
            return statistic.over(self)

    def chunks(self) -> Iterator[tuple[Floats, Floats]]:
        """Clamped x (m, d) and y (m,), CHUNK rows at a time. A block with no rows has one empty chunk."""
        for start in range(0, max(len(self), 1), CHUNK):
            yield design(self.study, self.rows[start : start + CHUNK])

    def cached(self, key: object, derive: Callable[[], T]) -> T:
        """`derive()`, kept until another key is asked for, so that a block holds one derived copy at most."""
        if self._cached is None or self._cached[0] != key:
            self._cached = None
            self._cached = key, derive()
        derived: T = self._cached[1]
        return derived
