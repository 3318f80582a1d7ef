"""Saving a form into the study file, or saying beside each field why not."""

import hashlib
from collections.abc import Callable
from typing import Any

from starlette.responses import Response

from tglm_dist.console.document import Document, Keys
from tglm_dist.console.drafts import Draft
from tglm_dist.console.fields import Picture
from tglm_dist.console.forms import Form
from tglm_dist.console.visit import Visit
from tglm_dist.console.words import plainly
from tglm_dist.errors import InputError
from tglm_dist.study import pictures
from tglm_dist.study.mistakes import Key, Mistake

_CHANGED = (
    "The study file was changed elsewhere while this page was open, so nothing was saved. The "
    "form now shows the "
    "file as it is, with your own changes on top. Check it, and save again."
)
_PAGES = {
    **dict.fromkeys(("name", "title", "description", "consent", "contact", "closing", "language"), "about"),
    **dict.fromkeys(("languages", "translations", "markdown"), "about"),
    **dict.fromkeys(("privacy", "reserve"), "privacy"),
    **dict.fromkeys(("payment", "checks", "prior"), "payment"),
    **dict.fromkeys(("rounds", "panel"), "recruiting"),
    **dict.fromkeys(("questions", "scales"), "questions"),
    "models": "models",
    "summaries": "summaries",
}


class Edit:
    """A form over the table at `scope`. `change` puts that table, as it was edited, into the document."""

    def __init__(
        self,
        visit: Visit,
        form: Form,
        change: Callable[[Document, Keys], Key],
        table_in: Callable[[Draft], Keys | None] = lambda draft: None,
        aliases: dict[str, str] | None = None,
    ) -> None:
        """`change` returns where the table now is. `aliases` names the field for a key that has none."""
        self._visit, self._form, self._change = visit, form, change
        self._table_in, self._aliases = table_in, aliases or {}
        # Whether what is wrong may have to be mended on another page.
        self._may_insist = False
        self.scope: Key = ()

    def saved(self) -> bool:
        visit, form = self._visit, self._form
        if not visit.is_post:
            return False
        draft, shown = visit.draft, visit.posted.get("version", "")
        earlier = visit.desk.drafts.earlier(shown) if shown != draft.version else None
        form.take(visit.posted, self._table_in(earlier) if earlier else None)
        self._keep_pictures()
        if shown != draft.version:
            form.other_errors.append((_CHANGED, ""))
        if form.failed or visit.posted.get("action") == "more":
            return False
        table = form.read()
        with visit.blaming(form):
            if not form.failed:
                self.scope = self._change(document := draft.document(), table)
            if not form.failed and visit.posted.get("action") != "insist":
                self._blame(Draft(draft.path, document.text))
            if not form.failed:
                visit.desk.drafts.save(draft, document.text)
        return not form.failed

    def page(self, title: str, **content: Any) -> Response:
        others = [
            *content.pop("others", ()),
            *[("insist", "Save anyway, and mend that next")] * self._may_insist,
        ]
        return self._visit.ask(self._form, title, "Save", others=others, **content)

    def _blame(self, edited: Draft) -> None:
        """A file that had mistakes elsewhere can still be edited."""
        form, depth = self._form, len(self.scope)
        for mistake in edited.mistakes:
            is_inside, key = mistake.key[:depth] == self.scope, mistake.key[depth:]
            field = form.blame(key, mistake.problem) if is_inside else None
            name = (
                field.name if field else self._aliases.get(str(key[0]) if key else "") if is_inside else None
            )
            if depth and "is used twice" in mistake.problem and "name" in form.fields:
                name = "name"
            if name:
                is_own = mistake.problem.startswith(" ")
                form.errors.setdefault(name, plainly(form.fields[name].label * is_own + mistake.problem))
                self._may_insist |= not mistake.key
            elif (depth and is_inside) or not self._visit.draft.mistakes:
                form.other_errors.append((sentence(mistake), ""))
                self._may_insist = True

    def _keep_pictures(self) -> None:
        """At once, since a browser does not send a file again after an error."""
        for name, field in self._form.fields.items():
            if isinstance(field, Picture) and (upload := self._visit.uploads.get(f"{name}:file")):
                with self._visit.blaming(self._form, name):
                    pictures.check({upload.name: upload.content})
                    ending = str(pictures.media_type(upload.content)).removeprefix("image/")
                    relative = f"pictures/{hashlib.sha256(upload.content).hexdigest()[:16]}.{ending}"
                    (path := self._visit.draft.path.parent / relative).parent.mkdir(exist_ok=True)
                    path.write_bytes(upload.content)
                    self._form.typed[name] = relative


def keys_of(draft: Draft) -> Keys:
    if draft.keys is None:
        raise InputError("forms cannot read this study's file; mend it on its File page")
    return draft.keys


def sentence(mistake: Mistake) -> str:
    return plainly(mistake.subject + mistake.problem)


def page_for(visit: Visit, mistake: Mistake) -> str:
    """Where it can be mended."""
    key, tables = mistake.key, visit.draft.tables(str(mistake.key[0])) if mistake.key else []
    if key[1:] and isinstance(key[1], int) and key[1] < len(tables) and key[0] in ("questions", "models"):
        return url_of_table(visit, str(key[0]), key[1])
    first = str(key[0]) if key else mistake.problem.lstrip("[").replace("]", ".").split(".")[0]
    return visit.url(_PAGES.get(first, "models" if "[[models]]" in mistake.problem else "file"))


def url_of_table(visit: Visit, name: str, at: int, page: str = "edit") -> str:
    """By its name too, so that it is still the same one after the file has changed."""
    return visit.url(f"{name}/{page}", at=at, name=identity(visit.draft.tables(name)[at]))


def identity(table: Keys) -> str:
    return str(table.get("name") or table.get("formula") or "")[:200]


def find(visit: Visit, draft: Draft, name: str) -> int | None:
    """The place in this version of the file of the table that the address names."""
    names, at = [identity(table) for table in draft.tables(name)], visit.number("at")
    wanted = visit.query.get("name", "")
    return at if names[at : at + 1] == [wanted] else names.index(wanted) if wanted in names else None
