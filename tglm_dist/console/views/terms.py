"""The pages that edit a study as a whole, and its file."""

from collections.abc import Callable

from starlette.responses import Response

from tglm_dist.console import choices, study_forms
from tglm_dist.console.document import Document, Keys
from tglm_dist.console.drafts import Draft
from tglm_dist.console.editing import Edit, keys_of, sentence
from tglm_dist.console.fields import Option, Prose
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.question_forms import kind_of, languages_of
from tglm_dist.console.visit import Visit, attachment
from tglm_dist.errors import InputError
from tglm_dist.study.mistakes import Key


def _whole(document: Document, keys: Keys) -> Key:
    document.update(keys)
    return ()


def _edit(
    visit: Visit,
    title: str,
    groups: list[Group],
    then: str = "",
    table_in: Callable[[Draft], Keys] = keys_of,
    change: Callable[[Document, Keys], Key] = _whole,
    **content: object,
) -> Response:
    edit = Edit(
        visit, Form(groups, table_in(visit.draft)), change, lambda draft: draft.keys and table_in(draft)
    )
    return visit.go(visit.url(then), f"Saved: {title}.") if edit.saved() else edit.page(title, **content)


def about(visit: Visit) -> Response:
    # A language that was just typed needs its fields before it can be saved.
    typed = languages_of({"languages": visit.posted.get("languages", "").split()})
    languages = dict.fromkeys([*languages_of(keys_of(visit.draft)), *typed])
    return _edit(visit, "Title and consent", study_forms.about(list(languages)))


def privacy(visit: Visit) -> Response:
    def with_marks(draft: Draft) -> Keys:
        marked = [str(table.get("name")) for table in draft.tables("questions") if table.get("sensitive")]
        return keys_of(draft) | {"marked": marked}

    def change(document: Document, keys: Keys) -> Key:
        marked = set(keys.pop("marked", ()))
        for table in keys["questions"] if visit.draft.tables("questions") else ():
            if (is_marked := str(table.get("name")) in marked) != bool(table.get("sensitive")):
                table["sensitive"] = is_marked
        return _whole(document, keys)

    markable = [
        Option(str(table.get("name")), str(table.get("name")), choices.brief(table.get("text")))
        for table in visit.draft.tables("questions")
        if kind_of(table) not in ("note", "end", "arm")
    ]
    intro = ["Results get random noise, so that they give nobody away. ε (epsilon) says how much."]
    groups = study_forms.privacy(markable)
    if not markable:
        groups[0] = Group("", groups[0].fields[:2])
    return _edit(visit, "Privacy", groups, table_in=with_marks, change=change, intro=intro)


def payment(visit: Visit) -> Response:
    return _edit(visit, "Payment", study_forms.payment())


def recruiting(visit: Visit) -> Response:
    return _edit(visit, "Recruiting", study_forms.recruiting())


def summaries(visit: Visit) -> Response:
    groups = study_forms.summaries(visit.draft.elements)
    return _edit(visit, "Summaries", groups, "models", section="models", back=visit.url("models"))


def file(visit: Visit) -> Response:
    draft = visit.draft
    if draft.unreadable:
        raise InputError(draft.unreadable)
    hint = "The study is this file, and you can also edit it in any other program."
    form = Form([Group("", [Prose("text", draft.path.name, hint, look="code whole")])], {"text": draft.text})
    others = []
    if answers := visit.answers(form):
        edited = Draft(draft.path, answers.get("text", "").rstrip("\n") + "\n")
        if visit.posted.get("version") != draft.version:
            form.errors["text"] = (
                "The file was changed elsewhere meanwhile. Saving again replaces that with this."
            )
        elif edited.mistakes and visit.posted.get("action") != "insist":
            lines = (
                f"Line {each.line}: " * bool(each.line) + sentence(each) for each in edited.mistakes[:10]
            )
            form.errors["text"], others = "\n".join(lines), [("insist", "Save anyway")]
        with visit.blaming(form):
            if not form.failed:
                visit.desk.drafts.save(draft, edited.text)
                return visit.go(visit.url(), f"Saved {draft.path.name}.")
    return visit.ask(form, "File", "Save", "file.html", others=others)


def download(visit: Visit) -> Response:
    return attachment(visit.draft.path.name, visit.draft.path.read_bytes())
