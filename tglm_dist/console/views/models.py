"""The list of models, and adding, changing and removing one."""

from collections.abc import Sequence

from starlette.responses import Response

from tglm_dist.console import choices, study_forms
from tglm_dist.console.document import Document, Keys
from tglm_dist.console.drafts import Draft
from tglm_dist.console.editing import Edit, find, keys_of, url_of_table
from tglm_dist.console.fields import Flag
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.views import questions
from tglm_dist.console.visit import Visit
from tglm_dist.errors import InputError
from tglm_dist.study.kinds.element import Element
from tglm_dist.study.long_form import is_short
from tglm_dist.study.mistakes import Key


def listed(visit: Visit) -> Response:
    draft = visit.draft
    if is_short(keys_of(draft)):
        return questions.lengthen(visit)
    rows = [(table, url_of_table(visit, "models", at)) for at, table in enumerate(draft.tables("models"))]
    return visit.page("models.html", "Models", rows=rows, study=draft.study)


def with_formula(form: Form, picked: Keys, elements: Sequence[Element]) -> Keys:
    """A model's keys, from what was picked in lists. What is lacking becomes an error of the form."""
    keys = dict(picked)
    outcome, terms = keys.pop("outcome", ""), keys.pop("terms", [])
    if "formula" not in keys:
        if not outcome:
            form.errors["outcome"] = "Choose the outcome"
        if not terms:
            form.errors["terms"] = "Tick at least one question"
        keys["formula"] = f"{outcome} ~ {' + '.join(map(choices.term, terms))}"
    suited = {option.value: family for option, family in choices.outcomes(elements)}
    family = keys.pop("family", None) or suited.get(keys["formula"].partition("~")[0].strip())
    if not (family or form.errors):
        form.errors["family"] = "Choose a kind of regression"
    return {"family": family or "", "formula": keys.pop("formula")} | keys


def new(visit: Visit) -> Response:
    draft = visit.draft
    if is_short(keys_of(draft)):
        return visit.go(visit.url("models"))
    at = len(draft.tables("models"))

    def change(document: Document, picked: Keys) -> Key:
        document.insert("models", at, with_formula(form, picked, draft.elements))
        return "models", at

    form = Form([*study_forms.picked_model(draft.elements), study_forms.model_settings(draft.elements)])
    blamed = "formula" if visit.posted.get("formula", "").strip() else "terms"
    editing = Edit(visit, form, change, aliases={"": blamed})
    if editing.saved():
        return visit.go(visit.url("models"), f"Added model {at + 1}.")
    intro = [
        "Decide before you see any answers. Models share the privacy budget, so each makes the "
        "others less precise."
    ]
    return editing.page("Add a model", intro=intro, back=visit.url("models"))


def edit(visit: Visit) -> Response:
    draft = visit.draft
    if (at := find(visit, draft, "models")) is None:
        raise InputError("the study file no longer has this model; go back, and copy anything that you typed")
    tables = draft.tables("models")

    def table_in(version: Draft) -> Keys | None:
        index = find(visit, version, "models")
        return None if index is None else version.tables("models")[index]

    def change(document: Document, edited: Keys) -> Key:
        to = 0 if edited.pop("first", False) else at
        document.update(keys_of(draft) | {"models": [*tables[:at], edited, *tables[at + 1 :]]})
        document.move("models", at, to)
        return "models", to

    first = Flag(
        "first", "Make this the first model", "The first one decides any payment that depends on answers."
    )
    groups = [
        *study_forms.written_model(),
        study_forms.model_settings(draft.elements),
        Group("", [first] * (at > 0)),
    ]
    editing = Edit(visit, Form(groups, tables[at]), change, table_in, {"": "formula"})
    if editing.saved():
        return visit.go(visit.url("models"), "Saved the model.")
    return editing.page(
        f"Model {at + 1}",
        template="table.html",
        caption="",
        comments=draft.document().comments(("models", at)),
        names=[(place.name, choices.brief(place.text)) for place in choices.places(draft.elements)],
        links=[(visit.url("models/remove", at=at, version=draft.version), "Remove this model")],
        back=visit.url("models"),
    )


def remove(visit: Visit) -> Response:
    return questions.remove(visit, "models")
