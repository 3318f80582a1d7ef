"""Questions, terms and conditions in the study's own words, for readers who have never seen its codes."""

import re
from collections.abc import Mapping

from pydantic import ConfigDict

from tglm_dist.study.conditions import Among, Answered, Compared, Condition, Joined, Not, joined
from tglm_dist.study.formulas import is_call
from tglm_dist.study.kinds.element import Shown
from tglm_dist.study.markup import as_plain
from tglm_dist.study.models import Factor, Model, Regressor
from tglm_dist.study.study import Study

# A question can be a vignette of several pages.
_LONGEST = 200
_FUNCTIONS = {"log": "natural log", "log1p": "natural log of 1 plus the answer", "sqrt": "square root"}
_POWERS = {2: "squared", 3: "cubed", 4: "to the fourth power"}
_SIGNS = {
    "==": "is",
    "!=": "is not",
    "<": "is under",
    "<=": "is at most",
    ">": "is over",
    ">=": "is at least",
}


class Labelled(Study):
    """A study to show, and never to store, with the researcher's labels in place of its wording."""

    model_config = ConfigDict(defer_build=True)

    # By the name of a question or a model.
    labels: Mapping[str, str]

    @classmethod
    def of(cls, study: Study, labels: Mapping[str, str]) -> "Labelled":
        return cls.model_construct(labels=labels, **{key: getattr(study, key) for key in Study.model_fields})


def _label(study: Study, name: str) -> str | None:
    return study.labels.get(name) if isinstance(study, Labelled) else None


def one_line(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", text).split())


def shortened(text: str) -> str:
    """A long text loses its middle, since the question itself is usually at the end."""
    if len(line := one_line(text)) <= _LONGEST:
        return text
    start, end = line[: _LONGEST // 3], line[-_LONGEST // 2 :]
    # Between words, in a script that has spaces.
    return f"{start.rpartition(' ')[0] or start} … {end.partition(' ')[2] or end}"


def quoted(text: str) -> str:
    return text if text.startswith("“") else f"“{text}”"


def weights_of(study: Study) -> str | None:
    """The wording of the question that holds the weights, if there is one."""
    return question(study, study.weight.at) if study.weight else None


def question(study: Study, at: int) -> str:
    """Its label, or else its text, or else its name. Two with one text are told apart by their names."""
    place, element = study.questions[at], study.element_at(at)
    if label := _label(study, place.name):
        return label
    if place.derived and is_call(place.name) and not place.text:
        if element.condition:
            return condition(study, element.condition)
        return f"{question(study, min(element.reads))} (as a number)"
    text = _text(study, at, place.text) or place.name
    if element.name_of(at) != place.name:
        whole = _label(study, element.name) or _text(study, at, getattr(element, "text", None))
        return f"{whole or element.name} – {text}"
    is_shared = place.text and sum(each.text == place.text for each in study.questions) > 1
    return f"{text} [{place.name}]" if is_shared else text


def _text(study: Study, at: int, text: str | None) -> str:
    is_markdown = text and study.markdown and isinstance(study.element_at(at), Shown)
    return shortened(one_line(as_plain(text or "") if is_markdown else text or ""))


def factor(study: Study, of: Factor) -> str:
    text = question(study, of.at)
    if of.level is not None:
        is_implied = of.question.is_indicator and of.level == 1
        return text if is_implied else f"{text.removesuffix(':')} – {of.question.choices[of.level]}"
    details = [of.question.unit, of.function and _FUNCTIONS[of.function], _POWERS.get(of.power)]
    return f"{text} ({', '.join(filter(None, details))})" if any(details) else text


def regressor(study: Study, of: Regressor) -> str:
    return " × ".join(factor(study, each) for each in of.factors)


def outcome(study: Study, model: Model) -> str:
    """With the level whose odds a logistic model gives."""
    response = model.response
    # A name that the two share labels the question, so that the level or the log is still said.
    if model.name != response.question.name and (label := _label(study, model.name)):
        return label
    return factor(study, Factor(response.question, response.at, 1) if response.question.levels else response)


def subset(study: Study, model: Model) -> str | None:
    """Whom a model is about, besides their not being screened out."""
    if not (model.subset and model.subset_text):
        return None
    whole = model.subset
    parts = whole.parts if isinstance(whole, Joined) and whole.how == "all" else (whole,)
    return condition(study, joined("all", [each for each in parts if each.reads - {*study.ends}] or [whole]))


def condition(study: Study, of: Condition) -> str:
    def named(at: int) -> str:
        return quoted(question(study, at))

    match of:
        case Among(at, levels):
            return f"{named(at)} is {' or '.join(quoted(study.questions[at].choices[k]) for k in levels)}"
        case Compared(at, op, value, other):
            return f"{named(at)} {_SIGNS[op]} {f'{value:.15g}' if other is None else named(other)}"
        case Answered(at):
            return f"{named(at)} was answered"
        case Not(part):
            return f"not ({condition(study, part)})"
    assert isinstance(of, Joined)
    parts = (
        f"({condition(study, each)})" if isinstance(each, Joined) else condition(study, each)
        for each in of.parts
    )
    return (" and " if of.how == "all" else " or ").join(parts)
