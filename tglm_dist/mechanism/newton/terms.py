"""The sums behind a Newton step, and the bound on what one row can do to them.

A row's gradient is clipped to length 1, but nearly every row's is far shorter. The room that it leaves unused
carries the row's curvature, so a step's Hessian costs no privacy beyond its gradient's. `bounded_sums` has
the argument.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.families.family import Family
from tglm_dist.mechanism.statistics import Block, BoundedStatistic
from tglm_dist.study.rows import Floats

# A row's gradient may count this much more than its clipped curvature says. Newton's method diverges at 2.
_OVERSHOOT = 1.5
# A row's features are unusual if its curvature is this many times the mean.
_UNUSUAL = 2.0
# Added to squared lengths, so that underflow cannot make a row look shorter than it is.
_TINY = 1e-200


class Whitened(NamedTuple):
    """One chunk of rows as a frame sees them. z is (m, d), and the rest are (m,)."""

    z: Floats
    # At least ‖z‖, and above zero.
    length: Floats
    # The lengths of the row's gradient (with the residual's sign), of its curvature, and of the
    # gradient that it would have at the family's protected residual.
    gradient: Floats
    curvature: Floats
    protected: Floats
    # What clip levels are chosen by: the longer of the two gradients. Unusual features add nothing to the
    # protected one here, because weighting such a row down does little harm.
    size: Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a step stands. A row's z is (x − centre) @ basis, and its η is z @ theta. basis is (d, d)."""

    centre: Floats
    basis: Floats
    theta: Floats

    def sizes(self, block: Block) -> list[Floats]:
        """By chunk."""
        return [size for _, size in self._means_and_sizes(block)]

    def whiten(self, block: Block) -> Iterator[Whitened]:
        family, kept = family_of(block.model), self._means_and_sizes(block)
        for (z, squared, y, _), (mean, size) in zip(self._chunks(block), kept, strict=True):
            yield Whitened(z, *_lengths(family, squared, y, mean), size)

    def _means_and_sizes(self, block: Block) -> list[tuple[Floats, Floats]]:
        """Kept for the step. Keeping z too would double a shard's memory."""
        family, d = family_of(block.model), len(self.theta)

        def of_chunk(z: Floats, squared: Floats, y: Floats, offset: Floats) -> tuple[Floats, Floats]:
            mean = family.mean(z @ self.theta + offset)
            _, gradient, curvature, protected = _lengths(family, squared, y, mean)
            usual = protected / np.sqrt(np.maximum(curvature / (_UNUSUAL * d), 1.0))
            return mean, np.maximum(np.abs(gradient), usual)

        key = (self.centre.tobytes(), self.basis.tobytes(), self.theta.tobytes())
        return block.cached(key, lambda: list(starmap(of_chunk, self._chunks(block))))

    def _chunks(self, block: Block) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """z, at least its squared length, y and the offsets."""
        for x, y, offset in block.chunks():
            x -= self.centre
            z = (self.basis.T @ x.T).T  # Column-major, like x, which makes the sums faster.
            squared = np.einsum("ij,ij->i", z, z) + _TINY
            if not (finite := np.isfinite(squared)).all():
                z[~finite], squared[~finite] = 0.0, _TINY
            yield z, squared, y, offset


def _lengths(
    family: Family, squared: Floats, y: Floats, mean: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Of z, the gradient, the curvature and the protected gradient."""
    length = np.sqrt(squared)
    protected = length * family.protected_residual(mean)
    return length, length * (y - mean), squared * family.variance(mean), protected


@dataclass(frozen=True)
class Clips:
    """The lengths above which a row's gradient and its curvature are cut."""

    gradient: float
    curvature: float


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums in a frame's coordinates, each with the standard deviation of the noise in a diagonal entry."""

    gradient: Floats
    gradient_noise: float
    hessian: Floats
    hessian_noise: float
    # The sum of the gradients' outer products, if it was asked for.
    scatter: Floats | None
    scatter_noise: float


@dataclass(frozen=True, eq=False)
class StepSums(BoundedStatistic):
    """A step's clipped gradient and Hessian, and optionally the gradients' scatter, packed in one vector.

    `reserve` is the share of a row's room that is kept for curvature even when its gradient is clipped.
    """

    frame: Frame
    clips: Clips
    reserve: float
    scatter: bool

    @property
    def diameter(self) -> float:
        return 2.0

    def chunk_sums(self, block: Block) -> Iterator[Floats]:
        for rows in self.frame.whiten(block):
            gradient, curvature = rows.gradient / self.clips.gradient, rows.curvature / self.clips.curvature
            # The first two cuts look at x alone, so they bias nothing when the model is right.
            cut = np.maximum(rows.protected / self.clips.gradient, curvature / _OVERSHOOT)
            cut = np.maximum(np.maximum(cut, np.abs(gradient)), 1.0)
            along = gradient / cut * math.sqrt(1 - self.reserve)
            yield bounded_sums(rows.z, rows.length, along, curvature / cut, self.scatter)

    def unpack(self, total: Floats, noise: float, n: int) -> Moments:
        """Means per row, from the noisy total."""
        d = len(self.frame.theta)
        gradient, hessian, scatter = np.split(total, [d, d + d * (d + 1) // 2])
        length = self.clips.gradient / math.sqrt(1 - self.reserve)
        units = length / n, self.clips.curvature / math.sqrt(2) / n, 2 * length**2 / n
        return Moments(
            gradient * units[0],
            noise * units[0],
            _unpack(hessian, d) * units[1],
            noise * units[1],
            _unpack(scatter, d) * units[2] if self.scatter else None,
            noise * units[2],
        )


def bounded_sums(z: Floats, length: Floats, a: Floats, b: Floats, scatter: bool) -> Floats:
    """The sum over rows of (a·u, √2·b·uuᵀ, ½a²·uuᵀ), where u = z / length. Two rows' terms are within 2.

    z must be finite, and `length` at least ‖z‖. Whatever a and b are, they are first forced into
    |a| ≤ 1 and 0 ≤ b ≤ √(1 − a²). Take two rows with g = a·u and g′, let s = ⟨g, g′⟩, and let a and a′ now
    stand for ‖g‖ and ‖g′‖. Positive semidefinite matrices have a product of at least 0, so the three parts'
    squared distances add up to at most

        (a² + a′² − 2s) + (2 − 2a² + 2 − 2a′²) + (a⁴ + a′⁴ − 2s²) / 4.

    This falls as s grows, and at the least s, −aa′, it is 4 − (a − a′)²·(1 − (a + a′)² / 4) ≤ 4.
    """
    a = np.fmin(np.fmax(a, -1.0), 1.0)  # Unlike clip, these two also replace NaN.
    b = np.fmin(np.fmax(b, 0.0), np.sqrt(1 - a * a))
    along = a / length
    curved = z * (np.sqrt(b) / length)[:, None]
    parts = [along @ z, math.sqrt(2) * _pack(curved.T @ curved)]
    if scatter:
        gradients = z * along[:, None]
        parts.append(_pack(gradients.T @ gradients) / 2)
    return np.concatenate(parts)


def _pack(symmetric: Floats) -> Floats:
    """Half of a symmetric matrix, as a vector whose ℓ2 norm is the matrix's Frobenius norm."""
    upper, weights = _triangle(len(symmetric))
    return symmetric[upper] * weights


def _unpack(packed: Floats, d: int) -> Floats:
    upper, weights = _triangle(d)
    matrix = np.zeros((d, d))
    matrix[upper] = matrix.T[upper] = packed / weights
    return matrix


@lru_cache(maxsize=8)
def _triangle(d: int) -> tuple[tuple[NDArray[np.intp], NDArray[np.intp]], Floats]:
    rows, columns = np.triu_indices(d)
    return (rows, columns), np.where(rows == columns, 1.0, math.sqrt(2))
