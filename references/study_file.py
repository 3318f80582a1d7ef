"""Every key of the study file, with the docstring that stands under its field."""

from collections.abc import Collection, Iterator
from typing import get_args

from references import values
from references.markdown import listed, prose, table
from references.source import attributes
from tglm_dist.study import form, pictures, study
from tglm_dist.study.common_keys import CommonKeys
from tglm_dist.study.kinds import KINDS
from tglm_dist.study.kinds.choice import Choice
from tglm_dist.study.kinds.element import Asked, Element
from tglm_dist.study.long_form import Scale, ShortForm
from tglm_dist.study.model_terms import ModelTerms
from tglm_dist.study.models import MAX_COEFFICIENTS
from tglm_dist.study.questions import Section
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import MAX_STUDY_BYTES
from tglm_dist.study.wording import Version

_INTRODUCTION = """\
This page lists every key of a study file. To learn how to write one, start with
[Write a study](../studies.md). A wrong or unknown key is refused, with its line and the fix."""

_SHORT_EXAMPLE = """\
```toml
name = "visits"
family = "poisson"

[privacy]
epsilon = 1.0

[response]
name = "visits"
min = 0
max = 30

[[features]]
name = "smoker"
levels = ["no", "yes"]
```"""

_TABLES = {
    "privacy": "Every study needs this table. See [Choosing ε](../privacy.md#choosing-ε).",
    "payment": "Without this table nobody is paid. Amounts are in the currency, with up to six decimals. "
    "See [Choose how to pay](../paying.md).",
    "rounds": "When a round closes, and when the next one opens. A duration is a number of seconds, or text "
    'such as `"90s"`, `"30m"`, `"12h"`, `"7d"` or `"2w"`, up to ten years.',
    "summaries": "With this table, each round [describes the sample](../summaries.md).",
    "reserve": "With this table, each round holds back part of its privacy budget for "
    "[models that you choose afterwards](../follow-ups.md). The closed forms cannot have one.",
    "checks": "[Spot checks](../incentives.md#spot-checks) of the first model's response, against records of "
    "your own.",
    "panel": "For respondents who come from [a panel](../web.md#panels), such as Prolific.",
    "prior": "What everyone is taken to believe of the first model before the first round. Payments reward "
    "the truth best when [the prior](../incentives.md#the-prior) is about right.\n\n"
    "`spread` and `drift` are standard deviations of the linear predictor: in the response's units, in "
    "logits or in log counts. For the last two they are at most 10. The *plausible range* is the response's "
    "bounds for a linear model, and −4.5 to 4.5 for a logistic one. For a Poisson model it is the logarithms "
    "of the bounds, with 0.05 in place of 0.",
    "closed_form": "The parameters of [the paper's two mechanisms](../mechanisms.md#the-closed-forms).",
}

# For each kind: its heading, and the guide to it.
_KINDS = {
    "number": ("A number", "studies.md#ask-for-a-number"),
    "choice": ("A choice of one level", "studies.md#offer-a-choice"),
    "ticks": ("Tick all that apply", "questions.md#tick-all-that-apply"),
    "grid": ("A grid", "questions.md#scales-and-grids"),
    "score": ("A score", "questions.md#scores-and-indicators"),
    "indicator": ("An indicator", "questions.md#scores-and-indicators"),
    "arm": ("An experiment's arm", "paths.md#experiments"),
    "note": ("A note", "questions.md#notes-pictures-and-markdown"),
    "end": ("An early end", "paths.md#screening"),
}
# Every asked question has these fields, and refuses one set or the other.
_OF_NUMBERS, _OF_CHOICES = ("min", "max", "unit", "whole"), ("levels", "labels")
_SHARED = [key for key in Asked.model_fields if key not in (*_OF_NUMBERS, *_OF_CHOICES)]
# Where a validator decides more than the field says.
_VALUES = dict.fromkeys(("duration", "every", "keep"), "duration") | {"fee": "number from 0 to 1"}
_DEFAULTS = {"rule": '`"robust"`'}


def blocks() -> Iterator[str]:
    tables = {key: section for key in Study.model_fields if (section := _section_of(key))}
    yield "# The study file"
    yield _INTRODUCTION
    yield "## Top level"
    yield "These keys go above the first table of the file."
    yield _keys(Study, Study.model_fields.keys() - {*tables, "elements", "models"})
    yield from _questions()
    yield "## `[scales.NAME]`"
    yield "A set of levels that several questions share. Each names it with `scale`, in place of `levels`."
    yield _keys(Scale)
    yield "## `[[models]]`"
    yield "There is one table for each [model](../models.md). The first decides a payment that is scored."
    yield _keys(ModelTerms)
    for key in sorted(tables, key=list(_TABLES).index):
        yield f"## `[{key}]`"
        yield _TABLES[key]
        yield _keys(tables[key])
    yield from _short_form()
    yield from _limits()


def _section_of(key: str) -> type[Section] | None:
    annotation = Study.model_fields[key].annotation
    options = get_args(annotation) if type(None) in get_args(annotation) else [annotation]
    return next((each for each in options if isinstance(each, type) and issubclass(each, Section)), None)


def _keys(section: type[Section], only: Collection[str] | None = None) -> str:
    rows = []
    docs = attributes(section)
    for key, field in section.model_fields.items():
        if only is None or key in only:
            if not docs[key].doc:
                raise ValueError(f"{section.__name__}.{key} needs a docstring under it")
            value = _VALUES.get(key) or values.accepted(field)
            default = _DEFAULTS.get(key) or values.default(field)
            rows.append((f"`{key}`", value, default, prose(docs[key].doc)))
    last = ("`translations`", "`pictures`")
    rows.sort(key=lambda row: (row[0] != "`name`", row[0] in last))
    return table(("Key", "Value", "Default", "Meaning"), rows)


def _questions() -> Iterator[str]:
    yield "## `[[questions]]`"
    yield "There is one table for each question, in the order of asking. Its keys decide what kind it is."
    yield "### Shared keys"
    yield "Every question that respondents answer takes these."
    yield _keys(Asked, _SHARED)
    for kind in sorted(KINDS, key=lambda kind: list(_KINDS).index(kind.kind)):
        yield from _kind(kind)
    yield "### A version"
    yield "Each entry of `versions` takes these."
    yield _keys(Version)


def _kind(kind: type[Element]) -> Iterator[str]:
    heading, guide = _KINDS[kind.kind]
    docs, shared_docs = attributes(kind), attributes(Asked)
    shared = [key for key in _SHARED if key in kind.model_fields and docs[key].doc == shared_docs[key].doc]
    refused = () if not kind.asks else _OF_CHOICES if kind.kind == "number" else _OF_NUMBERS
    inherited = Choice.model_fields if kind.kind == "grid" else ()
    also = "[the shared keys](#shared-keys)"
    if inherited:
        also = "the keys of [a choice](#a-choice-of-one-level)"
    elif not kind.asks:
        also += " " + listed((f"`{key}`" for key in shared), "and")
    yield f"### {heading}"
    yield f"It takes {also}, and these. [The guide](../{guide}) has an example."
    yield _keys(kind, kind.model_fields.keys() - {*shared, *refused, *inherited})


def _short_form() -> Iterator[str]:
    yield "## The short form"
    yield (
        "One model of main effects can be written without `[[questions]]` or a formula. It has a "
        "`[response]` table and a `[[features]]` table for each other question, and these keys at the top "
        "level. A respondent's program of version 0.1.0 can answer only a study in this form, and only if it "
        "uses no key of a later version."
    )
    yield _keys(ShortForm, ShortForm.model_fields.keys() - CommonKeys.model_fields.keys())
    yield _SHORT_EXAMPLE


def _limits() -> Iterator[str]:
    limits = {
        "`[[questions]]` tables": study.MAX_ELEMENTS,
        "Answers of one respondent, counting each tick, item and score": form.MAX_PLACES,
        "Levels, over all questions": form.MAX_LEVELS,
        "Models": study.MAX_MODELS,
        "Coefficients, over all models": MAX_COEFFICIENTS,
        "Prevalences and means by group": study.MAX_SPLIT_FIGURES,
        "Pictures": pictures.MAX_PICTURES,
        "Bytes in one picture": pictures.MAX_PICTURE_BYTES,
        "Bytes in all pictures": pictures.MAX_TOTAL_BYTES,
        "Bytes in the study file": MAX_STUDY_BYTES,
    }
    yield "## Limits"
    yield table(("What", "At most"), ((what, f"{most:,}") for what, most in limits.items()))
    yield "Names, and the levels of one question, must differ by more than case and spacing."
    yield "## Encodings"
    yield (
        "The file can be UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends. In a "
        "Windows code page, comments can be in any language, and names and levels are read as Western "
        "European. Where another Latin code page would read a line differently, a warning shows how it was "
        "read. Names in other scripts need UTF-8 or UTF-16."
    )
