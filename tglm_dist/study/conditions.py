"""Conditions on a row, compiled. As in R and SQL, a comparison with an absent answer is unknown."""

import operator
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Between false, 0, and true, 1. So "and" is the least of its parts, "or" the greatest, and "not" is 1 − x.
UNKNOWN = 0.5
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Condition(ABC):
    @abstractmethod
    def truth(self, rows: Floats) -> Floats:
        """0, UNKNOWN or 1 for each of the clamped rows. (n, places) -> (n,)."""

    @abstractmethod
    def written(self) -> dict[str, Any]:
        """As it stands in the terms."""

    @property
    @abstractmethod
    def reads(self) -> frozenset[int]:
        """The places in a row that it depends on."""

    @property
    def leaves(self) -> list["Condition"]:
        return [self]

    def holds(self, rows: Floats) -> Mask:
        return np.asarray(self.truth(rows) == 1)


@dataclass(frozen=True)
class Among(Condition):
    at: int
    levels: tuple[int, ...]

    def truth(self, rows: Floats) -> Floats:
        answers = rows[:, self.at]
        return np.where(np.isnan(answers), UNKNOWN, np.isin(answers, self.levels))

    def written(self) -> dict[str, Any]:
        return {"at": self.at, "in": list(self.levels)}

    @property
    def reads(self) -> frozenset[int]:
        return frozenset({self.at})


@dataclass(frozen=True)
class Compared(Condition):
    """A number with `value`, or with the number in the place `other`."""

    at: int
    op: str
    value: float = 0.0
    other: int | None = None

    def truth(self, rows: Floats) -> Floats:
        left, right = rows[:, self.at], self.value if self.other is None else rows[:, self.other]
        return np.where(np.isnan(left) | np.isnan(right), UNKNOWN, COMPARISONS[self.op](left, right))

    def written(self) -> dict[str, Any]:
        right = {"value": self.value} if self.other is None else {"other": self.other}
        return {"at": self.at, "op": self.op, **right}

    @property
    def reads(self) -> frozenset[int]:
        return frozenset({self.at} if self.other is None else {self.at, self.other})


@dataclass(frozen=True)
class Answered(Condition):
    at: int

    def truth(self, rows: Floats) -> Floats:
        return np.where(np.isnan(rows[:, self.at]), 0.0, 1.0)

    def written(self) -> dict[str, Any]:
        return {"answered": self.at}

    @property
    def reads(self) -> frozenset[int]:
        return frozenset({self.at})


@dataclass(frozen=True)
class Not(Condition):
    part: Condition

    def truth(self, rows: Floats) -> Floats:
        return 1 - self.part.truth(rows)

    def written(self) -> dict[str, Any]:
        return {"not": self.part.written()}

    @property
    def reads(self) -> frozenset[int]:
        return self.part.reads

    @property
    def leaves(self) -> list[Condition]:
        return self.part.leaves


@dataclass(frozen=True)
class Joined(Condition):
    how: Literal["all", "any"]
    parts: tuple[Condition, ...]

    def truth(self, rows: Floats) -> Floats:
        join = np.minimum if self.how == "all" else np.maximum
        return reduce(join, (part.truth(rows) for part in self.parts))

    def written(self) -> dict[str, Any]:
        return {self.how: [part.written() for part in self.parts]}

    @property
    def reads(self) -> frozenset[int]:
        return frozenset[int]().union(*(part.reads for part in self.parts))

    @property
    def leaves(self) -> list[Condition]:
        return [leaf for part in self.parts for leaf in part.leaves]


def joined(how: Literal["all", "any"], parts: list[Condition]) -> Condition:
    return parts[0] if len(parts) == 1 else Joined(how, tuple(parts))
