"""No request takes much more memory than it had bytes."""

import gzip
import zlib
from pathlib import Path

import grpc
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tglm_dist.cluster.gateway.calls import Exhausted
from tglm_dist.cluster.gateway.intake import Intake
from tglm_dist.errors import InputError
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import operator_pb2

Status, GZIP = grpc.StatusCode, grpc.Compression.Gzip
EMPTY_ITEM = b"\x0a\x00"
EMPTY_ITEMS = EMPTY_ITEM * 4_000_000
# Items of 4,000 bytes, in which a known field and an unknown one take turns.
UNKNOWN_FIELDS = (b"\x0a\xa0\x1f" + b"\x10\x01\x70\x01" * 1000) * 2000
ONE_LARGE_ITEM = pb.SubmitBatchRequest(items=[pb.SubmitRequest(sealed=bytes(8_000_000))]).SerializeToString()
AGENTS, OPERATOR = "/tglm.v1.AgentService/", "/tglm.v1.OperatorService/"
REFLECTION = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
REFUSED, SERVED = {Status.INVALID_ARGUMENT}, {Status.OK, Status.RESOURCE_EXHAUSTED}

FLOODS = {
    "reports": (AGENTS + "SubmitBatch", EMPTY_ITEMS, 7, None, REFUSED),
    "enrolments": (AGENTS + "EnrolBatch", EMPTY_ITEMS, 7, None, REFUSED),
    "receipts": (AGENTS + "GetReceiptBatch", EMPTY_ITEMS, 7, None, REFUSED),
    "invitees": (OPERATOR + "InviteAgents", EMPTY_ITEMS, 7, None, REFUSED),
    "unknown fields": (AGENTS + "SubmitBatch", UNKNOWN_FIELDS, 7, None, SERVED),
    "full batches of nothing": (AGENTS + "GetReceiptBatch", EMPTY_ITEM * 2000, 300, None, SERVED),
    "gzip": (AGENTS + "SubmitBatch", ONE_LARGE_ITEM, 50, GZIP, REFUSED),
    "deflate": (AGENTS + "SubmitBatch", ONE_LARGE_ITEM, 50, grpc.Compression.Deflate, REFUSED),
    "gzip to a stream": (AGENTS + "Watch", ONE_LARGE_ITEM, 50, GZIP, REFUSED),
    "gzip to health": ("/grpc.health.v1.Health/Check", ONE_LARGE_ITEM, 50, GZIP, REFUSED),
    "gzip to reflection": (REFLECTION, ONE_LARGE_ITEM, 50, GZIP, REFUSED),
    "gzip with no token": (OPERATOR + "GetStatus", ONE_LARGE_ITEM, 50, GZIP, {Status.UNAUTHENTICATED}),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_a_flood_grows_the_gateway_by_under_150_mib(cluster, flood):
    method, message, count, compression, expected = FLOODS[flood]
    ports, gateway = cluster.folder.settings, psutil.Process(cluster.server.process.pid)
    token = OperatorCredential.load(cluster.folder.path).token if flood == "invitees" else ""
    Path(f"/proc/{gateway.pid}/clear_refs").write_text("5")  # Resets the peak.
    before = gateway.memory_info().rss
    with cluster.channel(ports.operator_listen if method.startswith(OPERATOR) else ports.listen) as channel:
        options = {"compression": compression, "metadata": [("authorization", f"Bearer {token}")]}
        calls = [channel.unary_unary(method).future(message, timeout=120, **options) for _ in range(count)]
        codes = {call.code() for call in calls}
    peak = int(Path(f"/proc/{gateway.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    growth = (peak - before) / 2**20
    print(f"{flood}: {growth:.0f} MiB")
    assert growth < 150
    assert codes <= expected


@pytest.mark.parametrize("compression", [GZIP, grpc.Compression.Deflate])
def test_a_relay_may_compress(cluster, compression):
    asks = [pb.GetReceiptRequest(proof=c.proof(b"receipt", 1), round_id=1) for c in cluster.credentials(50)]
    replies = cluster.stub.GetReceiptBatch(pb.GetReceiptBatchRequest(items=asks * 2), compression=compression)
    assert [reply.outcome for reply in replies.items] == [pb.OUTCOME_UNKNOWN_ROUND] * 100


def test_no_request_has_a_list_or_a_field_that_the_intake_would_miss():
    def inner_lists(message):
        inner = [field.message_type for field in message.fields if field.message_type]
        return [f for m in inner for f in [*(f for f in m.fields if f.is_repeated), *inner_lists(m)]]

    for module in (pb, operator_pb2):
        for service in module.DESCRIPTOR.services_by_name.values():
            for request in (method.input_type for method in service.methods):
                assert inner_lists(request) == []
                assert all(f.number < 15 for f in request.fields)
                # A list of numbers is packed into one field, so its items would not be counted.
                lists = (f for f in request.fields if f.is_repeated)
                assert all(f.type in (f.TYPE_MESSAGE, f.TYPE_STRING, f.TYPE_BYTES) for f in lists)


def take(unverified, kind=pb.SubmitBatchRequest):
    with Intake().holding(kind, unverified) as request:
        return request


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**64 - 1), st.binary(max_size=300), st.integers(0, 2000))
def test_whatever_protobuf_writes_is_read(number, sealed, count):
    report = pb.SubmitRequest(proof=pb.Proof(serial=number), round_id=number, sequence=-1, sealed=sealed)
    batch = pb.SubmitBatchRequest(items=[report] * count)
    assert take(report.SerializeToString(), pb.SubmitRequest) == report
    assert take(batch.SerializeToString() + b"\x71" + bytes(8) + b"\x75" + bytes(4)) == batch


@pytest.mark.parametrize(
    "unverified",
    [b"\x0a", b"\x0a\x05a", b"\xff" * 11, b"\x0b\x0c", b"\x78\x00", gzip.compress(EMPTY_ITEM)[:-3]],
    ids=range(6),
)
def test_a_malformed_request_is_the_callers_mistake(unverified):
    with pytest.raises(InputError, match="protobuf"):
        take(unverified)


def test_compressed_items_are_counted_too():
    assert len(take(zlib.compress(EMPTY_ITEM * 2000)).items) == 2000
    with pytest.raises(InputError, match="at most 2,000"):
        take(zlib.compress(EMPTY_ITEM * 2040))


def test_large_requests_are_refused_while_too_many_are_in_hand():
    intake = Intake(65_000)

    def holding(size):
        return intake.holding(pb.SubmitRequest, pb.SubmitRequest(sealed=bytes(size)).SerializeToString())

    with holding(10_000), holding(10_000), holding(4000), pytest.raises(Exhausted), holding(10_000):
        pass
    with holding(20_000) as request:
        assert len(request.sealed) == 20_000
