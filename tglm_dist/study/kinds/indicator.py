"""1 where a condition holds, 0 where it does not, and absent where that is unknown."""

from typing import Any

import numpy as np
from pydantic import Field

from tglm_dist.study.conditions import UNKNOWN, Floats
from tglm_dist.study.expressions import Expression, Scope
from tglm_dist.study.kinds.element import NO_YES, Derived
from tglm_dist.study.wording import Reported


class Indicator(Reported, Derived):
    kind = "indicator"
    KNOWN_BY = ("indicator",)
    CALLED = "an indicator"
    CONDITION = "indicator"

    indicator: Expression
    """A condition. It gives yes or no, and no answer where it is neither true nor false."""
    sensitive: bool = Field(default=False, strict=True)
    """Marks every answer that the condition reads."""

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        own = {key: getattr(self, key) for key in ("name", "text", "sensitive")}
        return [own | {"levels": NO_YES, "numbers": (0.0, 1.0), "indicates": True}]

    def _derive(self, rows: Floats) -> Floats:
        assert self.condition
        truth = self.condition.truth(rows)
        return np.where(truth == UNKNOWN, np.nan, truth)

    def described(self) -> list[str]:
        return [f"whether {self.indicator}"]
