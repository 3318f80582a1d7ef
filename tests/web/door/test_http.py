"""What the web port serves, refuses and limits."""

import asyncio
import gzip
import json
import socket
import ssl
import threading
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from importlib.resources import files
from ipaddress import ip_network

import pytest
from google.protobuf.json_format import MessageToJson

from tests.rig.waiting import eventually
from tests.rig.web import JSON, Door
from tests.web.door.listening import listening
from tglm_dist.cluster.gateway.web.door import renewable
from tglm_dist.cluster.gateway.web.origins import JoinLimit
from tglm_dist.cluster.gateway.web.responses import respond
from tglm_dist.cluster.gateway.web.site import Site
from tglm_dist.cluster.hosting import certificates
from tglm_dist.errors import InputError
from tglm_dist.protocol import addresses
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import operator_pb2

GET_ROUND = "/tglm.v1.AgentService/GetRound"
GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"


def dial(address, source="127.0.0.1"):
    return socket.create_connection(addresses.split(address), 30, (source, 0))


def until_closed(connection):
    """Raises if the server keeps it open."""
    received = b""
    with suppress(ConnectionResetError):
        while part := connection.recv(2**16):
            received += part
    return received


def is_served(address, source):
    with dial(address, source) as connection, suppress(ConnectionError):
        connection.sendall(GET)
        return connection.recv(12) == b"HTTP/1.1 200"
    return False


def test_the_page_comes_with_its_guards(door):
    response = door.request("GET", "/?PROLIFIC_PID=abc")
    assert response.body == (files("tglm_dist") / "web/index.html").read_bytes()
    policy = dict(
        rule.strip().split(" ", 1) for rule in response.headers["content-security-policy"].split(";")
    )
    assert (
        policy.items()
        >= {"default-src": "'none'", "script-src": "'self'", "frame-ancestors": "'none'"}.items()
    )
    assert (response.headers["referrer-policy"], response.headers["x-content-type-options"]) == (
        "no-referrer",
        "nosniff",
    )
    assert not {"set-cookie", "server", "access-control-allow-origin"} & set(response.headers)


def test_files_are_compressed_and_revalidated():
    text = b"export const words = 1;\n" * 100
    with listening(Site({"/a/b.js": text})) as address:
        door = Door(f"http://{address}")
        zipped = door.request("GET", "/a/b.js", headers={"Accept-Encoding": "br, gzip;q=0.5"})
        assert gzip.decompress(zipped.body) == text and zipped.headers["content-type"].startswith(
            "text/javascript"
        )
        assert door.request("GET", "/a/b.js", headers={"Accept-Encoding": "gzip;q=0"}).body == text
        assert door.request("GET", "/a/b.js", headers={"If-None-Match": zipped.headers["etag"]}).status == 304
        assert door.request("GET", "/a/b.js", headers={"If-None-Match": 'W/"old"'}).status == 200
        assert (door.request("HEAD", "/a/b.js").body, door.request("PUT", "/a/b.js").status) == (b"", 405)
        for path in ("/../__init__.py", "/%2e%2e/study/examples/linear.toml", "/a", "/a/b.js%00"):
            assert door.request("GET", path).status == 404


def test_a_connection_outlives_an_answer_with_no_body():
    with listening(Site({"/a.js": b"1"})) as address, closing(HTTPConnection(address)) as connection:
        headers, statuses = {}, []
        for method in ("HEAD", "GET", "GET"):
            connection.request(method, "/a.js", headers=headers)
            (response := connection.getresponse()).read()
            headers = {"If-None-Match": response.headers["etag"]}
            statuses.append(response.status)
        assert statuses == [200, 304, 304]


def test_nothing_of_the_operators_is_behind_it(cluster, door):
    token = {
        "Authorization": "Bearer " + json.loads((cluster.folder.path / "operator.json").read_text())["token"]
    }
    methods = operator_pb2.DESCRIPTOR.services_by_name["OperatorService"].methods
    paths = [
        f"/tglm.v1.{service}/{method.name}"
        for method in methods
        for service in ("OperatorService", "AgentService")
    ]
    paths += [f"/tglm.v1.AgentService/{name}" for name in ("SubmitBatch", "Enrol", "Watch", "_enrol")]
    assert {door.request("POST", path, "{}", JSON | token).status for path in paths} == {404}
    assert door.request("GET", "/metrics").status == 404


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"[]",
        b"null",
        b"\xff",
        b"[" * 10_000,
        b'{"roundId": -1}',
        b'{"roundId": 1e999}',
        b'{"roundId": "private"}',
        b'{"roundId": "%s"}' % (b"9" * 5000),
        b'{"study": "\\ud800"}',
        b'{"study": "a", "roundId": "1"}',
        b'{"proof": {"mac": 5}}',
        b'{"proof": 7}',
    ],
    ids=lambda body: repr(body[:30]),
)
def test_a_malformed_request_gets_a_plain_error(door, body):
    response = door.request("POST", GET_ROUND, body, JSON)
    assert (response.status, json.loads(response.body)["code"]) == (400, "invalid_argument")
    assert b"private" not in response.body


def test_other_refusals(door):
    assert door.request("POST", GET_ROUND, '{"later": 1, "study": "\\u0000"}', JSON).status == 200
    assert door.request("GET", GET_ROUND).status == door.request("OPTIONS", GET_ROUND).status == 405
    assert door.request("POST", GET_ROUND, "{}", {"Content-Type": "text/plain"}).status == 415
    assert (
        door.request("POST", GET_ROUND, gzip.compress(b"{}"), JSON | {"Content-Encoding": "gzip"}).status
        == 501
    )
    assert door.request("POST", GET_ROUND, "{}".ljust(2**15), JSON).status == 200
    assert door.request("POST", GET_ROUND, iter([b"{}", b" " * (2**15 - 2)]), JSON).status == 200


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("size", [2**15 + 1, 2**22])
def test_a_large_body_is_refused(cluster, chunked, size):
    framing = b"Transfer-Encoding: chunked" if chunked else b"Content-Length: %d" % size
    head = b"POST %b HTTP/1.1\r\nContent-Type: application/json\r\n%b\r\n\r\n" % (GET_ROUND.encode(), framing)
    with dial(cluster.folder.settings.web_listen) as connection:
        connection.sendall(head + b"%x\r\n" % size * chunked + b"{}".ljust(size))
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_an_agents_rate_is_one_limit_at_both_doors(cluster, door):
    (credential,) = cluster.credentials(1)
    ask = pb.GetReceiptRequest(proof=credential.proof(b"receipt", 1), round_id=1)

    def refused():
        cluster.stub.GetReceiptBatch(pb.GetReceiptBatchRequest(items=[ask] * 250))
        response = door.request("POST", "/tglm.v1.AgentService/GetReceipt", MessageToJson(ask), JSON)
        return response.status == 429 and json.loads(response.body)

    assert eventually(refused)["code"] == "resource_exhausted"


@pytest.mark.parametrize(
    "sent",
    [
        b"GET /" + b"a" * 2**15,
        b"GET / HTTP/1.1\r\n" + b"a: b\r\n" * 5000,
        b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n" + b"a: b\r\n" * 5000,
        GET * 1000,
        b"\x16\x03\x01 not HTTP\r\n\r\n",
    ],
    ids=["address", "headers", "trailers", "pipelined", "noise"],
)
def test_what_would_pile_up_ends_the_connection(sent):
    with listening(patience=600) as address, dial(address) as connection:
        with suppress(ConnectionError):
            connection.sendall(sent)
        assert b" 200 " not in until_closed(connection)
        assert is_served(address, "127.0.0.1")


def test_one_connection_carries_any_number_of_requests():
    with listening() as address, closing(HTTPConnection(address)) as connection:
        for _ in range(20):
            connection.request("POST", "/", b"a" * 10_000, {"Cookie": "a" * 10_000})
            assert connection.getresponse().read() == b"127.0.0.1"


def test_slow_clients_are_cut_off():
    starts = (b"", b"GET / HTTP/1.1\r\nHo", b"POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\nab")
    with listening(patience=1) as address, ExitStack() as stack:
        connections = [stack.enter_context(dial(address)) for _ in starts]
        for connection, start in zip(connections, starts, strict=True):
            connection.sendall(start)
        dripping = stack.enter_context(dial(address))
        dripping.sendall(b"GET /")

        def is_cut():
            with suppress(ConnectionError):
                return not dripping.send(b"a")
            return True

        eventually(is_cut, 30)
        assert [until_closed(connection) for connection in connections] == [b""] * 3


def test_connections_are_limited_for_one_address_and_in_all():
    with listening(max_connections=16) as address:
        with ExitStack() as stack:
            for _ in range(8):
                stack.enter_context(dial(address, "127.0.0.2"))
            assert not is_served(address, "127.0.0.2") and is_served(address, "127.0.0.3")
            for number in range(10):
                stack.enter_context(dial(address, f"127.0.1.{number + 1}"))
            assert not is_served(address, "127.0.0.5")
        eventually(lambda: is_served(address, "127.0.0.2"))


def test_only_a_proxy_is_believed_about_the_caller():
    claim = {"X-Forwarded-For": "198.51.100.1, 192.0.2.7"}
    with listening(proxies=[ip_network("127.0.0.2")]) as address:
        seen = [
            Door(f"http://{address}", source=f"127.0.0.{n}", headers=claim).request("GET", "/").body
            for n in (2, 3)
        ]
    assert seen == [b"192.0.2.7", b"127.0.0.3"]


def test_a_call_in_hand_is_answered_before_it_stops():
    begun = threading.Event()

    async def slow(scope, receive, send):
        begun.set()
        await asyncio.sleep(0.5)
        await respond(send, 200, [], b"done")

    with listening(slow) as address:
        (connection := dial(address)).sendall(GET)
        assert begun.wait(30)
    with connection:
        assert until_closed(connection).endswith(b"done")


def test_tls_takes_up_a_renewal_and_counts_unfinished_handshakes(tmp_path):
    authorities, pem = [certificates.new_authority() for _ in range(2)], tmp_path / "web.pem"
    pem.write_text("not a certificate")
    with pytest.raises(InputError, match="not a PEM certificate"):
        renewable(pem, pem)
    pem.write_bytes(certificates.issue(*authorities[0], ["127.0.0.1"]))
    with listening(tls=renewable(pem, pem), max_connections=16) as address, ExitStack() as stack:
        old, new = (
            Door(f"https://{address}", tls=ssl.create_default_context(cadata=ca.decode()))
            for ca, _ in authorities
        )
        assert old.request("GET", "/").status == 200 and not is_served(address, "127.0.0.3")
        pem.write_text("half written")
        assert old.request("GET", "/").status == 200
        pem.write_bytes(certificates.issue(*authorities[1], ["127.0.0.1"]))
        assert new.request("GET", "/").status == 200
        silent = [stack.enter_context(dial(address, "127.0.0.2")) for _ in range(9)]
        assert until_closed(silent[-1]) == b""


def test_joins_refill_evenly_and_a_household_is_one_address():
    now = [5000.0]
    limit = JoinLimit(7, lambda: now[0])
    assert [limit.take(f"2001:db8::{n}") for n in range(9)] == [True] * 7 + [False] * 2
    assert limit.take("2001:db8:0:1::1")
    now[0] += 3600 / 7 * 2.5
    assert [limit.take("2001:db8::1") for _ in range(3)] == [True, True, False]
    now[0] += 10**6
    assert sum(limit.take(host) for host in ["192.0.2.1", "::ffff:192.0.2.1"] * 7) == 7
