"""The sum or the mean of earlier answers."""

from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from tglm_dist.study.conditions import Floats
from tglm_dist.study.expressions import Scope
from tglm_dist.study.kinds.element import Binding, Derived, Part
from tglm_dist.study.located import mistake_in
from tglm_dist.study.questions import MAX_BOUND, Labels, Place, Unit
from tglm_dist.study.wording import Reported


class Score(Reported, Derived):
    kind = "score"
    KNOWN_BY = ("sum", "mean")
    CALLED = "a score"

    sum: Labels = ()
    """The items to add up: earlier numbers, levels with values, ticks and scores. A grid stands for its
    items, and a tick-all for its ticks that are not exclusive."""
    mean: Labels = ()
    """In place of `sum`, the items to average."""
    reversed: Labels = ()
    """The items that count from the other end: their lowest and highest values, less their own."""
    min_answered: int | None = Field(default=None, ge=1, strict=True)
    """With fewer items answered there is no score. By default all are needed. A missing item counts as the
    mean of the others, so all must have one range."""
    unit: Unit | None = None
    """The unit in which the results give it."""
    sensitive: bool = Field(default=False, strict=True)
    """Marks all of its items."""

    @model_validator(mode="after")
    def _sum_or_mean(self) -> Self:
        if bool(self.sum) == bool(self.mean):
            raise ValueError(
                f'\'{self.name}\' needs its items under either sum or mean, such as sum = ["a", "b"]'
            )
        return self

    def _bind(self, scope: Scope) -> Binding:
        with mistake_in("sum" if self.sum else "mean"):
            items = _items(self.sum or self.mean, scope)
            ranges = {at: _range(scope.places[at]) for at in items}
            if len(ranges) < len(items) or not items:
                raise ValueError("list each item once")
        with mistake_in("reversed"):
            flipped = _items(self.reversed, scope)
            if stray := [scope.places[at].name for at in flipped if at not in ranges]:
                raise ValueError(
                    f"'{stray[0]}' is not an item of this score; add it to them, or remove it here"
                )
        with mistake_in("min_answered"):
            if (needed := self.min_answered or len(items)) > len(items):
                raise ValueError(f"the score has only {len(items)} items; lower it")
            if needed < len(items) and len(set(ranges.values())) > 1:
                raise ValueError("items can stand in for one another only if all have one range; remove it")
        parts = (
            Part(at, scope.places[at].numbers, sum(ranges[at]) if at in flipped else None) for at in items
        )
        return replace(super()._bind(scope), parts=tuple(parts))

    @property
    def _needed(self) -> int:
        return self.min_answered or len(self._binding.parts)

    def _definition(self) -> object:
        return super()._definition(), self._needed

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        items = [scope.places[part.at] for part in self._binding.parts]
        low, high = (
            sum(ends) / (1 if self.sum else len(items)) for ends in zip(*map(_range, items), strict=True)
        )
        if max(-low, high) > MAX_BOUND or high - low < max(1e-30, 1e-9 * max(-low, high)):
            raise ValueError(
                f"'{self.name}' is too large or too narrow to compute with; change its items' unit"
            )
        whole = all(not any(v % 1 for v in each.numbers) if each.numbers else each.whole for each in items)
        whole &= bool(self.sum) and self._needed == len(items)
        own = {key: getattr(self, key) for key in ("name", "text", "unit", "sensitive")}
        return [own | {"min": low, "max": high, "whole": whole}]

    def _derive(self, rows: Floats) -> Floats:
        parts, total, count = self._binding.parts, np.zeros(len(rows)), np.zeros(len(rows))
        for part in parts:
            answers = rows[:, part.at]
            given = ~np.isnan(answers)
            if part.values:
                answers = np.take(part.values, np.where(given, answers, 0).astype(int))
            total += np.where(given, answers if part.flip is None else part.flip - answers, 0)
            count += given
        scored = np.where(count < self._needed, np.nan, count)
        score = (
            np.where(count == len(parts), total, total * len(parts) / scored) if self.sum else total / scored
        )
        return np.asarray(np.clip(score, *self.places[0].bounds))

    def compiled(self) -> dict[str, Any]:
        parts = [{k: v for k, v in asdict(part).items() if v is not None} for part in self._binding.parts]
        low, high = self.places[0].bounds
        return super().compiled() | {"parts": parts, "needed": self._needed, "min": low, "max": high}

    def described(self) -> list[str]:
        (low, high), count = self.places[0].bounds, len(self._binding.parts)
        items = ", ".join(self.sum or self.mean)
        return [
            f"the {'sum' if self.sum else 'mean'} of {items}, from {low:g} to {high:g}",
            *[f"reversed: {', '.join(self.reversed)}"] * bool(self.reversed),
            *[f"needs {self._needed} of its {count} items"] * (count > 1),
        ]


def _items(names: tuple[str, ...], scope: Scope) -> list[int]:
    """A grid stands for its items, and a tick-all for its ticks, less those such as "none of these"."""
    groups = [scope.all_of(name) for name in names]
    return [at for group in groups for at in group if len(group) == 1 or not scope.places[at].alone]


def _range(place: Place) -> tuple[float, float]:
    if place.levels is None:
        return place.bounds
    if place.numbers is None:
        example = list(range(min(len(place.levels), 12)))
        raise ValueError(f"the levels of '{place.name}' have no numbers; give it values = {example}")
    return min(place.numbers), max(place.numbers)
