"""An early end, for someone who is not eligible. Their report is sent as any other, and is in no model."""

from typing import Any

import numpy as np

from tglm_dist.study.conditions import Floats, Mask
from tglm_dist.study.expressions import Expression, Scope
from tglm_dist.study.kinds.element import NO_YES, Derived, Shown
from tglm_dist.study.walk import Walk


class End(Shown, Derived):
    kind = "end"
    KNOWN_BY = ("end_if",)
    CALLED = "an end"
    CONDITION = "end_if"
    MARKED_UP = True

    end_if: Expression
    """A condition. The questionnaire ends here for those of whom it is true."""

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        return [{"name": self.name, "levels": NO_YES, "text": "Screened out", "indicates": True}]

    def _can_be_absent(self, scope: Scope) -> bool:
        return self.end is not None

    def _derive(self, rows: Floats) -> Floats:
        assert self.condition
        return self.condition.holds(rows).astype(np.float64)

    def step(self, walk: Walk) -> Mask:
        super().step(walk)
        here: Mask = walk.rows[:, self.span.start] == 1
        walk.ended |= here
        return here

    def described(self) -> list[str]:
        return [f"the study ends here if {self.end_if}"]
