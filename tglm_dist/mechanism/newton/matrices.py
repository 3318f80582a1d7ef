"""Symmetric matrices that are known only roughly."""

import math

import numpy as np

from tglm_dist.study.rows import Floats


def power(matrix: Floats, exponent: float) -> Floats:
    """A power of a positive definite matrix. It stays finite when rounding has made the matrix singular."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, max(values[-1] * 1e-14, 1e-150))
    result: Floats = vectors * values**exponent @ vectors.T
    return result


def blend(old: Floats, old_error: float, new: Floats, noise: float) -> tuple[Floats, float]:
    """The best guess between an old matrix and a new, noisy measurement, and its error. Errors are spectral.

    Noise alone, of `noise` in each diagonal entry, gives the difference eigenvalues up to noise·√(2d). Inside
    that range the two are weighted by their precision. An eigenvalue that stands out of it is a real change.
    """
    new_error = noise * math.sqrt(2 * len(old))
    stray = 1 + len(old) ** (-2 / 3)  # How far the largest of them strays beyond that.
    changes, directions = np.linalg.eigh(new - old)
    doubt = np.maximum(old_error**2, 4 * (changes**2 - (new_error * stray) ** 2))
    gain = doubt / (doubt + new_error**2)
    values, vectors = np.linalg.eigh(old + directions * (gain * changes) @ directions.T)
    # What is too small to tell from noise is rounded up, which makes steps in its direction cautious.
    before = (vectors * (old @ vectors)).sum(axis=0)
    floor = np.minimum(new_error * math.sqrt(gain.max()), before) / 2
    return vectors * np.maximum(values, floor) @ vectors.T, new_error * math.sqrt(gain.mean())
