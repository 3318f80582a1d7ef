"""What every kind of `[[questions]]` table does, and what those that are shown, asked or derived share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from tglm_dist.study.conditions import UNKNOWN, Condition, Floats, Mask
from tglm_dist.study.expressions import Expression, Scope, read_condition
from tglm_dist.study.located import mistake_in
from tglm_dist.study.questions import MAX_BOUND, Help, Label, Place, Question, Text
from tglm_dist.study.walk import Walk
from tglm_dist.study.wording import Picture, Sparse, Version, Worded, Words

NO_YES = ("no", "yes")
DECLINED = "Prefer not to say"


@dataclass(frozen=True)
class Part:
    """One item of a score."""

    at: int
    # What each level counts as. None for a number.
    values: tuple[float, ...] | None
    # A reversed item counts as this less its value.
    flip: float | None


@dataclass(frozen=True)
class Binding:
    """What an element's keys mean in its place in a study."""

    start: int = 0
    # The place of the last end before it.
    end: int | None = None
    places: tuple[Place, ...] = ()
    condition: Condition | None = None
    otherwise: tuple[float, ...] | None = None
    versions: tuple[Condition, ...] = ()
    parts: tuple[Part, ...] = ()


class Element(Sparse):
    kind: ClassVar[str]
    # The keys of which any one makes a table this kind, and the kind as a message names it.
    KNOWN_BY: ClassVar[tuple[str, ...]]
    CALLED: ClassVar[str]
    # The key that holds its condition.
    CONDITION: ClassVar[str | None] = None
    # Whether a respondent answers it.
    asks: ClassVar[bool] = False

    name: Label
    """Its name in formulas, conditions and tables."""

    _binding: Binding = PrivateAttr(Binding())

    def bound(self, scope: Scope) -> Self:
        """A copy that stands after the places of the scope."""
        copy = self.model_copy()
        copy._binding = self._bind(scope)
        absent, definition = copy._can_be_absent(scope), repr(copy._definition())
        skippable = copy.end is not None or (self.asks and copy.condition is not None)
        shared: dict[str, Any] = {"kind": self.kind, "element": self.name, "definition": definition}
        shared["skippable"] = skippable
        shared |= {"absent": absent, "derived": isinstance(self, Derived)}
        places = (Place.model_construct(**keys, **shared) for keys in copy._places(scope))
        copy._binding = replace(copy._binding, places=tuple(places))
        return copy

    def _bind(self, scope: Scope) -> Binding:
        binding = Binding(len(scope.places), scope.end)
        if self.CONDITION and (text := getattr(self, self.CONDITION)):
            with mistake_in(self.CONDITION):
                return replace(binding, condition=read_condition(text, scope))
        return binding

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        """The keys of each of its places."""
        return []

    def _can_be_absent(self, scope: Scope) -> bool:
        return self.end is not None or any(scope.places[at].can_be_absent for at in self.reads)

    def _definition(self) -> object:
        """What decides the meaning of its numbers, besides their names, bounds and levels."""
        return self.condition, self._binding.otherwise, self._binding.parts

    @property
    def names(self) -> list[str]:
        """The names that it takes up."""
        return [self.name]

    @property
    def places(self) -> tuple[Place, ...]:
        return self._binding.places

    @property
    def span(self) -> slice:
        """Where its places are in a row."""
        binding = self._binding
        return slice(binding.start, binding.start + len(binding.places))

    @property
    def condition(self) -> Condition | None:
        return self._binding.condition

    @property
    def stand_in(self) -> tuple[float, ...] | None:
        """`otherwise`, as a number for each of its places."""
        return self._binding.otherwise

    @property
    def end(self) -> int | None:
        """The place of the last end before it."""
        return self._binding.end

    @property
    def reads(self) -> frozenset[int]:
        """The places that its condition or its sum is made of."""
        parts = frozenset(part.at for part in self._binding.parts)
        return parts | self.condition.reads if self.condition else parts

    @property
    def depends_on(self) -> frozenset[int]:
        """Every place that can change whether it is reached, how it is worded or what it holds."""
        ends = () if self.end is None else (self.end,)
        return self.reads.union(ends, *(each.reads for each in self._binding.versions))

    def step(self, walk: Walk) -> Mask:
        """Settles its places in each row, and says to whom it is shown. (n,)."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        """Valid answers, evenly spread and with no declines. (n, places). NaN where nobody answers."""
        return np.full((n, len(self.places)), np.nan)

    def split(self, value: object) -> Sequence[object]:
        """From one cell, or one typed answer, to a value for each of its places."""
        return [value]

    def complete(self, answers: Floats) -> None:
        """Fills in, among one respondent's answers to it, (places,), those that go without saying."""

    def name_of(self, at: int) -> str:
        """What a respondent knows this place of the row by."""
        return self.places[at - self._binding.start].name

    @property
    def rule(self) -> str:
        """What `broken` asks of an answer, in words."""
        return ""

    def broken(self, answers: Floats) -> Mask:
        """Which answers, (n, places), break a rule of the kind that no one place shows. (n,)."""
        return np.zeros(len(answers), bool)

    def described(self) -> list[str]:
        """What it was read as, in a few phrases for its author."""
        raise NotImplementedError

    def compiled(self) -> dict[str, Any]:
        """All that an agent needs besides its keys, so that it needs no parser."""
        binding = self._binding
        keys = {
            "condition": binding.condition and binding.condition.written(),
            "otherwise": binding.otherwise and list(binding.otherwise),
            "versions": [each.written() for each in binding.versions],
        }
        return {"kind": self.kind} | {key: value for key, value in keys.items() if value}


class Derived(Element):
    """Worked out from earlier answers, by the agent and again by the shard."""

    def _derive(self, rows: Floats) -> Floats:
        """(n, places) -> (n,)."""
        raise NotImplementedError

    def step(self, walk: Walk) -> Mask:
        at = self.span.start
        walk.rows[:, at] = np.where(walk.ended, np.nan, self._derive(walk.rows))
        walk.asked[:, at] = ~walk.ended
        walk.withheld[:, at] = np.isnan(walk.rows[:, at]) & walk.lacks(self.reads)
        return np.zeros(len(walk.rows), bool)


class Shown(Worded, Element):
    # Whether its words are Markdown even in a study that does not ask for that.
    MARKED_UP: ClassVar[bool] = False

    text: Text | None = None
    """The wording."""
    help: Help | None = None
    """A hint below the wording."""
    picture: Picture | None = None
    """A PNG, JPEG, WebP or GIF file, in the study file's folder or below it."""
    alt: Text | None = None
    """Describes the picture for those who cannot see it. A picture needs one."""
    versions: tuple[Version, ...] = Field(default=(), max_length=100)
    """Other wordings, for some of the respondents."""

    def _bind(self, scope: Scope) -> Binding:
        conditions = []
        for index, version in enumerate(self.versions):
            with mistake_in("versions", index, "when"):
                conditions.append(read_condition(version.when, scope))
        return replace(super()._bind(scope), versions=tuple(conditions))

    def worded_parts(self) -> Iterator[tuple[tuple[str | int, ...], Worded]]:
        yield (), self
        yield from ((("versions", index), version) for index, version in enumerate(self.versions))

    def version_for(self, row: Floats) -> int | None:
        """The first of `versions` that holds of the row, (places,)."""
        return next((at for at, each in enumerate(self._binding.versions) if each.holds(row[None])[0]), None)

    def wording(self, row: Floats, language: str | None = None) -> Words:
        """What someone with these answers so far reads."""
        version = {} if (at := self.version_for(row)) is None else self.versions[at].words(language)
        return Words.model_construct(**self.words(language) | version)


class OnPath(Shown):
    """Shown to those of whom `show_if` holds."""

    CONDITION = "show_if"

    show_if: Expression | None = None
    """A condition on earlier answers. Only those of whom it is true are shown this."""
    screen: Label | None = None
    """Neighbours with the same `screen` are shown together. Respondents do not see the name."""

    def step(self, walk: Walk) -> Mask:
        condition, span, stand_in = self.condition, self.span, self.stand_in
        shown, withheld = ~walk.ended, np.zeros(len(walk.rows), bool)
        if condition:
            truth = condition.truth(walk.rows)
            shown, withheld = shown & (truth == 1), (truth == UNKNOWN) & walk.lacks(condition.reads)
        answers = walk.rows[:, span]
        answers[~shown] = np.nan
        if stand_in:
            answers[~(shown | withheld | walk.ended)] = stand_in
        walk.asked[:, span] = shown[:, None]
        walk.withheld[:, span] = np.isnan(answers) & (shown | withheld)[:, None]
        return shown

    def _path(self) -> list[str]:
        return [f"only if {self.show_if}"] if self.show_if else []


def _one_answer(value: object) -> float | str | tuple[str, ...]:
    if isinstance(value, list | tuple) and all(type(each) in (str, int) for each in value):
        return tuple(map(str, value))
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= MAX_BOUND:
        return float(value)
    raise ValueError("write a number, a level, or with multiple = true a list of levels")


class Asked(OnPath, Question):
    asks = True
    EARLIER_KEYS = ("name", "min", "max", "levels", *Question.LATER_KEYS)

    otherwise: Annotated[float | str | tuple[str, ...], BeforeValidator(_one_answer)] | None = None
    """What stands for the answer of someone who was not asked: a number, a level, or a list of ticks."""

    @model_validator(mode="after")
    def _otherwise_has_a_use(self) -> Self:
        if self.otherwise is not None and self.show_if is None:
            raise ValueError(f"'{self.name}' is asked of everyone; add show_if, or remove otherwise")
        return self

    def _bind(self, scope: Scope) -> Binding:
        with mistake_in("otherwise"):
            otherwise = None if self.otherwise is None else tuple(self._otherwise(self.otherwise))
        return replace(super()._bind(scope), otherwise=otherwise)

    def _otherwise(self, value: float | str | tuple[str, ...]) -> list[float]:
        """A number for each of its places."""
        raise NotImplementedError

    def _places(self, scope: Scope) -> list[dict[str, Any]]:
        return [{key: getattr(self, key) for key in Question.model_fields}]

    def _can_be_absent(self, scope: Scope) -> bool:
        skipped = self.show_if is not None and self.otherwise is None
        return self.optional or skipped or super()._can_be_absent(scope)

    @property
    def to_translate(self) -> set[str]:
        # With no text or labels, respondents would read the names.
        has_words = any(letter.isalpha() for choice in self.choices for letter in choice)
        return super().to_translate - {"labels"} | {"text"} | ({"labels"} if has_words else set())

    def turns(self, rng: np.random.Generator, language: str | None) -> list[tuple[range, str | None]]:
        """Its places that are answered together, counted from its first, with any words of their own."""
        return [(range(len(self.places)), None)]

    def offered(self, rng: np.random.Generator, language: str | None) -> list[tuple[str, str]]:
        """Each level and its label, in the order in which one respondent sees them."""
        return []

    def said(self, answers: Sequence[float], language: str | None = None) -> str:
        """Its places' numbers, as the respondent would say them."""
        raise NotImplementedError

    def _terms(self) -> list[str]:
        """The phrases of `described` that every question can have."""
        codes = ", ".join(code if isinstance(code, str) else f"{code:.15g}" for code in self.missing)
        phrases = ["may be declined"] * self.optional + [f"no answer: {codes}"] * bool(codes) + self._path()
        return [*phrases, f"otherwise {self.said(self.stand_in)}"] if self.stand_in else phrases
