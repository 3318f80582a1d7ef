"""Pairs of tables that differ in one report, built to make that report as visible as it can be."""

from dataclasses import dataclass

import numpy as np

from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Neighbours:
    name: str
    # Both (n, questions). They differ in their first row.
    tables: tuple[Floats, Floats]
    marked_only: bool = False


def worst_cases(study: Study, n: int, rng: np.random.Generator) -> list[Neighbours]:
    questions = study.questions
    bounds: Floats = np.array([question.bounds for question in questions])
    low, high = bounds[:, 0], bounds[:, 1]
    levels = np.array([question.levels is not None for question in questions])
    whole = np.array([question.name in study.whole for question in questions])
    optional = np.array([question.optional for question in questions])
    responses = np.array([any(model.response.at == at for model in study.models) for at in range(len(low))])

    def crowd(width: float, long_tail: bool = False) -> Floats:
        """Rows whose numeric features fill this share of their bounds. A tenth decline what they may.

        Their responses hardly vary, or else lie near the lower bound, with a long tail.
        """
        places = 0.5 + np.where(responses, 0.01, width) * rng.uniform(-0.5, 0.5, (n, len(low)))
        if long_tail:
            places[:, responses] = np.minimum(rng.lognormal(-5, 1.5, (n, responses.sum())), 1)
        rows: Floats = low + (high - low) * places
        rows[:, levels] = rng.integers(high[levels].astype(int) + 1, size=(n, levels.sum()))
        rows[:, whole] = np.clip(np.rint(rows[:, whole]), low[whole], high[whole])
        rows[np.outer(rng.random(n) < 0.1, optional)] = np.nan
        return rows

    def pair(name: str, rows: Floats, one: Floats, other: Floats) -> Neighbours:
        return Neighbours(name, (np.vstack([one, rows[1:]]), np.vstack([other, rows[1:]])))

    pairs = [
        # Both gradients are clipped, and they point opposite ways: the whole of a step's sensitivity.
        pair("opposite answers", crowd(1.0), high, np.where(responses, low, high)),
        # The one row that holds a direction up: it alone could set scales, clip levels and slopes.
        pair("lone outlier", crowd(0.01), high, np.where(responses, high, low)),
    ]
    if (responses & ~levels).any():
        # Only a long tail has its lean measured. Both rows are at the end of it, on opposite sides.
        pairs.append(pair("long tail", crowd(0.2, True), high, np.where(responses, high, low)))
    if optional.any():
        pairs.append(pair("answer or decline", crowd(1.0), high, np.where(optional, np.nan, high)))
    else:
        # One row is long and the other is not, which is what moves a count of long rows. So does a decline.
        rows = crowd(1.0)
        pairs.append(
            pair("extreme or ordinary", rows, high, np.where(levels | whole, rows[0], (low + high) / 2))
        )
    marked = np.isin(np.arange(len(low)), list(study.marked))
    for each in list(pairs):
        one, other = (table[0] for table in each.tables)
        other = np.where(marked, other if (one != other)[marked].any() else low, one)
        if marked.any():
            pairs.append(Neighbours(each.name, pair(each.name, each.tables[0], one, other).tables, True))
    return pairs
