"""Conditions that are true or false, as the sources' are, and how to write one in a study's three values.

Negations are pushed down to the single tests, so only "and" and "or" stand above those. Both are true in
three values exactly when they are with "unknown" read as false. So it is enough to write each test so that it
is true exactly when the source's is, which takes `or not answered(x)` wherever a blank passes it.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from tglm_dist.importing.draft import Field


@dataclass(frozen=True)
class Among:
    """A choice has one of these levels, out of those that are `possible`. None is a blank."""

    field: Field
    levels: frozenset[str | None]
    possible: frozenset[str | None]


@dataclass(frozen=True)
class Test:
    """A test in the study's words, which fails if one of `blanks` has no answer."""

    text: str
    opposite: str
    reads: tuple[Field, ...]
    blanks: tuple[Field, ...] = ()
    negated: bool = False


@dataclass(frozen=True, eq=False)
class Unknown:
    """What cannot be translated. No two are equal, so none cancels another."""

    what: str


@dataclass(frozen=True)
class Joined:
    every: bool
    parts: tuple["Logic", ...]


Logic = bool | Among | Test | Unknown | Joined


def among(field: Field, levels: Iterable[str | None], possible: frozenset[str | None]) -> Logic:
    kept = possible.intersection(levels)
    return bool(kept) if kept in (possible, frozenset()) else Among(field, kept, possible)


def negate(logic: Logic) -> Logic:
    match logic:
        case bool():
            return not logic
        case Among():
            return replace(logic, levels=logic.possible - logic.levels)
        case Test():
            return replace(logic, negated=not logic.negated)
        case Unknown():
            return Unknown(logic.what)
    return Joined(not logic.every, tuple(map(negate, logic.parts)))


def all_of(*parts: Logic) -> Logic:
    return _join(True, parts)


def any_of(*parts: Logic) -> Logic:
    return _join(False, parts)


def members(logic: Logic, every: bool) -> tuple[Logic, ...]:
    if isinstance(logic, Joined) and logic.every == every:
        return logic.parts
    return () if logic is every else (logic,)


def _join(every: bool, parts: Iterable[Logic]) -> Logic:
    found: dict[object, Logic] = {}
    for part in (member for each in parts for member in members(each, every)):
        key = part.field if isinstance(part, Among) else part
        if isinstance(part, Among) and isinstance(other := found.get(key), Among):
            levels = part.levels & other.levels if every else part.levels | other.levels
            part = among(part.field, levels, part.possible)
        if isinstance(part, bool) or (isinstance(part, Test) and negate(part) in found):
            return not every
        found[key] = part
    kept, simpler = list(found.values()), False
    tests = {part for part in kept if isinstance(part, Among | Test)}
    opposites = set(map(negate, tests))
    for at, part in enumerate(kept):
        # Beside a, "a or b" says nothing more, and "not a or b" says b.
        if isinstance(part, Joined) and not tests.isdisjoint(part.parts):
            kept[at], simpler = every, True
        elif isinstance(part, Joined) and not opposites.isdisjoint(part.parts):
            kept[at], simpler = _join(not every, (each for each in part.parts if each not in opposites)), True
    if simpler:
        return _join(every, kept)
    return Joined(every, tuple(kept)) if len(kept) > 1 else kept[0] if kept else every


def leaves(logic: Logic) -> Iterator[Among | Test | Unknown]:
    if isinstance(logic, Joined):
        for part in logic.parts:
            yield from leaves(part)
    elif not isinstance(logic, bool):
        yield logic


def unknowns(logic: Logic) -> list[str]:
    return list(dict.fromkeys(leaf.what for leaf in leaves(logic) if isinstance(leaf, Unknown)))


def reads(logic: Logic) -> list[Field]:
    found: list[Field] = []
    for leaf in leaves(logic):
        found += [leaf.field] if isinstance(leaf, Among) else leaf.reads if isinstance(leaf, Test) else []
    return list(dict.fromkeys(found))


def named(field: Field, tick: str | None = None) -> str:
    is_plain = re.fullmatch(r"(?!(and|or|not|in)$)[^\W\d][\w.]*", field.name)
    name = field.name if is_plain else f"`{field.name}`"
    if tick is None:
        return name
    if re.fullmatch(r"[\w. -]+", tick):
        return f"{name}[{tick}]"
    return f"{name}['{tick}']" if '"' in tick else f'{name}["{tick}"]'


def written(logic: Logic, definite: bool = False) -> str:
    """True exactly when `logic` is. If `definite`, it is otherwise false, and never unknown."""
    return _written(logic, definite)[0]


def _written(logic: Logic, definite: bool) -> tuple[str, str]:
    """With the word that joins its outermost parts, if any."""
    match logic:
        case Joined():
            word = "and" if logic.every else "or"
            parts = (_written(part, definite) for part in logic.parts)
            texts = (text if inner in ("", word) else f"({text})" for text, inner in parts)
            return f" {word} ".join(dict.fromkeys(texts)), word
        case Test():
            text = logic.opposite if logic.negated else logic.text
            return _guarded(text, logic.blanks, logic.negated, definite)
        case Among():
            return _levels(logic, definite)
    # No study takes this, so a question that has it cannot be asked until somebody decides.
    return "???", ""


def _levels(logic: Among, definite: bool) -> tuple[str, str]:
    name, levels = named(logic.field), [option.level for option in logic.field.options]
    inside = [json.dumps(each, ensure_ascii=False) for each in levels if each in logic.levels]
    outside = [json.dumps(each, ensure_ascii=False) for each in levels if each not in logic.levels]
    if not inside or not outside:
        return f"{'' if inside else 'not '}answered({name})", ""
    if len(outside) < len(inside):
        text = f"{name} != {outside[0]}" if len(outside) == 1 else f"{name} not in [{', '.join(outside)}]"
    else:
        text = f"{name} == {inside[0]}" if len(inside) == 1 else f"{name} in [{', '.join(inside)}]"
    return _guarded(text, (logic.field,) * (None in logic.possible), None in logic.levels, definite)


def _guarded(text: str, blanks: tuple[Field, ...], blank_passes: bool, definite: bool) -> tuple[str, str]:
    if blanks and blank_passes:
        return " or ".join([text, *(f"not answered({named(each)})" for each in blanks)]), "or"
    if blanks and definite:
        return " and ".join([*(f"answered({named(each)})" for each in blanks), text]), "and"
    return text, ""
