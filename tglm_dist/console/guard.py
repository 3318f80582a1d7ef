"""Who may reach the console: a browser on this machine, on its own pages, that knows the secret.

The secret is the first part of every path, and there is no cookie. A browser would send a cookie to every
port of 127.0.0.1, and so to any other program that serves a page there. No request is logged, and the
referrer policy keeps the path from other sites.
"""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_UPLOAD_BYTES = 20 * 10**6

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "frame-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "content-security-policy": _POLICY,
    # With no-referrer, a browser would also blank the Origin of the console's own forms.
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
}
_REFUSED = (
    "Not allowed. Paste the whole address that `tglm console` printed into the browser's address bar.\n"
)


class Guard:
    """Hands on only what passes, with the secret taken off its path."""

    def __init__(self, app: ASGIApp, port: int, secret: str) -> None:
        self._app, self._secret = app, secret
        # A browser leaves the default port out.
        self._hosts = {host + f":{port}" * (port != 80) for host in ("127.0.0.1", "localhost")}
        self._tickets: list[str] = []

    def ticket(self) -> str:
        """A path that leads to the secret once. Other users of a machine can read a browser's arguments."""
        self._tickets = [secrets.token_urlsafe(24)]
        return f"/{self._tickets[0]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        first, slash, rest = scope["path"][1:].partition("/")
        app = self._answer(scope["method"], Headers(scope=scope), first, bool(slash)) or self._app
        await app({**scope, "path": f"/{rest}"}, receive, guarded)

    def _answer(self, method: str, headers: Headers, first: str, has_slash: bool) -> Response | None:
        host, only_reads = headers.get("host"), method in ("GET", "HEAD")
        own = f"http://{host}"
        if (
            host not in self._hosts
            or headers.get("origin", own if only_reads else None) != own
            or headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        ):
            return PlainTextResponse(_REFUSED, 403)
        if only_reads and any(_is(first, ticket) for ticket in self._tickets):
            self._tickets = []
            return RedirectResponse(f"/{self._secret}/", 303)
        if not _is(first, self._secret):
            return PlainTextResponse(_REFUSED, 403)
        if not has_slash:
            return RedirectResponse(f"/{self._secret}/", 303)
        if "transfer-encoding" in headers:
            return PlainTextResponse("Send the request with its length.\n", 411)
        if int(headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
            text = (
                f"That is over the limit of {MAX_UPLOAD_BYTES // 10**6} MB. Go back, and choose a "
                "smaller file.\n"
            )
            return PlainTextResponse(text, 413)
        return None


def _is(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
