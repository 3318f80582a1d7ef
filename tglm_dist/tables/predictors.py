"""Reading only what a model's predictions need, from a table of real or made-up people."""

from collections.abc import Collection

import numpy as np

from tglm_dist.study.kinds.element import Asked, Derived
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.walk import Walk
from tglm_dist.tables.header import LackingColumnError
from tglm_dist.tables.reader import Reading, Table, read_questions


def read_predictors(study: Study, model: Model, data: object, reading: Reading) -> tuple[Floats, Table]:
    """Clamped rows (n, places), with NaN for what is not known, and the table that they came from.

    An answer counts even off its path, since one may ask what the model says of anyone. An empty cell gets
    `otherwise` only if the table also has the questions that tell who was not asked.
    """
    needed = {at for each in model.predictors for at in study.sources(each)}
    attempts = [sorted(_with_their_paths(study, needed)), sorted(needed)]
    for places in attempts:
        wanted = [study.questions[at].model_copy(update={"optional": True}) for at in places]
        try:
            table = read_questions(wanted, data, elements=study.elements, **reading.again(wanted, data))
            break
        except LackingColumnError:
            if places == attempts[-1]:
                raise
    rows = np.full((len(table.rows), len(study.questions)), np.nan)
    rows[:, places] = np.clip(table.rows, *np.transpose([each.bounds for each in wanted]))
    walk = Walk(rows)
    for element in study.elements:
        given = rows[:, element.span].copy()
        if isinstance(element, Derived) and element.span.start not in study.ends:
            element.step(walk)
        elif isinstance(element, Asked) and element.stand_in and places == attempts[0]:
            element.step(walk)
            rows[:, element.span] = np.where(np.isnan(given), rows[:, element.span], given)
        else:
            walk.withheld[:, element.span] = np.isnan(given)
    return rows, table


def _with_their_paths(study: Study, needed: Collection[int]) -> set[int]:
    """With a tick's fellows, and the answers that decide where `otherwise` stands in."""
    found = set(needed)
    for element in reversed(study.elements):
        own = range(element.span.start, element.span.stop)
        if isinstance(element, Asked) and not found.isdisjoint(own):
            if element.places[0].is_indicator:
                found.update(own)
            if element.stand_in:
                found.update(*map(study.sources, element.reads))
    return found
