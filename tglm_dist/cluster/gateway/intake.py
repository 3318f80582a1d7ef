"""From a request's bytes to its message, in bounded memory. Nothing here depends on the door."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from tglm_dist.cluster.gateway.calls import Exhausted
from tglm_dist.errors import InputError
from tglm_dist.protocol.limits import MAX_BATCH, MAX_MESSAGE_BYTES

Request = TypeVar("Request", bound=Message)

MAX_BYTES_IN_HAND = 64 * 2**20
SMALL_BYTES = 4096
MAX_INFLATION = 32
# A request is held as it came, decoded, and as what its MACs cover. An item, however empty, becomes objects.
_COPIES, _ITEM_BYTES = 3, 700
# Beside a batch's items. A request's lists are all outermost and unpacked, so every item is counted.
_OTHER_FIELDS = 16
# No message starts like gzip, and one that starts like zlib would have a field 15, which no request has.
_COMPRESSED = (b"\x1f\x8b", b"\x78")
_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5


class Intake:
    """Counts the memory that the requests in hand take."""

    def __init__(self, limit: int = MAX_BYTES_IN_HAND) -> None:
        self._limit, self._in_hand = limit, 0

    @contextmanager
    def holding(self, kind: type[Request], unverified: bytes) -> Iterator[Request]:
        unverified = _inflated(unverified, MAX_MESSAGE_BYTES)
        items = max(0, _count_fields(unverified) - _OTHER_FIELDS)
        weight = weight_of(len(unverified), items)
        # Small calls always get in, so that large ones cannot shut out the operator or a lone agent.
        if weight > _COPIES * SMALL_BYTES and self._in_hand + weight > self._limit:
            raise Exhausted("bytes of requests in hand")
        request = _decoded(kind, unverified)
        del unverified
        self._in_hand += weight
        try:
            yield request
        finally:
            self._in_hand -= weight


def weight_of(size: int, items: int) -> int:
    return _COPIES * size + _ITEM_BYTES * items


def read_small(kind: type[Request], unverified: bytes) -> Request:
    """For a stream, which keeps its request for as long as the caller likes."""
    if len(unverified := _inflated(unverified, SMALL_BYTES)) > SMALL_BYTES:
        raise InputError(f"a stream's request is at most {SMALL_BYTES:,} bytes; send only its own fields")
    return _decoded(kind, unverified)


def _inflated(unverified: bytes, most: int) -> bytes:
    if not unverified.startswith(_COMPRESSED):
        return unverified
    most = min(most, max(SMALL_BYTES, MAX_INFLATION * len(unverified)))
    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)  # With either header.
    try:
        plain = inflater.decompress(unverified, most + 1)
    except zlib.error:
        raise _malformed() from None
    if len(plain) > most:
        raise InputError(f"this request inflates to over {most:,} bytes; send it without compression")
    if not inflater.eof:
        raise _malformed()
    return plain


def _count_fields(unverified: bytes) -> int:
    """Steps over the outermost fields, as protobuf has no way to stop at a count."""
    at, count, end = 0, 0, len(unverified)
    while at < end:
        if (count := count + 1) > MAX_BATCH + _OTHER_FIELDS:
            raise InputError(f"a batch holds at most {MAX_BATCH:,} items; send several smaller ones")
        # Nearly every item is one short tag and a length of two bytes.
        if len(head := unverified[at : at + 3]) == 3 and head[0] & 135 == _SIZED and head[1] > 127 >= head[2]:
            at += 3 + (head[1] & 127 | head[2] << 7)
            continue
        tag, at = _varint(unverified, at)
        if (wire_type := tag & 7) in (_SIZED, _VARINT):
            number, at = _varint(unverified, at)
            at += number if wire_type == _SIZED else 0
        elif wire_type in (_FIXED_64, _FIXED_32):
            at += 8 if wire_type == _FIXED_64 else 4
        else:
            raise _malformed()
    return count


def _varint(unverified: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    for byte in unverified[at : at + 10]:
        number |= (byte & 127) << shift
        if byte < 128:
            return number, at + shift // 7 + 1
        shift += 7
    raise _malformed()


def _decoded(kind: type[Request], unverified: bytes) -> Request:
    try:
        request = kind.FromString(unverified)
    except DecodeError:
        raise _malformed() from None
    # Unknown and overwritten fields take many times their size, which only a copy gives back.
    request.DiscardUnknownFields()
    known = request.SerializeToString()
    return request if len(known) == len(unverified) else kind.FromString(known)


def _malformed() -> InputError:
    return InputError("the request is not this call's protobuf message; build it from the .proto file")
