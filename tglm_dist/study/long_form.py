"""The edge at which a study file's shorthands are written out, so that all else knows one form.

They are the short form, named scales, and the indicators and values that a formula asks for.
"""

from typing import Any

from pydantic import Field

from tglm_dist.study.common_keys import CommonKeys
from tglm_dist.study.form import bound, places_of
from tglm_dist.study.formulas import derived_in
from tglm_dist.study.kinds import read_element
from tglm_dist.study.kinds.choice import Values
from tglm_dist.study.located import mistake_in
from tglm_dist.study.model_terms import Focus, steered, steering
from tglm_dist.study.models import FamilyName, Model, main_effects
from tglm_dist.study.questions import Labels, Question, Section, fold
from tglm_dist.study.wording import Worded

Keys = dict[str, Any]


class ShortForm(CommonKeys):
    """One model of main effects, written without a formula. Terms of format 1 have this form."""

    family: FamilyName
    """The model's family."""
    intercept: bool = Field(default=True, strict=True)
    """Whether there is an intercept. Without one, the first level of every feature is fixed at 0, and the
    commands warn of that."""
    response: Question
    """The question that the model explains."""
    features: tuple[Question, ...] = Field(min_length=1)
    """The other questions. Each is a number or a choice that everyone is asked."""
    focus: Focus = ()
    """As in `[[models]]`."""
    cut: bool = Field(default=True, strict=True)
    """As in `[[models]]`."""


class Scale(Worded):
    levels: Labels
    """The possible answers."""
    labels: Labels | None = None
    """What respondents see in place of each level."""
    values: Values | None = None
    """The number that each level counts as."""


class _Scales(Section):
    scales: dict[str, Scale] = Field(default={})


def is_short(unverified: Keys) -> bool:
    keys = unverified.keys()
    return not keys & {"questions", "models"} and bool(keys & {"family", "response", "features"})


def lengthened(unverified: Keys) -> Keys:
    # What was compiled for agents is worked out afresh.
    keys = {key: value for key, value in unverified.items() if key != "compiled"}
    if is_short(keys):
        short = ShortForm.model_validate(keys)
        elements = bound([read_element(each) for each in (short.response, *short.features)])
        model = main_effects(short.response.name, short.family, places_of(elements), short.intercept)
        common = {key: getattr(short, key) for key in CommonKeys.model_fields}
        return common | {"questions": elements, "models": (steered(model, short.focus, short.cut),)}
    if isinstance(payment := keys.get("payment"), dict) and keys.get("mechanism", "newton") == "newton":
        keys["payment"] = {"rule": "robust"} | payment
    if isinstance(languages := keys.get("languages"), list) and languages:
        keys.setdefault("language", languages[0])
    scales = _Scales.model_validate({"scales": keys.pop("scales", {})}).scales
    if isinstance(tables := keys.get("questions"), list | tuple):
        tables = [_with_scale(table, scales, index) for index, table in enumerate(tables)]
        keys["questions"] = [*tables, *asked_for(keys.get("models"), tables)]
    return keys


def shortened(keys: Keys, model: Model) -> Keys:
    """A study that came in the short form is written so, as earlier agents know it."""
    response, *features = keys["questions"]
    common = {key: value for key, value in keys.items() if key not in ("questions", "models")}
    own = {"family": model.family, "intercept": model.intercept, "response": response, "features": features}
    return common | own | steering(model)


def _with_scale(table: object, scales: dict[str, Scale], index: int) -> object:
    if not isinstance(table, dict) or "scale" not in table:
        return table
    own = dict(table)
    with mistake_in("questions", index, "scale"):
        wanted = str(own.pop("scale"))
        names = (each for each in (wanted, *scales) if each in scales and fold(each) == fold(wanted))
        if (name := next(names, None)) is None:
            raise ValueError(f"there is no scale {wanted[:60]!r}; add a [scales.NAME] table with its levels")
        if "levels" in own:
            raise ValueError("the scale gives the levels; remove one or the other")
    shared = scales[name].model_dump()
    if "labels" in own:
        shared.pop("translations", None)
    if isinstance(given := own.get("translations"), dict):
        for language, words in shared.get("translations", {}).items():
            if isinstance(theirs := given.get(language, {}), dict):
                own["translations"] = own["translations"] | {language: words | theirs}
    return shared | own


def asked_for(models: object, tables: list[Any]) -> list[Keys]:
    """The elements that the models' formulas ask for, unless they are there already."""
    names = {
        fold(str(each.get("name") if isinstance(each, dict) else getattr(each, "name", "")))
        for each in tables
    }
    added: dict[str, Keys] = {}
    for model in models if isinstance(models, list | tuple) else ():
        if isinstance(model, dict) and isinstance(formula := model.get("formula"), str):
            added |= {fold(each["name"]): each for each in derived_in(formula[:10_000])}
    return [table for name, table in added.items() if name not in names]
