"""A table's answers against the study's paths: who was asked what, and what is worked out from it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from tglm_dist.study.questions import Place
from tglm_dist.study.rows import Floats, asked, follow
from tglm_dist.study.study import Study
from tglm_dist.tables.scan import Mask, Scan

_ROWS_AT_ONCE = 4096


def as_column(place: Place) -> Place:
    """Whether an empty cell is a gap is not known until the paths are."""
    return place.model_copy(update={"optional": True}) if place.skippable else place


class Paths:
    def __init__(self, study: Study) -> None:
        self._study = study
        # The places that a table holds, in the order of its columns.
        self._read = [at for at, place in enumerate(study.questions) if not place.derived]
        self.columns = [as_column(study.questions[at]) for at in self._read]

    def sift(self, scan: Scan, answers: Floats) -> dict[str, Mask]:
        """Drops the answers (n, columns) that are off their paths, with a note.

        Returns, for each question that some were asked and had to answer but did not, who they are. (n,).
        """
        gaps: dict[str, Mask] = {}
        stray: Counter[str] = Counter()
        undrawn: Counter[str] = Counter()
        for part, rows in self._parts(answers):
            undrawn += self._draw_arms(rows, np.random.default_rng(part.start))
            shown = asked(self._study, rows)
            for element in (each for each in self._study.elements if each.asks):
                own, reached, place = rows[:, element.span], shown[:, element.span.start], element.places[0]
                if (broken := element.broken(own) & reached).any():
                    raise scan.error(
                        part.start + int(broken.argmax()),
                        element.name,
                        f"the study would not take this answer ({'; '.join(element.described()[1:2])}); "
                        "mend the cell, or loosen the question",
                    )
                if not place.skippable:
                    continue
                # Tools write zeros for the ticks of a question that they did not show.
                given = own == 1 if place.is_indicator else ~np.isnan(own)
                if stand_in := getattr(element, "stand_in", None):
                    given &= own != stand_in
                stray[element.name] += int(np.count_nonzero(given.any(axis=1) & ~reached))
                for each, values in zip(element.places, own.T, strict=True):
                    if not each.optional and (lacking := np.isnan(values) & reached).any():
                        name = element.name if each.is_indicator else each.name
                        gaps.setdefault(name, np.zeros(len(answers), bool))[part] = lacking
                own[~reached] = np.nan
            answers[part] = rows[:, self._read]
        scan.notes += [
            f"In {name!r}, answers from people whom the study would not have asked were dropped: {count:,}. "
            "If they should count, check its show_if and any end_if before it."
            for name, count in stray.items()
            if count
        ]
        scan.notes += [
            f"In {name!r}, people who were screened out before it had no arm, and were given one at random, "
            f"as in a round: {count:,}. They are in no model."
            for name, count in undrawn.items()
        ]
        return gaps

    def _draw_arms(self, rows: Floats, rng: np.random.Generator) -> Counter[str]:
        """Other tools assign an arm only on reaching it, but every report has one. Counts those drawn."""
        drawn: Counter[str] = Counter()
        for arm in self._study.arms:
            ends = [at for at in self._study.ends if at < arm.span.start]
            if ends and (lacking := np.isnan(rows[:, arm.span.start])).any():
                lacking &= (follow(self._study, rows)[:, ends] == 1).any(axis=1)
                drawn[arm.name] = int(lacking.sum())
                rows[lacking, arm.span] = arm.draw(rng, drawn[arm.name])
        return drawn

    def filled(self, answers: Floats) -> Floats:
        """Whole rows, with `otherwise` and what is derived. (n, columns) -> (n, places), not clamped."""
        if self._study.is_plain:
            return answers
        places = len(self._study.questions)
        whole = answers if answers.shape[1] == places else np.empty((len(answers), places))
        for part, rows in self._parts(answers):
            whole[part] = np.where(np.isnan(rows), follow(self._study, rows), rows)
        return whole

    def _parts(self, answers: Floats) -> Iterator[tuple[slice, Floats]]:
        places = len(self._study.questions)
        for start in range(0, len(answers), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = np.full((len(answers[part]), places), np.nan)
            rows[:, self._read] = answers[part]
            yield part, rows
