"""A `[[models]]` table: as people write it, and compiled, as it stands in the signed terms."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from tglm_dist.study.conditions import Among, Condition, joined
from tglm_dist.study.contrasts import regressors
from tglm_dist.study.expressions import Expression, Scope, read_condition
from tglm_dist.study.formulas import NoQuestionError, read_formula
from tglm_dist.study.located import mistake_in
from tglm_dist.study.models import MAX_COEFFICIENTS, Factor, FamilyName, Function, Model, Regressor
from tglm_dist.study.questions import Label, Place, Prose, Question, Section, fold

Share = Annotated[float, Field(ge=0.01, le=100, strict=True)]
Focus = Annotated[tuple[Annotated[Prose, Field(max_length=2500)], ...], Field(max_length=MAX_COEFFICIENTS)]


class _Factor(Section):
    question: str
    level: str | None = None
    function: Function | None = None
    power: int = 1


class _Regressor(Section):
    name: str
    factors: tuple[_Factor, ...] = Field(min_length=1)


class _Compiled(Section):
    """All that an agent needs of a model, so that it needs no parser."""

    response: _Factor
    intercept: bool
    regressors: tuple[_Regressor, ...]
    offset: _Factor | None
    subset: dict[str, Any] | None = None


class ModelTerms(Section):
    name: Label | None = None
    """The model's name in the results. By default it is the response's."""
    family: FamilyName
    """Linear is for a measurement, and logistic for the chance of the second of two levels. Poisson is for a
    count, with whole bounds from 0 up."""
    formula: Annotated[Prose, Field(max_length=5000)]
    """The response and the terms, such as `sleep_hours ~ age + shift`."""
    exposure: Label | None = None
    """For a count, the question that it is a rate of, such as days at risk. That question's `min` must be
    above 0."""
    share: Share = 1.0
    """The model's part of the privacy budget, relative to the shares of the other models and the
    summaries."""
    subset: Expression | None = None
    """A condition, such as `age >= 18`. The model is fitted to those of whom it is true."""
    focus: Focus = ()
    """The terms, questions or coefficients that the study is about. Their intervals get narrower, and the
    others get wider."""
    cut: bool = Field(default=True, strict=True)
    """Whether a long tail may be cut. If not, intervals can be wider, or flagged as unreliable."""


def read_model(unverified: object, questions: Sequence[Place]) -> Model:
    """From a table of the study file, or from what `written` gives."""
    compiled = None
    if isinstance(unverified, dict) and "compiled" in unverified:
        unverified = dict(unverified)
        compiled = _Compiled.model_validate(unverified.pop("compiled"))
    terms = ModelTerms.model_validate(unverified)
    if compiled is None:
        formula = read_formula(" ".join(terms.formula.split("\n")), questions)
        response, intercept, offset = formula.response, formula.intercept, formula.offset
        columns = regressors(formula)
        if terms.exposure:
            exposure = _factor(_Factor(question=terms.exposure), questions)
            if exposure.question.bounds[0] <= 0:
                raise ValueError(f"the exposure '{terms.exposure}' must be a number with its min above 0")
            if offset and offset.at != exposure.at:
                raise ValueError("a model has one exposure; keep offset() or the exposure key")
            offset = replace(exposure, function="log")
    else:
        response, intercept = _factor(compiled.response, questions), compiled.intercept
        offset = _factor(compiled.offset, questions) if compiled.offset else None
        columns = tuple(
            Regressor(tuple(_factor(each, questions) for each in column.factors))
            for column in compiled.regressors
        )
    name = terms.name or response.question.name
    model = Model(name, terms.family, response, columns, intercept, offset, terms.share, terms.formula)
    model = replace(model, subset_text=terms.subset, subset=_subset(terms.subset, questions))
    return steered(model, terms.focus, terms.cut)


def _subset(text: str | None, places: Sequence[Place]) -> Condition | None:
    scope = Scope(places)
    # The last end is 0 only for those who passed every one.
    parts: list[Condition] = [] if scope.end is None else [Among(scope.end, (0,))]
    with mistake_in("subset"):
        parts += [read_condition(text, scope)] if text else []
    return joined("all", parts) if parts else None


def steered(model: Model, focus: Sequence[str], cut: bool) -> Model:
    """The model with its `focus` and `cut` keys."""
    places = {at for entry in focus for at in _focused(model, entry)}
    return replace(model, focus=tuple(sorted(places)), cut=cut)


def _focused(model: Model, entry: str) -> list[int]:
    """The places of the regressors that the entry names: as a coefficient, a term, or else a question."""
    if entry in (names := [column.name for column in model.regressors]):
        return [names.index(entry)]
    for spellings in (
        [[name] for name in names],
        [[column.term] for column in model.regressors],
        [[factor.question.name for factor in column.factors] for column in model.regressors],
    ):
        if found := [at for at, each in enumerate(spellings) if _parts(entry) in map(_parts, each)]:
            return found
    close = difflib.get_close_matches(entry, [*model.terms, *names], n=1)
    fix = f"did you mean '{close[0]}'?" if close else f"use one of {', '.join(list(model.terms)[:20])}"
    raise ValueError(f"focus names {entry[:60]!r}, which is no term or coefficient after the ~; {fix}")


def _parts(term: str) -> list[str]:
    return sorted("".join(fold(term).replace("^", "**").replace("`", "").split()).split(":"))


def steering(model: Model) -> dict[str, Any]:
    """The `focus` and `cut` keys, where they are used."""
    keys: dict[str, Any] = {"focus": [model.regressors[at].name for at in model.focus]} if model.focus else {}
    return keys if model.cut else keys | {"cut": False}


def written(model: Model) -> dict[str, Any]:
    return {
        "name": model.name,
        "family": model.family,
        "formula": model.formula,
        "exposure": model.offset.question.name if model.offset else None,
        "share": model.share,
        **({"subset": model.subset_text} if model.subset_text else {}),
        **steering(model),
        "compiled": {
            "response": _written(model.response),
            "intercept": model.intercept,
            "regressors": [
                {"name": column.name, "factors": [_written(factor) for factor in column.factors]}
                for column in model.regressors
            ],
            "offset": _written(model.offset) if model.offset else None,
            **({"subset": model.subset.written()} if model.subset else {}),
        },
    }


def _written(factor: Factor) -> dict[str, Any]:
    levels = factor.question.levels
    level = None if levels is None or factor.level is None else levels[factor.level]
    keys = _Factor(question=factor.question.name, level=level, function=factor.function, power=factor.power)
    return keys.model_dump(exclude_defaults=True)


def _factor(keys: _Factor, questions: Sequence[Question]) -> Factor:
    for at, question in enumerate(questions):
        if fold(question.name) == fold(keys.question):
            level = None if keys.level is None else (question.levels or ()).index(keys.level)
            return Factor(question, at, level, keys.function, keys.power)
    raise NoQuestionError(keys.question, questions)
