"""One Qualtrics question as fields, each named as its column is in an export."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from tglm_dist.importing import draft
from tglm_dist.importing.draft import Field, Grid, Option, Words, number
from tglm_dist.importing.syntax import Node, Ref, call
from tglm_dist.importing.text import HAS_MEDIA, each_language, line, prose, tidy
from tglm_dist.study.questions import fold

Json = dict[str, Any]

_NO_QUESTION = {
    **dict.fromkeys(("FileUpload", "Draw"), draft.UPLOAD),
    **dict.fromkeys(("Timing", "Meta", "Captcha"), "recorded by the browser, and not asked"),
    **dict.fromkeys(("RO", "PGR"), draft.RANKING),
    **dict.fromkeys(("HeatMap", "HotSpot", "HL"), "answered by pointing at a picture or a text"),
    "DD": "a drill-down",
}
_MULTIPLE = ("MAVR", "MAHR", "MACOL", "MSB", "MultipleAnswer")
_CARRIED = re.compile(
    r"q://(\w+)/ChoiceGroup/(Selected|Unselected|Displayed|All)Choices(TextEntry)?"
).fullmatch
_COMMENTS = re.compile(r"/\*.*?\*/|Qualtrics\.SurveyEngine\.add\w+\(function\s*\(\)|[\s{}();]", re.DOTALL)


def table(value: object) -> Json:
    """Qualtrics writes a table whose keys are 0, 1, 2… as a list, and an empty one as [], false or null."""
    if isinstance(value, list):
        return {str(at): each for at, each in enumerate(value)}
    return value if isinstance(value, dict) else {}


def is_on(value: object) -> bool:
    return str(value).lower() in ("true", "on", "1")


class Question:
    def __init__(
        self,
        payload: Json,
        others: Mapping[str, Json],
        language: str,
        marked: Callable[[str], str],
        logic: Callable[[object], Node],
    ) -> None:
        """`marked` marks a text's piping, and `logic` reads display logic."""
        self._own, self._others, self._language = payload, others, language
        self._marked, self._logic = marked, logic
        self._has_unplaced = False
        self._id = str(payload["QuestionID"])
        self._tag = tidy(str(payload.get("DataExportTag") or self._id))
        self._rules = table(table(payload.get("Validation")).get("Settings"))

    def _in_each_language(self, payload: Json, *path: str) -> Words:
        found = {}
        for language, words in {self._language: payload, **table(payload.get("Language"))}.items():
            for key in path:
                words = table(words).get(key)
            if isinstance(words, str | int | float):
                found[language] = self._marked(str(words))
        return found

    def _listed(self, payload: Json, key: str, depth: int = 0) -> list[tuple[str, Json, Words, Node]]:
        """Each choice or answer in order, with its id, its words and who is shown it."""
        found: list[tuple[str, Json, Words, Node]] = []
        if locator := table(payload.get(f"Dynamic{key}")).get("Locator"):
            if not (source := _CARRIED(locator)) or source[1] not in self._others or depth > 10:
                raise _UnreadError(
                    "its choices are carried forward from something that a study does not have"
                )
            other = self._others[source[1]]
            if other.get("QuestionType") != "MC" and source[2] != "All":
                raise _UnreadError(
                    "its choices are carried forward from something that a study does not have"
                )
            for code, own, words, shown in self._listed(other, "Choices", depth + 1):
                ticked = call("selected", Ref(source[1]), code)
                whens: dict[str, Node] = {"Selected": ticked, "Unselected": call("not", ticked), "All": True}
                when = whens.get(source[2], call("and", call("displayed", source[1]), shown))
                found.append((f"x{code}", own, words, when))
        listed = table(payload.get(key))
        order = [str(code).removesuffix(".0") for code in table(payload.get(f"{key[:-1]}Order")).values()]
        if payload is self._own and order and not listed.keys() <= set(order):
            self._has_unplaced = True
        for code in dict.fromkeys(code for code in order or listed if code in listed):
            own, words = table(listed[code]), self._in_each_language(payload, key, code, "Display")
            found.append((code, own, words, self._logic(own.get("DisplayLogic"))))
        return found

    def fields(self) -> list[Field]:
        field = Field(self._id, self._tag, "other", required=is_on(self._rules.get("ForceResponse")))
        words = self._in_each_language(self._own, "QuestionText")
        field.text = each_language(words, prose)
        if self._own.get("Graphics") or any(map(HAS_MEDIA, words.values())):
            field.changes.append(draft.PICTURE)
        if _COMMENTS.sub("", str(self._own.get("QuestionJS") or "")):
            field.changes.append("Its JavaScript was left out.")
        field.changes += [draft.DEFAULT] * bool(self._own.get("DefaultChoices"))
        if self._rules.get("Type") == "CustomValidation":
            field.changes.append("Its custom validation was left out.")
        try:
            fields = self._of_its_type(field)
        except _UnreadError as error:
            field.drop(str(error))
            return [field]
        if self._has_unplaced:
            fields[0].changes.append("Choices or rows that have no place in its order were left out.")
        return fields

    def _of_its_type(self, field: Field) -> list[Field]:
        kind, selector = str(self._own.get("QuestionType")), self._own.get("Selector")
        settings = table(self._own.get("Configuration"))
        if kind == "DB":
            field.kind = "note"
        elif kind == "MC":
            self._choices(field, "Choices", selector in _MULTIPLE)
        elif kind == "Matrix" and selector in ("Likert", "Bipolar") and self._own.get("SubSelector") != "DND":
            self._choices(field, "Answers", self._own.get("SubSelector") == "MultipleAnswer")
            return self._rows(field)
        elif kind == "TE" and selector == "FORM":
            field.drop(draft.FREE_TEXT, "typed")
            return self._rows(field)
        elif kind == "TE" or (kind == "Matrix" and selector == "TE"):
            if kind == "TE" and self._rules.get("Type") == "ContentType":
                _typed(field, self._rules.get("ContentType"), table(self._rules.get("ValidNumber")))
            else:
                field.drop(draft.FREE_TEXT, "typed" if kind == "TE" else "other")
        elif kind == "Slider":
            field.kind, field.whole = "number", not number(settings.get("NumDecimals"))
            field.low, field.high = number(settings.get("CSSliderMin")), number(settings.get("CSSliderMax"))
            if selector == "STAR":
                field.low, field.high = 0, number(settings.get("StarCount"))
                field.whole = settings.get("StarType", "discrete") == "discrete"
            field.required &= not is_on(settings.get("NotApplicable"))
            for code in table(self._own.get("Labels")):
                for language, text in self._in_each_language(self._own, "Labels", code, "Display").items():
                    field.help[language] = " – ".join(filter(None, (field.help.get(language), line(text))))
            return self._rows(field)
        elif kind == "CS":
            field.kind, field.low = "number", 0
            field.high = number(
                self._rules.get("ChoiceTotal") if self._rules.get("Type") == "ChoicesTotal" else None
            )
            field.changes.append("The total of its rows is not checked.")
            return self._rows(field)
        elif kind == "SBS":
            return self._columns(field)
        else:
            field.drop(
                _NO_QUESTION.get(
                    kind, f"of the type {tidy(f'{kind} {selector}')[:40]}, which a study does not have"
                )
            )
        return [field]

    def _choices(self, field: Field, key: str, multiple: bool) -> None:
        field.kind = "ticks" if multiple else "choice"
        recodes, listed = table(self._own.get("RecodeValues")), self._listed(self._own, key)
        for code, own, words, _ in listed:
            level = tidy(str(recodes.get(code, code))) or code
            label = each_language(words, line)
            field.options.append(
                Option(code, level, label, None, multiple and is_on(own.get("ExclusiveAnswer")))
            )
        if any(is_on(own.get("TextEntry")) for _, own, _, _ in listed):
            field.changes.append("The box for writing another answer was left out.")
        if any(own.get("Image") or HAS_MEDIA(str(own.get("Display"))) for _, own, _, _ in listed):
            field.changes.append(draft.PICTURE)
        field.changes += [draft.SOME_CHOICES] * any(when is not True for *_, when in listed)
        self._spell_levels(field)
        if multiple and self._rules.get("Type") in ("MinChoices", "ChoiceRange", "MaxChoices"):
            field.max_ticks = int(number(self._rules.get("MaxChoices")) or 0) or None
            if number(self._rules.get("MinChoices")):
                field.changes.append("Its least number of ticks is not checked.")
        if key == "Choices":
            free = self._shuffled(field, [option.code for option in field.options])
            for option in field.options:
                option.fixed = field.shuffle and option.code not in free

    def _spell_levels(self, field: Field) -> None:
        """An export has numbers or words. A level and its value, or its label, cover both where they can."""
        options, names = field.options, table(self._own.get("VariableNaming"))
        levels = [option.level for option in options]
        labels = [option.label.get(self._language, "") for option in options]
        words = [line(str(names.get(o.code, ""))) or label for o, label in zip(options, labels, strict=True)]
        clash = len(set(levels)) < len(levels) or any(
            word != level and word in levels for word, level in zip(words, levels, strict=True)
        )
        is_usable = len(set(map(fold, words))) == len(words) and all(0 < len(word) <= 200 for word in words)
        if not (clash or words != labels):
            return
        if is_usable and (clash or field.kind == "choice"):
            values = list(map(number, levels))
            has_values = field.kind == "choice" and None not in values and len(set(values)) > 1
            for option, word, value in zip(options, words, values, strict=True):
                option.level, option.value = word, value if has_values and not clash else None
            field.changes += ["Its numbers are ambiguous, so export a pilot with choice text."] * clash
        else:
            field.changes.append("Its choices are renamed in exports, so export a pilot with numeric values.")

    def _shuffled(self, field: Field, codes: list[str]) -> list[str]:
        """Those of the codes that change places."""
        random = table(self._own.get("Randomization"))
        kind, advanced = random.get("Type") or "None", table(random.get("Advanced"))
        if kind == "SubSet" or advanced.get("RandomSubSet") or advanced.get("Undisplayed"):
            field.changes.append(draft.SOME_CHOICES)
        elif kind not in ("None", "All", "Advanced"):
            field.changes.append("The source reverses its order at random. Here the order is fixed.")
            return []
        free = [str(each) for each in table(advanced.get("RandomizeAll")).values()]
        free = free if kind == "Advanced" else [] if kind == "None" else codes
        field.shuffle = len(set(free) & set(codes)) > 1
        return free

    def _rows(self, stem: Field) -> list[Field]:
        listed, tags = self._listed(self._own, "Choices"), table(self._own.get("ChoiceDataExportTags"))
        free = self._shuffled(stem, [code for code, *_ in listed])
        if stem.shuffle and (stem.kind != "choice" or len(free) < len(listed)):
            stem.shuffle = False
            stem.changes.append("The source shuffles its rows. Here their order is fixed.")
        grid, rows = Grid(stem.name, stem.text), []
        for code, own, words, when in listed:
            name = tidy(str(tags.get(code) or "")) or f"{stem.name}_{code}"
            row = replace(stem, key=f"{stem.key}/{code}", name=name, when=when, grid=grid)
            row.text, row.changes = each_language(words, prose), list(stem.changes)
            row.options = [replace(option) for option in stem.options]
            if stem.kind == "typed":
                row.required |= is_on(own.get("TextEntryForceResponse"))
                _typed(row, own.get("TextEntryValidation"), {})
            elif is_on(own.get("TextEntry")):
                row.required = False
                row.changes.append("The box for writing another answer was left out.")
            rows.append(row)
        if not rows:
            raise _UnreadError("it has no rows")
        return rows

    def _columns(self, stem: Field) -> list[Field]:
        """Each column of a side-by-side question is a matrix of its own."""
        fields = []
        for code, column in table(self._own.get("AdditionalQuestions")).items():
            own = table(column) | {"QuestionID": f"{self._id}#{code}", "DataExportTag": f"{self._tag}#{code}"}
            own |= {
                key: self._own.get(key) for key in ("Choices", "ChoiceOrder", "DynamicChoices", "Validation")
            }
            own["QuestionType"], own["ChoiceDataExportTags"] = "Matrix", None
            own["QuestionText"] = f"{self._own.get('QuestionText', '')}<br>{own.get('QuestionText', '')}"
            fields += Question(own, self._others, self._language, self._marked, self._logic).fields()
        if not fields:
            raise _UnreadError("it has no columns")
        for field in fields:
            field.changes += stem.changes
        return fields


class _UnreadError(Exception):
    pass


def _typed(field: Field, content: object, limits: Json) -> None:
    if content == "ValidNumber":
        field.kind, field.dropped, field.whole = "number", "", number(limits.get("NumDecimals")) == 0
        field.low, field.high = number(limits.get("Min")), number(limits.get("Max"))
    else:
        field.drop(draft.DATE if content == "ValidDate" else draft.FREE_TEXT, "typed")
