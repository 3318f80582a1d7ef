"""A form's fields, a class for each sort. Each shows a value as text, and reads that text back."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

from tglm_dist.study.mistakes import Key
from tglm_dist.study.numerals import read_numeral


class Option(NamedTuple):
    value: str
    label: str
    hint: str = ""


@dataclass(frozen=True)
class Field:
    """One line of text. Its name is its key in the form's table, such as `items.0.text`."""

    widget: ClassVar[str] = "line"

    name: str
    label: str
    hint: str = ""
    _: KW_ONLY
    # What to say if it is left empty. Without that, it may be.
    needed: str = ""
    # Classes of the style sheet: short, code or column.
    look: str = ""
    options: Sequence[Option] = ()

    @property
    def key(self) -> Key:
        return tuple(int(part) if part.isdecimal() else part for part in self.name.split("."))

    def shown(self, value: Any) -> str:
        return "" if value is None else " ".join(str(value).strip().splitlines())

    def read(self, typed: str) -> Any:
        """Of text that is not empty. A ValueError says how to mend it."""
        return typed

    def cleared(self, old: Any) -> Any:
        """What an empty field leaves. None removes the key."""
        return None


class Prose(Field):
    widget = "prose"

    def shown(self, value: Any) -> str:
        return "" if value is None else str(value).strip()


class Number(Field):
    widget = "number"

    def read(self, typed: str) -> Any:
        numeral = read_numeral(typed)
        if not numeral.values:
            raise ValueError("Enter a number, such as 18 or 0.5")
        # The field shows 1.234 with a point, and must read that back.
        if len(numeral.values) > 1 and "," in typed:
            raise ValueError("Write it with no commas, and with a point before any decimals")
        value = numeral.values[0] if numeral.by_point is None else numeral.by_point
        return int(value) if value.is_integer() and abs(value) <= 1e15 else value


@dataclass(frozen=True)
class Whole(Number):
    least: int = 0
    most: int = 10**15

    def read(self, typed: str) -> int:
        values = read_numeral(typed).values
        if not (values and values[-1].is_integer() and re.fullmatch(r"\d+|\d{1,3}([, ']\d{3})+", typed)):
            raise ValueError("Enter a whole number, such as 100")
        if not self.least <= values[-1] <= self.most:
            raise ValueError(f"Enter a number from {self.least:,} to {self.most:,}")
        return int(values[-1])


@dataclass(frozen=True)
class Flag(Field):
    widget = "flag"

    default: bool = False

    def shown(self, value: Any) -> str:
        return "on" * bool(self.default if value is None else value)

    def read(self, typed: str) -> bool:
        return True

    def cleared(self, old: Any) -> bool:
        # The line stays, and with it any comment.
        return False


class Switch(Field):
    """Whether a table is there at all. It hides the rest of its group."""

    widget = "flag"

    def shown(self, value: Any) -> str:
        return "on" * (value is not None)

    def read(self, typed: str) -> dict[str, Any]:
        return {}


class Lines(Field):
    """A list, with an entry on each line."""

    widget = "lines"

    def shown(self, value: Any) -> str:
        entries = value if isinstance(value, list) else [] if value is None else [value]
        return "\n".join(str(entry).strip() for entry in entries)

    def read(self, typed: str) -> list[Any]:
        return [self._entry(line.strip()) for line in typed.split("\n") if line.strip()]

    def _entry(self, line: str) -> Any:
        return line


class Numbers(Lines):
    def _entry(self, line: str) -> Any:
        return Number("", "").read(line)


class Codes(Lines):
    def _entry(self, line: str) -> Any:
        return Number("", "").read(line) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", line) else line


class StandIns(Lines):
    """A list that can be empty, which is not the same as none."""

    def shown(self, value: Any) -> str:
        return "[]" if value == [] else super().shown(value)

    def read(self, typed: str) -> list[Any]:
        return [] if typed == "[]" else super().read(typed)


class Ticks(Lines):
    widget = "ticks"

    def offered(self, typed: str) -> list[Option]:
        """With any that the file names and the options lack, so that saving drops nothing unseen."""
        known = {option.value for option in self.options}
        return [
            *self.options,
            *(Option(each, each) for each in typed.split("\n") if each and each not in known),
        ]


class Select(Field):
    widget = "select"

    def offered(self, typed: str) -> list[Option]:
        is_known = not typed or any(option.value == typed for option in self.options)
        return [*self.options, *[Option(typed, typed)] * (not is_known)]


class Radios(Select):
    widget = "radios"

    def read(self, typed: str) -> str:
        if all(option.value != typed for option in self.options):
            raise ValueError("Choose one of these")
        return typed


class Condition(Field):
    """Typed, or put together from `options`, which the page's script adds to what is typed."""

    widget = "condition"


class Picture(Field):
    """A file's name. One that is uploaded with it is put beside the study, and takes its place."""

    widget = "picture"


@dataclass(frozen=True)
class Upload(Field):
    widget = "upload"

    accept: str = ""
