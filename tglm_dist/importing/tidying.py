"""Making a draft's names, levels and labels such as a study takes."""

import math
from collections import Counter

from tglm_dist.importing.draft import Draft, Field, Option, number
from tglm_dist.importing.text import PIPED
from tglm_dist.study.questions import fold
from tglm_dist.study.study import MAX_LANGUAGES

_LONGEST_NAME = 150


def tidy_up(draft: Draft) -> None:
    if extra := draft.languages[MAX_LANGUAGES:]:
        draft.changes.append(
            ("languages", f"A study has {MAX_LANGUAGES} at most. Left out: {', '.join(extra)}.")
        )
        del draft.languages[MAX_LANGUAGES:]
    for field in draft.fields:
        if field.kind in ("choice", "ticks", "arm"):
            _levels(field, draft.languages)
        if field.asks and not (field.text or (field.grid and field.grid.text)):
            field.changes.append("It has no wording of its own, so its name stands in.")
        if field.kind == "number":
            _bounds(field)
    _names(draft.fields)


def _names(fields: list[Field]) -> None:
    taken: set[str] = set()
    repeats: Counter[str] = Counter()

    def unique(wanted: str) -> str:
        name = stem = wanted.replace("`", "'")[:_LONGEST_NAME] or "unnamed"
        while fold(name) in taken:
            repeats[stem] += 1
            name = f"{stem}_{repeats[stem] + 1}"
        taken.add(fold(name))
        return name

    # Those that have a column in a table choose first.
    for field in sorted(fields, key=lambda each: (not (each.asks or each.kind == "arm"), bool(each.dropped))):
        wanted, field.name = field.name, unique(field.name)
        if field.name != wanted and field.asks:
            field.changes.append(f"The source calls it {wanted}. Rename its column in a pilot's table too.")
    for grid in dict.fromkeys(field.grid for field in fields if field.grid):
        grid.name = unique(grid.name)


def _levels(field: Field, languages: list[str]) -> None:
    options = field.options
    if not options:
        field.drop("it has no choices")
    elif len({fold(option.level) for option in options}) < len(options):
        if field.kind != "arm":
            field.drop("two of its choices have the same code")
        for at, option in enumerate(options, 1):
            option.level = f"{option.level}_{at}"
    elif len(options) == 1 and field.required:
        field.kind, field.grid = "note", None
        field.changes.append("It has one possible answer, so it is shown as a note.")
    elif len(options) == 1:
        field.kind, options[0].exclusive = "choice", False
        options.append(Option("", "no" if fold(options[0].level) != "no" else "blank", {"": "No"}))
        field.changes.append("It had one box to tick. The answer “No” was added.")
    if field.asks:
        _labels(field, languages)


def _labels(field: Field, languages: list[str]) -> None:
    levels = {fold(option.level) for option in field.options}
    for language in languages:
        given = [option.label for option in field.options]
        if language != languages[0] and not any(language in each for each in given):
            continue
        labels = [
            own.get(language)
            or own.get("")
            or own.get(languages[0])
            or next(iter(own.values()), "")
            or o.level
            for own, o in zip(given, field.options, strict=True)
        ]
        if any(map(PIPED.search, labels)):
            labels = [PIPED.sub(r"[\1]", label) for label in labels]
            field.changes.append("Its choices fill in earlier answers, which a study cannot do. Reword them.")
        pairs = list(zip(labels, field.options, strict=True))
        clashes = {label for label, o in pairs if fold(label) in levels - {fold(o.level)}}
        if clashes and language == languages[0]:
            labels = [f"({each})" if each in clashes or number(each) is not None else each for each in labels]
            field.changes.append("Some labels are other choices' codes, so they were put in brackets.")
        counts = Counter(map(fold, labels))
        for label, option in zip(labels, field.options, strict=True):
            is_twice = counts[fold(label)] > 1
            option.label = option.label | {language: f"{label} ({option.level})" if is_twice else label}
            field.changes += ["Some choices have the same label, so their codes were added."] * is_twice


def _bounds(field: Field) -> None:
    if field.whole:
        field.low = None if field.low is None else math.ceil(field.low)
        field.high = None if field.high is None else math.floor(field.high)
    if field.low is not None and field.high is not None and field.low >= field.high:
        field.low = field.high = None
