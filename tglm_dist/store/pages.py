"""Amounts by agent, a page at a time, so that no round or batch has to fit in memory."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
# Agents in rising order, and an amount for each. A later page has later agents.
Page = tuple[Integers, Integers]


def added(streams: Iterable[Iterator[Page]]) -> Iterator[Page]:
    """Every agent that any stream has, once, with the sum of its amounts. It holds one page of each."""
    held = {stream: page for stream in streams if (page := _next(stream))}
    while held:
        # No stream has more to come up to here.
        bound, taken = min(agents[-1] for agents, _ in held.values()), []
        for stream, (agents, amounts) in list(held.items()):
            end = agents.searchsorted(bound, "right")
            taken.append((agents[:end], amounts[:end]))
            if rest := (agents[end:], amounts[end:]) if end < len(agents) else _next(stream):
                held[stream] = rest
            else:
                del held[stream]
        agents, amounts = map(np.concatenate, zip(*taken, strict=True))
        agents, at = np.unique(agents, return_inverse=True)
        sums = np.zeros(len(agents), np.int64)
        np.add.at(sums, at, amounts)
        yield agents, sums


def _next(stream: Iterator[Page]) -> Page | None:
    return next((page for page in stream if len(page[0])), None)
