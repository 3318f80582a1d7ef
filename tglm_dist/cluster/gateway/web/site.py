"""The page's files, served from memory. This needs no cluster."""

import gzip
import hashlib
import re
from collections.abc import Iterator, Mapping
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePosixPath
from typing import NamedTuple

from tglm_dist.cluster.gateway.web.responses import (
    Header,
    Receive,
    Scope,
    Send,
    accepts_gzip,
    header,
    respond,
)

_TYPES = {
    ".html": b"text/html; charset=utf-8",
    ".js": b"text/javascript; charset=utf-8",
    ".css": b"text/css; charset=utf-8",
    ".json": b"application/json",
    ".txt": b"text/plain; charset=utf-8",
    ".svg": b"image/svg+xml",
    ".png": b"image/png",
    ".ico": b"image/x-icon",
}
_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    b"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    b"trusted-types 'none'"
)
_GUARDS = [
    (b"content-security-policy", _POLICY),
    (b"referrer-policy", b"no-referrer"),
    (b"x-frame-options", b"DENY"),
    # A panel's page that opened this one keeps no handle on it.
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"permissions-policy", b"camera=(), geolocation=(), microphone=()"),
    (b"x-robots-tag", b"noindex"),
]
# Checked on each load, so that modules from before and after an upgrade never mix.
_CACHING = [(b"cache-control", b"no-cache"), (b"vary", b"accept-encoding")]
# A browser heeds the guards only on a document. On each module they would add a fifth to a first load.
_INERT = {_TYPES[suffix] for suffix in (".js", ".css", ".json")}
_TEXT = (b"content-type", b"text/plain; charset=utf-8")
# Only comments with lines to themselves. A test has a real parser confirm that no code goes with them.
_COMMENT = re.compile(rb"^ *(?://.*|/\*\*(?:(?!\*/)[\s\S])*\*/)$", re.MULTILINE)


class _File(NamedTuple):
    kind: bytes
    version: bytes
    plain: bytes
    zipped: bytes


class Site:
    """An ASGI app. A path is looked up and never opened, so none can lead out of the page's folder."""

    def __init__(self, more: Mapping[str, bytes] | None = None) -> None:
        self._files = {}
        for path, plain in {**dict(_walk(files("tglm_dist") / "web", "")), **(more or {})}.items():
            version = b'W/"%b"' % hashlib.sha256(plain).hexdigest()[:20].encode()
            kind = _TYPES[PurePosixPath(path).suffix]
            self._files[path] = _File(kind, version, plain, gzip.compress(plain, mtime=0))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        file = self._files.get("/index.html" if scope["path"] == "/" else scope["path"])
        if file is None:
            text = b"There is no such page. Check that the link is whole.\n"
            return await respond(send, 404, [*_GUARDS, *_CACHING, _TEXT], text)
        if scope["method"] not in ("GET", "HEAD"):
            return await respond(send, 405, [*_GUARDS, _TEXT, (b"allow", b"GET, HEAD")], b"Use GET.\n")
        guards = [] if file.kind in _INERT else _GUARDS
        headers: list[Header] = [*guards, *_CACHING, (b"content-type", file.kind), (b"etag", file.version)]
        body = file.plain
        if accepts_gzip(scope):
            body = file.zipped
            headers.append((b"content-encoding", b"gzip"))
        return await respond(
            send, 304 if file.version in header(scope, b"if-none-match") else 200, headers, body
        )


def _walk(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir() if folder.is_dir() else ():
        path = f"{prefix}/{entry.name}"
        if entry.is_dir():
            yield from _walk(entry, path)
        elif path.endswith(".js") and not path.startswith("/vendor/"):
            # Types and comments are a quarter of what a phone would fetch. Lines keep their numbers.
            yield path, _COMMENT.sub(lambda found: b"\n" * found[0].count(b"\n"), entry.read_bytes())
        elif PurePosixPath(path).suffix in _TYPES:
            yield path, entry.read_bytes()
