"""Changing a study file's keys, and leaving every other line as its author wrote it.

tomlkit gives a comment to the table above it, where people mean the one below. So the file is held as a list
of statements, each with the key that it sets, and tomlkit reads and writes one statement at a time.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import tomlkit
from tomlkit.items import Array

from tglm_dist.errors import InputError
from tglm_dist.study.mistakes import Key

Keys = dict[str, Any]

_WIDTH = 100


class SetAside(NamedTuple):
    # How many live tables come before it.
    place: int
    table: Keys
    comments: list[str]


class _Statement(NamedTuple):
    text: str
    # None for a comment or a blank line.
    key: Key | None = None
    is_header: bool = False

    def is_under(self, key: Key) -> bool:
        return self.key is not None and self.key[: len(key)] == key


_BLANK = _Statement("\n")


class Document:
    """Of valid TOML. Each change is read back, and refused unless it gives just the keys that were meant."""

    def __init__(self, text: str) -> None:
        self.keys: Keys = tomllib.loads(text)
        self._statements = list(_split(text))

    @property
    def text(self) -> str:
        return "".join(statement.text for statement in self._statements)

    def comments(self, key: Key) -> list[str]:
        """The lines of comment above a table."""
        start, stop = self._span(key) or (0, 0)
        above = (each.text for each in self._statements[start:stop] if each.key is None)
        return list(filter(None, (line.strip().lstrip("#").strip() for line in above)))

    def set_aside(self, name: str) -> list[SetAside]:
        """Each `[[name]]` table that is commented out."""
        found: list[SetAside] = []
        before, lines = 0, list[str]()
        for each in (*self._statements, _BLANK):
            if each.text.startswith("#"):
                # An import marks what is lacking with ???. A condition keeps that, and must be filled in.
                line = re.sub(r"^(min|max) = \?{3}$", "", each.text[1:].removeprefix(" "))
                lines.append(re.sub(r"= \?{3}$", '= "???"', line))
                continue
            with suppress(ValueError, KeyError):
                start = lines.index(f"[[{name}]]\n")
                why = [line.strip() for line in lines[:start]]
                found += [
                    SetAside(before, table, why) for table in tomllib.loads("".join(lines[start:]))[name]
                ]
            lines = []
            before += each.is_header and each.is_under((name,)) and len(each.key or ()) == 2
        return found

    def update(self, wanted: Keys) -> None:
        self._sync((), self.keys, wanted)
        self._settle(wanted)

    def insert(self, name: str, at: int, table: Keys) -> None:
        tables = self.keys.get(name, [])
        self.update(self.keys | {name: [*tables, table]})
        self.move(name, len(tables), at)

    def move(self, name: str, at: int, to: int) -> None:
        """A table takes the comments above it along."""
        tables = list(self.keys[name])
        tables.insert(to, tables.pop(at))
        if at == to or not (span := self._span((name, at))):
            return self.update(self.keys | {name: tables})
        moved = self._cut(*span)
        start, stop = self._span((name, to)) or span
        self._paste(start if to < at else stop, moved)
        return self._settle(self.keys | {name: tables})

    def remove(self, name: str, places: Iterable[int]) -> None:
        gone = set(places)
        wanted = self.keys | {name: [each for at, each in enumerate(self.keys[name]) if at not in gone]}
        if not wanted[name]:
            del wanted[name]
        if not self._span((name, 0)):
            return self.update(wanted)
        for at in gone:
            self._drop((name, at))
        return self._settle(wanted)

    def rename_tables(self, old: Iterable[str], new: str) -> None:
        """Each table that has one of these headers becomes a `[[new]]` one."""
        names = set(old)
        for at, each in enumerate(self._statements):
            if each.is_header and each.key and each.key[0] in names:
                self._statements[at] = each._replace(
                    text=re.sub(r"\[+[^\]]*\]+", f"[[{new}]]", each.text, count=1)
                )
        self._settle(tomllib.loads(self.text))

    def _settle(self, wanted: Keys) -> None:
        try:
            found = tomllib.loads(self.text)
        except ValueError:
            found = None
        if found != wanted:
            raise InputError(
                "this part of the file is laid out in a way that forms cannot change; use its File page"
            )
        self.keys, self._statements = found, list(_split(self.text))

    def _sync(self, key: Key, old: Any, new: Any) -> None:
        if old == new:
            return
        own = next(
            (at for at, each in enumerate(self._statements) if each.key == key and not each.is_header), None
        )
        if new is not None and own is not None:
            self._statements[own] = _Statement(_rewritten(self._statements[own].text, old, new), key)
        elif isinstance(old, dict) and isinstance(new, dict):
            for name in {**old, **new}:
                self._sync((*key, name), old.get(name), new.get(name))
        elif _is_tables(old) and _is_tables(new):
            for at in range(max(len(old), len(new))):
                self._sync((*key, at), old[at] if at < len(old) else None, new[at] if at < len(new) else None)
        else:
            self._drop(key)
            if new is not None:
                self._add(key, new)

    def _add(self, key: Key, value: Any) -> None:
        if len(key) == 1 and _is_tables(value):
            for at, table in enumerate(value):
                self._add_table((*key, at), table)
            return
        headers = (each.key or () for each in self._statements if each.is_header)
        home = max((each for each in headers if key[: len(each)] == each), key=len, default=())
        is_dotted = any(each.is_under(key[:1]) for each in self._statements[: self._end_of(())])
        if isinstance(key[-1], int) or (not home and not is_dotted and isinstance(value, dict)):
            self._add_table(key, value)
        elif not home and not is_dotted and key[1:]:
            self._add_table(key[:-1], {key[-1]: value})
        else:
            at = self._end_of(home)
            self._statements[at:at] = _pairs(home, key[len(home) :], value)

    def _add_table(self, key: Key, table: Keys) -> None:
        if table and not isinstance(key[-1], int) and all(isinstance(each, dict) for each in table.values()):
            for name, inner in table.items():
                self._add_table((*key, name), inner)
            return
        name = _dotted(key)
        header = _Statement(f"[[{name}]]\n" if isinstance(key[-1], int) else f"[{name}]\n", key, True)
        lines = [header, *(line for name, value in table.items() for line in _pairs(key, (name,), value))]
        beside = self._span(key[:-1]) if key[1:] else None
        self._paste(beside[1] if beside else len(self._statements), lines)

    def _end_of(self, table: Key) -> int:
        """Just after the last key that stands under this very header."""
        start = next(
            (at + 1 for at, each in enumerate(self._statements) if each.is_header and each.key == table), 0
        )
        end = start
        for at, each in enumerate(self._statements[start:], start + 1):
            if each.is_header:
                break
            end = end if each.key is None else at
        return end

    def _span(self, key: Key) -> tuple[int, int] | None:
        """From the comments above a table's first header to its last key."""
        own = [at for at, each in enumerate(self._statements) if each.is_under(key)]
        if not (own and self._statements[own[0]].is_header):
            return None
        start = own[0]
        while start and (above := self._statements[start - 1]).key is None and above.text.strip():
            start -= 1
        return start, own[-1] + 1

    def _drop(self, key: Key) -> None:
        """Only a question or a model takes its comments with it. Others may explain how to bring it back."""
        span = self._span(key) if key and isinstance(key[-1], int) else None
        if span and all(each.key is None or each.is_under(key) for each in self._statements[slice(*span)]):
            self._cut(*span)
        self._statements = [each for each in self._statements if not each.is_under(key)]

    def _cut(self, start: int, stop: int) -> list[_Statement]:
        taken = self._statements[start:stop]
        is_spaced = (
            start
            and self._statements[start - 1] == _BLANK
            and self._statements[stop : stop + 1] in ([], [_BLANK])
        )
        del self._statements[start - bool(is_spaced) : stop]
        return taken

    def _paste(self, at: int, lines: list[_Statement]) -> None:
        before = [_BLANK] * (at > 0 and self._statements[at - 1] != _BLANK)
        after = [_BLANK] * (self._statements[at : at + 1] not in ([], [_BLANK]))
        self._statements[at:at] = [*before, *lines, *after]


def _split(text: str) -> Iterator[_Statement]:
    """A statement is the fewest lines that are TOML by themselves."""
    table: Key = ()
    counts: Counter[Key] = Counter()
    held = ""
    for line in text.removesuffix("\n").split("\n") if text else ():
        may_end = not held or re.search(r"\]|\}|\"\"\"|'''", line)
        held += line + "\n"
        if not may_end or (names := _names(held)) is None:
            continue
        statement, held = held, ""
        if not names:
            yield _Statement(statement)
        elif statement.lstrip().startswith("["):
            table = ()
            for depth, name in enumerate(names, 1):
                table += (name,)
                if depth == len(names) and statement.lstrip().startswith("[["):
                    counts[table] += 1
                if counts[table]:
                    table += (counts[table] - 1,)
            yield _Statement(statement, table, True)
        else:
            keys = (_names(statement[: sign.end()] + "0") for sign in re.finditer("=", statement))
            yield _Statement(statement, (*table, *next(filter(None, keys))))


def _names(statement: str) -> tuple[str, ...] | None:
    try:
        inner: Any = tomllib.loads(statement)
    except ValueError:
        return None
    names = []
    while isinstance(inner, dict) and inner:
        name, inner = next(iter(inner.items()))
        names.append(name)
    return tuple(names)


def _is_tables(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _dotted(key: Key) -> str:
    return ".".join(tomlkit.key(name).as_string() for name in key if isinstance(name, str))


def _pairs(table: Key, key: Key, value: Any) -> list[_Statement]:
    if isinstance(value, dict) and value:
        return [line for name, inner in value.items() for line in _pairs(table, (*key, name), inner)]
    return [_Statement(f"{_dotted(key)} = {_written(value, spread=True)}\n", (*table, *key))]


def _written(value: Any, spread: bool = False) -> str:
    """With `spread`, it may take several lines."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_dotted((name,))} = {_written(inner)}" for name, inner in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        parts = [_written(each) for each in value]
        is_long = spread and sum(len(part) + 2 for part in parts) > _WIDTH
        return "[\n" + "".join(f"  {part},\n" for part in parts) + "]" if is_long else f"[{', '.join(parts)}]"
    if isinstance(value, str) and value.isprintable() and '"' in value and "'" not in value:
        return tomlkit.string(value, literal=True).as_string()
    if isinstance(value, str) and spread and "\n" in value.strip() and not value.startswith("\n"):
        return tomlkit.string(value, multiline=True).as_string()
    return str(tomlkit.item(value).as_string())


def _rewritten(statement: str, old: Any, new: Any) -> str:
    """One `key = value` with another value, and its comments."""
    document = tomlkit.parse(statement)
    table: Any = document
    while isinstance(inner := table.item(name := next(iter(table))), tomlkit.items.Table):
        table = inner
    if isinstance(inner, Array) and isinstance(new, list) and "\n" in inner.as_string():
        for at, value in enumerate(new):
            if at >= len(old):
                inner.append(tomlkit.value(_written(value)))
            elif old[at] != value:
                inner[at] = tomlkit.value(_written(value))
        del inner[len(new) :]
    else:
        table[name] = tomlkit.value(_written(new, spread=True))
    return document.as_string()
