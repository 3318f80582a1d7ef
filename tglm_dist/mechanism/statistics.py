"""Sums over rows: the only thing that leaves a shard."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from tglm_dist.study.conditions import Condition, Joined, joined
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, answered, design, offsets
from tglm_dist.study.study import Study

# Rows summed at a time. It keeps temporaries in cache, and bounds the rounding error of a sum.
CHUNK = 8192

# Sums that get Gaussian noise are whole multiples of this, so that no floating-point trace of a row survives.
GRID = 2.0**-24
# What rounding can add to a sensitivity. The worst case, at 256 coefficients, is under 2e-5.
ROUNDING = 1e-4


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
    def response_diameter(self) -> float:
        """The same, for two rows that differ only in the response or in whether they are in the model."""
        return self.diameter

    @property
    def sensitivity(self) -> float:
        return self.diameter + ROUNDING

    @property
    def response_sensitivity(self) -> float:
        return self.response_diameter + ROUNDING

    def over(self, block: "Block") -> Floats:
        steps: Floats = reduce(np.add, (np.rint(chunk / GRID) for chunk in self.chunk_sums(block)))
        return GRID * steps


class Block:
    """One shard's rows, (n, questions), as one model sees them. They are not copied, and must not change.

    They can also come as a list of chunks, each of CHUNK rows but the last.
    """

    def __init__(
        self, study: Study, rows: Floats | list[Floats], model: int = 0, blind: bool = False
    ) -> None:
        self.study = study
        self._index = model
        chunks = (
            rows if isinstance(rows, list) else [rows[at : at + CHUNK] for at in range(0, len(rows), CHUNK)]
        )
        self._chunks = chunks or [np.empty((0, len(study.columns)))]
        self._hidden = sorted(study.marked) if blind else []
        self._thinned: tuple[tuple[int, int | None], Block] | None = None

    @cached_property
    def model(self) -> Model:
        model = self.study.models[self._index]
        if self._hidden and model.subset:
            return replace(model, subset=_unmarked(model.subset, self.study.marked))
        return model

    def __len__(self) -> int:
        return sum(map(len, self._chunks))

    def view(self, model: int, blind: bool) -> "Block":
        """For another model. In a blind view every row has the same marked answers, and declines none."""
        return Block(self.study, self._chunks, model, blind)

    def thinned(self, by: int, seed: int | None) -> "Block":
        """Each row with chance 1 / `by`, the same rows until `by` changes.

        Every row has its own draw, so their order, which can depend on answers, makes no difference.
        """
        if by == 1:
            return self
        if self._thinned is None or self._thinned[0] != (by, seed):
            rng = np.random.default_rng(seed)
            parts = [rows.T.compress(rng.random(len(rows)) * by < 1, axis=1) for rows in self._chunks]
            self._thinned = (by, seed), Block(self.study, np.hstack(parts).T)
        return self._thinned[1]

    def total(self, statistic: Statistic) -> Floats:
        # A warning from numpy would tell the log something about the rows.
        with np.errstate(all="ignore"):
            return statistic.over(self)

    def all_rows(self) -> Iterator[Floats]:
        """CHUNK rows at a time. A block with no rows has one empty chunk."""
        for rows in self._chunks:
            if self._hidden:
                rows = rows.copy(order="F")
                rows[:, self._hidden] = [self.study.questions[at].bounds[0] for at in self._hidden]
            yield rows

    def selected(self) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
        """Each chunk, and which of its rows are in the model.

        The others keep their places, because a matrix product rounds a row differently in another place.
        Taking one out could carry other rows across a threshold, and so move a sum by more than one term.
        """
        return ((rows, answered(self.model, rows)) for rows in self.all_rows())

    def chunks(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """x (m, d), y (m,) and the offsets (m,) of each chunk, for a model that leaves no row out."""
        return ((*design(self.model, rows), offsets(self.model, rows)) for rows in self.all_rows())


def _unmarked(subset: Condition, marked: frozenset[int]) -> Condition | None:
    """What a subset asks of the unmarked answers alone. It keeps every row that the subset keeps."""
    if not subset.reads & marked:
        return subset
    if not isinstance(subset, Joined) or subset.how != "all":
        return None
    parts = [kept for part in subset.parts if (kept := _unmarked(part, marked))]
    return joined("all", parts) if parts else None
