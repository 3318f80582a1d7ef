"""The form for each kind of question, and for a scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tglm_dist.console import choices
from tglm_dist.console.document import Keys
from tglm_dist.console.fields import (
    Codes,
    Condition,
    Field,
    Flag,
    Lines,
    Number,
    Numbers,
    Option,
    Picture,
    Prose,
    Radios,
    Select,
    StandIns,
    Ticks,
    Whole,
)
from tglm_dist.console.forms import Group, value_at
from tglm_dist.study.kinds import KINDS
from tglm_dist.study.kinds.element import Element


class Kind(NamedTuple):
    called: str
    use: str
    # What a new one starts with.
    seed: Keys


KIND_WORDS = {
    "choice": Kind("One choice", "Yes or no, or one answer from a list.", {}),
    "number": Kind("Number", "An age, a count or an amount, between limits that you set.", {}),
    "ticks": Kind("Tick all that apply", "Any number of answers from a list.", {"multiple": True}),
    "grid": Kind("Grid", "Several statements that share one set of answers.", {}),
    "note": Kind("Note", "Words or a picture between questions.", {"note": True}),
    "end": Kind("Early end", "Ends the questionnaire for those who are not eligible.", {}),
    "score": Kind("Score", "The sum or the mean of earlier answers. Respondents do not see it.", {}),
    "indicator": Kind(
        "Indicator", "Yes or no, worked out from earlier answers. Respondents do not see it.", {}
    ),
    "arm": Kind(
        "Experiment",
        "Puts each respondent in an arm at random, so that later wording can differ.",
        {"levels": ["control", "treatment"], "assigned": [1, 1]},
    ),
}

_ASKED = ("choice", "number", "ticks", "grid")
_SHOWN = (*_ASKED, "note", "end")
_EXAMPLES = (
    'Such as drinks == "yes", age >= 18 or region in ["north", "east"]. Join them with and, or and not.'
)
_TRANSLATED = ("text", "help", "unit", "labels", "picture", "alt")


def kind_of(table: Keys) -> str:
    """Even of a table that has mistakes."""
    known = (each.kind for each in KINDS if any(table.get(key) not in (None, False) for key in each.KNOWN_BY))
    return next(known, "choice" if "scale" in table else "number")


def for_the_form(table: Keys) -> Keys:
    """A score's form asks how and of what, where the file has one key for both."""
    keys = dict(table)
    for how in ("sum", "mean"):
        if how in keys:
            keys |= {"how": how, "of": keys.pop(how)}
    if isinstance(keys.get("items"), list):
        keys["items"] = [{"name": item} if isinstance(item, str) else item for item in keys["items"]]
    return keys


def for_the_file(table: Keys) -> Keys:
    keys = dict(table)
    if "how" in keys:
        how = keys.pop("how")
        keys[how] = keys.pop("of", [])
    return keys


def languages_of(keys: Keys) -> list[str]:
    """Those that need a translation."""
    listed = keys.get("languages")
    return (
        [each for each in listed[1:20] if isinstance(each, str) and "." not in each]
        if isinstance(listed, list)
        else []
    )


def question_groups(
    kind: str, study: Keys, earlier: Sequence[Element], items: int, versions: int
) -> list[Group]:
    conditions, languages = choices.conditions(earlier), languages_of(study)
    groups = [Group("", _words(kind)), *_own(kind, study, earlier, conditions)]
    if kind == "grid":
        groups += [_item(at, languages) for at in range(items)]
    if kind in (*_ASKED, "score", "indicator"):
        groups.append(Group("Privacy", _marks(kind)))
    if kind in (*_ASKED, "note"):
        groups.append(Group("Who sees it", _path(kind, conditions), folded=True))
    if kind in _ASKED:
        groups.append(Group("More settings", _rare(kind), folded=True))
    if kind in _SHOWN:
        groups.append(Group("Picture", _picture(""), folded=True))
    worded = [field for group in groups for field in group.fields if field.name in _TRANSLATED]
    groups += [Group(f"Translation: {each}", translated(worded, each)) for each in languages]
    if kind in _SHOWN:
        groups += [_version(at, conditions, languages) for at in range(versions)]
    return groups


def translated(fields: Sequence[Field], language: str, within: str = "") -> list[Field]:
    def twin(field: Field) -> Field:
        label = "What respondents see for each answer" if field.name == "labels" else field.label
        name = f"{within}translations.{language}.{field.name.split('.')[-1]}"
        return replace(field, name=name, label=f"{label} ({language})", hint="", needed="", look="")

    return [twin(field) for field in fields]


def _words(kind: str) -> list[Field]:
    name = Field(
        "name",
        "Short name",
        "For formulas, conditions and tables, such as age. Respondents do not see it.",
        needed="Enter a short name",
        look="short code",
    )
    if kind in _ASKED:
        return [Prose("text", "Question"), Prose("help", "Hint", "Shown below the question."), name]
    if kind in _SHOWN:
        hint = "In Markdown, so **bold**, lists and links work." + " Do not say which answers qualify." * (
            kind == "end"
        )
        return [Prose("text", "Text", hint), Prose("help", "Hint", "Shown below the text."), name]
    return [name, Prose("text", "Description", "For tables of results.")]


def levels(needed: bool = True, values: bool = True) -> list[Field]:
    columns: list[Field] = [
        Lines(
            "levels",
            "Answers",
            "One to a line. Models compare the others with the first.",
            look="column",
            needed="Enter two or more answers" * needed,
        ),
        Lines("labels", "What respondents see", "If it differs: a line for each answer.", look="column"),
        Numbers("values", "Values", "For scores: a number for each answer.", look="column narrow"),
    ]
    return columns if values else columns[:2]


def _own(kind: str, study: Keys, earlier: Sequence[Element], conditions: list[Option]) -> list[Group]:
    if kind == "number":
        fields = [
            Number("min", "Lowest answer", needed="Enter the lowest answer", look="column short"),
            Number("max", "Highest answer", needed="Enter the highest answer", look="column short"),
            Field("unit", "Unit", look="column short"),
            Flag("whole", "Whole numbers only"),
        ]
        hint = "Choose limits from what is publicly known, never from data. Wide ones cost precision."
        return [Group("The answer", fields, hint)]
    if kind in ("choice", "grid", "ticks"):
        scales = [Option(name, _scale_label(name, table)) for name, table in scales_of(study).items()]
        fields = levels(needed=not scales, values=kind != "ticks")
        if scales:
            own = Option("", "No, its own answers, below")
            fields.insert(
                0,
                Select(
                    "scale",
                    "Use a shared scale",
                    "Then leave the answers below empty.",
                    options=[own, *scales],
                ),
            )
        if kind == "ticks":
            fields += [
                Lines(
                    "exclusive",
                    "Answers that can only be ticked alone",
                    "Such as none of these. One to a line.",
                ),
                Whole("max_ticks", "Most ticks allowed", look="short"),
            ]
        return [Group("The answers", fields)]
    if kind == "arm":
        fields = [
            Lines(
                "levels",
                "Arms",
                "One to a line. The first is the reference.",
                needed="Enter the arms",
                look="column",
            ),
            Lines("labels", "Names in results", "If they differ: a line for each arm.", look="column"),
            Numbers(
                "assigned",
                "Odds",
                "A number for each arm.",
                needed="Enter each arm's odds",
                look="column narrow",
            ),
        ]
        return [
            Group("The arms", fields, "Then give a later question or note another wording for one of them.")
        ]
    if kind == "score":
        return [Group("What it adds up", _score(earlier))]
    if kind in ("end", "indicator"):
        name, label = (
            ("end_if", "End the questionnaire if") if kind == "end" else ("indicator", "It is yes if")
        )
        return [
            Group("", [Condition(name, label, _EXAMPLES, needed="Enter a condition", options=conditions)])
        ]
    return []


def _scale_label(name: str, table: Keys) -> str:
    answers = Lines("", "").shown(table.get("labels") or table.get("levels")).replace("\n", " / ")
    return choices.brief(f"{name}: {answers}", 80)


def scales_of(study: Keys) -> dict[str, Keys]:
    found = value_at(study, ("scales",))
    return (
        {name: each for name, each in found.items() if isinstance(each, dict)}
        if isinstance(found, dict)
        else {}
    )


def _score(earlier: Sequence[Element]) -> list[Field]:
    numeric = [place for place in choices.places(earlier) if place.numbers or not place.levels]
    owners = {place.element for place in numeric if place.element != place.name}
    wholes = [
        each._replace(label=f"All of {each.label}") for each in choices.named(earlier) if each.value in owners
    ]
    ways = [Option("sum", "Sum"), Option("mean", "Mean")]
    return [
        Radios("how", "Take their", options=ways, needed="Choose the sum or the mean"),
        Ticks(
            "of",
            "Items",
            "Earlier numbers, and choices that have values.",
            needed="Tick the score's items",
            options=[*wholes, *choices.answers(numeric)],
        ),
        Lines(
            "reversed",
            "Reversed items",
            "The short names of those that count from the other end, one to a line.",
        ),
        Whole("min_answered", "Fewest items that must be answered", "By default, all of them.", look="short"),
        Field("unit", "Unit", look="short"),
    ]


def _marks(kind: str) -> list[Field]:
    hint = "It gets the stronger guarantee, if the Privacy page sets one. So does all that depends on it."
    sensitive = Flag("sensitive", "Mark it as sensitive", hint)
    optional = Flag("optional", "Respondents may choose “Prefer not to say”")
    return [optional, sensitive] if kind in _ASKED else [sensitive]


def _path(kind: str, conditions: list[Option]) -> list[Field]:
    label, hint = (
        "For the others, count the answer as",
        "If this is empty, models that need the answer leave them out.",
    )
    otherwise = {
        "number": Number("otherwise", label, hint, look="short"),
        "ticks": StandIns("otherwise", label, f"One answer to a line, or [] for no ticks. {hint}"),
    }.get(kind, Field("otherwise", label, hint, look="short"))
    return [
        Condition("show_if", "Show it only if", _EXAMPLES, options=conditions),
        *[otherwise] * (kind != "note"),
        Field("screen", "Screen", "Neighbours with the same word here are shown together.", look="short"),
    ]


def _rare(kind: str) -> list[Field]:
    what = "statements" if kind == "grid" else "answers"
    order = [
        Flag("shuffle", f"Show the {what} in a random order"),
        Lines("fixed", "But keep these in their places", "One to a line."),
    ]
    codes = Codes(
        "missing", "Codes for no answer", "In a table from another tool, such as 999. One to a line."
    )
    return [*order * (kind != "number"), codes]


def _picture(within: str) -> list[Field]:
    return [
        Picture(
            f"{within}picture",
            "Picture",
            "PNG, JPEG, WebP or GIF, of up to 500 kB. Remove a photograph's location.",
        ),
        Field(f"{within}alt", "What it shows", "For those who cannot see it."),
    ]


def _item(at: int, languages: list[str]) -> Group:
    text = Field(f"items.{at}.text", "Statement", look="column wide")
    name = Field(
        f"items.{at}.name", "Short name", look="column code", needed="Enter a short name" * (at == 0)
    )
    others = [twin for each in languages for twin in translated([text], each, f"items.{at}.")]
    return Group(f"Row {at + 1}", [text, name, *others])


def _version(at: int, conditions: list[Option], languages: list[str]) -> Group:
    within = f"versions.{at}."
    words = [Prose(f"{within}text", "Text"), Prose(f"{within}help", "Hint"), *_picture(within)]
    when = Condition(
        f"{within}when", "Use this wording if", 'Such as arm == "treatment".', options=conditions
    )
    others = [twin for each in languages for twin in translated(words, each, within)]
    return Group(
        f"Other wording for some respondents{f', {at + 1}' * (at > 0)}", [when, *words, *others], folded=True
    )


def scale_groups(study: Keys, is_new: bool) -> list[Group]:
    name = Field("name", "Short name", needed="Enter a short name", look="short code")
    columns = levels()
    return [
        Group("", [name] * is_new),
        Group("The answers", columns),
        *(Group(f"Translation: {each}", translated(columns[1:2], each)) for each in languages_of(study)),
    ]
