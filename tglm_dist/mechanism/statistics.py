"""Sums over rows: the only thing that leaves a shard."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from tglm_dist.study.rows import Floats, answered, complete, design, offsets
from tglm_dist.study.study import Study

# Rows summed at a time. It keeps temporaries in cache, and bounds the rounding error of a sum.
CHUNK = 8192

# Sums that get Gaussian noise are whole multiples of this, so that no floating-point trace of a row survives.
GRID = 2.0**-24
# What rounding can add to a sensitivity. The worst case, at 256 coefficients, is under 2e-5.
ROUNDING = 1e-4

T = TypeVar("T")


class Statistic(ABC):
    """A sum with one term per row. Subclasses are small frozen dataclasses, because they travel to shards."""

    @abstractmethod
    def over(self, block: "Block") -> Floats:
        """The sum over a block's rows: zeros if it has none."""


class BoundedStatistic(Statistic):
    """A sum that one row can move only so far, whatever the rows are. No entry of a term is above 2 in size.

    A row that declined has no term, so every term must also be within `diameter` of zero.

    Each chunk's sum is rounded to GRID. A study has under 2²⁷ reports, so every later addition, across chunks
    and across shards, is exact in float64. Replacing a row therefore changes one chunk's sum and nothing
    else: by `diameter` at most, plus that chunk's floating-point error (about CHUNK² · 2⁻⁵³) and its rounding
    (GRID · √entries). Neither grows with the number of rows.
    """

    @property
    @abstractmethod
    def diameter(self) -> float:
        """The greatest ℓ2 distance between two rows' terms."""

    @abstractmethod
    def chunk_sums(self, block: "Block") -> Iterator[Floats]:
        """The sum, (k,), over each chunk of the block."""

    @property
    def sensitivity(self) -> float:
        return self.diameter + ROUNDING

    def over(self, block: "Block") -> Floats:
        steps: Floats = reduce(np.add, (np.rint(chunk / GRID) for chunk in self.chunk_sums(block)))
        return GRID * steps


class Block:
    """One shard's rows, (n, questions), as one model sees them. They are not copied, and must not change.

    They can also come as a list of chunks, each of CHUNK rows but the last.
    """

    def __init__(self, study: Study, rows: Floats | list[Floats], model: int = 0) -> None:
        self.study = study
        self.model = study.models[model]
        chunks = (
            rows if isinstance(rows, list) else [rows[at : at + CHUNK] for at in range(0, len(rows), CHUNK)]
        )
        self._chunks = chunks or [np.empty((0, len(study.columns)))]
        self._cached: tuple[object, Any] | None = None

    def __len__(self) -> int:
        return sum(map(len, self._chunks))

    def total(self, statistic: Statistic) -> Floats:
        # A warning from numpy would tell the log something about the rows.
        with np.errstate(all="ignore"):
            return statistic.over(self)

    def all_rows(self) -> list[Floats]:
        """CHUNK rows at a time. A block with no rows has one empty chunk."""
        return self._chunks

    def complete_rows(self) -> Iterator[Floats]:
        """Each chunk less its rows that declined. Cut first, so that a decline changes one chunk alone.

        A decline moves the rows after it, so these are only for terms that take no matrix product.
        """
        return (complete(self.model, rows) for rows in self.all_rows())

    def chunks(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """x (m, d), y (m,) and the offsets (m,) of each chunk. Where a row declined, x and y are all NaN.

        It keeps its place, because a matrix product rounds a row differently in another place. Taking it out
        could carry other rows across a level, and so move a count by more than one.
        """
        for rows in self.all_rows():
            x, y = design(self.model, rows)
            if self.model.declinable:
                declined = ~answered(self.model, rows)
                x[declined], y[declined] = np.nan, np.nan
            yield x, y, offsets(self.model, rows)

    def forget(self) -> None:
        """Frees the derived copy."""
        self._cached = None

    def cached(self, key: object, derive: Callable[[], T]) -> T:
        """`derive()`, kept until another key is asked for, so that a block holds one derived copy at most."""
        # Read once: a call from a coordinator that has since died may still be at work on another key.
        if (held := self._cached) is None or held[0] != key:
            held = self._cached = None
            held = self._cached = key, derive()
        derived: T = held[1]
        return derived
