"""A choice of one level, and what the other kinds with levels share."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from tglm_dist.study.conditions import Floats
from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds.element import DECLINED, Asked
from tglm_dist.study.located import mistake_in
from tglm_dist.study.questions import Bound, Labels, level_named

Values = Annotated[tuple[Bound, ...], Field(min_length=2)]


class Levelled(Asked):
    shuffle: bool = Field(default=False, strict=True)
    """Whether the levels, or a grid's items, are shown in a random order. The order is not recorded."""
    fixed: Labels = ()
    """Those that keep their places in a shuffle."""

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if self.levels is None:
            raise ValueError(f"'{self.name}' is {self.CALLED}; give it levels in place of min and max")
        if self.fixed and not self.shuffle:
            raise ValueError(f"'{self.name}' is not shuffled; add shuffle = true, or remove fixed")
        self._spell("fixed", self.shuffled_names)
        return self

    def _spell(self, key: str, names: Sequence[str]) -> None:
        """Spells the key's entries exactly as in `names`, so that readers of the terms need not fold them."""
        with mistake_in(key):
            self.__dict__[key] = tuple(
                names[level_named(self.name, names, each)] for each in getattr(self, key)
            )

    @property
    def shuffled_names(self) -> tuple[str, ...]:
        return self.levels or ()

    @property
    def held(self) -> tuple[str, ...]:
        return self.fixed

    def _order(self, rng: np.random.Generator) -> list[int]:
        """The order in which one respondent sees its levels, or a grid's items."""
        names = self.shuffled_names
        free = [at for at, name in enumerate(names) if self.shuffle and name not in self.held]
        moved = dict(zip(free, map(int, rng.permutation(free)), strict=True))
        return [moved.get(at, at) for at in range(len(names))]

    def choices_in(self, language: str | None) -> Sequence[str]:
        return self.words(language).get("labels") or self.choices

    def offered(self, rng: np.random.Generator, language: str | None) -> list[tuple[str, str]]:
        pairs = list(zip(self.levels or (), self.choices_in(language), strict=True))
        return [pairs[at] for at in self._order(rng)]

    def _listed(self) -> list[str]:
        pairs = zip(self.levels or (), self.choices, strict=True)
        return [level if label == level else f"{level} ({label})" for level, label in pairs]

    def _terms(self) -> list[str]:
        but = f" but for {', '.join(self.held)}" if self.held else ""
        return [f"shuffled{but}"] * self.shuffle + super()._terms()


class Choice(Levelled):
    kind = "choice"
    KNOWN_BY: ClassVar[tuple[str, ...]] = ("levels", "values")
    CALLED = "a choice of one level"

    values: Values | None = None
    """The number that each level counts as in a score, a comparison or `value(x)`. Levels that are named by
    numbers need none."""

    @model_validator(mode="after")
    def _a_value_for_each_level(self) -> Self:
        if self.values and (len(self.values) != len(self.choices) or len(set(self.values)) < 2):
            raise ValueError(
                f"'{self.name}' needs a value for each of its {len(self.choices)} levels, not all the same"
            )
        return self

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        levels, numbers = self.levels or (), self.values
        if not numbers and all(re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", level) for level in levels):
            numbers = tuple(map(float, levels))
        return [super()._places(scope)[0] | {"numbers": numbers}]

    def _otherwise(self, value: float | str | tuple[str, ...]) -> list[float]:
        if isinstance(value, tuple):
            raise ValueError("write one level, with no brackets")
        if self.values and self.values.count(value) == 1:
            return [float(self.values.index(value))]
        return [
            float(
                level_named(self.name, self.levels or (), value if isinstance(value, str) else f"{value:g}")
            )
        ]

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        return rng.integers(len(self.choices), size=(n, len(self.places))).astype(np.float64)

    def said(self, answers: Sequence[float], language: str | None = None) -> str:
        return DECLINED if math.isnan(answers[0]) else self.choices_in(language)[int(answers[0])]

    def described(self) -> list[str]:
        listed = self._listed()
        if self.values:
            listed = [f"{level} = {value:g}" for level, value in zip(listed, self.values, strict=True)]
        return [", ".join(listed), *self._terms()]
