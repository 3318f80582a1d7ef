"""The console's addresses. The guard stands before all of them."""

from collections.abc import Awaitable, Callable
from functools import lru_cache
from importlib.resources import files

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Message, Receive, Scope, Send

from tglm_dist.console.desk import Desk, Download
from tglm_dist.console.drafts import ChangedError
from tglm_dist.console.guard import MAX_UPLOAD_BYTES
from tglm_dist.console.views import (
    cluster,
    follow_ups,
    importing,
    links,
    models,
    payouts,
    questions,
    results,
    rounds,
    start,
    terms,
    trying,
    work,
)
from tglm_dist.console.visit import Visit
from tglm_dist.console.words import explained
from tglm_dist.errors import TglmError, UnavailableError
from tglm_dist.workflows.preview import preview_app

View = Callable[[Visit], Response]

_READ, _FORM, _ACT = ["GET"], ["GET", "POST"], ["POST"]
_MOST_FIELDS, _MOST_FILES = 20_000, 2100
_STATIC = {"console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml"}

_PAGES: list[tuple[str, View, list[str]]] = [
    ("/", start.studies, _READ),
    ("/new", start.new, _FORM),
    ("/import", importing.upload, _FORM),
    ("/import/parts", importing.parts, _FORM),
    ("/cluster", cluster.status, _READ),
    ("/cluster/start", cluster.start, _ACT),
    ("/cluster/connect", cluster.connect, _FORM),
    ("/cluster/disconnect", cluster.disconnect, _FORM),
    ("/payouts", payouts.export, _FORM),
    ("/payouts/batch", payouts.batch, _READ),
    ("/payouts/confirm", payouts.confirm, _FORM),
    ("/work/{id}", work.progress, _FORM),
    ("/files/{token}", work.file, _READ),
]
_OF_A_STUDY: list[tuple[str, View, list[str]]] = [
    ("", start.overview, _READ),
    ("imported", importing.account, _READ),
    ("about", terms.about, _FORM),
    ("questions", questions.listed, _FORM),
    ("questions/kinds", questions.kinds, _READ),
    ("questions/new", questions.new, _FORM),
    ("questions/edit", questions.edit, _FORM),
    ("questions/remove", questions.remove, _FORM),
    ("questions/scale", questions.scale, _FORM),
    ("models", models.listed, _FORM),
    ("models/new", models.new, _FORM),
    ("models/edit", models.edit, _FORM),
    ("models/remove", models.remove, _FORM),
    ("summaries", terms.summaries, _FORM),
    ("privacy", terms.privacy, _FORM),
    ("payment", terms.payment, _FORM),
    ("recruiting", terms.recruiting, _FORM),
    ("file", terms.file, _FORM),
    ("file/download", terms.download, _READ),
    ("preview", trying.preview, _READ),
    ("plan", trying.plan, _FORM),
    ("plan/result", trying.plan_result, _READ),
    ("rehearse", trying.rehearse, _FORM),
    ("rehearse/result", trying.rehearsal_result, _READ),
    ("work/{id}", work.progress, _FORM),
    ("rounds", rounds.listed, _READ),
    ("rounds/open", rounds.open_round, _FORM),
    ("rounds/close", rounds.close, _FORM),
    ("rounds/cancel", rounds.cancel, _FORM),
    ("rounds/crowd", rounds.crowd, _FORM),
    ("rounds/mend", rounds.mend, _FORM),
    ("rounds/schedule", rounds.schedule, _ACT),
    ("rounds/forget", rounds.forget, _FORM),
    ("rounds/checks", rounds.checks, _FORM),
    ("links", links.links, _FORM),
    ("links/panel", links.panel, _FORM),
    ("results", results.results, _READ),
    ("results/download", results.download, _READ),
    ("results/follow-up", follow_ups.ask, _FORM),
    ("results/spend", follow_ups.spend, _FORM),
    ("results/erase", follow_ups.erase, _FORM),
]


def make_app(desk: Desk) -> Starlette:
    def endpoint(view: View) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            # A page may wait for the disk or the cluster.
            return await run_in_threadpool(_answer, view, Visit(desk, request, *await _posted(request)))

        return answer

    def problem(request: Request, error: Exception) -> Response:
        status = error.status_code if isinstance(error, HTTPException) else 500
        title, text = {
            404: (
                "There is no such page",
                "Its study may have been renamed or removed, or the console restarted.",
            ),
            500: ("Something went wrong", "This is a fault in tglm. The terminal has the details."),
        }.get(status, ("That request cannot be read", "Go back, and try again from the page."))
        request.scope["path_params"] = {}
        return Visit(desk, request, {}, {}).page("problem.html", title, status, text=text)

    pages = [*_PAGES, *((f"/studies/{{study}}/{path}", view, methods) for path, view, methods in _OF_A_STUDY)]
    routes = [Route(path, endpoint(view), methods=methods) for path, view, methods in pages]
    routes += [Route("/static/{name}", _static), Route("/studies/{study}/page/{rest:path}", _Preview(desk))]
    app = Starlette(routes=routes, exception_handlers={HTTPException: problem, Exception: problem})
    # Its redirects would lack the secret.
    app.router.redirect_slashes = False
    return app


def _answer(view: View, visit: Visit) -> Response:
    try:
        return view(visit)
    except UnavailableError as error:
        return cluster.absent(visit, error)
    except (TglmError, OSError) as error:
        status = 409 if isinstance(error, ChangedError) else 400
        return visit.page("problem.html", "That cannot be done yet", status, text=explained(error))


async def _posted(request: Request) -> tuple[dict[str, str], dict[str, Download]]:
    """Ticks that share a name come as lines."""
    typed: dict[str, list[str]] = {}
    uploads = {}
    if request.method == "POST":
        limits = {"max_files": _MOST_FILES, "max_fields": _MOST_FIELDS, "max_part_size": MAX_UPLOAD_BYTES}
        async with request.form(**limits) as form:
            for name, value in form.multi_items():
                if not isinstance(value, UploadFile):
                    typed.setdefault(name, []).append(value.replace("\r\n", "\n"))
                elif value.filename:
                    uploads[name] = Download(value.filename, await value.read())
    return {name: "\n".join(values) for name, values in typed.items()}, uploads


def _static(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _STATIC:
        raise HTTPException(404)
    return Response((files("tglm_dist.console") / "static" / name).read_bytes(), media_type=_STATIC[name])


class _Preview:
    """The respondent's page for a study file, which the console alone may put in a frame."""

    def __init__(self, desk: Desk) -> None:
        self._drafts, self._app_for = desk.drafts, lru_cache(maxsize=4)(preview_app)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (path := self._drafts.path_of(scope["path_params"]["study"])) is None:
            raise HTTPException(404)

        async def framed(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                del headers["x-frame-options"], headers["cache-control"]
                if policy := headers.get("content-security-policy"):
                    headers["content-security-policy"] = policy.replace(
                        "ancestors 'none'", "ancestors 'self'"
                    )
            await send(message)

        await self._app_for(path)({**scope, "path": f"/{scope['path_params']['rest']}"}, receive, framed)
