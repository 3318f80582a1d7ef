"""A model, compiled: a response and regressors, each a product of factors of the study's questions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from tglm_dist.study.conditions import Condition
from tglm_dist.study.outcomes import OUTCOMES, Outcome
from tglm_dist.study.outcomes import FamilyName as FamilyName
from tglm_dist.study.questions import MAX_BOUND, Question

MAX_COEFFICIENTS = 256
MAX_POWER = 4

Function = Literal["log", "log1p", "sqrt"]

_FUNCTIONS = {"log": math.log, "log1p": math.log1p, "sqrt": math.sqrt}


@dataclass(frozen=True)
class Factor:
    """function(answer) ** power, of the clamped answer. With a level: 1 for that level, and 0 for others."""

    question: Question
    # The question's place in a row.
    at: int
    level: int | None = None
    function: Function | None = None
    power: int = 1

    def __post_init__(self) -> None:
        name, low = self.question.name, self.question.bounds[0]
        if self.question.levels is not None and (self.function or self.power != 1):
            raise ValueError(f"'{name}' has levels, so it takes no function or power; use it as it is")
        if not 1 <= self.power <= MAX_POWER:
            raise ValueError(f"a power of '{name}' must be a whole number from 1 to {MAX_POWER}")
        if self.function == "log" and low <= 0:
            fix = f"write log1p({name}), or raise" if low > -1 else "raise"
            raise ValueError(f"log({name}) has no value at its min, {low:g}; {fix} its min above 0")
        if (self.function == "log1p" and low <= -1) or (self.function == "sqrt" and low < 0):
            raise ValueError(f"{self.function}({name}) has no value at its min, {low:g}; raise its min to 0")

    @property
    def term(self) -> str:
        """As a formula writes it, without the level."""
        text = f"{self.function}({self.question.name})" if self.function else self.question.name
        return text if self.power == 1 else f"I({text}**{self.power})"

    @property
    def name(self) -> str:
        levels = self.question.levels
        if levels is None or self.level is None or self.question.is_indicator:
            return self.term
        return f"{self.term}[{levels[self.level]}]"

    @property
    def has_open_levels(self) -> bool:
        """Whether it stands for all its question's levels, as in a formula, and not for one."""
        return self.question.levels is not None and self.level is None

    @property
    def bounds(self) -> tuple[float, float]:
        if self.level is not None:
            return 0.0, 1.0
        low, high = self.question.bounds
        if self.function:
            low, high = map(_FUNCTIONS[self.function], (low, high))
        ends = [low**self.power, high**self.power, *([0.0] if low < 0 < high else [])]
        return min(ends), max(ends)


@dataclass(frozen=True)
class Regressor:
    """One column of x: the product of its factors."""

    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def term(self) -> str:
        """What it shares with the regressors for the other levels."""
        return ":".join(factor.term for factor in self.factors)

    @property
    def is_indicator(self) -> bool:
        return all(factor.level is not None for factor in self.factors)

    @property
    def share(self) -> float:
        """The share of rows that have its levels, if all levels are equally common."""
        return 1 / math.prod(len(factor.question.levels or [0]) for factor in self.factors)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        low = high = 1.0
        for factor in self.factors:
            corners = [end * other for end in (low, high) for other in factor.bounds]
            low, high = min(corners), max(corners)
        return low, high


@dataclass(frozen=True)
class Model:
    name: str
    family: FamilyName
    response: Factor
    regressors: tuple[Regressor, ...]
    intercept: bool = True
    # The log of a count's exposure, which is added to η with no coefficient.
    offset: Factor | None = None
    # Its part of a round's budget, relative to the other parts.
    share: float = 1.0
    # None in the short form.
    formula: str | None = None
    # The places in `regressors` of those that the study is about.
    focus: tuple[int, ...] = ()
    # Whether the estimator may cut a column's tails.
    cut: bool = True
    # Which rows it is about: its `subset` key, and that compiled together with the study's ends.
    subset_text: str | None = None
    subset: Condition | None = None
    # The study's design weights.
    weight: Factor | None = None

    def __post_init__(self) -> None:
        if len(self.coefficient_names) > MAX_COEFFICIENTS:
            raise ValueError(f"the limit is {MAX_COEFFICIENTS} coefficients; drop features or merge levels")
        if not self.regressors:
            raise ValueError("a model needs a term after the ~; for a mean alone, use [summaries]")
        if self.response.at in (factor.at for factor in self._explaining):
            raise ValueError(f"'{self.response.question.name}' is on both sides of the ~; keep it on one")
        for column in (Regressor((self.response,)), *self.regressors):
            low, high = column.bounds
            size = max(abs(low), abs(high))
            if size > MAX_BOUND or high - low < max(1e-30, 1e-9 * size):
                raise ValueError(f"{column.name} is too large or too narrow to compute with; change its unit")
        self._check_response()

    @property
    def outcome(self) -> Outcome:
        return OUTCOMES[self.family]

    def _check_response(self) -> None:
        question = self.response.question
        if not self.outcome.transformable and self.response.name != question.name:
            raise ValueError(f"a {self.family} response takes no function; write {question.name} alone")
        if self.offset and not self.outcome.counted:
            raise ValueError('an exposure is for counts; remove it, or set family = "poisson"')
        self.outcome.check(question)

    @property
    def _explaining(self) -> list[Factor]:
        factors = [factor for regressor in self.regressors for factor in regressor.factors]
        return [*factors, self.offset] if self.offset else factors

    @property
    def coefficient_names(self) -> list[str]:
        return ["intercept"] * self.intercept + [regressor.name for regressor in self.regressors]

    @property
    def _read(self) -> list[Factor]:
        return [self.response, *self._explaining, *filter(None, [self.weight])]

    @property
    def predictors(self) -> list[int]:
        """The places in a row that a prediction needs."""
        return sorted({factor.at for factor in self._explaining})

    @cached_property
    def needs(self) -> tuple[int, ...]:
        """The places in a row of the questions that it uses."""
        return tuple(sorted({factor.at for factor in self._read}))

    @cached_property
    def declinable(self) -> tuple[int, ...]:
        """Those of them that can be absent: declined, or not asked."""
        return tuple(sorted({factor.at for factor in self._read if factor.question.can_be_absent}))

    @property
    def selecting(self) -> tuple[int, ...]:
        """The places in a row that decide whether the row is in the model."""
        return tuple(sorted({*self.declinable, *(self.subset.reads if self.subset else ())}))

    @property
    def terms(self) -> dict[str, list[int]]:
        """For each term, the places of its regressors."""
        places: dict[str, list[int]] = {}
        for at, regressor in enumerate(self.regressors):
            places.setdefault(regressor.term, []).append(at)
        return places

    def estimates_the_same(self, other: "Model") -> bool:
        """Whether its coefficients mean what the other's do. Wording, shares and a row's order may differ."""
        return self._meaning == other._meaning

    @property
    def _meaning(self) -> object:
        questions = {
            (each.name, each.bounds, each.levels, getattr(each, "definition", None))
            for each in (factor.question for factor in self._read)
        }
        return (
            self.family,
            self.response.name,
            self.offset and self.offset.name,
            self.weight and self.weight.name,
            self.coefficient_names,
            questions,
            self.subset,
        )

    def reference(self, term: str) -> Factor | None:
        """The level that the coefficients of a main effect are differences from, if it has one."""
        first, *others = (self.regressors[at].factors for at in self.terms[term])
        if len(first) > 1 or (levels := first[0].question.levels) is None or first[0].question.is_indicator:
            return None
        absent = set(range(len(levels))) - {factors[0].level for factors in (first, *others)}
        return Factor(first[0].question, first[0].at, min(absent)) if absent else None


def main_effects(name: str, family: FamilyName, questions: tuple[Question, ...], intercept: bool) -> Model:
    """The short form's model: the first question on the others, with first levels as the references."""
    regressors = (
        Regressor((Factor(question, at, level),))
        for at, question in enumerate(questions[1:], 1)
        for level in (range(1, len(question.levels)) if question.levels else [None])
    )
    return Model(name, family, Factor(questions[0], 0), tuple(regressors), intercept)
