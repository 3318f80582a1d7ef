"""A shard's rows, laid out as they arrive in the form that closing reads, so that it copies nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.checks import Flags
from tglm_dist.mechanism.statistics import CHUNK
from tglm_dist.store.pages import Integers
from tglm_dist.study.rows import Floats


class Sheet(NamedTuple):
    """Up to CHUNK reports: (m, columns) for the rows, and (m,) for the rest."""

    agents: Integers
    # Column by column, as every sum reads them.
    rows: Floats
    # Each report's own prediction, for its payment. NaN where that has yet to be worked out.
    own: Floats
    discreet: Flags

    def between(self, start: int, stop: int) -> "Sheet":
        return Sheet._make(values[start:stop] for values in self)


class Sheets:
    """A report's place follows from when it came, and not from what it says."""

    def __init__(self, columns: int) -> None:
        self._columns, self._sheets, self.count = columns, dict[int, Sheet](), 0

    def append(self, more: Sheet) -> list[Sheet]:
        """Returns the sheets that this has filled."""
        filled = []
        while len(more.agents):
            number, start = divmod(self.count, CHUNK)
            if not start:
                rows = np.empty((CHUNK, self._columns), order="F")
                self._sheets[number] = Sheet(
                    np.empty(CHUNK, np.int64), rows, np.empty(CHUNK), np.empty(CHUNK, bool)
                )
            size = min(len(more.agents), CHUNK - start)
            for into, values in zip(self._sheets[number].between(start, start + size), more, strict=True):
                into[:] = values[:size]
            self.count, more = self.count + size, more.between(size, len(more.agents))
            filled += [self._sheets[number]] * (start + size == CHUNK)
        return filled

    def spanning(self, span: range) -> Iterator[Sheet]:
        for number in range(span.start // CHUNK, -(-span.stop // CHUNK)):
            yield self._sheets[number].between(
                max(span.start - number * CHUNK, 0), span.stop - number * CHUNK
            )

    def drop_before(self, place: int) -> None:
        while self._sheets and (first := next(iter(self._sheets))) < place // CHUNK:
            del self._sheets[first]
