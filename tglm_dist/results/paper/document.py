"""A document with no format yet. All its strings are text: each writer escapes them, and takes no markup."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Row:
    # A cell can have several lines.
    cells: tuple[str, ...]
    # A "group" has only its first cell, across the table, and its "level"s follow. A "total" is ruled off.
    kind: Literal["plain", "group", "level", "total"] = "plain"


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    # Whether the cells are sentences, and not figures.
    wordy: bool = False

    @property
    def widths(self) -> list[float]:
        """Each column's share of the page."""
        others = len(self.header) - 1
        first = 0.22 if self.wordy else max(0.26, 1 - 0.24 * others)
        return [first, *[(1 - first) / max(others, 1)] * others]

    def is_ruled(self, at: int) -> bool:
        """Whether a line goes above that row."""
        return at > 0 and (self.wordy or self.rows[at].kind == "total" != self.rows[at - 1].kind)


Block = Heading | Paragraph | Table


@dataclass(frozen=True)
class Document:
    title: str
    blocks: tuple[Block, ...]
