"""Bayes' rule on a grid, for values that are seen through noise."""

import numpy as np

from tglm_dist.study.rows import Floats

# Most values are of about the common size, and a few are many times it: the multiples, and their chances.
_MULTIPLES, _CHANCES = np.array([0.4, 1.0, 3.0, 10.0]), np.array([0.4, 0.42, 0.16, 0.02])


def normalised(log_belief: Floats) -> Floats:
    # The floor keeps out subnormal numbers, which are slow.
    belief: Floats = np.exp(np.maximum(log_belief - log_belief.max(), -200))
    return belief / float(belief.sum())


def weighted_median(values: Floats, belief: Floats) -> float:
    likely = np.flatnonzero(belief >= 1e-4 * belief.max())
    order = likely[np.argsort(values[likely])]
    below = np.cumsum(belief[order])
    return float(values[order[np.searchsorted(below, below[-1] / 2)]])


def shrink(seen: Floats, noise: Floats, size: float) -> tuple[Floats, Floats]:
    """The share of each noisy value to believe, and its posterior variance. Arrays are (k,).

    `noise` holds variances. The values have a heavy-tailed prior around zero. Its scale is learnt from them,
    and is expected to be within a factor of two of `size`.
    """
    octaves = np.arange(-2, 3.1, 0.5)
    prior = (size * 2 ** octaves[:, None, None] * _MULTIPLES[:, None]) ** 2
    total = prior + noise
    likelihood = np.log(_CHANCES)[:, None] - (np.minimum(seen**2 / total, 1e12) + np.log(total)) / 2
    each = np.logaddexp.reduce(likelihood, axis=1, keepdims=True)
    belief = normalised(each.sum(axis=2, keepdims=True) - octaves[:, None, None] ** 2 / 2)
    belief = belief * np.exp(likelihood - each)
    gain = (belief * prior / total).sum(axis=(0, 1))
    return gain, gain * noise + seen**2 * (belief * (prior / total - gain) ** 2).sum(axis=(0, 1))
