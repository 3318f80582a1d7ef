"""Ways of answering. Agents keep their features, as in the paper, and choose only the response."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.lab.responses import with_responses
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

# From the true answers, within the bounds, to the reported ones.
Strategy = Callable[[Study, Floats, np.random.Generator], Floats]


def _takes_fractions(study: Study) -> bool:
    return study.response.levels is None and study.response.name not in study.whole


def _truthful(study: Study, y: Floats, rng: np.random.Generator) -> Floats:
    return y


def _constant(study: Study, y: Floats, rng: np.random.Generator) -> Floats:
    """The middle of the bounds, rounded down for a level or a count."""
    middle = sum(study.response.bounds) / 2
    return np.full_like(y, middle if _takes_fractions(study) else math.floor(middle))


def _random(study: Study, y: Floats, rng: np.random.Generator) -> Floats:
    """Anything within the bounds."""
    low, high = study.response.bounds
    if _takes_fractions(study):
        return rng.uniform(low, high, len(y))
    return rng.integers(int(low), int(high), len(y), endpoint=True).astype(np.float64)


def _borrowed(study: Study, y: Floats, rng: np.random.Generator) -> Floats:
    """Somebody else's answer: careless, but plausible."""
    return rng.permutation(y)


def _flipped(study: Study, y: Floats, rng: np.random.Generator) -> Floats:
    """As far from one bound as the truth is from the other."""
    low, high = study.response.bounds
    return np.clip(high - (y - low), low, high)


def _exaggerated(study: Study, y: Floats, rng: np.random.Generator) -> Floats:
    """Higher by a tenth of the bounds, rounded up for a level or a count."""
    low, high = study.response.bounds
    step = (high - low) / 10
    return np.minimum(y + (step if _takes_fractions(study) else math.ceil(step)), high)


STRATEGIES: Mapping[str, Strategy] = {
    "truthful": _truthful,
    "constant": _constant,
    "random": _random,
    "borrowed": _borrowed,
    "flipped": _flipped,
    "exaggerated": _exaggerated,
}


def parse_mix(text: str) -> dict[str, float]:
    """Reads shares of agents, such as "truthful=0.9,random=0.1". A name alone has the share 1."""
    mix: dict[str, float] = {}
    for part in text.split(","):
        name, equals, share = (piece.strip().lower() for piece in part.partition("="))
        if name in mix:
            raise InputError(f"the strategy '{name}' is in the mix twice; give it once")
        try:
            mix[name] = float(share) if equals else 1.0
        except ValueError:
            raise InputError(
                f"'{share}' is not a share; write a mix such as truthful=0.9,random=0.1"
            ) from None
    _check(mix)
    return mix


def all_playing(study: Study, rows: Floats, strategy: str, rng: np.random.Generator) -> Floats:
    """The rows that are reported if everyone plays it. Whoever declined the response still does."""
    y = np.clip(rows[:, study.paid.response.at], *study.response.bounds)
    given = ~np.isnan(y)
    y[given] = STRATEGIES[strategy](study, y[given], rng)
    return with_responses(study, study.paid, rows, y, rng)


def play(
    study: Study, rows: Floats, mix: Mapping[str, float], rng: np.random.Generator
) -> tuple[Floats, NDArray[np.str_]]:
    """The reported rows, and each agent's strategy (n,). Agents are chosen at random, in the mix's shares."""
    _check(mix)
    ends = np.rint(np.cumsum(list(mix.values())) / sum(mix.values()) * len(rows))
    chosen = np.searchsorted(ends, rng.permutation(len(rows)), side="right")
    reported = rows.copy()
    for index, name in enumerate(mix):
        if name != "truthful":
            reported[chosen == index] = all_playing(study, rows, name, rng)[chosen == index]
    return reported, np.array(list(mix))[chosen]


def _check(mix: Mapping[str, float]) -> None:
    for name, share in mix.items():
        if name not in STRATEGIES:
            raise InputError(f"'{name}' is not a strategy; choose from {', '.join(STRATEGIES)}")
        if not 0 <= share <= 1:
            raise InputError(f"the share of '{name}' must be from 0 to 1")
    if abs(sum(mix.values()) - 1) > 1e-6:
        raise InputError(f"the mix's shares add up to {sum(mix.values()):g}; make them add up to 1")
