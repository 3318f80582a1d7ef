"""A questionnaire as each reader gives it: its fields in order, with their logic still the source's."""

import math
import re
from dataclasses import dataclass, field
from typing import Literal

from tglm_dist.importing.syntax import Node

MAX_FIELDS = 10_000

# By the source's name for each language. A source with one language calls it "".
Words = dict[str, str]
Source = Literal["Qualtrics", "REDCap", "XLSForm"]
# No study has the last two. A "typed" field takes text, a date or a file, so it is either filled in or blank.
Kind = Literal["choice", "ticks", "number", "note", "heading", "arm", "end", "calculation", "typed", "other"]

FREE_TEXT = "free text"
DATE = "a date or a time"
UPLOAD = "an upload or a signature"
REPEAT = "in a repeat"
HIDDEN = "hidden from respondents, or filled in for them"
RANKING = "a ranking"

PICTURE = "Its picture, sound or video was left out."
DEFAULT = "Its default answer was left out."
SOME_CHOICES = "The source offers some of its choices only to some people. Here all are offered."


@dataclass
class Option:
    # What the source's logic calls it, and what its export writes.
    code: str
    level: str
    label: Words
    value: float | None = None
    exclusive: bool = False
    fixed: bool = False


@dataclass(eq=False)
class Grid:
    name: str
    text: Words


@dataclass(eq=False)
class Field:
    # What the source's logic calls it, and what its export does.
    key: str
    name: str
    kind: Kind
    # The form, block or group by which it can be chosen.
    part: str = ""
    text: Words = field(default_factory=dict)
    help: Words = field(default_factory=dict)
    required: bool = False
    # Who is shown it, or for an end, who ends there. `quoted` is that in the source's words.
    when: Node = True
    quoted: str = ""
    options: list[Option] = field(default_factory=list)
    # The source's name for the list of options.
    scale: str = ""
    shuffle: bool = False
    max_ticks: int | None = None
    grid: Grid | None = None
    low: float | None = None
    high: float | None = None
    whole: bool = False
    # Numbers that stand for no answer, such as -99.
    codes: tuple[float, ...] = ()
    formula: Node = ""
    # The fields under a heading.
    covers: list["Field"] = field(default_factory=list)
    # Why it cannot be in a study at all.
    dropped: str = ""
    # Each way in which it differs from the source.
    changes: list[str] = field(default_factory=list)

    def drop(self, reason: str, kind: Kind = "other") -> None:
        self.kind, self.dropped = kind, reason

    @property
    def asks(self) -> bool:
        return self.kind in ("choice", "ticks", "number")


@dataclass
class Draft:
    source: Source
    fields: list[Field]
    title: Words = field(default_factory=dict)
    # The first is the main one.
    languages: list[str] = field(default_factory=lambda: [""])
    # Differences that belong to no one field, each with what it is about.
    changes: list[tuple[str, str]] = field(default_factory=list)
    # What the words of a field fill in from elsewhere, by the name that stands between the marks of `piped`.
    pipes: dict[str, Node] = field(default_factory=dict)


def number(value: object) -> float | None:
    """A plain, finite number, as forms write one."""
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", str(value).strip()):
        return found if math.isfinite(found := float(str(value))) else None
    return None
