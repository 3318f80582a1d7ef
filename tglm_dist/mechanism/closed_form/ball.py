"""The paper's geometry: its ℓ4 shrinkage, its ball, and the posterior mean under a prior cut to that ball."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.posterior import DEPTH, Posterior, gauss_legendre
from tglm_dist.study.rows import Floats

# Cells in the table of `_log_chance`, along each side.
_CELLS = 192


def shrinkage(x: Floats, threshold: float) -> Floats:
    """The factor that brings each row's ℓ4 norm down to the threshold. (m, d) -> (m,)."""
    norms: Floats = np.sqrt(np.sqrt(np.square(np.square(x)).sum(axis=1)))
    return threshold / np.maximum(norms, threshold)


def project(theta: Floats, radius: float) -> Floats:
    return theta * (radius / max(math.hypot(*theta), radius))


def mean_in_ball(belief: Posterior, limit: Floats, d: int, radius: float, offset: float) -> Floats:
    """E[η | y] when θ, normal and the same in all d directions, is cut to a ball around zero.

    `radius` and `offset`, the length of the prior's mean, are in prior standard deviations. `limit` (m,) is
    the largest |η| in the ball. Cutting multiplies η's density by the chance that the other d − 1 directions
    fit in what is left of the ball, so one dimension is still enough.
    """
    table = _log_chance(d, radius, offset)

    def attempt(part: Posterior, edge: Floats, depth: float, nodes: int) -> tuple[Floats, NDArray[np.bool_]]:
        """The mean, and the rows whose weight reaches an end of the range that was searched."""
        peak = np.clip(part.peak(), -edge, edge)
        first, last = np.clip(part.reach(peak, depth), -edge - peak, edge - peak)
        points, weights = gauss_legendre(nodes)
        steps = first + (last - first) * points
        # The ball's radius across x at each node, and the prior mean's length across x, each out of 1.
        room = _across((peak + steps) / edge)
        off_centre = _across(part.centre / (part.sd * max(offset, 1e-300)))
        log_density = part.log_density(peak)(steps)
        log_density += (d - 1) * np.log(room)
        log_density += _interpolate(table, room, off_centre)
        density = np.exp(log_density - log_density.max(axis=0))
        missed = ((density[0] > 1e-4) & (first > -edge - peak)) | (
            (density[-1] > 1e-4) & (last < edge - peak)
        )
        return peak + (weights @ (density * steps)) / (weights @ density), missed

    def integrate(part: Posterior, rows: NDArray[np.bool_], times: int) -> Floats:
        # The cut pushes weight inwards, the further the more directions there are.
        depth, nodes, edge = DEPTH + d, 24 + d // 2, limit[rows]
        mean, missed = attempt(part, edge, depth, min(times, 4) * nodes)
        if missed.any():
            # A surprising answer under a prior near the ball's edge is pushed further still.
            mean[missed] = attempt(part.of(missed), edge[missed], 2 * depth + offset**2, 6 * nodes)[0]
        return mean

    return belief.by_width(integrate)


def _across(cosine: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - cosine * cosine, 1e-16))


@lru_cache(maxsize=8)
def _log_chance(d: int, radius: float, offset: float) -> Floats:
    """The log of that chance, less (d − 1)·log(room), which leaves it smooth at the ball's edge.

    Rows go by `off_centre` and columns by `room`, each from 0 to a cell past 1. No offset needs just one row.
    """
    from scipy.special import chndtr

    shares = np.maximum(np.arange(_CELLS + 2) / _CELLS, 1e-4)
    if d == 1:
        return np.zeros((1, len(shares)))
    off_centre = offset * shares[: len(shares) if offset else 1, None]
    chance = chndtr((radius * shares) ** 2, d - 1, off_centre**2)
    table = np.log(np.maximum(chance, 1e-300)) - (d - 1) * np.log(shares)
    # Where the chance underflows, the first column in which it did not is a closer guess than the floor.
    known = np.argmax(chance > 1e-300, axis=1)[:, None]
    return np.take_along_axis(table, np.maximum(np.arange(len(shares)), known), axis=1)


def _interpolate(table: Floats, room: Floats, off_centre: Floats) -> Floats:
    """Bilinear. room: (nodes, m); off_centre: (m,)."""
    flat, width = table.ravel(), table.shape[1]
    place = room * _CELLS
    column = place.astype(np.int64)
    place -= column

    def in_row(at: NDArray[np.int64]) -> Floats:
        left = flat.take(at, mode="clip")
        return left + (flat[1:].take(at, mode="clip") - left) * place

    if len(table) == 1:
        return in_row(column)
    row = (off_centre * _CELLS).astype(np.int64)
    near = in_row(column + row * width)
    return near + (in_row(column + (row + 1) * width) - near) * (off_centre * _CELLS - row)
