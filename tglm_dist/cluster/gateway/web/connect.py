"""Unary calls in the Connect protocol (connectrpc.com/docs/protocol), handed to the services' handlers."""

import json
import zlib
from base64 import b64encode
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import grpc
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message

from tglm_dist.cluster.gateway.web.responses import (
    Header,
    Receive,
    Scope,
    Send,
    accepts_gzip,
    header,
    respond,
)
from tglm_dist.protocol.v1.agent_pb2 import GetRoundResponse

# Room for the longest sealed report, in base64.
MAX_BODY_BYTES = 32 * 2**10
# The network address of the call in hand. Behind a proxy, the one that the proxy saw.
CALLER: ContextVar[str] = ContextVar("caller")

_Code = grpc.StatusCode
_STATUSES = {
    _Code.INVALID_ARGUMENT: 400,
    _Code.FAILED_PRECONDITION: 400,
    _Code.RESOURCE_EXHAUSTED: 429,
    _Code.UNAVAILABLE: 503,
}
_JSON = (b"content-type", b"application/json")
_NO_STORE = (b"cache-control", b"no-store")
# Smaller replies gain nothing, and larger ones would hold up the other calls.
_WORTH_ZIPPING = range(2**10, 2**18)
_GZIP = 16 + zlib.MAX_WBITS


class Method(NamedTuple):
    kind: type[Message]
    handler: Callable[[Any, Any], Awaitable[Message]]


def route(method: MethodDescriptor, service: object) -> tuple[str, Method]:
    kind = message_factory.GetMessageClass(method.input_type)
    return f"/{method.containing_service.full_name}/{method.name}", Method(
        kind, getattr(service, method.name)
    )


class _Aborted(Exception):
    def __init__(self, code: grpc.StatusCode, message: str, status: int | None = None) -> None:
        self.status = status or _STATUSES.get(code, 500)
        self.body = json.dumps({"code": code.name.lower(), "message": message}).encode()


class _Context:
    """All that the handlers use of gRPC's context."""

    @staticmethod
    async def abort(code: grpc.StatusCode, message: str, *_: object) -> NoReturn:
        raise _Aborted(code, message)


async def call(method: Method, scope: Scope, receive: Receive, send: Send) -> None:
    headers: list[Header] = [_JSON, _NO_STORE]
    try:
        if scope["method"] != "POST":
            headers.append((b"allow", b"POST"))
            raise _Aborted(_Code.UNIMPLEMENTED, "a call is a POST", 405)
        # Another site's page cannot send this type without asking first, and is never told yes.
        if header(scope, b"content-type").partition(b";")[0].strip().lower() != _JSON[1]:
            raise _Aborted(_Code.UNIMPLEMENTED, "send the request as application/json", 415)
        if header(scope, b"content-encoding") not in (b"", b"identity"):
            raise _Aborted(_Code.UNIMPLEMENTED, "send the request without compression", 501)
        if (body := await _body(scope, receive)) is None:
            return
        CALLER.set(scope["client"][0] if scope["client"] else "")
        reply = await method.handler(_decoded(method.kind, body), _Context)
        status = 200
        # Only the public documents: the compressed size of anything else could tell of what is in it.
        if isinstance(reply, GetRoundResponse) and reply.ByteSize() in _WORTH_ZIPPING and accepts_gzip(scope):
            body = _zipped(reply)
            headers.append((b"content-encoding", b"gzip"))
        else:
            body = json.dumps(_fields(reply)).encode()
    except _Aborted as aborted:
        status, body = aborted.status, aborted.body
    await respond(send, status, headers, body)


def _fields(reply: Message) -> dict[str, Any]:
    return json_format.MessageToDict(reply, always_print_fields_with_no_presence=True)


def _zipped(reply: GetRoundResponse) -> bytes:
    """Every open page keeps asking for its round, and the replies differ only in their last field."""
    shared = GetRoundResponse()
    shared.CopyFrom(reply)
    shared.ClearField("reply_mac")
    start, stream = _zipped_start(shared.SerializeToString())
    stream = stream.copy()
    return start + stream.compress(b', "replyMac": "%b"}' % b64encode(reply.reply_mac)) + stream.flush()


@lru_cache(16)
def _zipped_start(shared: bytes) -> tuple[bytes, "zlib._Compress"]:
    fields, stream = _fields(GetRoundResponse.FromString(shared)), zlib.compressobj(wbits=_GZIP)
    del fields["replyMac"]
    start = stream.compress(json.dumps(fields).encode().removesuffix(b"}"))
    return start + stream.flush(zlib.Z_SYNC_FLUSH), stream


async def _body(scope: Scope, receive: Receive) -> bytes | None:
    """None if the caller has gone."""
    body, declared = bytearray(), int(header(scope, b"content-length") or 0)
    while max(declared, len(body)) <= MAX_BODY_BYTES:
        part = await receive()
        if part["type"] != "http.request":
            return None
        body += part["body"]
        if not part["more_body"] and len(body) <= MAX_BODY_BYTES:
            return bytes(body)
    raise _Aborted(_Code.INVALID_ARGUMENT, f"a request is at most {MAX_BODY_BYTES:,} bytes", 413)


def _decoded(kind: type[Message], unverified: bytes) -> Message:
    try:
        if isinstance(fields := json.loads(unverified), dict):
            return json_format.ParseDict(fields, kind(), ignore_unknown_fields=True)
    except Exception:  # Besides its own, the parser lets through whichever error a strange value causes.
        pass
    # The parser's own text could quote the request.
    raise _Aborted(
        _Code.INVALID_ARGUMENT, f"the request is not a {kind.__name__} in JSON; see its .proto file"
    )
