"""One private regression from a formula, with no study file and nobody to pay."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from tglm_dist.errors import InputError
from tglm_dist.mechanism.run import run_unpaid
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.results.fit import Fit
from tglm_dist.results.fitting import check_seed
from tglm_dist.study.form import bound, places_of, sources
from tglm_dist.study.formulas import NoQuestionError
from tglm_dist.study.kinds import read_element
from tglm_dist.study.long_form import asked_for
from tglm_dist.study.model_terms import read_model
from tglm_dist.study.outcomes import OUTCOMES
from tglm_dist.study.questions import Question, fold
from tglm_dist.study.study_file import study_from_keys
from tglm_dist.study.weights import named
from tglm_dist.tables.codes import Missing
from tglm_dist.tables.reader import read_rows, warn_of

# The names that statsmodels and R use.
_FAMILIES = {"gaussian": "linear", "binomial": "logistic", "logit": "logistic"}
_NOBODY_IS_PAID = {"currency": "USD", "min": 0, "max": 1}


def glm(
    formula: str,
    data: object,
    *,
    family: str = "linear",
    epsilon: float,
    delta: float = 1e-6,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    levels: Mapping[str, Iterable[str | int | bool]] | None = None,
    exposure: str | None = None,
    subset: str | None = None,
    weights: str | None = None,
    sensitive: Iterable[str] = (),
    sensitive_epsilon: float | None = None,
    focus: Iterable[str] = (),
    cut: bool = True,
    seed: int | None = None,
    skip_missing: bool = False,
    missing: Missing = (),
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Fit:
    """A differentially private regression on a frame, a mapping of columns or a file.

    `family` is "linear", "logistic" or "poisson". Every name in the formula needs `bounds` or `levels`, which
    must come from public knowledge and not from the data. `exposure` names the column that a count is a rate
    of, and `weights` a column of design weights. Those need `bounds` too.

    `epsilon` and `delta` protect each whole row, and each call spends them again. The columns in `sensitive`
    together get the smaller `sensitive_epsilon`, so give both or neither. Any other column gets only
    `epsilon`, even if it goes with one of them.

    `subset` is a condition such as 'age >= 18'. Only the rows that meet it are fitted, and only a noisy count
    tells how many they are. The terms in `focus` get narrower intervals, and the others wider ones. Long
    tails may be cut unless `cut` is false, and the result's `cut` says where.

    A `seed` makes the result repeatable, and so not private. The last five arguments say how to read the
    table, as they do for `fit`.
    """
    check_seed(seed)
    if not isinstance(family, str):
        raise InputError('the family is "linear", "logistic" or "poisson", as text')
    family = _FAMILIES.get(family.lower(), family.lower())
    if family not in OUTCOMES:
        raise InputError(f'there is no family {family!r}; use "linear", "logistic" or "poisson"')
    if not isinstance(subset, str | None):
        raise InputError("subset is a condition as text, such as 'age >= 18', and not a mask of rows")
    if not isinstance(weights, str | None):
        raise InputError('weights is the name of a column, such as weights="weight", and not its values')
    model: dict[str, Any] = {"family": family, "formula": formula, "exposure": exposure, "subset": subset}
    model |= {"focus": _names("focus", focus), "cut": bool(cut) if isinstance(cut, np.bool_) else cut}
    known = _questions(bounds or {}, levels or {})
    used = _used(model, known, weights)
    questions = _marked(used, known, _names("sensitive", sensitive), sensitive_epsilon)
    privacy = {
        "epsilon": _plain(epsilon),
        "delta": _plain(delta),
        "sensitive_epsilon": _plain(sensitive_epsilon),
    }
    keys = {"name": "glm", "privacy": privacy, "payment": dict(_NOBODY_IS_PAID), "weights": weights}
    study = study_from_keys(keys | {"questions": questions, "models": [model]}, "glm")
    table = read_rows(
        study,
        data,
        skip_missing=skip_missing,
        missing=missing,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    warn_of(table)
    if len(table.rows) < 2:
        raise InputError("a regression needs at least 2 rows; add more")
    source = LocalSource(study, table.rows, np.arange(len(table.rows)) % 2)
    estimate = run_unpaid(study, source, None if seed is None else int(seed))
    return Fit(study, estimate, skipped=table.skipped, _reading=table.reading)


def _questions(bounds: Mapping[str, Any], levels: Mapping[str, Any]) -> list[Question]:
    if not isinstance(bounds, Mapping) or not isinstance(levels, Mapping):
        raise InputError('give bounds and levels by name, such as bounds={"age": (18, 90)}')
    listed: dict[str, dict[str, Any]] = {}
    for name, ends in bounds.items():
        if np.shape(np.asarray(ends, dtype=object)) != (2,):
            raise InputError(f"the bounds of {name!r} are its least and greatest value, such as (18, 90)")
        listed[name] = dict(zip(("min", "max"), map(_plain, ends), strict=True))
    for name, choices in levels.items():
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(f'the levels of {name!r} are a list, with the reference first: ["no", "yes"]')
        listed.setdefault(name, {})["levels"] = [str(level) for level in choices]
    questions = []
    for name, keys in listed.items():
        try:
            questions.append(Question(name=name, **keys))
        except ValidationError as error:
            raise InputError(f"{name!r}: {_cause(error)}") from None
    return questions


def _used(model: dict[str, Any], questions: list[Question], weights: str | None) -> list[Question]:
    """Those that the model needs, so that the table need not have the others."""
    texts = [*(model[key] for key in ("formula", "exposure", "subset")), weights]
    questions = _as_spelled(questions, " ".join(str(text or "") for text in texts))
    try:
        if OUTCOMES[model["family"]].binary:
            # statsmodels' binary response is a number, 0 or 1.
            left = str(model["formula"]).partition("~")[0].strip(" `")
            questions = [
                Question(name=left, levels=("0", "1"))
                if (each.name, each.min, each.max) == (left, 0, 1)
                else each
                for each in questions
            ]
        derived = asked_for([model], questions)
        elements = bound([read_element(each) for each in (*questions, *derived)])
        compiled = read_model(model, places_of(elements))
        needs = {*compiled.needs, *compiled.selecting}
        if weights is not None:
            if (weight := named(weights, places_of(elements))) is None:
                raise NoQuestionError(weights, questions)
            needs.add(weight.at)
        return [questions[at] for at in sorted(sources(elements, needs))]
    except NoQuestionError as error:
        raise InputError(
            f"{error.name!r} has no bounds or levels; add bounds={{{error.name!r}: (least, most)}} or "
            f"levels={{{error.name!r}: [...]}}, from what is publicly known. They are never taken from the "
            "data, because its extremes and its rare levels would give single people away"
        ) from None
    except ValueError as error:
        raise InputError(_cause(error)) from None


def _names(argument: str, given: object) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    listed = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f'{argument} is a list of names, such as {argument}=["age"]')
    return list(map(str, listed))


def _marked(
    used: list[Question], known: list[Question], names: list[str], epsilon: float | None
) -> list[Question]:
    """The used questions with their marks. A slip is refused, as it would leave a secret with less cover."""
    if names and epsilon is None:
        raise InputError("sensitive needs a budget of its own; add sensitive_epsilon, below epsilon")
    for name in names:
        if fold(name) not in (fold(each.name) for each in known):
            choices = ", ".join(repr(each.name) for each in used)
            raise InputError(f"sensitive names {name!r}, which has no bounds or levels; use one of {choices}")
    marks = set(map(fold, names))
    questions = [each.model_copy(update={"sensitive": fold(each.name) in marks}) for each in used]
    if epsilon is not None and not any(each.sensitive for each in questions):
        raise InputError(
            "sensitive_epsilon covers the columns in sensitive, and the formula has none; "
            f"add sensitive=[{used[0].name!r}] or the like, or remove it"
        )
    return questions


def _as_spelled(questions: list[Question], text: str) -> list[Question]:
    """A formula ignores case, so of x and X it could get the one that it does not name."""
    kept = []
    for question in questions:
        alike = [each for each in questions if fold(each.name) == fold(question.name)]
        spelled = [each for each in alike if re.search(rf"(?<![\w.]){re.escape(each.name)}(?![\w.(])", text)]
        if len(spelled) > 1:
            raise InputError(f"{spelled[0].name!r} and {spelled[1].name!r} differ only by case; rename one")
        if not spelled or question in spelled:
            kept.append(question)
    return kept


def _cause(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    where = "".join(f"{key}: " for key in first["loc"][:1])
    return where + first["msg"].removeprefix("Value error, ")


def _plain(number: object) -> object:
    return float(number) if isinstance(number, Real) else number
