"""Several items that share one scale. Each has a place of its own, under its own name."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from tglm_dist.study.cells import CellError
from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds.choice import Choice
from tglm_dist.study.questions import Label, Text
from tglm_dist.study.wording import Worded


class Item(Worded):
    name: Label
    text: Text | None = None

    @property
    def to_translate(self) -> set[str]:
        return {"text"}


class Grid(Choice):
    kind = "grid"
    KNOWN_BY = ("items",)
    CALLED = "a grid"

    items: tuple[Item, ...] = Field(min_length=1, max_length=200)
    """The rows, each with a `name`, a `text` and any `translations`. Each is a question under its own
    name."""

    @field_validator("items", mode="before")
    @classmethod
    def _names_alone(cls, items: object) -> object:
        if isinstance(items, list):
            return [{"name": item} if isinstance(item, str) else item for item in items]
        return items

    @property
    def names(self) -> list[str]:
        return [self.name, *self.shuffled_names]

    @property
    def shuffled_names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.items)

    def worded_parts(self) -> Iterator[tuple[tuple[str | int, ...], Worded]]:
        yield from super().worded_parts()
        yield from ((("items", index), item) for index, item in enumerate(self.items))

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        shared = super()._places(scope)[0]
        return [shared | {"name": item.name, "text": item.text} for item in self.items]

    def _otherwise(self, value: float | str | tuple[str, ...]) -> list[float]:
        return super()._otherwise(value) * len(self.items)

    def turns(self, rng: np.random.Generator, language: str | None) -> list[tuple[range, str | None]]:
        texts = [item.words(language).get("text", item.name) for item in self.items]
        return [(range(at, at + 1), texts[at]) for at in self._order(rng)]

    def offered(self, rng: np.random.Generator, language: str | None) -> list[tuple[str, str]]:
        return list(zip(self.levels or (), self.choices_in(language), strict=True))

    def split(self, value: object) -> Sequence[object]:
        values = list(value) if isinstance(value, Iterable) and not isinstance(value, str | dict) else []
        if len(values) != len(self.items):
            raise CellError(f"this is a grid; answer each item by its name, such as {self.items[0].name!r}")
        return values

    def described(self) -> list[str]:
        levels, *rest = super().described()
        return [f"a grid of {', '.join(self.shuffled_names)}", f"each {levels}", *rest]
