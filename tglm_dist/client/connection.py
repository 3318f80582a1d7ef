"""A TLS channel with retries, blocking or asyncio.

Both kinds have the same coroutine methods, so the clients' logic is written once. The blocking kind's never
suspend, and `finish` runs them with no event loop.
"""

import asyncio
import os
import random
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from tglm_dist.client.channels import Channel
from tglm_dist.errors import InputError, RefusedError, TglmError, UnavailableError
from tglm_dist.protocol import addresses
from tglm_dist.protocol.documents import allows_public_roots
from tglm_dist.protocol.replies import NONCE_BYTES
from tglm_dist.protocol.v1 import agent_pb2 as pb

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
_UNTRUSTED = "CERTIFICATE_VERIFY_FAILED"
_CALL_SECONDS, _TRUST_SECONDS = 60.0, 10.0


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
    """With a token it reaches the operator's service, and otherwise the agents'.

    It trusts the cluster's CA alone, unless the holder of `signing_key` says that the public roots will do.
    """

    def __init__(
        self,
        address: str,
        ca_certificate: bytes,
        patience: float,
        token: str | None = None,
        *,
        signing_key: bytes | None = None,
    ) -> None:
        try:
            host, _ = addresses.split(address)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._address, self._patience = address, patience
        self._service = "/tglm.v1.OperatorService/" if token else "/tglm.v1.AgentService/"
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        self._ca_certificate, self.signing_key, self._public = ca_certificate, signing_key, False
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
        self._channel: Channel | None = None
        self._lock = threading.Lock()

    async def call(
        self, method: str, request: Message, reply: type[Reply], timeout: float = _CALL_SECONDS
    ) -> Reply:
        """Tries until `patience` runs out. No call counts, charges or pays twice if it is repeated."""
        give_up, backoff = time.monotonic() + self._patience, pauses()
        while True:
            try:
                async with self._using() as channel:
                    call = channel.method("unary_unary", self._service + method, reply)
                    pending = call(request, timeout=timeout, metadata=self._metadata)
                    response: Reply = await self._result(pending)
                    return response
            except UnavailableError:
                if time.monotonic() >= give_up:
                    raise
            await self.sleep(next(backoff))

    async def stream(
        self, method: str, request: Message, reply: type[Reply], timeout: float | None = None
    ) -> AsyncGenerator[Reply, None]:
        """One attempt, as only the caller knows how to resume."""
        async with self._using() as channel:
            start = channel.method("unary_stream", self._service + method, reply)
            call = start(request, timeout=timeout, metadata=self._metadata)
            try:
                while (response := await self._next(call)) is not None:
                    yield response
            finally:
                call.cancel()

    @asynccontextmanager
    async def _using(self) -> AsyncIterator[Channel]:
        with self._lock:
            channel = self._channel = self._channel or Channel(self._dial(self._public), public=self._public)
            channel.calls += 1
        try:
            yield channel
        except grpc.RpcError as failure:
            details = failure.details() or ""
            if (
                failure.code() == _Status.UNAVAILABLE
                and _never_connected(details)
                and channel is self._channel
            ):
                self._channel = None
                if _UNTRUSTED in details:
                    self._public = not channel.public and await self._may_trust_public_roots()
                    if self._public:
                        raise UnavailableError(
                            f"the cluster at {self._address} has changed its certificate; try again"
                        ) from None
            raise self._explain(failure) from None
        finally:
            with self._lock:
                channel.calls -= 1
                is_spent = not channel.calls and channel is not self._channel
            if is_spent:
                await self._result(channel.channel.close())

    async def _may_trust_public_roots(self) -> bool:
        """Whoever answers gets a random number, and nothing else, until the cluster has signed it."""
        if self.signing_key is None:
            return False
        probe, nonce = Channel(self._dial(public=True), public=True), os.urandom(NONCE_BYTES)
        try:
            call = probe.method("unary_unary", self._service + "GetTrust", pb.GetTrustResponse)
            unverified = await self._result(call(pb.GetTrustRequest(nonce=nonce), timeout=_TRUST_SECONDS))
        except grpc.RpcError:
            return False
        finally:
            await self._result(probe.channel.close())
        return allows_public_roots(self.signing_key, nonce, unverified)

    def _dial(self, public: bool) -> Any:
        credentials = grpc.ssl_channel_credentials(None if public else self._ca_certificate)
        return self._open(self._address, credentials, list(self._options.items()))

    def _explain(self, failure: Any) -> TglmError:
        code, details = failure.code(), failure.details() or ""
        # A status has no MAC, so an agent takes none for the cluster's refusal.
        if code == _Status.FAILED_PRECONDITION and self._metadata:
            return RefusedError(
                dict(list(failure.trailing_metadata())).get("tglm-reason", "refused"), details
            )
        if code == _Status.UNAUTHENTICATED:
            return RefusedError("not_operator", details)
        if code == _Status.INVALID_ARGUMENT or "larger than max" in details:
            return InputError(details)
        if code not in _PASSING:
            return TglmError(f"the cluster at {self._address} answered {code.name}: {details}")
        if _UNTRUSTED in details or "verification" in details.lower():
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
        channel, self._channel = self._channel, None
        if channel:
            await self._result(channel.channel.close())


def _never_connected(details: str) -> bool:
    return "failed to connect" in details or "errors resolving" in details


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
