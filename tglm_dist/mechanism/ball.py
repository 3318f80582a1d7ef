"""The paper's geometry: its ℓ4 shrinkage, its ball, and the posterior mean under a prior cut to that ball."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tglm_dist.mechanism.posterior import DEPTH, Posterior, gauss_legendre
from tglm_dist.study.rows import Floats

# Cells in the table of `_log_room`, along each of its two angles.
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
    table = _log_room(d, radius, offset)

    def integrate(part: Posterior, rows: NDArray[np.bool_], times: int) -> Floats:
        edge = limit[rows]
        peak = np.clip(part.peak(), -edge, edge)
        # The cut pushes weight inwards, the further the more directions there are.
        first, last = np.clip(part.reach(peak, DEPTH + d), -edge - peak, edge - peak)
        points, weights = gauss_legendre(min(times, 4) * (24 + d // 2))
        steps = first + (last - first) * points
        along = np.clip((peak + steps) / edge, -1 + 1e-15, 1 - 1e-15)
        # The cosine of the angle between x and the prior's mean.
        aligned = np.clip(part.centre / (part.sd * max(offset, 1e-300)), -1, 1)
        log_density = part.log_density(peak)(steps) + (d - 1) / 2 * np.log(1 - along * along)
        log_density += _interpolate(table, along, np.abs(aligned))
        density = np.exp(log_density - log_density.max(axis=0))
        return peak + (weights @ (density * steps)) / (weights @ density)

    return belief.by_width(integrate)


@lru_cache(maxsize=8)
def _log_room(d: int, radius: float, offset: float) -> Floats:
    """The log of that chance, less (d − 1)/2 · log(1 − along²), which leaves it smooth at the ball's edge.

    Rows go by |along|, the place of η between 0 and its limit, and columns by |aligned|.
    """
    from scipy.special import chndtr

    if d == 1:
        return np.zeros((_CELLS + 1, _CELLS + 1))
    left = np.cos(np.linspace(0, np.pi / 2, _CELLS + 1)) ** 2
    room = np.maximum(left, 1e-8)[:, None]
    chance = chndtr(radius**2 * room, d - 1, offset**2 * (left if offset else left[:1]))
    table = np.log(np.maximum(chance, 1e-300)) - (d - 1) / 2 * np.log(room)
    # Where the chance underflows, the last row that did not is a closer guess than the floor.
    known = np.maximum((chance > 1e-300).sum(axis=0) - 1, 0)
    table = np.take_along_axis(table, np.minimum(np.arange(_CELLS + 1)[:, None], known), axis=0)
    return np.ascontiguousarray(np.broadcast_to(table, (_CELLS + 1, _CELLS + 1)))


def _interpolate(table: Floats, along: Floats, aligned: Floats) -> Floats:
    """Bilinear in the two angles. along: (nodes, m); aligned: (m,)."""
    row, column = (np.arcsin(value) * (_CELLS / (np.pi / 2)) for value in (np.abs(along), aligned))
    i, j = (np.clip(place.astype(np.int64), 0, _CELLS - 1) for place in (row, column))
    flat, at, across = table.ravel(), i * (_CELLS + 1) + j, column - j
    near = flat[at] * (1 - across) + flat[1:][at] * across
    far = flat[_CELLS + 1 :][at] * (1 - across) + flat[_CELLS + 2 :][at] * across
    result: Floats = near + (far - near) * (row - i)
    return result
