"""Entries as the keys of a study's `[[questions]]` tables."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from tglm_dist.importing.draft import Field, Words, number
from tglm_dist.importing.entries import Entry
from tglm_dist.importing.languages import codes_of
from tglm_dist.importing.logic import written
from tglm_dist.importing.text import PIPED, tidy
from tglm_dist.study.markup import as_plain

Keys = dict[str, Any]

# What a person has to replace.
BLANK = "???"
_HAS_MARKS = re.compile(r"(?<!\\)\*[^\s*]|\]\(|^#+ |<https:", re.MULTILINE).search


@dataclass
class Table:
    # Several, if it is a grid.
    entries: list[Entry]
    keys: Keys
    # The codes of the languages in which it has the first language's words.
    untranslated: list[str]


class Tabler:
    def __init__(self, entries: Sequence[Entry], languages: Sequence[str]) -> None:
        self._entries = [entry for entry in entries if not entry.dropped]
        self.codes = codes_of(languages)
        self._first, *self._others = languages
        asked = [entry.field for entry in self._entries if entry.field.asks]
        words = (each for own in asked for each in (own.text, own.help, own.grid.text if own.grid else {}))
        self.markdown = any(_HAS_MARKS(text) for each in words for text in each.values())
        self._gaps: list[str] = []

    def tables(self) -> list[Table]:
        tables, used = [], set()
        for _, run in groupby(self._entries, _grid_key):
            entries, self._gaps = list(run), []
            if len(entries) > 1 and (grid := entries[0].field.grid):
                name = f"{grid.name}_from_{entries[0].field.name}" if grid in used else grid.name
                used.add(grid)
                keys = self._question(entries[0], name, grid.text or {"": "Please answer each of these."})
                keys["items"] = [self._worded({"name": e.field.name}, text=_text(e)) for e in entries]
            else:
                keys = self._single(entries[0])
            tables.append(Table(entries, keys, list(dict.fromkeys(self._gaps))))
        return tables

    def _in(self, words: Words, language: str) -> str:
        if language != self._first and language not in words and "" not in words:
            self._gaps.append(self.codes[language])
        text = words.get(language) or words.get("") or words.get(self._first) or next(iter(words.values()))
        return PIPED.sub(r"[\1]", text)

    def _worded(self, keys: Keys, is_markdown: bool = False, **given: Words) -> Keys:
        shown: Callable[[str], str] = str if is_markdown or self.markdown else as_plain
        for key, words in given.items():
            if words:
                keys[key] = shown(self._in(words, self._first))
                for language in self._others:
                    self._translation(keys, language)[key] = shown(self._in(words, language))
        return keys

    def _translation(self, keys: Keys, language: str) -> Keys:
        found: Keys = keys.setdefault("translations", {}).setdefault(self.codes[language], {})
        return found

    def _single(self, entry: Entry) -> Keys:
        field = entry.field
        keys: Keys = {"name": field.name}
        if field.kind == "arm":
            odds = [option.value for option in field.options]
            return keys | {"levels": [option.level for option in field.options], "assigned": odds}
        if field.kind == "calculation":
            return keys | self._derived(entry)
        if field.kind == "end":
            return self._worded(keys | {"end_if": written(entry.shown)}, True, text=entry.text)
        if field.asks:
            keys = self._question(entry, field.name, self._stemmed(field, _text(entry)))
            if field.grid:
                keys.pop("shuffle", None)
        else:
            text, help = (entry.text, field.help) if entry.text else (field.help, {})
            if field.kind == "heading":
                text = {key: f"## {each}" if _is_title(each) else each for key, each in text.items()}
            keys = self._worded(keys | {"note": True}, True, text=text, help=help) | _path(entry)
        if entry.versions:
            keys["versions"] = [
                self._worded({"when": written(when)}, not field.asks, text=self._stemmed(field, words))
                for when, words in entry.versions
            ]
        return keys

    def _stemmed(self, field: Field, words: Words) -> Words:
        """A row that stands alone has its grid's words before its own."""
        if not (field.grid and (stem := field.grid.text)):
            return words
        if not field.text:
            return stem
        return {each: f"{self._in(stem, each)}\n\n{self._in(words, each)}" for each in self.codes}

    def _derived(self, entry: Entry) -> Keys:
        keys: Keys = {"text": tidy(as_plain(self._in(entry.text, self._first)))} if entry.text else {}
        if not (score := entry.score):
            return keys | {"indicator": written(entry.indicator or False, definite=True)}
        for key, items in ((score.how, score.items), ("reversed", score.reversed)):
            if items:
                keys[key] = [field.name if tick is None else f"{field.name}[{tick}]" for field, tick in items]
        return keys | ({"min_answered": score.min_answered} if score.min_answered else {})

    def _question(self, entry: Entry, name: str, text: Words) -> Keys:
        field, options = entry.field, entry.field.options
        keys = self._worded({"name": name}, text=text, help=field.help)
        if field.kind == "number":
            keys |= {"min": BLANK if field.low is None else field.low}
            keys |= {"max": BLANK if field.high is None else field.high}
        else:
            keys["levels"] = [option.level for option in options]
            if (labels := [option.label[self._first] for option in options]) != keys["levels"]:
                keys["labels"] = labels
            for language in self._others:
                own = [option.label.get(language) for option in options]
                if any(letter.isalpha() for label in (*labels, *own) for letter in label or ""):
                    self._gaps += [self.codes[language]] * (None in own)
                    self._translation(keys, language)["labels"] = labels if None in own else own
        is_ticks = field.kind == "ticks"
        usual: Keys = {
            "whole": field.whole,
            "missing": list(field.codes),
            "values": _values(entry),
            "multiple": is_ticks,
            "exclusive": [option.level for option in options if option.exclusive and is_ticks],
            "max_ticks": is_ticks and field.max_ticks,
            "shuffle": field.shuffle,
            "fixed": [option.level for option in options if option.fixed],
            "optional": entry.optional,
        }
        return keys | {key: value for key, value in usual.items() if value} | _path(entry)


def _text(entry: Entry) -> Words:
    return entry.text or {"": entry.field.name}


def _values(entry: Entry) -> list[float]:
    """Levels that are named by their values need none."""
    options = entry.field.options
    values = entry.values or [option.value for option in options if option.value is not None]
    return [] if values == [number(option.level) for option in options] else values


def _is_title(text: str) -> bool:
    return len(text) <= 80 and not re.search(r"^#|\n|[.?:]$", text)


def _path(entry: Entry) -> Keys:
    return {} if entry.shown is True else {"show_if": written(entry.shown)}


def _grid_key(entry: Entry) -> object:
    """Equal for neighbours that can be the items of one grid."""
    field = entry.field
    if not field.grid or field.kind != "choice" or entry.versions:
        return entry
    return (
        field.grid,
        field.options,
        _values(entry),
        field.help,
        entry.optional,
        written(entry.shown),
        entry.shown is True,
        entry.needs,
    )
