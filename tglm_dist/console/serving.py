"""Running a console on loopback, beside the caller's own thread."""

import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import uvicorn

from tglm_dist.console.app import make_app
from tglm_dist.console.desk import Desk
from tglm_dist.console.guard import Guard
from tglm_dist.errors import InputError


class Served(NamedTuple):
    address: str
    # Gives an address that leads there once, to hand to a browser.
    ticket: Callable[[], str]


@contextmanager
def serving(folder: Path, cluster: Path | None = None, port: int = 0) -> Iterator[Served]:
    """`folder` has the study files, and `cluster` the operator's credential."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used ({error.strerror}); leave out --port") from None
    port, secret = listener.getsockname()[1], secrets.token_urlsafe(24)
    with listener, closing(Desk(folder.resolve(), cluster and cluster.resolve(), secret)) as desk:
        guard = Guard(make_app(desk), port, secret)
        # An access log would hold the secret.
        config = uvicorn.Config(
            guard,
            loop="asyncio",
            lifespan="off",
            ws="none",
            access_log=False,
            log_level="warning",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=200,
            timeout_graceful_shutdown=3,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            origin = f"http://127.0.0.1:{port}"
            yield Served(f"{origin}/{secret}/", lambda: origin + guard.ticket())
        finally:
            server.should_exit = True
            thread.join(10)
