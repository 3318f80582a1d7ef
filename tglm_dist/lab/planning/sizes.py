"""The search for the number of respondents that a target takes."""

import math
from collections.abc import Callable, Mapping, Sequence

from tglm_dist.study.terms import MAX_REPORTS

# Sizes that are run for one target, and how far above the size that is just enough the answer may be.
_TRIES, _CLOSE = 5, 1.1
# What is still flagged in a round this large lacks something that more respondents will not bring.
_ALWAYS_FLAGGED = 30_000


def agents_for(target: float, sizes: Sequence[int], margins: Sequence[float]) -> float | None:
    """The n from which margins stay within the target, given margins at rising sizes.

    Past the largest size, margins are taken to fall as 1/√n. That is a first guess, and often too high:
    privacy noise falls as 1/n. If they have stopped falling, bias is what is left, and the answer is None.
    A margin is infinite where the estimate is flagged too often to have one.
    """
    missed = [index for index, margin in enumerate(margins) if margin > target]
    if not missed:
        return sizes[0]
    last = missed[-1]
    if math.isinf(margins[last]):
        if last + 1 < len(sizes):
            return math.sqrt(sizes[last] * sizes[last + 1])
        return 3 * sizes[last] if sizes[last] < _ALWAYS_FLAGGED else None
    if last + 1 < len(sizes):
        share = math.log(margins[last] / target) / math.log(margins[last] / max(margins[last + 1], 1e-300))
        return float(sizes[last] * (sizes[last + 1] / sizes[last]) ** share)
    earlier = [index for index, size in enumerate(sizes) if 2 * size <= sizes[last]]
    if earlier and margins[last] > margins[earlier[-1]] * (sizes[earlier[-1]] / sizes[last]) ** 0.2:
        return None
    return sizes[last] * (margins[last] / target) ** 2


def confirmed_size(
    target: float, known: Mapping[int, float], run: Callable[[int], float], most: int
) -> tuple[int | None, float | None]:
    """The agents that the target takes, and the margin that running so many gave.

    `known` has the margins of some sizes, and `run` gives that of any other, up to `most`. Each guess is run,
    and improves the next. A size that could not be run has no margin.
    """
    margins = dict(known)
    for tries_left in reversed(range(_TRIES + 1)):
        sizes = sorted(margins)
        exact = agents_for(target, sizes, [margins[size] for size in sizes])
        if exact is None or exact > MAX_REPORTS:
            return None, None
        enough = min((size for size in sizes if size >= exact * (1 - 1e-9)), default=None)
        if enough and (enough <= _CLOSE * exact or not tries_left):
            return enough, margins[enough]
        # A little over, so that the run is likely to reach the target. Two digits are all that runs support.
        step = 10 ** max(int(math.log10(exact)) - 1, 0)
        guess = math.ceil(exact * _CLOSE**0.5 / step) * step
        if enough and min(guess, most) >= enough:
            return enough, margins[enough]
        if not tries_left or (guess > most and most in margins):
            break
        margins[min(guess, most)] = run(min(guess, most))
    return guess, None
