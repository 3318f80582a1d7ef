"""A question, as one place in a row has it: a number with public bounds, or a choice of levels."""

import difflib
import unicodedata
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

MAX_BOUND = 1e15

TermsFormat = Literal[1, 2, 3]


def _tidy(label: object) -> object:
    """Stray spaces and the two ways to store an accent would make one name look like two."""
    return unicodedata.normalize("NFC", label).strip() if isinstance(label, str) else label


def _whole_numbers_as_text(labels: object) -> object:
    if isinstance(labels, list):
        return [str(label) if type(label) is int else label for label in labels]
    return labels


# No control characters, nor those that reverse the text around them on a screen.
_ONE_LINE = r"^[^\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]*$"
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=_ONE_LINE), BeforeValidator(_tidy)]
_Line = Annotated[str, Field(min_length=1, max_length=1000, pattern=_ONE_LINE), BeforeValidator(_tidy)]
Labels = Annotated[tuple[_Line, ...], BeforeValidator(_whole_numbers_as_text)]
# Text for people to read, which may have several lines.
Prose = Annotated[
    str,
    Field(min_length=1, pattern=r"^[^\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]*$"),
    BeforeValidator(_tidy),
]
Text = Annotated[Prose, Field(max_length=10_000)]
Help = Annotated[Prose, Field(max_length=5000)]
Unit = Annotated[Label, Field(max_length=40)]
Bound = Annotated[float, Field(ge=-MAX_BOUND, le=MAX_BOUND, strict=True)]


def fold(text: str) -> str:
    """The form in which names and levels are compared: case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def level_named(question: str, levels: Sequence[str], name: str) -> int:
    folded = [fold(level) for level in levels]
    if fold(name) in folded:
        return folded.index(fold(name))
    close = difflib.get_close_matches(name[:60], levels, n=1)
    fix = f"did you mean '{close[0]}'?" if close else f"use one of {', '.join(map(repr, levels[:12]))}"
    raise ValueError(f"'{question}' has no level {name[:60]!r}; {fix}")


class Section(BaseModel):
    """A table of the study file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Keys that terms of format 1 lack. Their readers refuse an unknown key, so one is written only if used.
    LATER_KEYS: ClassVar[tuple[str, ...]] = ()
    # Those that terms of format 2 lack too.
    FORMAT_3_KEYS: ClassVar[tuple[str, ...]] = ()

    @property
    def later_keys(self) -> list[str]:
        """The keys in use that terms of format 1 cannot hold."""
        fields = type(self).model_fields
        later = (*self.LATER_KEYS, *self.FORMAT_3_KEYS)
        return [key for key in later if getattr(self, key) != fields[key].default]

    @property
    def terms_format(self) -> TermsFormat:
        """The earliest format of the terms that can hold it."""
        used = set(self.later_keys)
        return 3 if used.intersection(self.FORMAT_3_KEYS) else 2 if used else 1

    @model_serializer(mode="wrap")
    def _written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return self._without_unused(write(self))

    def _without_unused(self, keys: dict[str, Any]) -> dict[str, Any]:
        unused = {*self.LATER_KEYS, *self.FORMAT_3_KEYS}.difference(self.later_keys)
        return {key: value for key, value in keys.items() if key not in unused}


class Question(Section):
    name: Label
    min: Bound | None = None
    """The lowest answer. A respondent who goes below it is asked again, and a value in a table is raised to
    it."""
    max: Bound | None = None
    """The highest answer. Take both bounds from public knowledge, and never from the data."""
    levels: Labels | None = None
    """Two or more possible answers, as text or whole numbers. In a model, the first is the reference."""
    text: Text | None = None
    help: Help | None = None
    unit: Unit | None = None
    """Shown beside the number."""
    labels: Labels | None = None
    """What respondents see in place of each level. A table may have either."""
    whole: bool = Field(default=False, strict=True)
    """Whether fractions are refused. They always are for the response of a Poisson model."""
    optional: bool = Field(default=False, strict=True)
    """Whether a respondent may decline to answer."""
    missing: tuple[Bound | Label, ...] = Field(default=(), max_length=100)
    """The codes that stand for no answer in a table, such as `[999, "Refused"]`."""
    sensitive: bool = Field(default=False, strict=True)
    """Marks the question, so that `sensitive_epsilon` covers it."""

    LATER_KEYS = ("text", "help", "unit", "labels", "whole", "optional", "missing")
    FORMAT_3_KEYS = ("sensitive",)

    @model_validator(mode="after")
    def _bounds_or_levels(self) -> Self:
        if self.levels is not None:
            if self.min is not None or self.max is not None:
                raise ValueError(f"'{self.name}' has both levels and bounds; keep one or the other")
            if len(self.levels) < 2 or len({fold(level) for level in self.levels}) < len(self.levels):
                raise ValueError(f"'{self.name}' needs two or more levels that differ by more than case")
        elif self.min is None or self.max is None:
            is_bare = self.text and self.min is None and self.max is None
            fix = (
                ", or note = true; there is no free text" if is_bare else "; bounds are never taken from data"
            )
            raise ValueError(f"'{self.name}' needs public bounds (min and max) or levels{fix}")
        elif self.min >= self.max:
            raise ValueError(f"'{self.name}' needs min below max")
        elif self.max - self.min < max(1e-30, 1e-9 * max(abs(self.min), abs(self.max))):
            raise ValueError(f"'{self.name}' has bounds too close to compute with; shift or rescale it")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.levels is None:
            if self.labels is not None:
                raise ValueError(f"'{self.name}' has labels but no levels; add levels, or remove labels")
            if self.whole and any(bound % 1 for bound in self.bounds):
                raise ValueError(f"'{self.name}' is whole, so its min and max must be whole numbers")
        elif self.whole or self.unit:
            raise ValueError(f"'{self.name}' has levels; whole and unit are for numbers, so remove them")
        elif self.labels is not None:
            if not len({fold(label) for label in self.labels}) == len(self.labels) == len(self.levels):
                raise ValueError(f"'{self.name}' needs a different label for each of its levels")
            levels = [fold(level) for level in self.levels]
            for level, label in zip(levels, map(fold, self.labels), strict=True):
                if label != level and label in levels:
                    raise ValueError(f"'{self.name}' has a label that is another of its levels; reword one")
        return self

    @property
    def terms_format(self) -> TermsFormat:
        # Readers of earlier terms have lower limits.
        longest = max(map(len, (*(self.levels or ()), *self.choices)), default=0)
        is_long = len(self.text or "") > 1000 or len(self.help or "") > 2000 or longest > 200
        return 3 if is_long else super().terms_format

    @property
    def can_be_absent(self) -> bool:
        """Whether a row can have NaN for it."""
        return self.optional

    @property
    def is_indicator(self) -> bool:
        """Whether its levels are no and yes, and its name alone means yes."""
        return False

    @property
    def choices(self) -> tuple[str, ...]:
        """The levels as people read them. A number has none."""
        return self.labels or self.levels or ()

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of this column's number in a row. A level is its index."""
        if self.levels is not None:
            return 0.0, float(len(self.levels) - 1)
        assert self.min is not None and self.max is not None
        return self.min, self.max

    @property
    def coefficient_names(self) -> list[str]:
        """The first level is the reference, and has no coefficient."""
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels[1:]]


class Place(Question):
    """One number of a study's rows. Only the element that owns it makes one."""

    # That element's name and kind.
    element: str = Field(exclude=True)
    kind: str = Field(exclude=True)
    # Worked out from earlier places, and not answered.
    derived: bool = Field(default=False, exclude=True)
    # Whether some respondents do not reach it. `optional` is whether they can decline it.
    skippable: bool = Field(default=False, exclude=True)
    absent: bool = Field(default=False, exclude=True)
    indicates: bool = Field(default=False, exclude=True)
    # What its levels count as.
    numbers: tuple[float, ...] | None = Field(default=None, exclude=True)
    # Of a tick: whether it rules out the others.
    alone: bool = Field(default=False, exclude=True)
    # Equal for two places of one name only if their numbers mean the same.
    definition: str = Field(default="", exclude=True)

    @property
    def can_be_absent(self) -> bool:
        return self.absent

    @property
    def is_indicator(self) -> bool:
        return self.indicates
