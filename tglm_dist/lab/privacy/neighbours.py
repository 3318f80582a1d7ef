"""Pairs of tables that differ in one report, built to make that report as visible as it can be."""

from dataclasses import dataclass

import numpy as np

from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


@dataclass(frozen=True)
class Neighbours:
    name: str
    # Both (n, columns). They differ in their first row.
    tables: tuple[Floats, Floats]


def worst_cases(study: Study, n: int, rng: np.random.Generator) -> list[Neighbours]:
    low, high = np.array([column.bounds for column in study.columns]).T
    levels = np.array([column.levels is not None for column in study.columns])

    def crowd(width: float) -> Floats:
        """Rows whose numeric features fill this share of their bounds, and whose responses hardly vary."""
        widths = np.array([0.01, *[width] * len(study.features)])
        rows: Floats = (low + high) / 2 + (high - low) * widths * rng.uniform(-0.5, 0.5, (n, len(low)))
        rows[:, levels] = rng.integers(high[levels].astype(int) + 1, size=(n, levels.sum()))
        if study.family == "poisson":
            rows[:, 0] = np.rint(rows[:, 0])
        return rows

    def pair(name: str, rows: Floats, one: Floats, other: Floats) -> Neighbours:
        return Neighbours(name, (np.vstack([one, rows[1:]]), np.vstack([other, rows[1:]])))

    lowest_answer = np.concatenate([low[:1], high[1:]])
    opposite_corner = np.concatenate([high[:1], low[1:]])
    return [
        # Both gradients are clipped, and they point opposite ways: the whole of a step's sensitivity.
        pair("opposite answers", crowd(1.0), high, lowest_answer),
        # The one row that holds a direction up: it alone could set scales, clip levels and slopes.
        pair("lone outlier", crowd(0.01), high, opposite_corner),
    ]
