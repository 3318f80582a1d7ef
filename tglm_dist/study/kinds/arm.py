"""An experiment's arm, which the cluster draws for each respondent. Nobody is asked it or shown it."""

from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from tglm_dist.study.conditions import Floats, Mask
from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds.element import Binding, Element
from tglm_dist.study.questions import Labels, Question
from tglm_dist.study.walk import Walk
from tglm_dist.study.wording import Reported


class Arm(Reported, Element):
    kind = "arm"
    KNOWN_BY = ("assigned",)
    CALLED = "an assigned arm"

    levels: Labels
    """The arms. In a model, the first is the reference."""
    assigned: tuple[Annotated[float, Field(gt=0, le=1e6, strict=True)], ...]
    """The odds of each arm, such as `[1, 1]`."""
    labels: Labels | None = None
    """How the results name each arm."""

    @model_validator(mode="after")
    def _odds_for_each_level(self) -> Self:
        Question(name=self.name, levels=self.levels, labels=self.labels)
        if len(self.assigned) != len(self.levels):
            even = [1] * len(self.levels)
            raise ValueError(f"'{self.name}' needs odds for each of its levels, such as assigned = {even}")
        return self

    def _bind(self, scope: Scope) -> Binding:
        # It is drawn for everyone, so no end before it has a say.
        return replace(super()._bind(scope), end=None)

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        return [{key: getattr(self, key) for key in ("name", "levels", "text", "labels")}]

    def level_at(self, u: float) -> int:
        """The level's index for a draw that is uniform from 0 up to 1."""
        sums = list(accumulate(self.assigned))
        return min(bisect_right(sums, u * sums[-1]), len(sums) - 1)

    def step(self, walk: Walk) -> Mask:
        walk.asked[:, self.span] = True
        return np.zeros(len(walk.rows), bool)

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        odds = np.array(self.assigned)
        return rng.choice(len(odds), (n, 1), p=odds / odds.sum()).astype(np.float64)

    def described(self) -> list[str]:
        shares = (odds / sum(self.assigned) for odds in self.assigned)
        arms = (f"{level} ({share:.0%})" for level, share in zip(self.levels, shares, strict=True))
        return [f"assigned at random: {', '.join(arms)}"]
