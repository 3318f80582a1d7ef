"""A study's columns: numeric with public bounds, or categorical with levels."""

import unicodedata
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

MAX_BOUND = 1e15


def _tidy(label: object) -> object:
    """Stray spaces and the two ways to store an accent would make one name look like two."""
    return unicodedata.normalize("NFC", label).strip() if isinstance(label, str) else label


# No control characters, nor those that reverse the text around them on a screen.
Label = Annotated[
    str,
    Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]*$"),
    BeforeValidator(_tidy),
]
Bound = Annotated[float, Field(ge=-MAX_BOUND, le=MAX_BOUND, strict=True)]


def fold(text: str) -> str:
    """The form in which names and levels are compared: case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Section(BaseModel):
    """A table of the study file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Column(Section):
    name: Label
    min: Bound | None = None
    max: Bound | None = None
    levels: tuple[Label, ...] | None = None

    @field_validator("levels", mode="before")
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
