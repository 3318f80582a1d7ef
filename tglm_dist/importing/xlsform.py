"""Reading an XLSForm, as ODK, KoboToolbox and SurveyCTO use.

pyxform reads the sheets and their many spellings. Its conversion is not used, since that refuses a whole form
for one stale name in a column that a study has no use for.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from pyxform import aliases
from pyxform.errors import PyXFormError
from pyxform.parsing.sheet_headers import dealias_and_group_headers
from pyxform.question import MultipleChoiceQuestion
from pyxform.question import Option as Choice
from pyxform.survey import Survey

from tglm_dist.errors import InputError
from tglm_dist.importing import constraints, draft
from tglm_dist.importing.draft import Draft, Field, Grid, Option, Words, number
from tglm_dist.importing.syntax import Call, Node, Ref, call, parse
from tglm_dist.importing.text import each_language, line, piped, prose, tidy

Row = dict[str, Any]

UNGROUPED = "ungrouped"
_TYPED = {
    **dict.fromkeys(("text", "string", "barcode"), draft.FREE_TEXT),
    **dict.fromkeys(("date", "time", "datetime", "date time"), draft.DATE),
    **dict.fromkeys(("image", "photo", "audio", "video", "file"), draft.UPLOAD),
    **dict.fromkeys(("geopoint", "geotrace", "geoshape", "gps", "location"), "a location"),
}
_RECORDED = re.compile(
    "start|end$|today|deviceid|imei|simserial|subscriberid|phonenumber|username|email|caseid|.*audit|background"
).match
_GROUPS = re.compile(r"(begin|end)[ _](group|repeat|lgroup|looped group|loop|kobomatrix|score|rank)\b").match
_SELECTS = sorted(aliases.select, key=len, reverse=True)


@dataclass(frozen=True)
class _Group:
    path: tuple[str, ...] = ()
    when: Node = True
    quoted: str = ""
    repeats: bool = False
    headings: tuple[Field, ...] = ()
    grid: Grid | None = None
    is_table: bool = False


def read_xlsform(book: Any, name: str) -> Draft:
    """`book` is pyxform's `DefinitionData`."""

    def sheet(title: str, spellings: dict[str, Any], kind: Any, needed: set[str]) -> list[Row]:
        rows, header = getattr(book, title), getattr(book, f"{title}_header")
        if not rows:
            return []
        known = set(kind.get_slot_names())
        return list(dealias_and_group_headers(title, rows, header, spellings, known, needed, "").data)

    try:
        survey = sheet("survey", aliases.survey_header, MultipleChoiceQuestion, {"type"})
        choices = sheet("choices", aliases.list_header, Choice, {"name"})
        settings = next(filter(None, sheet("settings", aliases.settings_header, Survey, set())), {})
    except PyXFormError as error:
        raise InputError(f"{name}: {tidy(str(error))[:400]}") from None
    return _Reader(name, choices).read(survey, settings)


def _by_language(cell: object) -> dict[str, str]:
    found = cell if isinstance(cell, dict) else {"": cell}
    return {tidy(key): text for key, text in found.items() if isinstance(text, str) and text.strip()}


def _cell(row: Row, group: str, key: str) -> str:
    return str(found.get(key, "")).strip() if isinstance(found := row.get(group), dict) else ""


def _is_on(cell: str) -> bool:
    return bool(aliases.yes_no.get(cell.lower(), cell == "1"))


class _Reader:
    def __init__(self, name: str, choices: list[Row]) -> None:
        self._name, self._draft = name, Draft("XLSForm", [])
        self._lists: dict[str, list[Row]] = {}
        for row in choices:
            if "name" in row:
                self._lists.setdefault(tidy(str(row.get("list name", ""))), []).append(row)
        self._paths: dict[Field, tuple[str, ...]] = {}

    def read(self, survey: list[Row], settings: Row) -> Draft:
        groups = [_Group()]
        for at, row in enumerate(survey, 2):
            kind = tidy(str(row.get("type", "")))
            if not (kind or row.get("name")):
                continue
            edge = _GROUPS(kind.lower())
            if edge and edge[1] == "end":
                if len(groups) == 1:
                    raise InputError(f"{self._name}, row {at}: this ends a group that never began; remove it")
                groups.pop()
            elif edge:
                groups.append(self._group(row, edge[2], groups[-1], at))
            else:
                self._add(row, kind, groups[-1], at)
        if len(groups) > 1:
            raise InputError(f"{self._name}: the group {groups[-1].path[-1]!r} never ends; add its end_group")
        fields = self._draft.fields
        counts = Counter(field.name.casefold() for field in fields)
        for field, path in self._paths.items():
            if counts[field.name.casefold()] > 1:
                field.name = "-".join((*path, field.name))
        used = Counter(language for field in fields for language in field.text)
        wanted = tidy(str(settings.get("default_language", "")))
        self._draft.languages = sorted(used, key=lambda each: (each != wanted, not each)) or [""]
        # A column with no language, beside others that have one, only fills their gaps.
        if len(used) > 1 and "" in used:
            self._draft.languages.remove("")
            self._draft.languages[:0] = [""] * (2 * used[""] >= max(used.values()))
        self._draft.title = each_language(_by_language(settings.get("title")), line)
        return self._draft

    def _marked(self, text: str) -> str:
        def mark(found: re.Match[str]) -> str:
            self._draft.pipes[found[1]] = Ref(found[1])
            return piped(found[1])

        return re.sub(r"\$\{([^{}]+)\}", mark, text)

    def _words(self, cell: object) -> Words:
        return each_language(
            _by_language(cell), lambda text: prose(self._marked(text), keeps_lines=True, is_markdown=True)
        )

    def _inside(self, row: Row, outer: _Group) -> _Group:
        if not (relevant := _cell(row, "bind", "relevant")):
            return outer
        own = aliases.yes_no[relevant] if relevant in aliases.yes_no else parse(relevant, "XPath")
        quoted = f"({outer.quoted}) and ({relevant})" if outer.quoted else relevant
        return replace(outer, when=call("and", outer.when, own), quoted=quoted)

    def _group(self, row: Row, kind: str, outer: _Group, at: int) -> _Group:
        name, text = tidy(str(row.get("name", f"row_{at}"))), self._words(row.get("label"))
        path, is_table = (*outer.path, name), "table-list" in _cell(row, "control", "appearance")
        group = replace(self._inside(row, outer), path=path, repeats=outer.repeats or kind != "group")
        if text and not is_table:
            heading = Field("", f"{name}_heading", "heading", path[0], text, self._words(row.get("hint")))
            self._draft.fields.append(heading)
            group = replace(group, headings=(*group.headings, heading))
        return replace(group, grid=Grid(name, text if is_table else {}), is_table=is_table)

    def _add(self, row: Row, kind: str, group: _Group, at: int) -> None:
        name, own = tidy(str(row.get("name", f"row_{at}"))), self._inside(row, group)
        field = Field(name, name, "other", group.path[0] if group.path else UNGROUPED)
        field.text, field.help = self._words(row.get("label")), self._words(row.get("hint"))
        field.when, field.quoted = own.when, own.quoted
        required, formula = _cell(row, "bind", "required"), _cell(row, "bind", "calculate")
        field.required, appearance = _is_on(required), _cell(row, "control", "appearance").split()
        if group.repeats:
            field.drop(draft.REPEAT)
        elif _is_on(str(row.get("disabled", ""))):
            field.drop("disabled in the source")
        elif formula and kind != "note" and not row.get("trigger") and not formula.startswith("once("):
            field.kind, field.formula, field.quoted = "calculation", parse(formula, "XPath"), formula
        elif kind == "calculate" and (arms := _arms(parse(formula, "XPath"))):
            field.kind, field.options = "arm", arms
        elif kind in ("hidden", "calculate") or (kind != "note" and _is_on(_cell(row, "bind", "readonly"))):
            field.drop(draft.HIDDEN)
        else:
            self._answers(field, kind, row, appearance)
        if field.kind == "choice" and group.grid and (group.is_table or "list-nolabel" in appearance):
            field.grid = group.grid
        if required and required.lower() not in (*aliases.yes_no, "0", "1"):
            field.changes.append(f"The source requires an answer if {tidy(required)}. Here it is optional.")
        if field.kind == "note" and field.required:
            field.changes.append("In the source nobody can go on past this note. Consider end_if.")
        field.changes += [draft.PICTURE] * bool(row.get("media")) + [draft.DEFAULT] * bool(row.get("default"))
        for heading in group.headings:
            heading.covers.append(field)
        self._paths[field] = group.path
        self._draft.fields.append(field)

    def _answers(self, field: Field, kind: str, row: Row, appearance: list[str]) -> None:
        settings = dict(re.findall(r"(\w+)\s*=\s*([^\s,;]+)", str(row.get("parameters", "")).lower()))
        lower, rule = kind.lower(), _cell(row, "bind", "constraint")
        is_kept = not rule
        if select := next((each for each in _SELECTS if lower.startswith(f"{each} ")), None):
            self._choices(field, select, kind[len(select) + 1 :], row, appearance)
            field.shuffle = settings.get("randomize") == "true"
            if rule and field.kind == "ticks":
                is_kept = constraints.limit_ticks(field, parse(rule, "XPath"))
        elif lower in ("integer", "int", "decimal"):
            field.kind, field.whole = "number", lower != "decimal"
            is_kept = is_kept or constraints.bound(field, parse(rule, "XPath"))
        elif lower == "range":
            ends = [
                number(settings.get(key, usual)) for key, usual in (("start", 1), ("end", 10), ("step", 1))
            ]
            field.kind, field.whole = "number", all(each is not None and not each % 1 for each in ends)
            if ends[0] is not None and ends[1] is not None:
                field.low, field.high = sorted((ends[0], ends[1]))
        elif lower == "note":
            field.kind = "note"
        elif lower in ("acknowledge", "trigger"):
            field.kind, field.options = "choice", [Option("OK", "OK", {"": "OK"})]
        elif lower in _TYPED:
            field.drop(_TYPED[lower], "typed")
        elif _RECORDED(lower):
            field.drop("recorded by the device, and not asked")
        else:
            field.drop(f"of the type {kind[:40] or '(none)'}, which a study does not have")
        if not is_kept:
            field.changes.append(f"Its constraint is not checked in full: {tidy(rule)}")

    def _choices(self, field: Field, select: str, rest: str, row: Row, appearance: list[str]) -> None:
        field.scale, *other = rest.split()
        if select == "rank":
            field.drop(draft.RANKING)
        elif field.scale not in self._lists or any(each.startswith("search(") for each in appearance):
            field.drop("its choices are not on the choices sheet", "typed")
        elif "label" in appearance:
            # The row that heads a table with its choices.
            field.kind = "note"
        else:
            field.kind = "ticks" if aliases.select[select] == "select all that apply" else "choice"
            for choice in self._lists[field.scale]:
                label = each_language(
                    _by_language(choice.get("label")), lambda text: line(self._marked(text))
                )
                field.options.append(Option(code := tidy(str(choice["name"])), code, label))
            if any(choice.get("media") for choice in self._lists[field.scale]):
                field.changes.append(draft.PICTURE)
            if other:
                field.options.append(Option("other", "other", {"": "Other"}))
                field.changes.append("The box for writing another answer was left out.")
            field.changes += [draft.SOME_CHOICES] * bool(row.get("choice_filter"))


def _arms(formula: Node) -> list[Option]:
    """The outcomes of once(if(random() < p, a, b)) or once(int(random() * n) + k). Values are odds."""
    odds: dict[str | float, float] = {}
    match formula:
        case Call(
            "once", (Call("if", (Call("<" | "<=" | ">" | ">=" as sign, (Call("random"), float(p))), a, b)),)
        ):
            if isinstance(a, str | float) and isinstance(b, str | float) and 0 < p < 1:
                odds = dict(zip((a, b), (p, 1 - p) if "<" in sign else (1 - p, p), strict=True))
        case Call("once", (Call("+", (draw, float(first))) | Call("+", (float(first), draw)),)):
            odds = {first + at: 1.0 for at in range(_sides(draw))}
        case Call("once", (draw,)):
            odds = {float(at): 1.0 for at in range(_sides(draw))}
    names = [each if isinstance(each, str) else f"{each:g}" for each in odds]
    arms = [
        Option(name, name, {}, round(share, 12)) for name, share in zip(names, odds.values(), strict=True)
    ]
    return arms if len(arms) > 1 and all(names) else []


def _sides(draw: Node) -> int:
    match draw:
        case Call("int", (Call("*", (Call("random"), float(n)) | (float(n), Call("random"))),)):
            return int(n) if n <= 100 and not n % 1 else 0
    return 0
