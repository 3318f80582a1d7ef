"""Finding a table's header, and the wanted columns in it."""

import difflib
import itertools
from collections.abc import Iterable, Sequence
from typing import TypeVar

from tglm_dist.errors import InputError
from tglm_dist.study.numerals import read_numeral
from tglm_dist.study.questions import fold
from tglm_dist.study.vocabulary import squash
from tglm_dist.tables.exports import PLAIN_RESPONSE, UNTITLED, Endings, header_depth, ungrouped
from tglm_dist.tables.ticks import TickAll
from tglm_dist.tables.wanted import Holds, Match, Wanted

# How far down a file its header may be.
HEADER_LINES = 100
# The most rows that it has: names, wording and Qualtrics' own ids.
HEADER_ROWS = 3
_COLUMNS_SHOWN = 30

T = TypeVar("T")


class LackingColumnError(InputError):
    pass


class Header:
    """The top of some rows, tried as a header. `depth` is given where the format itself tells it."""

    def __init__(self, rows: Sequence[Sequence[object]], wanted: Wanted, depth: int | None = None) -> None:
        titles = [["" if cell is None else str(cell) for cell in row] for row in rows] or [[]]
        self.wanted = wanted
        self.rows = titles[: depth or header_depth(titles)]
        self.width = max(map(len, self.rows))
        self.rows = [row + [""] * (self.width - len(row)) for row in self.rows]
        self._matches, self._places = self._locate()
        self._guessed = depth is None and len(self.rows) == 1 < len(titles) and self._is_wording(titles[1])
        if self._guessed:
            self.rows.append((titles[1] + [""] * self.width)[: self.width])
            self._matches, self._places = self._locate()

    def _locate(self) -> tuple[dict[int, Match], dict[int, list[int]]]:
        """For each wanted column that is there: its surest match, and the places that have one as sure."""
        claims, stems, shortened = [], self._stems(), ungrouped(self.rows[0])
        columns = [
            ([f"{stems[at]} - {titles[1]}"], "")
            if at in stems
            else ([titles[0], *shortened[at]], "".join(titles[1:]))
            for at, titles in enumerate(zip(*self.rows[:2], strict=True))
        ]
        ticks = {each: each.locate(columns) for each in dict.fromkeys(self.wanted.tick_alls.values())}
        taken = {place for found, _ in ticks.values() for places in found.values() for place in places}
        for place, titles in enumerate(zip(*self.rows[:2], strict=True)):
            found = [(row, self.wanted.match(title)) for row, title in enumerate(titles) if title]
            if place in taken:
                # Unless it is another question's very name, as reasons_other can be.
                found = [(row, each) for row, each in found[:1] if each and each[0] <= Match.NAME]
            else:
                found += [
                    (1, each)
                    for each in map(self.wanted.match, shortened[place])
                    if each and each[0] <= Match.NAME
                ]
            if place in stems:
                # The stem stands above the first item and is not its title, though with the item it is.
                whole = self.wanted.match(f"{stems[place]} {titles[1]}")
                found = [(row or 2, each) for row, each in found]
                found += [(0, whole)] if whole and whole[0] <= Match.TEXT else []
            # A column's name outranks the wording under it, which may mention another's.
            ranked = [
                ((each[0] > Match.TEXT or row == 2, row, each[0]), each[1]) for row, each in found if each
            ]
            if ranked:
                claims.append((*min(ranked), place))
        ranks: dict[int, tuple[bool, int, Match]] = {}
        places: dict[int, list[int]] = {}
        for rank, index, place in sorted(claims):
            if ranks.setdefault(index, rank) == rank:
                places.setdefault(index, []).append(place)
        self._spread = {index for index, rank in ranks.items() if rank[1] == 2}
        matches = {index: rank[2] for index, rank in ranks.items()}
        self._choose_layouts(ticks, matches, places)
        return matches, places

    def _choose_layouts(
        self,
        ticks: dict[TickAll, tuple[dict[int, list[int]], bool]],
        matches: dict[int, Match],
        places: dict[int, list[int]],
    ) -> None:
        """Gives each tick its own column, or the one that lists them all. ODK has both."""
        # The wanted ticks that share a column.
        self.listing: set[int] = set()
        self._numbered: list[TickAll] = []
        named = {
            place for index, own in places.items() if index not in self.wanted.tick_alls for place in own
        }
        for tick_all, (found, numbered) in ticks.items():
            first = min(tick_all.ticks)
            match, shared = matches.pop(first, None), places.pop(first, [])
            if first in self._spread:
                self._spread.remove(first)
                match = None
            if match is not None and (match <= Match.TEXT or not found):
                self.listing.update(tick_all.ticks)
                matches[first] = match
                places |= dict.fromkeys(tick_all.ticks, shared)
                continue
            self._numbered += [tick_all] * numbered
            for index, level in tick_all.ticks.items():
                if own := [place for place in found.get(level, ()) if place not in named]:
                    matches[index], places[index] = Match.NAME, own

    def _stems(self) -> dict[int, str]:
        """For each column of a grid or of a column for each choice, the question above the first of them."""
        stems: dict[int, str] = {}
        pairs = list(zip(*self.rows[:2], strict=True)) if len(self.rows) > 1 else []
        for place, ((title, item), (next_title, next_item)) in enumerate(itertools.pairwise(pairs)):
            stem = stems.get(place, "" if UNTITLED(title) else title)
            if stem and item and next_item and UNTITLED(next_title) and squash(item) not in PLAIN_RESPONSE:
                stems[place] = stems[place + 1] = stem
        return stems

    def _is_wording(self, row: Sequence[str]) -> bool:
        """Whether the row under the names asks the questions, in an export that has lost its tool's marks."""
        cells = {index: row[at] for index, (at, *_) in self._places.items() if at < len(row)}
        asked = len(self.wanted.questions)
        held = {self.wanted.judge(index, cell) for index, cell in cells.items() if index < asked}
        if (
            not cells
            or held & {Holds.ANSWER, Holds.OUTLIER}
            or any(read_numeral(cell).values for cell in row)
        ):
            return False
        return sum(map(_asks, row)) > 1 or any(
            _asks(cell)
            or (index < asked and squash(cell) in PLAIN_RESPONSE)
            or ((match := self.wanted.match(cell)) is not None and match[1] == index)
            for index, cell in cells.items()
        )

    @property
    def found(self) -> int:
        return len(self._places)

    @property
    def complete(self) -> bool:
        return self.found == len(self.wanted.names)

    @property
    def certain(self) -> bool:
        """A title above the table can start with one column's name, but hardly with those of two."""
        return self.complete and (self.found > 1 or max(self._matches.values(), default=0) <= Match.TEXT)

    @property
    def merit(self) -> tuple[bool, int, int]:
        # Where no column is found, the widest row of words is the likeliest header.
        return self.certain, self.found, 0 if self.found else len(self._shown)

    @property
    def ignored(self) -> tuple[str, ...]:
        used = {place for places in self._places.values() for place in places}
        return tuple(
            _printable(cell) for at, cell in enumerate(self.rows[0]) if at not in used and cell.strip()
        )

    @property
    def notes(self) -> list[str]:
        notes = [
            "The row under the header was read as the questions' wording, and not as answers."
        ] * self._guessed
        for index, match in self._matches.items():
            if match >= Match.NAME_AND_REMARK:
                name, place = self.wanted.names[index], self._places[index][0]
                title = _printable(self.rows[0][place])
                notes.append(
                    f"{name!r} was read from column {place + 1}, {title!r}. "
                    "If that is another question, rename it."
                )
        return notes + [
            f"The numbered columns of {each.element.name!r} were read as its levels, in their order. "
            "If they have another order, put each level's name in place of its number."
            for each in self._numbered
        ]

    def endings(self) -> Endings:
        return Endings(self.rows)

    def places(self, where: str, name: str | None = None) -> list[int]:
        """Where each wanted column is. Refuses a header that lacks one, or has one twice.

        `name` is that of a file that was searched for its header, and so may have none.
        """
        names = self.wanted.names
        if not self.complete:
            raise LackingColumnError(self._lack(where, name))
        for index, places in self._places.items():
            if len(places) > 1:
                raise InputError(
                    f"{where}: columns {places[0] + 1} and {places[1] + 1} are both named "
                    f"{names[index]!r}; rename or remove one"
                )
            if index in self._spread:
                raise InputError(
                    f"{where}: {names[index]!r} has a column for each choice or item; export the table with "
                    "condensed columns, or name the question after one of those in the second row"
                )
        return [self._places[index][0] for index in range(len(names))]

    def _lack(self, where: str, name: str | None) -> str:
        names, id_column = self.wanted.names, self.wanted.id_column
        absent = [each for index, each in enumerate(names) if index not in self._places]
        for tick_all in self.wanted.tick_alls.values():
            if self._places.keys().isdisjoint(tick_all.ticks) and names[min(tick_all.ticks)] in absent:
                own = [names[index] for index in tick_all.ticks]
                absent = [
                    tick_all.element.name if each == own[0] else each
                    for each in absent
                    if each not in own[1:]
                ]
        if id_column in absent and (shown := self._shown):
            listed = ", ".join(map(repr, shown[:_COLUMNS_SHOWN])) + ", …" * (len(shown) > _COLUMNS_SHOWN)
            return (
                f"{where}: no column is named {id_column!r}; name the column of ids with --id-column. "
                f"The columns are {listed}"
            )
        fix = ", or name the column of ids with --id-column" if id_column in absent else ""
        if name and not self.found:
            return (
                f"{name}: found no header in the first {HEADER_LINES} lines; "
                f"add a row that names the columns {', '.join(map(repr, names))}{fix}"
            )
        listed = ", ".join(f"{each!r}{self._hint(each)}" for each in absent)
        return f"{where}: no column is named {listed}; the header needs each of these names{fix}"

    @property
    def _shown(self) -> list[str]:
        """The titles, for an error about a roster's ids. None if they may be a row of answers."""
        if self.wanted.id_column is None:
            return []
        titles = [title for title in self.rows[0] if title.strip()]
        if not self.found and len(self.rows) == 1:
            asked = range(len(self.wanted.questions))
            unsplit = len(titles) == 1 and any(sign in titles[0] for sign in ",;\t|")
            if unsplit or any(
                "@" in title
                or read_numeral(title).values
                or Holds.ANSWER in (self.wanted.judge(at, title) for at in asked)
                for title in titles
            ):
                return []
        return [_printable(title)[:60] for title in titles]

    def _hint(self, name: str) -> str:
        # A row with few of the names may be a row of answers, which must not be quoted.
        others = (
            {fold(cell): cell for cell in self.ignored} if 2 * self.found >= len(self.wanted.names) else {}
        )
        close = difflib.get_close_matches(fold(name), others, n=1, cutoff=0.7)
        return f" (is it {others[close[0]]!r}?)" if close else ""


def best_header(candidates: Iterable[tuple[Header, T]]) -> tuple[Header, T]:
    """The first that has every column, or else the first of those that come nearest. There must be one."""
    rest = iter(candidates)
    best = next(rest)
    merit = best[0].merit
    while not best[0].certain and (candidate := next(rest, None)):
        if (other := candidate[0].merit) > merit:
            best, merit = candidate, other
    return best


def _asks(cell: str) -> bool:
    return cell.rstrip().endswith(("?", "？")) and " " in cell.strip()


def _printable(title: str) -> str:
    return title.strip().encode("utf-8", "replace").decode()
