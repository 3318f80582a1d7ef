"""Keeps gRPC from decoding requests, and sends them through the intake."""

import inspect
from contextlib import aclosing
from typing import Any

import grpc

from tglm_dist.cluster.gateway.calls import Context, Exhausted, abort
from tglm_dist.cluster.gateway.intake import Intake, read_small
from tglm_dist.errors import InputError

# gRPC would inflate every message that arrives, all at once, before any limit of ours could see it.
OPTIONS = {"grpc.per_message_decompression": 0}


class ThroughIntake(grpc.GenericRpcHandler):
    """Stands for all of a server's services, so that a new call cannot forget it.

    An interceptor would do, but gRPC builds its chain again for every call.
    """

    def __init__(self, server: grpc.aio.Server, intake: Intake) -> None:
        self._intake = intake
        self._services: list[grpc.GenericRpcHandler] = []
        self._handlers: dict[str, Any] = {}
        server.add_generic_rpc_handlers([self])
        server.add_generic_rpc_handlers = self._services.extend  # type: ignore[method-assign, assignment]
        # The stubs add each method both as generic and as registered. A registered one would pass this by,
        # and for every call that it accepts, gRPC would start a wait on each of them.
        server.add_registered_method_handlers = lambda *_: None  # type: ignore[method-assign]

    def service(self, details: Any) -> Any:
        if (guarded := self._handlers.get(details.method)) is None:
            found = filter(None, (service.service(details) for service in self._services))
            if (handler := next(found, None)) is not None:
                guarded = self._handlers[details.method] = self._guarded(handler, details.method)
        return guarded

    def _guarded(self, handler: Any, method: str) -> Any:
        kind = type(handler.request_deserializer(b""))

        async def unary(unverified: bytes, context: Context) -> Any:
            try:
                with self._intake.holding(kind, unverified) as request:
                    return await handler.unary_unary(request, context)
            except (InputError, Exhausted) as error:
                # The error's frames hold the request, and the abort's would keep them until a collection.
                refusal = error.with_traceback(None)
            del unverified
            return await abort(context, refusal, method)

        async def streaming(unverified: Any, context: Context) -> None:
            try:
                if handler.request_streaming:
                    requests = (read_small(kind, each) async for each in unverified)
                    responses = handler.stream_stream(requests, context)
                else:
                    responses = handler.unary_stream(read_small(kind, unverified), context)
                if not inspect.isasyncgen(responses):
                    await responses  # It writes its own.
                    return
                async with aclosing(responses):
                    async for response in responses:
                        await context.write(response)
                return
            except InputError as error:
                refusal = error.with_traceback(None)
            del unverified
            await abort(context, refusal, method)

        if handler.stream_stream:
            return grpc.stream_stream_rpc_method_handler(streaming, None, handler.response_serializer)
        if handler.unary_stream:
            return grpc.unary_stream_rpc_method_handler(streaming, None, handler.response_serializer)
        return grpc.unary_unary_rpc_method_handler(unary, None, handler.response_serializer)
