"""One request, as a page's code sees it: what was asked and typed, and the ways to answer."""

import mimetypes
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from tglm_dist.client.operator import Operator
from tglm_dist.console import words
from tglm_dist.console.desk import Desk, Download
from tglm_dist.console.drafts import ChangedError, Draft
from tglm_dist.console.forms import Form
from tglm_dist.console.guard import MAX_UPLOAD_BYTES
from tglm_dist.console.jobs import Job
from tglm_dist.errors import InputError, TglmError, UnavailableError
from tglm_dist.results.pages.page import as_cell
from tglm_dist.study.study import Study
from tglm_dist.workflows import figures

# Before a study's name, in the address of one that the cluster has and this folder does not.
NO_FILE = "~"

_TEMPLATES = Environment(
    loader=PackageLoader("tglm_dist.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(plainly=words.plainly, counted=words.counted, cell=as_cell, when=figures.when)
_TEMPLATES.globals.update(most_bytes=MAX_UPLOAD_BYTES, money=figures.money)


class Visit:
    def __init__(
        self, desk: Desk, request: Request, posted: Mapping[str, str], uploads: Mapping[str, Download]
    ) -> None:
        self.desk, self.posted, self.uploads = desk, dict(posted), uploads
        self.is_post, self.query, self.path = (
            request.method == "POST",
            request.query_params,
            request.path_params,
        )
        self.key: str = self.path.get("study", "")
        self._where: str = request.scope["path"]

    @cached_property
    def file(self) -> Draft | None:
        return self.desk.drafts.get(self.key) if self.key else None

    @property
    def draft(self) -> Draft:
        if self.file is None:
            raise HTTPException(404)
        return self.file

    @property
    def name(self) -> str:
        """The study's, as the cluster knows it."""
        return self.key[1:] if self.file is None and self.key.startswith(NO_FILE) else self.draft.name

    @property
    def study(self) -> Study:
        """As its file has it. A form that was shown another version of that is refused."""
        if self.is_post and self.posted.get("version") != self.draft.version:
            raise ChangedError
        if self.draft.study is None:
            raise InputError("the study has mistakes; mend those that its Overview lists first")
        return self.draft.study

    def operator(self, patience: float = 3) -> AbstractContextManager[Operator]:
        return self.desk.cluster.operator(patience)

    def number(self, name: str, default: int = 0) -> int:
        text = self.query.get(name, "")
        return int(text) if text.isdecimal() and len(text) < 10 else default

    def url(self, page: str = "", /, **query: object) -> str:
        """Of one of this study's pages, or with a leading slash of any."""
        path = page if page.startswith("/") else f"/studies/{quote(self.key, safe='')}/{page}"
        given = {name: value for name, value in query.items() if value not in (None, "")}
        return self.desk.root + path + (f"?{urlencode(given)}" if given else "")

    def url_of(self, key: str, page: str = "") -> str:
        return self.url(f"/studies/{quote(key, safe='')}/{page}")

    @property
    def here(self) -> str:
        """This page, in the form that `url` takes."""
        return quote(self._where)

    def page(self, template: str, title: str, status: int = 200, **content: Any) -> Response:
        notices, self.desk.notices = self.desk.notices, []
        section = self._where.split("/")[3 if self.key else 1]
        content = {"form": None, "back": None, "section": section, **content}
        html = _TEMPLATES.get_template(template).render(visit=self, title=title, notices=notices, **content)
        return HTMLResponse(html, status)

    def ask(
        self, form: Form, title: str, button: str, template: str = "form.html", **content: Any
    ) -> Response:
        """A page that is one form. `final` is what cannot be undone, and is said above its button."""
        blank = {"intro": (), "facts": (), "cautions": (), "final": "", "hidden": {}, "others": ()}
        status = 422 if form.failed else 200
        return self.page(template, title, status, **{**blank, **content}, form=form, button=button)

    def answers(self, form: Form) -> dict[str, Any] | None:
        """What was posted to the form, unless nothing was or it has errors."""
        if not self.is_post:
            return None
        form.take(self.posted)
        answers = form.read()
        return None if form.failed else answers

    @contextmanager
    def blaming(self, form: Form, name: str = "") -> Iterator[None]:
        """A refusal inside is shown on the form, beside this field if one is named."""
        try:
            yield
        except TglmError as error:
            if name and not isinstance(error, UnavailableError):
                form.errors[name] = words.explained(error)
            else:
                form.other_errors.append((words.explained(error), ""))

    @contextmanager
    def uploaded(self, name: str) -> Iterator[Path]:
        """As a private file, since the readers go by its ending. Errors name it as its owner does."""
        upload = self.uploads[name]
        with tempfile.TemporaryDirectory() as scratch:
            plain = "".join(each if each.isalnum() or each in " .-" else "_" for each in upload.name)[-60:]
            (path := Path(scratch, plain.lstrip(". ") or "file")).write_bytes(upload.content)
            try:
                yield path
            except InputError as error:
                raise InputError(str(error).replace(str(path), path.name)) from None

    def go(self, url: str, *notices: str) -> Response:
        self.desk.notices += notices
        return RedirectResponse(url, 303)

    def start(
        self,
        kind: str,
        title: str,
        then: str,
        work: Callable[[Job], Any],
        can_stop: bool = False,
        form: Form | None = None,
    ) -> Response:
        """With `form`, a failure leads back to it as it was typed."""
        job = Job((kind, self.key), title, then, can_stop)
        if form:
            job.form, job.typed = self.url(self.here, **{**self.query, "failed": job.id}), form.typed
        return self.go(self.url_of_job(self.desk.jobs.start(job, work)))

    def refill(self, form: Form, kind: str) -> None:
        """As it was when its work failed."""
        job = self.desk.jobs.latest(kind, self.key)
        if job and job.error and not self.is_post and self.query.get("failed") == job.id:
            form.take(job.typed)
            form.other_errors.append((job.error, ""))

    def url_of_job(self, job: Job) -> str:
        return self.url_of(job.key[1], f"work/{job.id}") if job.key[1] else self.url(f"/work/{job.id}")

    def offer(self, path: Path) -> tuple[str, str]:
        """The file's name, and an address from which it can be downloaded after it is gone."""
        return path.name, self.url(f"/files/{self.desk.hold(Download(path.name, path.read_bytes()))}")

    def offer_later(self, name: str, write: Callable[[Path], None]) -> str:
        """The address of a file that is only written if it is asked for."""

        def made() -> Download:
            with tempfile.TemporaryDirectory() as scratch:
                write(path := Path(scratch, name))
                return Download(name, path.read_bytes())

        return self.url(f"/files/{self.desk.hold(made)}")


def attachment(name: str, content: bytes | str) -> Response:
    headers = {
        "content-disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}",
        "content-security-policy": "default-src 'none'; sandbox",
    }
    return Response(
        content, headers=headers, media_type=mimetypes.guess_type(name)[0] or "application/octet-stream"
    )


def shown_alone(html: str) -> Response:
    """A self-contained page from `results`, whose style is inline. It runs nothing and can reach nothing."""
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; "
        "form-action 'none'"
    )
    return HTMLResponse(html, headers={"content-security-policy": policy})
