"""A form: fields in groups, what was typed in them, and what is wrong with it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from tglm_dist.console.document import Keys
from tglm_dist.console.fields import Field, Switch, Ticks
from tglm_dist.study.mistakes import Key


@dataclass(frozen=True)
class Group:
    legend: str
    fields: Sequence[Field]
    hint: str = ""
    # Shut until it is opened, or has a value or an error.
    folded: bool = False

    @property
    def switch(self) -> Field | None:
        return self.fields[0] if self.fields and isinstance(self.fields[0], Switch) else None


class Form:
    """Over a table. A key changes only if its field does, so what a form cannot say is left as it was."""

    def __init__(self, groups: Sequence[Group], table: Keys | None = None) -> None:
        self.groups, self.table = [group for group in groups if group.fields], table or {}
        self.fields = {field.name: field for group in groups for field in group.fields}
        self.initial = self.showing(self.table)
        self.typed = dict(self.initial)
        self.errors: dict[str, str] = {}
        # Those that are about no field, each with any address at which to mend it.
        self.other_errors: list[tuple[str, str]] = []

    def showing(self, table: Keys) -> dict[str, str]:
        return {name: field.shown(value_at(table, field.key)) for name, field in self.fields.items()}

    def take(self, posted: Mapping[str, str], since: Keys | None = None) -> None:
        """`since` is the table that the page was filled from, if it has changed: only edits to it count."""
        before = self.initial if since is None else self.showing(since)
        for name, field in self.fields.items():
            typed = posted.get(name, "").strip()
            # A browser sends ticks in the page's order, and not in the file's.
            is_same = isinstance(field, Ticks) and set(typed.split("\n")) == set(before[name].split("\n"))
            if typed != before[name] and not is_same:
                self.typed[name] = typed

    def read(self) -> Keys:
        """The table with the changes. It is of no use if there are `errors`."""
        table = deepcopy(self.table)
        switched = {group.switch.key for group in self.groups if group.switch}
        for field in self._in_play():
            typed = self.typed[field.name]
            if field.needed and not typed:
                self.errors[field.name] = field.needed
            elif typed != self.initial[field.name]:
                try:
                    value = field.read(typed) if typed else field.cleared(value_at(table, field.key))
                except ValueError as error:
                    self.errors[field.name] = str(error)
                else:
                    _put(table, field.key, value, switched)
        return table

    def _in_play(self) -> Iterator[Field]:
        for group in self.groups:
            yield from [group.switch] if group.switch and not self.typed[group.switch.name] else group.fields

    def blame(self, key: Key, problem: str) -> Field | None:
        """The field that a mistake is in, or else the first one inside its table that it mentions."""
        fields = [field for field in self._in_play() if not isinstance(field, Switch)]
        if exact := [field for field in fields if key[: len(field.key)] == field.key]:
            return exact[0]
        inside = [field for field in fields if field.key[: len(key)] == key]
        bare, mentions = re.sub(r"'[^']*'|\"[^\"]*\"", "", problem), []
        for field in inside:
            name = ".".join(map(str, field.key[len(key) :]))
            if found := re.search(
                rf"(?<![\w.])(translations\.)?{re.escape(name.removesuffix('s'))}s?\b", bare
            ):
                mentions.append((found.start(), field))
        return min(mentions, key=lambda pair: pair[0])[1] if mentions else None

    def is_open(self, group: Group) -> bool:
        names = [field.name for field in group.fields]
        return any(name in self.errors or self.typed[name] != self.fields[name].shown(None) for name in names)

    @property
    def failed(self) -> bool:
        return bool(self.errors or self.other_errors)


def value_at(table: Any, key: Key) -> Any:
    for part in key:
        if isinstance(table, list) and isinstance(part, int) and part < len(table):
            table = table[part]
        elif isinstance(table, dict):
            table = table.get(part)
        else:
            return None
    return table


def _put(table: Any, key: Key, value: Any, kept: set[Key], within: Key = ()) -> None:
    """None removes the key, and any table that it leaves empty but for those that are `kept`."""
    first, rest = key[0], key[1:]
    if rest:
        inner, sort = value_at(table, (first,)), list if isinstance(rest[0], int) else dict
        inner = inner if isinstance(inner, sort) else sort()
        _put(inner, rest, value, kept, (*within, first))
        value = inner if inner or (*within, first) in kept else None
    if isinstance(first, int):
        table.extend({} for _ in range(first + 1 - len(table)))
        table[first] = value or {}
        while table and not table[-1]:
            table.pop()
    elif value is None:
        table.pop(first, None)
    else:
        table[first] = value


def close_up(posted: Mapping[str, str], name: str) -> tuple[dict[str, str], int]:
    """What was posted, with the rows of the list `name` that are blank left out. And how many are left."""
    rows: dict[str, dict[str, str]] = {}
    rest = {}
    for field, typed in posted.items():
        if found := re.fullmatch(rf"{name}\.(\d+)\.(.+)", field):
            rows.setdefault(found[1], {})[found[2]] = typed
        else:
            rest[field] = typed
    filled = [row for row in rows.values() if any(typed.strip() for typed in row.values())]
    return rest | {
        f"{name}.{at}.{key}": typed for at, row in enumerate(filled) for key, typed in row.items()
    }, len(filled)
