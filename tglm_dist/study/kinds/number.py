"""A number with public bounds."""

import math
from collections.abc import Sequence

import numpy as np

from tglm_dist.study.conditions import Floats
from tglm_dist.study.kinds.element import DECLINED, Asked


class Number(Asked):
    kind = "number"
    KNOWN_BY = ("min", "max")
    CALLED = "a number"

    def _otherwise(self, value: float | str | tuple[str, ...]) -> list[float]:
        low, high = self.bounds
        if isinstance(value, str | tuple) or (self.whole and value % 1):
            raise ValueError(f"write a {'whole ' * self.whole}number, with no quotation marks")
        if not low <= value <= high:
            raise ValueError(f"{value:g} is outside the bounds; set {'min' if value < low else 'max'} to it")
        return [value]

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        low, high = self.bounds
        if self.whole:
            return rng.integers(int(low), int(high), (n, 1), endpoint=True).astype(np.float64)
        return rng.uniform(low, high, (n, 1))

    def said(self, answers: Sequence[float], language: str | None = None) -> str:
        unit = self.words(language).get("unit", "")
        return DECLINED if math.isnan(answers[0]) else f"{answers[0]:.15g} {unit}".strip()

    def described(self) -> list[str]:
        low, high = self.bounds
        return [
            f"{low:.15g} to {high:.15g} {self.unit or ''}".strip() + ", whole" * self.whole,
            *self._terms(),
        ]
