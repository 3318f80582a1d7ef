"""Taking connections for uvicorn's HTTP, with the limits that it lacks: on their number, size and pace."""

import asyncio
import ipaddress
import logging
import socket
import ssl
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from email.utils import formatdate
from typing import Any

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.server import ServerState

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.gateway.web.connect import MAX_BODY_BYTES
from tglm_dist.cluster.gateway.web.origins import origin
from tglm_dist.cluster.gateway.web.responses import Header, Receive, Scope, Send
from tglm_dist.protocol import addresses

MAX_HEAD_BYTES = 16 * 2**10
# For each of these: a handshake, a whole request, its answer, and reading that.
PATIENCE_SECONDS = 30.0
_SLICE_BYTES = 2048
# The most that TLS puts in one record.
_RECORD_BYTES = 16 * 2**10


class _WholeResponses:
    """What uvicorn writes a response to. Apart, its head and its body would each take a packet."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._parts = transport, list[bytes]()
        self.is_closing = transport.is_closing

    def write(self, part: bytes) -> None:
        self._parts.append(part)
        if len(self._parts) == 1 and part.startswith(b"HTTP/1.1 100 "):  # The caller waits for this one.
            self.flush()

    def flush(self) -> None:
        parts, self._parts = self._parts, []
        # A picture is not copied, or each slow reader would hold one of its own.
        for part in [b"".join(parts)] if sum(map(len, parts)) <= _RECORD_BYTES else parts:
            if part and not self.is_closing():
                self._transport.write(part)

    def close(self) -> None:
        self.flush()
        self._transport.close()


class _Connection(HttpToolsProtocol):
    """One request at a time, of bounded size. `due` is when its present step has taken too long."""

    def __init__(self, config: uvicorn.Config, state: ServerState, patience: float) -> None:
        super().__init__(config, state, {})
        self.ended: asyncio.Future[None] = self.loop.create_future()
        self._patience, self._head_bytes, self._body_bytes = patience, 0, 0
        self.due = time.monotonic() + patience

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._responses = _WholeResponses(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._unset_keepalive_if_required()
        if not self.ended.done():
            self.ended.set_result(None)

    def data_received(self, data: bytes) -> None:
        # In slices, because one read can hold thousands of headers or requests, and each becomes objects.
        for start in range(0, len(data), _SLICE_BYTES):
            if self.transport.is_closing():
                return
            self._head_bytes += len(part := data[start : start + _SLICE_BYTES])
            super().data_received(part)
            if self.pipeline:  # No browser sends a request before the last is answered.
                self.transport.abort()
            elif self._head_bytes > MAX_HEAD_BYTES and not self.transport.is_closing():
                self.send_400_response(
                    f"A request's address and headers are at most {MAX_HEAD_BYTES:,} bytes."
                )

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if self.cycle is not None:
            self.cycle.transport = self._responses  # type: ignore[assignment]

    def on_body(self, body: bytes) -> None:
        self._head_bytes -= len(body)
        # The rest is read and dropped, as closing on unread data could lose the refusal.
        if self._body_bytes <= MAX_BODY_BYTES:
            super().on_body(body)
        self._body_bytes += len(body)

    def on_message_complete(self) -> None:
        self._head_bytes = self._body_bytes = 0
        self.due = time.monotonic() + self._patience
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._responses.flush()
        self.due = time.monotonic() + self._patience
        super().on_response_complete()


class Listener:
    """Accepts connections itself, so that they are counted before their TLS handshake.

    With `proxies`, only those and this machine may connect, and only their X-Forwarded-For is believed.
    """

    def __init__(
        self,
        app: Callable[[Scope, Receive, Send], Awaitable[None]],
        address: str,
        *,
        max_connections: int,
        proxies: Sequence[ipaddress.IPv4Network | ipaddress.IPv6Network] = (),
        tls: Callable[[], ssl.SSLContext] | None = None,
        headers: Sequence[Header] = (),
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        self._most, self._proxies, self._tls = max_connections, proxies, tls
        self._headers, self._patience = headers, patience
        self._config = uvicorn.Config(
            app,
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=bool(proxies),
            forwarded_allow_ips=[str(network) for network in proxies],
            timeout_keep_alive=int(patience),
        )
        # Anyone can cause its warnings, and its errors quote their causes.
        logging.getLogger("uvicorn.error").disabled = True
        self._state = ServerState()
        self._from: Counter[str] = Counter()
        self._serving: set[asyncio.Task[None]] = set()
        host, port = addresses.split(address)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket = socket.create_server((host, port), family=family, backlog=4096)
        self._socket.setblocking(False)
        self._loop = asyncio.get_running_loop()
        self._tick()

    async def stop(self, seconds: float) -> None:
        """Stops accepting, and answers the requests that have come."""
        self._timer.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
        for connection in self._connections():
            connection.shutdown()
        if self._state.tasks:
            await asyncio.wait(self._state.tasks, timeout=seconds)
        if self._serving:
            await asyncio.wait(self._serving, timeout=1)
        for connection in self._connections():
            connection.transport.abort()
        for task in (*self._serving, *self._state.tasks):
            task.cancel()

    def _connections(self) -> list[_Connection]:
        return [each for each in self._state.connections if isinstance(each, _Connection)]

    def _tick(self) -> None:
        now = time.monotonic()
        for connection in self._connections():
            if now > connection.due:
                connection.transport.abort()
        self._state.default_headers = [(b"date", formatdate(usegmt=True).encode()), *self._headers]
        self._loop.add_reader(self._socket.fileno(), self._accept)
        self._timer = self._loop.call_later(1, self._tick)

    def _accept(self) -> None:
        for _ in range(256):
            try:
                client, (host, *_) = self._socket.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError:  # Out of files or memory. The next tick tries again.
                self._loop.remove_reader(self._socket.fileno())
                return
            if limit := self._limit_on(host):
                metrics.EXHAUSTED.labels(limit).inc()
                client.close()
            else:
                self._from[origin(host)] += 1
                self._serving.add(task := self._loop.create_task(self._serve(client, origin(host))))
                task.add_done_callback(self._serving.discard)

    def _limit_on(self, host: str) -> str | None:
        if len(self._serving) >= self._most:
            return "web connections"
        if self._proxies:
            peer = ipaddress.ip_address(host)
            if any(peer in network for network in self._proxies):
                return None
            if not peer.is_loopback:
                return "web connections that bypass the proxy"
        is_greedy = self._from[origin(host)] >= max(self._most // 10, 8)
        return "web connections from one address" if is_greedy else None

    async def _serve(self, client: socket.socket, source: str) -> None:
        try:
            connection = _Connection(self._config, self._state, self._patience)
            tls: dict[str, Any] = (
                {"ssl": self._tls(), "ssl_handshake_timeout": self._patience} if self._tls else {}
            )
            await self._loop.connect_accepted_socket(lambda: connection, client, **tls)
            await connection.ended
        except OSError:
            client.close()
        finally:
            self._from[source] -= 1
            if not self._from[source]:
                del self._from[source]
