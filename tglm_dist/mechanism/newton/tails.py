"""How long the longest gradients really are. A large round can afford to ask, and so clips few rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tglm_dist.mechanism.meter import Meter
from tglm_dist.mechanism.newton.terms import Frame
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.rows import Floats

# Each bin reaches this many times as far as the last. Together they span a factor of 3,000.
_RATIO, _BINS = math.sqrt(2), 24
# The share of a meter's ρ. The noise in a count is then about the number of rows that it pays to clip.
_SHARE = 0.04


@dataclass(frozen=True, eq=False)
class Lengths(BoundedStatistic):
    """The model's rows, by the length of their gradients before any limit. A row is in one bin at most."""

    frame: Frame
    # Where the first bin starts.
    least: float

    @property
    def diameter(self) -> float:
        return math.sqrt(2)

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for rows in self.frame.rows(block):
            lengths = np.sqrt(rows.squared) * np.abs(rows.y - rows.mean) / self.least
            long = lengths >= 1
            bins = np.minimum(np.log(lengths[long]) / math.log(_RATIO), _BINS - 1).astype(np.intp)
            yield np.bincount(bins, rows.counts[long], _BINS).astype(np.float64)


class Tail(NamedTuple):
    """Lengths, and what clipping at each one takes from the mean length of a gradient."""

    lengths: Floats
    excesses: Floats

    def excess(self, limit: float) -> float:
        return float(np.exp(np.interp(limit, self.lengths, np.log(self.excesses + 1e-300))))


def measure(meter: Meter, n: float, frame: Frame, usual: float) -> Tail:
    """`usual` is the gradients' root mean square."""
    counts, noise = meter.measure(Lengths(frame, usual), _SHARE * meter.allowance)
    # Past the last bin that stands out from the noise, the tail is taken to thin out as it last did.
    last = max(
        [int(np.argmin(np.append(counts[1:] > 2 * noise, False))), *np.flatnonzero(counts > 4 * noise)]
    )
    counts = np.maximum(counts, noise)
    thinning = min(counts[last] / counts[last - 1] if last else 1, 2.5 * noise / counts[last], 1 / 2)
    counts[last:] = counts[last] * thinning ** np.arange(_BINS - last)
    edges = usual * _RATIO ** np.arange(_BINS + 1)
    return Tail(edges, np.maximum((edges[1:] + edges[:-1]) / 2 - edges[:, None], 0) @ counts / n)
