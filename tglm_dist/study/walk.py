"""The state of a walk through a questionnaire, for many rows at once. Each element takes one step of it."""

from collections.abc import Collection

import numpy as np

from tglm_dist.study.conditions import Floats, Mask


class Walk:
    def __init__(self, rows: Floats) -> None:
        """The rows, (n, places), are clamped, and are changed in place."""
        self.rows = rows
        # Whether each place was put to the respondent, or for one that nobody answers, was reached.
        self.asked = np.zeros(rows.shape, bool, order="F")
        # Absent because of a decline, its own or an earlier one. `otherwise` does not stand in for those.
        self.withheld = np.zeros(rows.shape, bool, order="F")
        self.ended = np.zeros(len(rows), bool)

    def lacks(self, places: Collection[int]) -> Mask:
        """Which rows have one of these places withheld. (n,)."""
        return np.asarray(self.withheld[:, sorted(places)].any(axis=1))
