"""Pairs of tables that differ in one report, built to make that report as visible as it can be."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tglm_dist.lab.privacy.reports import Reports
from tglm_dist.study.conditions import Mask
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, answered, asked, faults, follow
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Neighbours:
    name: str
    # Both (n, places). They differ in their first row.
    tables: tuple[Floats, Floats]
    # Whether the second was made by changing marked answers alone.
    marked_only: bool


def worst_cases(study: Study, n: int, rng: np.random.Generator) -> list[Neighbours]:
    cases, pairs, seen = _Cases(study, n, rng), [], set()
    # Marked first: such a pair tests both budgets, and need not be run twice.
    for marked_only in (True, False) if study.marked else (False,):
        for name, crowd, one, other in cases.pairs(marked_only):
            rows = follow(study, np.array([one, other]))
            key = name, np.nan_to_num(rows, nan=np.inf).tobytes()
            same = np.array_equal(rows[0], rows[1], equal_nan=True)
            if key not in seen and not same and not faults(study, rows):
                seen.add(key)
                tables = np.vstack([rows[0], crowd]), np.vstack([rows[1], crowd])
                pairs.append(Neighbours(name, tables, marked_only))
    return pairs


class _Cases:
    def __init__(self, study: Study, n: int, rng: np.random.Generator) -> None:
        self._study, self._reports = study, Reports(study, rng)
        self._even, self._tight = (self._reports.crowd(n - 1, width) for width in (1.0, 0.01))
        self._skewed = self._reports.crowd(n - 1, 1.0, long_tail=True)
        self._all = np.ones(len(study.questions), bool)
        self._extreme = self._highest(None)
        # Subsets and paths can keep one report out of some models. Each of those gets its own.
        row = follow(study, self._extreme[None])
        self._apart = [(each, self._highest(each)) for each in study.models if not answered(each, row)[0]]

    def pairs(self, marked_only: bool) -> Iterator[tuple[str, Floats, Floats, Floats]]:
        """Each case's name, the other reports, and the two sets of answers."""
        study, reports, one = self._study, self._reports, self._extreme
        free = reports.mask(study.marked) if marked_only else self._all
        # Both terms are clipped, and they point opposite ways: the whole of a gradient's sensitivity.
        yield "opposite answers", self._even, one, self._far(one, reports.responses, free)
        for model, own in self._apart:
            other = self._far(own, reports.mask([model.response.at]), free)
            yield f"opposite answers in {model.name}", self._even, own, other
        # The one row that holds a direction up: it alone could set scales, clip levels and slopes.
        features = free & ~reports.responses
        yield "lone outlier", self._tight, one, self._far(one, features if features.any() else free, free)
        if (reports.numbers & free).any():
            # One row is at the end of every tail and the other is not, which is what could move a cut.
            yield "long tail", self._skewed, one, self._far(one, free, free)
        if (reports.optional & free).any():
            yield "answer or decline", self._even, one, np.where(reports.optional & free, np.nan, one)
        elif (reports.numbers & free).any() or not marked_only:
            # One row is long and the other is not, which moves a count of long rows. So does a decline.
            yield "extreme or ordinary", self._even, one, np.where(free, reports.ordinary(), one)
        if not study.is_plain or any(model.subset for model in study.models):
            yield "another path", self._even, one, self._astray(one, free)

    def _inside(self, rows: Floats) -> Mask:
        """Which models each row is in. (m, models)."""
        return np.array([answered(each, rows) for each in self._study.models], bool).reshape(-1, len(rows)).T

    def _highest(self, first: Model | None) -> Floats:
        """Answers that are in `first` and in most other models, with every place as high as it goes."""
        reports, models = self._reports, self._study.models
        # Being in a model outweighs all the places together, and a response outweighs the rest.
        weights = np.where(reports.responses, len(self._all), 1)
        worth = 2 * weights.sum() * np.array([len(models) if each is first else 1 for each in models])

        def merit(rows: Floats) -> Floats:
            found: Floats = (
                self._inside(rows) @ worth + np.nan_to_num(1 + reports.position(rows)) @ weights / 2
            )
            return found

        return reports.best(reports.ordinary(), self._all, merit)

    def _far(self, one: Floats, places: Mask, free: Mask) -> Floats:
        """Answers in the same models as `one`, and as far from it as they can be in these places."""
        reports, row = self._reports, follow(self._study, one[None])

        def merit(rows: Floats) -> Floats:
            apart = np.nan_to_num(np.abs(reports.position(rows) - reports.position(row)))[:, places]
            return np.where((self._inside(rows) >= self._inside(row)).all(axis=1), apart.sum(axis=1), -1.0)

        return reports.best(one, free & reports.sources(places), merit)

    def _astray(self, one: Floats, free: Mask) -> Floats:
        """Answers that lead into other models than `one` does, and to other questions."""
        row = follow(self._study, one[None])

        def merit(rows: Floats) -> Floats:
            turns = (asked(self._study, rows) != asked(self._study, row)).mean(axis=1)
            found: Floats = (self._inside(rows) != self._inside(row)).sum(axis=1) + turns
            return found

        return self._reports.best(one, free, merit)
