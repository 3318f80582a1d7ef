"""A TLS channel with retries, blocking or asyncio.

Both kinds have the same coroutine methods, so the clients' logic is written once. The blocking kind's never
suspend, and `finish` runs them with no event loop.
"""

import asyncio
import random
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Coroutine, Iterator
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from tglm_dist.errors import InputError, RefusedError, TglmError, UnavailableError
from tglm_dist.protocol import addresses

T = TypeVar("T")
Reply = TypeVar("Reply", bound=Message)

_Status = grpc.StatusCode
# The last two are how a call ends when its server goes away under it.
_PASSING = (
    _Status.UNAVAILABLE,
    _Status.RESOURCE_EXHAUSTED,
    _Status.DEADLINE_EXCEEDED,
    _Status.CANCELLED,
    _Status.UNKNOWN,
)
_CALL_SECONDS = 60.0


def pauses() -> Iterator[float]:
    """Exponential backoff, with jitter so that agents cut off together do not come back together."""
    ceiling = 0.1
    while True:
        yield random.uniform(ceiling / 2, ceiling)
        ceiling = min(2 * ceiling, 3.0)


def finish(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as done:
        result: T = done.value
        return result
    raise RuntimeError("a blocking connection's coroutine was suspended")


def finish_all(generator: AsyncGenerator[T, None]) -> Iterator[T]:
    try:
        while True:
            yield finish(generator.__anext__())
    except StopAsyncIteration:
        return
    finally:
        finish(generator.aclose())


class Connection(ABC):
    """With a token it reaches the operator's service, and otherwise the agents'."""

    def __init__(
        self, address: str, ca_certificate: bytes, patience: float, token: str | None = None
    ) -> None:
        try:
            host, _ = addresses.split(address)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._address, self._patience = address, patience
        self._service = "/tglm.v1.OperatorService/" if token else "/tglm.v1.AgentService/"
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        # The agents' port may have the operator's own certificate, so public roots (None) are tried next.
        self._roots = [ca_certificate] if token else [ca_certificate, None]
        self._options = {
            "grpc.enable_http_proxy": int(not addresses.is_loopback(host)),
            "grpc.service_config_disable_resolution": 1,
            "grpc.use_local_subchannel_pool": 1,
            "grpc.max_receive_message_length": 64 * 2**20,
            "grpc.initial_reconnect_backoff_ms": 200,
            "grpc.max_reconnect_backoff_ms": 2000,
            "grpc.keepalive_time_ms": 60_000,
            "grpc.http2.max_pings_without_data": 0,
            # Retrying is done here, and gRPC's own layer for it costs time on every call.
            "grpc.enable_retries": 0,
        }
        self._channels: dict[bytes | None, Any] = {}
        self._methods: dict[tuple[str, bytes | None], Any] = {}

    async def call(
        self, method: str, request: Message, reply: type[Reply], timeout: float = _CALL_SECONDS
    ) -> Reply:
        """Tries until `patience` runs out. No call counts, charges or pays twice if it is repeated."""
        give_up, backoff = time.monotonic() + self._patience, pauses()
        while True:
            roots = self._roots[0]
            try:
                call = self._method("unary_unary", method, reply)
                response: Reply = await self._result(call(request, timeout=timeout, metadata=self._metadata))
                return response
            except grpc.RpcError as failure:
                error = self._explain(failure, roots)
            if not isinstance(error, UnavailableError) or time.monotonic() >= give_up:
                raise error
            await self.sleep(next(backoff))

    async def stream(
        self, method: str, request: Message, reply: type[Reply], timeout: float | None = None
    ) -> AsyncGenerator[Reply, None]:
        """One attempt, as only the caller knows how to resume."""
        roots = self._roots[0]
        call = self._method("unary_stream", method, reply)(request, timeout=timeout, metadata=self._metadata)
        try:
            while (response := await self._next(call)) is not None:
                yield response
        except grpc.RpcError as failure:
            raise self._explain(failure, roots) from None
        finally:
            call.cancel()

    def _method(self, kind: str, method: str, reply: type[Message]) -> Any:
        roots = self._roots[0]
        if (method, roots) not in self._methods:
            if roots not in self._channels:
                credentials, options = grpc.ssl_channel_credentials(roots), list(self._options.items())
                self._channels[roots] = self._open(self._address, credentials, options)
            self._methods[method, roots] = getattr(self._channels[roots], kind)(
                self._service + method, lambda request: request.SerializeToString(), reply.FromString
            )
        return self._methods[method, roots]

    def _explain(self, failure: Any, roots: bytes | None) -> TglmError:
        code, details = failure.code(), failure.details() or ""
        if code == _Status.FAILED_PRECONDITION:
            return RefusedError(
                dict(list(failure.trailing_metadata())).get("tglm-reason", "refused"), details
            )
        if code == _Status.UNAUTHENTICATED:
            return RefusedError("not_operator", details)
        if code == _Status.INVALID_ARGUMENT or "larger than max" in details:
            return InputError(details)
        if code not in _PASSING:
            return TglmError(f"the cluster at {self._address} answered {code.name}: {details}")
        if "handshake" in details.lower() or "verification" in details.lower():
            if roots == self._roots[0]:
                self._roots.reverse()
            advice = "its certificate is not trusted for this address; ask the operator to renew it"
        elif "failed to connect" in details:
            advice = "check that `tglm serve` is running there"
        else:
            advice = "try again later"
        cause = details.rpartition("last error: ")[2]
        return UnavailableError(f"no answer from the cluster at {self._address} ({cause}); {advice}")

    @abstractmethod
    def _open(
        self, address: str, credentials: grpc.ChannelCredentials, options: list[tuple[str, int]]
    ) -> Any: ...

    @abstractmethod
    async def _result(self, call: Any) -> Any: ...

    @abstractmethod
    async def _next(self, call: Any) -> Any: ...

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...

    async def close(self) -> None:
        channels, self._channels, self._methods = self._channels, {}, {}
        for channel in channels.values():
            await self._result(channel.close())


class BlockingConnection(Connection):
    def _open(
        self, address: str, credentials: grpc.ChannelCredentials, options: list[tuple[str, int]]
    ) -> Any:
        return grpc.secure_channel(address, credentials, options)

    async def _result(self, call: Any) -> Any:
        return call

    async def _next(self, call: Any) -> Any:
        return next(call, None)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class AsyncConnection(Connection):
    def _open(
        self, address: str, credentials: grpc.ChannelCredentials, options: list[tuple[str, int]]
    ) -> Any:
        return grpc.aio.secure_channel(address, credentials, options)

    async def _result(self, call: Any) -> Any:
        return await call

    async def _next(self, call: Any) -> Any:
        response = await call.read()
        return None if response is grpc.aio.EOF else response

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
