"""Symmetric matrices that are known only roughly.

A matrix's *doubt* is another, Ω. Its error is Ω^½·E·Ω^½, where E is symmetric and normal, with variance 1 off
the diagonal and 2 on it. A doubt changes coordinates just as the matrix does.
"""

import math

import numpy as np
from scipy.special import erfcx

from tglm_dist.study.rows import Floats


def power(matrix: Floats, exponent: float) -> Floats:
    """A power of a positive definite matrix. It stays finite when rounding has made the matrix singular."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, max(values[-1] * 1e-14, 1e-150))
    result: Floats = vectors * values**exponent @ vectors.T
    return result


def root(matrix: Floats) -> Floats:
    """Cholesky's lower triangle, of a matrix that rounding may have made singular."""
    return np.linalg.cholesky(matrix + (1e-13 * np.trace(matrix) + 1e-150) * np.eye(len(matrix)))


def gram(rows: Floats, weights: Floats) -> Floats:
    """Σ weight·row·rowᵀ. (m, d) and (m,) -> (d, d)."""
    return (rows * weights[:, None]).T @ rows


def positive(seen: Floats, noise: Floats | float) -> Floats:
    """The mean of a value that is known to be positive, given that it was `seen` through normal noise."""
    ratio = np.maximum(seen / noise, -1e4)
    mean: Floats = noise * (ratio + math.sqrt(2 / math.pi) / erfcx(np.maximum(-ratio / math.sqrt(2), -25)))
    return mean


def blend(expected: Floats, doubt: Floats, seen: Floats, noise: float) -> tuple[Floats, Floats]:
    """Bayes' rule for a positive definite matrix seen with `noise` off the diagonal: its mean and doubt."""
    d, surprise = len(expected), seen - expected
    # An eigenvalue beyond what doubt and noise can give is a real change, and shows the doubt was too low.
    changes, directions = np.linalg.eigh(surprise)
    usual = np.hypot((directions * (doubt @ directions)).sum(axis=0), noise)
    beyond = np.sqrt(np.maximum(changes**2 - 4 * d * usual**2, 0))
    # So does a surprise that is too large as a whole.
    spread = float(np.minimum(changes**2, 4 * d * usual**2).sum()) / (d * (d + 1)) - (1 + 2 / d) * float(
        np.mean(usual**2)
    )
    doubts, axes = np.linalg.eigh(doubt + directions * beyond @ directions.T)
    doubts = np.hypot(doubts, math.sqrt(max(spread, 0)))
    variances = np.outer(doubts, doubts)
    mean = expected + axes @ (axes.T @ surprise @ axes * variances / (variances + noise**2)) @ axes.T
    doubt = axes * (np.abs(doubts) * noise / np.hypot(doubts, noise)) @ axes.T
    values, vectors = np.linalg.eigh(mean)
    errors = math.sqrt(2) * np.maximum((vectors * (doubt @ vectors)).sum(axis=0), 1e-100)
    return vectors * positive(values, errors) @ vectors.T, doubt


def pack(symmetric: Floats) -> Floats:
    """Half of a symmetric matrix, as a vector whose ℓ2 norm is the matrix's Frobenius norm."""
    upper = ~np.tri(len(symmetric), k=-1, dtype=bool)
    packed: Floats = (symmetric * _weights(len(symmetric)))[upper]
    return packed


def unpack(packed: Floats, d: int) -> Floats:
    upper, matrix = ~np.tri(d, k=-1, dtype=bool), np.zeros((d, d))
    matrix[upper] = matrix.T[upper] = packed
    return matrix / _weights(d)


def _weights(d: int) -> Floats:
    return np.sqrt(2 - np.eye(d))
