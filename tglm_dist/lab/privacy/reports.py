"""Synthetic answers to any study: crowds, and single reports that are searched for.

Answers here are as a respondent would give them to every question. `rows.follow` makes a row of them.
"""

from collections.abc import Callable, Iterable

import numpy as np

from tglm_dist.study.conditions import Mask
from tglm_dist.study.rows import Floats, faults, follow
from tglm_dist.study.study import Study

# A search's effort. A poor search only weakens the audit, and the audit reports how much it moved the sums.
_CANDIDATES, _GENERATIONS = 128, 24


class Reports:
    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        self._study, self._rng = study, rng
        self.low, self.high = np.array([place.bounds for place in study.questions]).T
        self.optional = np.array([place.optional and not place.derived for place in study.questions])
        self.responses = self.mask(model.response.at for model in study.models)
        self.numbers = np.array([not (place.levels or place.derived) for place in study.questions])
        self._whole = np.array([place.name in study.whole for place in study.questions])
        # The index of each place's element.
        self._elements = np.repeat(range(len(study.elements)), [len(each.places) for each in study.elements])
        conditions = [each.condition for each in study.elements] + [model.subset for model in study.models]
        self._gates = self.sources(self.mask(at for each in conditions if each for at in each.reads))

    def mask(self, places: Iterable[int]) -> Mask:
        return np.isin(np.arange(len(self.low)), list(places))

    def sources(self, places: Mask) -> Mask:
        """The answers that these places are made of."""
        return self.mask(each for at in np.flatnonzero(places) for each in self._study.sources(int(at)))

    def position(self, rows: Floats) -> Floats:
        """From 0 at a place's lower bound to 1 at its upper."""
        position: Floats = (rows - self.low) / (self.high - self.low)
        return position

    def crowd(self, n: int, width: float, long_tail: bool = False) -> Floats:
        """Rows whose numeric features fill this share of their bounds. A tenth decline what they may.

        Their responses hardly vary. With `long_tail`, numbers lie near the lower bound instead, with a few
        far above. One that decides a path always fills its bounds, so that every path has a crowd.
        """
        shape = n, len(self.low)
        widths = np.where(self.sources(self.responses), 0.01, width)
        spread = 0.5 + widths * self._rng.uniform(-0.5, 0.5, shape)
        if long_tail:
            spread = np.minimum(self._rng.lognormal(-5, 1.5, shape), 1)
        answers = self._answers(np.where(self._gates, self._rng.random(shape), spread))
        answers[np.outer(self._rng.random(n) < 0.1, self.optional)] = np.nan
        return follow(self._study, answers)

    def ordinary(self) -> Floats:
        return self._answers(np.full((1, len(self.low)), 0.5)).ravel()

    def best(self, start: Floats, free: Mask, merit: Callable[[Floats], Floats]) -> Floats:
        """The answers with most merit that a search finds, by changing the `free` ones of `start`.

        Paths, subsets and reversed items leave no corner that suits every study. `merit` takes rows
        (m, places), and gives (m,).
        """
        rng, shape = self._rng, (_CANDIDATES, len(start))
        for _ in range(_GENERATIONS):
            # Mostly the bounds' ends. A path can need a number between them.
            others = self._answers(
                np.where(rng.random(shape) < 0.2, rng.random(shape), rng.random(shape) < 0.5)
            )
            # From one change to all of them, by places or by whole questions, as a tick-all can need.
            rates = max(free.sum(), 1) ** -rng.random((_CANDIDATES, 1))
            draws = rng.random(shape)
            firsts = np.searchsorted(self._elements, self._elements)
            draws[::2] = draws[::2, firsts]
            candidates = np.vstack([start, np.where(free & (draws < rates), others, start)])
            rows = follow(self._study, candidates)
            merits = merit(rows)
            merits[list(faults(self._study, rows))] = -np.inf
            start = candidates[merits.argmax()]
        return start

    def _answers(self, positions: Floats) -> Floats:
        """Numbers at these positions, (m, places), and other answers at random."""
        drawn = np.hstack([each.draw(self._rng, len(positions)) for each in self._study.elements])
        numbers = (1 - positions) * self.low + positions * self.high
        numbers = np.where(self._whole, np.clip(np.rint(numbers), self.low, self.high), numbers)
        return np.where(self.numbers, numbers, drawn)
