"""The list of questions, and adding, changing, moving and removing one."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from tglm_dist.console import choices
from tglm_dist.console.document import Document, Keys, SetAside
from tglm_dist.console.drafts import ChangedError, Draft
from tglm_dist.console.editing import Edit, find, identity, keys_of, sentence, url_of_table
from tglm_dist.console.fields import Option, Select
from tglm_dist.console.forms import Form, Group, close_up
from tglm_dist.console.question_forms import (
    KIND_WORDS,
    for_the_file,
    for_the_form,
    kind_of,
    question_groups,
    scale_groups,
    scales_of,
)
from tglm_dist.console.visit import Visit
from tglm_dist.console.words import counted
from tglm_dist.errors import InputError
from tglm_dist.study.long_form import is_short
from tglm_dist.study.mistakes import Key
from tglm_dist.study.model_terms import steering
from tglm_dist.study.questions import fold

PAGE = 50
_SPARE_ROWS = 3
_FIRST = "(the start)"


def listed(visit: Visit) -> Response:
    draft, sought = visit.draft, visit.query.get("find", "")
    if is_short(keys_of(draft)):
        return lengthen(visit)
    found = [
        (at, table)
        for at, table in enumerate(draft.tables("questions"))
        if fold(sought) in fold(" ".join(str(table.get(key, "")) for key in ("name", "text", "items")))
    ]
    pages = -(-len(found) // PAGE)
    page = max(1, min(visit.number("page", 1), pages))
    wrong = {each.key[1] for each in draft.mistakes if each.key[:1] == ("questions",) and each.key[1:]}
    marked = draft.study.marked if draft.study else frozenset()
    rows = [
        {
            "at": at,
            "table": table,
            "text": choices.brief(table.get("text"), 160),
            "kind": KIND_WORDS[kind_of(table)].called,
            "url": url_of_table(visit, "questions", at),
            "wrong": at in wrong,
            "marked": table.get("sensitive")
            or bool(marked and draft.elements[at].places and draft.elements[at].span.start in marked),
        }
        for at, table in found[(page - 1) * PAGE : page * PAGE]
    ]
    return visit.page(
        "questions.html",
        "Questions",
        rows=rows,
        found=len(found),
        sought=sought,
        page=page,
        pages=pages,
        scales=scales_of(keys_of(draft)),
        waiting=_waiting(draft),
    )


def _waiting(draft: Draft) -> dict[str, SetAside]:
    """By name, those that are commented out, as an import leaves a number with no bounds."""
    if "# [[questions]]" not in draft.text:
        return {}
    names = {identity(table) for table in draft.tables("questions")} | {""}
    aside = draft.document().set_aside("questions")
    return {identity(each.table): each for each in aside if identity(each.table) not in names}


def lengthen(visit: Visit) -> Response:
    """Forms edit the long form alone."""
    draft, form = visit.draft, Form([])
    if visit.is_post:
        study, document = visit.study, draft.document()
        document.rename_tables(("response", "features"), "questions")
        keys, model = dict(document.keys), study.paid
        inline = [*filter(None, [keys.pop("response", None)]), *keys.pop("features", [])]
        terms = " + ".join(choices.term(place.name) for place in study.questions[1:])
        formula = f"{choices.term(study.response.name)} ~ {terms}" + " - 1" * (not model.intercept)
        keys = {
            key: value for key, value in keys.items() if key not in ("family", "intercept", "focus", "cut")
        }
        keys["questions"] = [*keys.get("questions", []), *inline]
        keys["models"] = [{"family": model.family, "formula": formula, **steering(model)}]
        if "payment" in keys:
            # The two forms have different defaults.
            keys["payment"] = {"rule": study.payment.rule} | keys["payment"]
        document.update(keys)
        longer = Draft(draft.path, document.text).study
        if not (longer and longer.paid.estimates_the_same(model)):
            raise InputError("the long form would fit another model; edit this study on its File page")
        visit.desk.drafts.save(draft, document.text)
        return visit.go(visit.url(visit.here), "The file now has the long form.")
    intro = [
        "This file has the short form: one response and its features. To edit its questions and "
        "models in forms, "
        "rewrite it with a formula. The model and the comments stay as they are."
    ]
    final = "`tglm agent` of release 0.1.0 can take part only in a study that has the short form."
    return visit.ask(
        form, "Rewrite the file in the long form", "Rewrite the file", intro=intro, cautions=[final]
    )


def kinds(visit: Visit) -> Response:
    return visit.page("kinds.html", "Add a question", kinds=KIND_WORDS, back=visit.url("questions"))


def new(visit: Visit) -> Response:
    draft, kind = visit.draft, visit.query.get("kind", "")
    tables = draft.tables("questions")
    if kind in KIND_WORDS:
        return _edit(visit, kind, KIND_WORDS[kind].seed, None, len(tables))
    if aside := _waiting(draft).get(visit.query.get("waiting", "")):
        why = " ".join(aside.comments).replace(" Then remove the # from the lines below.", "")
        return _edit(visit, kind_of(aside.table), aside.table, None, aside.place, why)
    if (at := find(visit, draft, "questions")) is None:
        raise HTTPException(404)
    return _edit(visit, kind_of(tables[at]), tables[at] | {"name": f"{identity(tables[at])}_2"}, None, at + 1)


def edit(visit: Visit) -> Response:
    if (at := find(visit, visit.draft, "questions")) is None:
        raise InputError(
            "the study file no longer has this question; go back, and copy anything that you typed"
        )
    table = visit.draft.tables("questions")[at]
    return _edit(visit, kind_of(table), table, at, at)


def _edit(visit: Visit, kind: str, table: Keys, at: int | None, place: int, why: str = "") -> Response:
    """`at` is None for a new question, and `place` is where it stands or would stand."""
    draft, keys = visit.draft, keys_of(visit.draft)
    if is_short(keys):
        return visit.go(visit.url("questions"))
    others = [each for index, each in enumerate(draft.tables("questions")) if index != at]
    order = [_FIRST, *map(identity, others)]

    def table_in(version: Draft) -> Keys | None:
        if at is None:
            return for_the_form(table) | {"after": order[place]}
        if (index := find(visit, version, "questions")) is None:
            return None
        tables = version.tables("questions")
        return for_the_form(tables[index]) | {"after": identity(tables[index - 1]) if index else _FIRST}

    def change(document: Document, edited: Keys) -> Key:
        after = edited.pop("after", order[place])
        to = order.index(after) if after in order and after != order[place] else place
        edited = {"name": edited["name"]} | for_the_file(edited)
        if at is None:
            document.insert("questions", to, edited)
        else:
            document.update(keys | {"questions": [*others[:at], edited, *others[at:]]})
            document.move("questions", at, to)
        return "questions", to

    rows = {}
    for name in ("items", "versions"):
        visit.posted, typed = close_up(visit.posted, name)
        rows[name] = max(typed, len(table[name]) if isinstance(table.get(name), list) else 0)
    groups = question_groups(
        kind, keys, draft.elements[:place], rows["items"] + _SPARE_ROWS, rows["versions"] + 1
    )
    labels = [
        "The start",
        *(choices.brief(f"{identity(each)}: {each.get('text', '')}".rstrip(": "), 70) for each in others),
    ]
    groups.append(Group("", [Select("after", "It comes after", options=list(map(Option, order, labels)))]))
    aliases = {"sum": "of", "mean": "of", "items": "items.0.name"} if kind in ("score", "grid") else {}
    form = Form(groups, table_in(draft))
    editing = Edit(
        visit, form, change, table_in, {key: name for key, name in aliases.items() if name in form.fields}
    )
    if editing.saved():
        now = int(editing.scope[1])
        return visit.go(
            visit.url("questions", page=now // PAGE + 1), f"Saved question {now + 1}, {form.typed['name']}."
        )
    called = KIND_WORDS[kind].called
    return editing.page(
        f"New: {called.lower()}" if at is None else f"Question {at + 1}: {identity(table)}",
        template="table.html",
        caption=called if at is not None else "",
        comments=draft.document().comments(("questions", at)) if at is not None else [why] * bool(why),
        others=[("more", "Add more rows")] * (kind == "grid"),
        links=[]
        if at is None
        else [
            (url_of_table(visit, "questions", at, "new"), "Make a copy"),
            (visit.url("questions/remove", at=at, version=draft.version), "Remove this question"),
        ],
        back=visit.url("questions", page=place // PAGE + 1),
    )


def remove(visit: Visit, name: str = "questions") -> Response:
    draft, tables = visit.draft, visit.draft.tables(name)
    if visit.query.get("version") != draft.version:
        raise ChangedError
    places = sorted({int(at) for at in visit.query.getlist("at") if at in map(str, range(len(tables)))})
    if not places:
        return visit.go(visit.url(name), "Nothing was ticked, so nothing was removed.")
    (document := draft.document()).remove(name, places)
    what = counted(len(places), name[:-1])
    if visit.is_post:
        visit.desk.drafts.save(draft, document.text)
        return visit.go(visit.url(name), f"Removed {what}.")
    broken = () if draft.mistakes else Draft(draft.path, document.text).mistakes[:5]
    return visit.ask(
        Form([]),
        f"Remove {what}?",
        f"Remove {what}",
        facts=[(identity(tables[at]), choices.brief(tables[at].get("text"))) for at in places],
        cautions=[f"You would then have to mend this. {sentence(each)}" for each in broken],
        final="Its wording, and the comments above it, are deleted from the study file.",
        back=visit.url(name),
    )


def scale(visit: Visit) -> Response:
    keys, name = keys_of(visit.draft), visit.query.get("name", "")
    scales = scales_of(keys)
    if name and name not in scales:
        raise HTTPException(404)

    def change(document: Document, edited: Keys) -> Key:
        own = name or edited.pop("name")
        if not name and own in scales:
            form.errors["name"] = "There is already a scale with this name"
        document.update(keys | {"scales": scales | {own: edited}})
        return "scales", own

    form = Form(scale_groups(keys, is_new=not name), scales.get(name))
    editing = Edit(visit, form, change, lambda draft: scales_of(draft.keys or {}).get(name))
    if editing.saved():
        return visit.go(visit.url("questions"), "Saved the scale.")
    intro = ["A scale is a set of answers that is written once, for every question that uses it."]
    return editing.page(f"Scale: {name}" if name else "New scale", intro=intro, back=visit.url("questions"))
