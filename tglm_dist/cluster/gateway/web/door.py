"""What the web port serves: the page, the agents' single calls and the links' calls. Nothing else."""

import ssl
from collections.abc import Callable
from pathlib import Path

from tglm_dist.cluster.gateway.agent_service import AgentService
from tglm_dist.cluster.gateway.calls import AsyncStore, Exhausted
from tglm_dist.cluster.gateway.link_service import LinkService
from tglm_dist.cluster.gateway.web import connect, pictures
from tglm_dist.cluster.gateway.web.connections import Listener
from tglm_dist.cluster.gateway.web.responses import Receive, Scope, Send
from tglm_dist.cluster.gateway.web.site import Site
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.web_settings import read_proxies
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.protocol.addresses import KEY_PATH
from tglm_dist.protocol.v1 import agent_pb2, web_pb2
from tglm_dist.store.pictures import get as stored_picture

_PICTURES_HELD = 80
_AGENT_CALLS = ("GetRound", "Submit", "Withdraw", "GetReceipt", "GetAccount")
_HTTPS_ONLY = (b"strict-transport-security", b"max-age=31536000")


def open_door(folder: Folder, agents: AgentService, links: LinkService, store: AsyncStore) -> Listener:
    settings, site = folder.settings, Site({KEY_PATH: folder.key.latest_signing_key.hex().encode()})
    of_agents = agent_pb2.DESCRIPTOR.services_by_name["AgentService"].methods_by_name
    methods = dict(
        [connect.route(of_agents[name], agents) for name in _AGENT_CALLS]
        + [connect.route(each, links) for each in web_pb2.DESCRIPTOR.services_by_name["WebService"].methods]
    )

    # So that a round's respondents do not keep the store's readers busy.
    held: dict[str, bytes] = {}

    async def picture(digest: str) -> bytes | None:
        try:
            content = held.get(digest) or await store.read(stored_picture, digest)
        except Exhausted as error:
            raise UnavailableError(str(error)) from None
        if content:
            held[digest] = content
        if len(held) > _PICTURES_HELD:
            del held[next(iter(held))]
        return content

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        if method := methods.get(scope["path"]):
            await connect.call(method, scope, receive, send)
        elif digest := pictures.asked_for(scope):
            await pictures.serve(digest, picture, send)
        else:
            await site(scope, receive, send)

    is_https = settings.web_url.startswith("https://")
    # That header binds a whole host, which under a path is shared with others.
    has_own_host = is_https and settings.web_url.count("/") == 2
    return Listener(
        app,
        settings.web_listen,
        max_connections=settings.max_connections,
        proxies=read_proxies(settings.web_proxies),
        tls=renewable(*folder.tls_files(for_agents=True)) if is_https and not settings.web_proxies else None,
        headers=[_HTTPS_ONLY] if has_own_host else [],
    )


def renewable(certificate: Path, key: Path) -> Callable[[], ssl.SSLContext]:
    """Looks at the files before each handshake, so a renewal needs no restart."""
    seen, context = None, None

    def current() -> ssl.SSLContext:
        nonlocal seen, context
        try:
            if (
                stamps := [(s.st_ino, s.st_mtime_ns, s.st_size) for s in (certificate.stat(), key.stat())]
            ) != seen:
                seen, fresh = stamps, ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
                fresh.load_cert_chain(certificate, key, password="")
                context = fresh
        except OSError:  # The two files of a renewal do not change at the same instant.
            pass
        if context is None:
            raise InputError(f"{certificate} and {key} are not a PEM certificate and its unencrypted key")
        return context

    current()
    return current
