"""A study's questions: a number with public bounds, or a choice of levels."""

import unicodedata
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

MAX_BOUND = 1e15

TermsFormat = Literal[1, 2, 3]


def _tidy(label: object) -> object:
    """Stray spaces and the two ways to store an accent would make one name look like two."""
    return unicodedata.normalize("NFC", label).strip() if isinstance(label, str) else label


# No control characters, nor those that reverse the text around them on a screen.
Label = Annotated[
    str,
    Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]*$"),
    BeforeValidator(_tidy),
]
# Text for people to read, which may have several lines.
Prose = Annotated[
    str,
    Field(min_length=1, pattern=r"^[^\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]*$"),
    BeforeValidator(_tidy),
]
Bound = Annotated[float, Field(ge=-MAX_BOUND, le=MAX_BOUND, strict=True)]


def fold(text: str) -> str:
    """The form in which names and levels are compared: case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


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
    max: Bound | None = None
    levels: tuple[Label, ...] | None = None
    text: Annotated[Prose, Field(max_length=1000)] | None = None
    help: Annotated[Prose, Field(max_length=2000)] | None = None
    unit: Annotated[Label, Field(max_length=40)] | None = None
    # What respondents see in place of each level.
    labels: tuple[Label, ...] | None = None
    whole: bool = Field(default=False, strict=True)
    optional: bool = Field(default=False, strict=True)
    # What stands for no answer in a table, such as 999 or "Refused".
    missing: tuple[Bound | Label, ...] = Field(default=(), max_length=100)
    sensitive: bool = Field(default=False, strict=True)

    LATER_KEYS = ("text", "help", "unit", "labels", "whole", "optional", "missing")
    FORMAT_3_KEYS = ("sensitive",)

    @field_validator("levels", "labels", mode="before")
    @classmethod
    def _whole_numbers_as_text(cls, levels: object) -> object:
        if isinstance(levels, list):
            return [str(level) if type(level) is int else level for level in levels]
        return levels

    @model_validator(mode="after")
    def _bounds_or_levels(self) -> Self:
        if self.levels is not None:
            if self.min is not None or self.max is not None:
                raise ValueError(f"'{self.name}' has both levels and bounds; keep one or the other")
            if len(self.levels) < 2 or len({fold(level) for level in self.levels}) < len(self.levels):
                raise ValueError(f"'{self.name}' needs two or more levels that differ by more than case")
        elif self.min is None or self.max is None:
            raise ValueError(
                f"'{self.name}' needs public bounds (min and max) or levels; bounds are never taken from data"
            )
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
