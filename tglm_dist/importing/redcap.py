"""Reading a REDCap data dictionary."""

import re
from collections.abc import Sequence

from tglm_dist.errors import InputError
from tglm_dist.importing import draft
from tglm_dist.importing.draft import Draft, Field, Grid, Option, Words, number
from tglm_dist.importing.syntax import Opaque, Ref, call, parse
from tglm_dist.importing.text import HAS_MEDIA, line, piped, prose, tidy
from tglm_dist.study.vocabulary import squash

Row = dict[str, str]

# How each column's title starts, in a download and from the API.
_COLUMNS = {
    "name": ("variablefieldname", "fieldname"),
    "form": ("formname",),
    "section": ("sectionheader",),
    "type": ("fieldtype",),
    "label": ("fieldlabel",),
    "choices": ("choicescalculations", "selectchoices"),
    "note": ("fieldnote",),
    "validation": ("textvalidationtype",),
    "min": ("textvalidationmin",),
    "max": ("textvalidationmax",),
    "identifier": ("identifier",),
    "logic": ("branchinglogic",),
    "required": ("requiredfield",),
    "matrix": ("matrixgroupname",),
    "ranking": ("matrixranking",),
    "tags": ("fieldannotation",),
}
# Without the last two, questions would silently lose their choices or their conditions.
_NEEDED = ("name", "form", "type", "label", "choices", "logic")
_FIXED_CHOICES = {"yesno": "1, Yes | 0, No", "truefalse": "1, True | 0, False"}
_NO_QUESTION = {"notes": draft.FREE_TEXT, "file": draft.UPLOAD}
_UNASKED = re.compile(r"@(HIDDEN|READONLY)(-SURVEY)?(?![\w-])").search
_COPIED = re.compile(r"""@SETVALUE\s*=\s*["']\[(\w+):value\]["']""").search
_EMBEDDED = re.compile(r"\{([a-z]\w*)(?::icons)?\}")


def columns_of(header: Sequence[str]) -> dict[str, int]:
    """Empty unless this is a dictionary's header."""
    titles = list(enumerate(map(squash, header)))[::-1]
    found = {key: at for key, starts in _COLUMNS.items() for at, title in titles if title.startswith(starts)}
    return found if {"name", "type"} <= found.keys() else {}


def read_redcap(table: Sequence[Sequence[str]], name: str) -> Draft:
    """`table` starts with the header."""
    columns = columns_of(table[0])
    if absent := [key for key in _NEEDED if key not in columns]:
        raise InputError(f"{name} has no column for each field's {absent[0]}; download the dictionary again")
    rows = [
        dict.fromkeys(_COLUMNS, "")
        | {key: cells[at].strip() for key, at in columns.items() if at < len(cells)}
        for cells in table[1:]
        if any(map(str.strip, cells)) and list(cells) != list(table[0])
    ]
    for at, row in enumerate(rows, 1):
        if not (re.fullmatch(r"\w+", row["name"]) and row["type"] and row["form"]):
            raise InputError(f"{name}: field {at} lacks a proper name, form or type; mend or remove its row")
    return _Reader(rows).read()


class _Reader:
    def __init__(self, rows: list[Row]) -> None:
        self._rows, self._names = rows, {row["name"].lower() for row in rows}
        self._draft = Draft("REDCap", [])

    def read(self) -> Draft:
        heading: Field | None = None
        grids: dict[tuple[str, str], Grid] = {}
        for row in self._rows:
            field, section = self._field(row), self._words(row["section"])
            if heading and (heading.part != field.part or section):
                heading = None
            if (matrix := (row["form"], row["matrix"]))[1]:
                if matrix not in grids:
                    grids[matrix], section = Grid(tidy(row["matrix"]), section), {}
                field.grid = grids[matrix]
            if section:
                heading = Field("", f"{field.name}_heading", "heading", field.part, section)
                self._draft.fields.append(heading)
            if heading:
                heading.covers.append(field)
            self._draft.fields.append(field)
        self._embed()
        return self._draft

    def _embed(self) -> None:
        """A field that is embedded in another is hidden with it."""
        fields = {field.key: field for field in self._draft.fields}
        for row in self._rows:
            host = fields[row["name"].lower()]
            for key in _EMBEDDED.findall(" ".join((row["label"], row["note"], row["choices"]))):
                if (field := fields.get(key)) and field is not host:
                    field.when = call("and", False if _UNASKED(row["tags"]) else host.when, field.when)

    def _marked(self, text: str) -> str:
        def mark(found: re.Match[str]) -> str:
            if found[1] not in self._names:
                return found[0]
            self._draft.pipes[found[1]] = call("label", Ref(found[1]))
            return piped(found[0][1:-1])

        text = _EMBEDDED.sub(lambda found: "" if found[1] in self._names else found[0], text)
        return re.sub(r"\[(\w+)(?:\(\w+\))?(?::[\w-]+)*\]", mark, text)

    def _words(self, text: str) -> Words:
        return {"": found} if text and (found := prose(self._marked(text), keeps_lines=True)) else {}

    def _field(self, row: Row) -> Field:
        kind, tags = row["type"].lower(), row["tags"]
        field = Field(row["name"].lower(), row["name"], "other", tidy(row["form"]))
        field.text, field.help = self._words(row["label"]), self._words(row["note"])
        field.required = row["required"].lower() in ("y", "yes", "1", "true")
        if row["logic"]:
            field.when, field.quoted = parse(row["logic"], "REDCap"), row["logic"]
        always, sometimes = _outside_brackets(tags), tags.partition("@IF")[2]
        if kind == "calc" or "@CALCTEXT" in tags or "@CALCDATE" in tags:
            field.kind, field.quoted = "calculation", row["choices"] if kind == "calc" else tags
            formula = re.sub(r"""("[^"]*"|'[^']*')|@[\w-]+""", lambda found: found[1] or "", field.quoted)
            is_date = "@CALCDATE" in tags
            field.formula = Opaque("a date") if is_date else parse(formula, "REDCap")
        elif _UNASKED(always) and kind != "checkbox" and (copied := _COPIED(always)):
            # A hidden copy of an answer under other labels, with which a form changes its wording.
            self._choices(field, kind, row["choices"], "")
            field.kind, field.formula = "calculation", Ref(copied[1])
        elif _UNASKED(always):
            field.drop(draft.HIDDEN)
        elif row["ranking"].lower() == "y":
            field.drop(draft.RANKING)
        else:
            self._answers(field, kind, row, always)
        if _UNASKED(sometimes) and not _UNASKED(always):
            field.when = call("and", field.when, Opaque("an @IF action tag that can hide it"))
            field.quoted += f" {tags}"
        if re.search("@(HIDECHOICE|SHOWCHOICE|MAXCHOICE|NONEOFTHEABOVE|MAXCHECKED)", sometimes) or re.search(
            "@(SHOWCHOICE|MAXCHOICE)", always
        ):
            field.changes.append(draft.SOME_CHOICES)
        field.changes += [draft.DEFAULT] * bool(re.search("@(DEFAULT|SETVALUE|PREFILL)", tags))
        field.changes += [draft.PICTURE] * bool(HAS_MEDIA(row["label"] + row["choices"]))
        if row["identifier"].lower() == "y":
            field.changes.append("REDCap marks it as an identifier. Consider sensitive = true.")
        return field

    def _answers(self, field: Field, kind: str, row: Row, tags: str) -> None:
        validation = row["validation"].lower()
        # A comma before three digits could be for thousands, so that is no bound.
        mark = "," if "comma" in validation else r",(?!\d{3}$)"
        low, high = (number(re.sub(mark, ".", row[key])) for key in ("min", "max"))
        if kind == "descriptive":
            field.kind = "note"
        elif kind in ("radio", "dropdown", "select", "checkbox", *_FIXED_CHOICES):
            self._choices(field, kind, _FIXED_CHOICES.get(kind, row["choices"]), tags)
        elif kind == "slider":
            field.kind, field.whole = "number", True
            field.low, field.high = 0 if low is None else low, 100 if high is None else high
            if anchors := [each for each in map(line, row["choices"].split("|")) if each]:
                scale = f"From {field.low:g} to {field.high:g}: {' – '.join(anchors)}"
                field.help = {"": "\n".join([*field.help.values(), scale])}
        elif kind == "text" and re.match("int|number|float", validation):
            field.kind, field.whole, field.low, field.high = "number", validation.startswith("int"), low, high
        elif kind == "text":
            field.drop(draft.DATE if re.match("date|time", validation) else draft.FREE_TEXT, "typed")
        elif kind in _NO_QUESTION:
            field.drop(_NO_QUESTION[kind], "typed")
        else:
            field.drop(f"of the type {tidy(kind)[:40]}, which a study does not have")

    def _choices(self, field: Field, kind: str, choices: str, tags: str) -> None:
        field.kind, field.shuffle = "ticks" if kind == "checkbox" else "choice", "@RANDOMORDER" in tags
        hidden, alone = _listed("HIDECHOICE", tags), _listed("NONEOFTHEABOVE", tags)
        for choice in re.split(r"\||\\n" if "|" in choices else r"\\n|\n", choices):
            code, _, label = choice.partition(",")
            if (code := tidy(code)) and code not in hidden:
                field.options.append(Option(code, code, {"": line(self._marked(label))}, None, code in alone))
        if most := number("".join(_listed("MAXCHECKED", tags))):
            field.max_ticks = int(most)
        if kind == "checkbox" and len(field.options) == 1:
            # A study's tick-all has two levels or more. This is the one column that REDCap exports.
            only = field.options[0]
            field.kind, field.name = "choice", f"{field.name}___{re.sub('[^a-z0-9]', '_', only.code.lower())}"
            field.options = [Option("", "0", {"": "No"}), Option(only.code, "1", only.label)]
            field.changes.append("It had one box to tick. The answer “No” was added.")


def _outside_brackets(tags: str) -> str:
    """The action tags that no @IF holds."""
    depth, kept = 0, []
    for piece in re.split(r"([()])", tags):
        depth = max(0, depth + (piece == "(") - (piece == ")"))
        kept += [piece] * (depth == 0)
    return " ".join(kept)


def _listed(tag: str, tags: str) -> list[str]:
    found = re.search(rf"""@{tag}\s*=\s*(?:"([^"]*)"|'([^']*)'|([\w,.-]+))""", tags)
    return [code.strip() for code in (found[1] or found[2] or found[3] or "").split(",")] if found else []
