"""Serving studies' pictures by digest. This needs no cluster."""

import re
from collections.abc import Awaitable, Callable

from tglm_dist.cluster.gateway.web.responses import Scope, Send, respond
from tglm_dist.errors import UnavailableError
from tglm_dist.study.pictures import media_type

_PATH = re.compile(r"/pictures/([0-9a-f]{64})")
_HEADERS = [
    # A picture in the browser's cache would tell the next person at the device what the study was about.
    (b"cache-control", b"no-store"),
    (b"content-security-policy", b"default-src 'none'; sandbox"),
    (b"x-robots-tag", b"noindex"),
]


def asked_for(scope: Scope) -> str | None:
    """The digest, if this is a request for a picture."""
    found = _PATH.fullmatch(scope["path"])
    return found[1] if found and scope["method"] in ("GET", "HEAD") else None


async def serve(digest: str, find: Callable[[str], Awaitable[bytes | None]], send: Send) -> None:
    try:
        content = await find(digest) or b""
    except UnavailableError:
        return await respond(send, 503, _HEADERS, b"")
    if (kind := media_type(content)) is None:
        return await respond(send, 404, _HEADERS, b"")
    return await respond(send, 200, [*_HEADERS, (b"content-type", kind.encode())], content)
