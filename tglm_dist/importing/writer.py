"""Writing the study file as a person would, with a comment wherever they have something to decide."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import tomlkit

from tglm_dist.importing.draft import FREE_TEXT, Draft
from tglm_dist.importing.entries import Entry
from tglm_dist.importing.logic import named, unknowns
from tglm_dist.importing.tables import BLANK, Keys, Table, Tabler
from tglm_dist.importing.text import tidy

_WIDTH = 110
_SHARED_BY = 3
_SCALE_KEYS = ("levels", "labels", "values")
_LONGEST_QUOTE = 600


def write(
    draft: Draft,
    file: str,
    name: str,
    tabler: Tabler,
    tables: list[Table],
    dropped: Sequence[tuple[str, str]],
) -> str:
    """`dropped` has each name that is not written, with the reason."""
    scales = _share_scales(tables)
    blocks = [_top(draft, file, name, tabler), *_terms(tables)]
    blocks += [[f"[scales.{scale}]", *_lines(keys)] for scale, keys in scales.items()]
    part, has_parts = "", len({table.entries[0].field.part for table in tables} - {""}) > 1
    for table in tables:
        if has_parts and table.entries[0].field.part not in ("", part):
            blocks.append([f"# ---- {(part := table.entries[0].field.part)} ----"])
        blocks.append(_question(table, draft))
    reasons: dict[str, list[str]] = {}
    for each, reason in dropped:
        reasons.setdefault(reason, []).append(each)
    blocks += [["# ---- Left out ----"]] * bool(reasons)
    for reason, names in reasons.items():
        blocks.append(_comment(f"{_sentence(reason)[:-1]}: {', '.join(names)}"))
        if reason == FREE_TEXT:
            blocks[-1] += _comment(
                "If one is really a number, such as an age, add it back as a question with min and max."
            )
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(tidy(text), _WIDTH - 2, break_on_hyphens=False)]


def _top(draft: Draft, file: str, name: str, tabler: Tabler) -> list[str]:
    lines = _comment(
        f"Imported from {file} ({draft.source}). Look for “Decide” and “Check” below. What was left out is "
        "listed at the end."
    )
    for about, what in draft.changes:
        lines += _comment(f"Check {about}: {what}")
    first, *others = codes = list(tabler.codes.values())
    keys: Keys = {"name": name}
    if title := next(iter(draft.title.values()), "")[:200].strip():
        keys["title"] = title
    keys |= {"languages": codes} if others else {"language": first}
    keys |= {"markdown": True} if tabler.markdown else {}
    lines += ["", *_lines(keys)]
    if title and others:
        lines += ["# Check: the source has its title in one language."]
        lines += [f"translations.{code}.title = {_value(title)}" for code in others]
    if made_up := [
        f"{code} for {own}" for own, code in tabler.codes.items() if re.fullmatch("qa[a-z]", code)
    ]:
        lines += _comment(f"Check: put each language's own code in place of {', '.join(made_up)}.")
    if "" in tabler.codes:
        lines += ["# Check: the source does not name its language, so English was assumed."]
    return [
        *lines,
        "",
        "# Decide what respondents read first.",
        '# description = "Why you ask."',
        '# consent = "What your ethics board approved."',
        '# contact = "Whom to ask."',
    ]


def _terms(tables: list[Table]) -> Iterator[list[str]]:
    yield [
        "# Decide how private the answers are. A smaller epsilon is more private, and needs more people.",
        "[privacy]",
        "epsilon = 4.0  # Four rounds fit under the default lifetime cap of 10.",
        "# Decide which questions are sensitive. Add sensitive = true to each, and give them less:",
        "# sensitive_epsilon = 1.0",
    ]
    yield [
        "# Decide what to pay. Without this table, nothing is paid.",
        *("# [payment]", '# currency = "USD"', "# min = 1.00", "# max = 1.00"),
    ]
    fields = [entry.field for table in tables for entry in table.entries if entry.is_carried]
    plain = [field for field in fields if field.kind in ("number", "choice", "arm")]
    outcomes = [
        field for field in plain if field.kind == "number" or (field.asks and len(field.options) == 2)
    ]
    family, formula = "linear", "outcome ~ predictor"
    if outcomes and (terms := [field for field in plain if field is not outcomes[-1]]):
        term = min(terms, key=lambda field: field.kind != "arm")
        family = "linear" if outcomes[-1].kind == "number" else "logistic"
        formula = f"{named(outcomes[-1])} ~ {named(term)}"
    yield [
        "# Decide which models to fit. This one only shows the form.",
        "# [[models]]",
        *(f"# {line}" for line in _lines({"family": family, "formula": formula})),
    ]
    yield [
        "# Decide which questions to describe. Each adds noise, so list only those that you will report.",
        "[summaries]",
        f"# questions = {_value([field.name for field in fields if field.asks][:2])}",
    ]


def _share_scales(tables: list[Table]) -> dict[str, Keys]:
    """Moves levels that several questions have into scales."""

    def scale_of(keys: Keys) -> Keys:
        scale = {key: keys[key] for key in _SCALE_KEYS if key in keys}
        words = keys.get("translations", {})
        labels = {code: {"labels": own["labels"]} for code, own in words.items() if "labels" in own}
        return scale | ({"translations": labels} if labels else {})

    asked = [(each, json.dumps(scale_of(each.keys))) for each in tables if each.entries[0].field.asks]
    counts, names, scales = Counter(key for _, key in asked), dict[str, str](), dict[str, Keys]()
    for table, key in asked:
        if "levels" not in table.keys or counts[key] < _SHARED_BY:
            continue
        if key not in names:
            labels = table.keys.get("labels") or table.keys["levels"]
            wanted = table.entries[0].field.scale or ("_" if len(labels) == 2 else "_to_").join(
                (labels[0][:24], labels[-1][:24])
            )
            name = stem = "_".join(re.findall("[a-z0-9]+", wanted.lower())).removeprefix("to") or "scale"
            count = 1
            while name in scales:
                name = f"{stem}_{(count := count + 1)}"
            names[key], scales[name] = name, scale_of(table.keys)
        for own in table.keys.get("translations", {}).values():
            own.pop("labels", None)
        table.keys = {
            "scale" if each == "levels" else each: names[key] if each == "levels" else value
            for each, value in table.keys.items()
            if each not in _SCALE_KEYS[1:]
        }
    return scales


def _question(table: Table, draft: Draft) -> list[str]:
    first: Entry = table.entries[0]
    comments = []
    if first.needs:
        comments += _comment(f"Decide: {first.needs}. Then remove the # from the lines below.")
        if unknowns(first.shown) and (quoted := tidy(first.field.quoted)):
            comments += _comment(f"{draft.source} has: {textwrap.shorten(quoted, _LONGEST_QUOTE)}")
    if first.field.kind == "end":
        comments += _comment("Check: those who end here are in no model. Give them your own words.")
        comments += _comment(
            "If this ends it for those who do not consent, move that question's words to consent at the top, "
            "and delete both the question and this table. Otherwise people are asked to consent twice."
        )
    for change in dict.fromkeys(change for entry in table.entries for change in entry.changes):
        comments += _comment(f"Check: {change}")
    if table.untranslated:
        comments += _comment(f"Check: the source lacks some of this in {', '.join(table.untranslated)}.")
    lines = ["[[questions]]", *_lines(table.keys)]
    if first.needs:
        lines = [f"# {each}".rstrip() for each in "\n".join(lines).split("\n")]
    return comments + lines


def _lines(keys: Keys) -> list[str]:
    lines = [_pair(key, value) for key, value in keys.items() if key != "translations"]
    for code, words in keys.get("translations", {}).items():
        lines += [_pair(f"translations.{code}.{key}", value) for key, value in words.items()]
    return lines


def _pair(key: str, value: Any) -> str:
    if key in ("min", "max") and value == BLANK:
        return f"{key} = {BLANK}"
    if isinstance(value, str) and "\n" in value:
        return f'{key} = """\n{tomlkit.string(value, multiline=True).as_string()[3:].lstrip()}'
    line = f"{key} = {_value(value)}"
    if isinstance(value, list) and len(line) > _WIDTH:
        rows = [""]
        for each in map(_value, value):
            is_full = len(rows[-1]) + len(each) > _WIDTH - 4 or len(each) > _WIDTH // 4
            rows += [""] * (is_full and bool(rows[-1]))
            rows[-1] += f" {each},"
        return "\n".join([f"{key} = [", *(f" {row}" for row in rows), "]"])
    return line


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(each)}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        is_literal = bool(re.search(r'["\\]', value)) and not re.search("['\n]", value)
        return tomlkit.string(value, literal=is_literal).as_string()
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 1e15
    return str(tomlkit.item(int(value) if is_whole else value).as_string())
