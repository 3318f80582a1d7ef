"""What every call to the gateway goes through: limits, the store's threads, and errors as statuses."""

import asyncio
import functools
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, Concatenate, NoReturn, ParamSpec, TypeVar

import grpc
import sqlalchemy as sa
from ray.exceptions import RayError

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.logs import describe, log_failure
from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.protocol.limits import MAX_BATCH
from tglm_dist.store.database import Database

P = ParamSpec("P")
T = TypeVar("T")
Context = grpc.aio.ServicerContext[Any, Any]

MAX_WAITING_FOR_STORE = 10_000


class Exhausted(Exception):
    """A limit was reached. The client backs off."""

    def __init__(self, limit: str) -> None:
        super().__init__(f"over the limit on {limit}; back off and try again")
        self.limit = limit


class AsyncStore:
    """Runs transactions off the event loop. Writers have their own thread, so reads never wait for them."""

    def __init__(self, database: Database, readers: int = 2) -> None:
        self.database = database
        self._readers, self._writer = ThreadPoolExecutor(readers), ThreadPoolExecutor(1)
        self._waiting = 0

    async def read(
        self, work: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kw: P.kwargs
    ) -> T:
        return await self._run(self._readers, self.database.read, lambda c: work(c, *args, **kw))

    async def write(
        self, work: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kw: P.kwargs
    ) -> T:
        return await self._run(self._writer, self.database.write, lambda c: work(c, *args, **kw))

    async def _run(
        self,
        threads: ThreadPoolExecutor,
        transaction: Callable[[], AbstractContextManager[sa.Connection]],
        work: Callable[[sa.Connection], T],
    ) -> T:
        # Emptied when the caller goes, so that the queue does not keep its request.
        wanted = [work]
        del work

        def run() -> T:
            if not (still := wanted[:]):
                raise UnavailableError("the caller has gone")
            with transaction() as connection:
                return still[0](connection)

        if self._waiting >= MAX_WAITING_FOR_STORE:
            raise Exhausted("calls waiting for the store")
        self._waiting += 1
        queued = asyncio.get_running_loop().run_in_executor(threads, run)
        queued.add_done_callback(self._left_the_queue)
        try:
            # Work stays in a thread's queue even when it is cancelled, so it has to stay counted too.
            return await asyncio.shield(queued)
        finally:
            wanted.clear()

    def _left_the_queue(self, done: asyncio.Future[Any]) -> None:
        self._waiting -= 1
        done.exception()  # Or asyncio would log the text of one that nobody waits for.


def check_batch(items: Sequence[object]) -> None:
    if len(items) > MAX_BATCH:
        raise InputError(f"a batch holds at most {MAX_BATCH:,} items; send several smaller ones")


async def deliver(answers: Sequence[asyncio.Future[T]], pending: Awaitable[Iterable[T]]) -> None:
    """Gives each caller that still waits its own result of work that they share, or else the work's error."""
    try:
        for answer, result in zip(answers, await pending, strict=True):
            if not answer.done():
                answer.set_result(result)
    except Exception as error:
        fail(answers, error)


def fail(answers: Iterable[asyncio.Future[Any]], error: Exception) -> None:
    for answer in answers:
        if not answer.done():
            answer.set_exception(error)
            answer.exception()  # Or asyncio would log its text if the caller goes first.


def unary(method: Callable[[Any, Any], Awaitable[T]]) -> Any:
    """Makes `method(self, request)` a handler."""
    seconds = metrics.CALL_SECONDS.labels(method.__name__)

    @functools.wraps(method)
    async def handler(self: Any, request: Any, context: Context) -> T:
        started = time.monotonic()
        try:
            return await method(self, request)
        except Exception as error:
            await abort(context, error, method.__name__)
        finally:
            seconds.observe(time.monotonic() - started)

    return handler


def streaming(method: Callable[[Any, Any], AsyncIterator[T]]) -> Any:
    """Makes the generator `method(self, request)` a handler."""

    @functools.wraps(method)
    async def handler(self: Any, request: Any, context: Context) -> AsyncIterator[T]:
        try:
            async for response in method(self, request):
                yield response
        except Exception as error:
            await abort(context, error, method.__name__)

    return handler


async def abort(context: Context, error: Exception, method: str) -> NoReturn:
    status = grpc.StatusCode
    if isinstance(error, Exhausted):
        metrics.EXHAUSTED.labels(error.limit).inc()
        await context.abort(status.RESOURCE_EXHAUSTED, str(error))
    if isinstance(error, UnavailableError | RayError):
        await context.abort(status.UNAVAILABLE, describe(error))
    if isinstance(error, RefusedError):
        await context.abort(status.FAILED_PRECONDITION, error.args[1], (("tglm-reason", error.reason),))
    if isinstance(error, InputError):
        await context.abort(status.INVALID_ARGUMENT, str(error))
    log_failure("call_failed", error, method=method)
    await context.abort(status.INTERNAL, "the gateway failed; its log says where")
