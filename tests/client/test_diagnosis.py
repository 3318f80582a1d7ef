"""Each reason why a link would not work, against real listeners on loopback. No name is really looked up."""

import os
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.rig.cluster import tglm
from tests.rig.web import Door
from tests.web.door.listening import listening
from tglm_dist.client import diagnosis, visits
from tglm_dist.client.diagnosis import diagnose, diagnose_silence
from tglm_dist.client.statuses import ClusterStatus
from tglm_dist.cluster.gateway.web.responses import respond
from tglm_dist.cluster.gateway.web.site import Site
from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.lab.throwaway import free_addresses, make_folder
from tglm_dist.protocol.states import State
from tglm_dist.protocol.v1 import operator_pb2 as pb

NAME, KEY, DAY = "study.example.org", "ab" * 32, 86400


def status(address="", *, rounds=(), expires_in=300 * DAY, **machine):
    machine = pb.MachineStatus(**{"clock": time.time(), "free_bytes": 10**10} | machine)
    fields = {"signing_key": KEY, "certificate_expires_at": time.time() + expires_in, "rounds": rounds}
    return ClusterStatus.of(pb.GetStatusResponse(web_address=address, machine=machine, **fields))


def only(problems, part, cause, fix, *, breaks_links=True):
    (found,) = problems
    assert (found.part, found.breaks_links) == (part, breaks_links), found
    assert cause in found.cause and fix in found.fix, found


def issued_on_another_day(monkeypatch, days):
    later = SimpleNamespace(now=lambda zone: datetime.now(zone) + timedelta(days=days))
    monkeypatch.setattr(certificates, "datetime", later)


@pytest.fixture
def records(monkeypatch):
    """The name's addresses, to change."""
    ips, real = ["127.0.0.1"], socket.getaddrinfo

    def look_up(host, port, *arguments, **options):
        if host != NAME:
            assert host.startswith("127.")
            return real(host, port, *arguments, **options)
        if not ips:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (ip, port or 0)) for ip in ips]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return ips


@pytest.fixture
def serve(records, tmp_path, monkeypatch):
    """Starts a page, and gives its address."""
    authority = certificates.new_authority()
    (tmp_path / "roots.pem").write_bytes(authority[0])
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "roots.pem"))

    def start(*, name=NAME, days=90, issuer=authority, key=KEY, app=None, tls=True, has_certificate=True):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        if has_certificate:
            (tmp_path / "web.pem").write_bytes(certificates.issue(*issuer, [name], days))
            context.load_cert_chain(tmp_path / "web.pem")
        else:
            context.sni_callback = lambda *_: ssl.ALERT_DESCRIPTION_INTERNAL_ERROR
        app = app or Site({"/signing-key.txt": key.encode()})
        if has_certificate:
            address = stack.enter_context(listening(app, tls=(lambda: context) if tls else None))
            return f"https://{NAME}:{address.split(':')[1]}"
        return f"https://{NAME}:{stack.enter_context(refusing_handshakes(context))}"

    with ExitStack() as stack:
        yield start


@contextmanager
def refusing_handshakes(context):
    """As Caddy does before it has a certificate. An event loop would close without sending the alert."""
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(60)
        pool.submit(lambda: context.wrap_socket(server.accept()[0], server_side=True))
        yield server.getsockname()[1]


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr(visits, "SECONDS", 60)


def test_nothing_is_wrong_with_a_page_that_works(serve):
    assert diagnose(status(serve())) == []


def test_an_earlier_gateway_and_a_page_on_loopback_are_not_visited(monkeypatch):
    monkeypatch.delattr(diagnosis, "visit")
    assert diagnose(ClusterStatus.of(pb.GetStatusResponse(certificate_expires_at=2e10))) == []
    assert diagnose(status("http://127.0.0.1:7943")) == []


def test_a_name_with_no_record(records):
    records.clear()
    only(diagnose(status(f"https://{NAME}")), "name", "does not lead to any address", "A record")


def test_a_name_that_leads_to_another_cluster(serve):
    only(diagnose(status(serve(key="cd" * 32))), "name", "another site or cluster", "name's record")


@pytest.mark.parametrize(("own", "part"), [(["1.2.3.5"], "name"), (["1.2.3.4"], "port"), ([], "port")])
def test_silence_is_the_names_fault_only_if_the_server_is_known_to_be_elsewhere(own, part, monkeypatch):
    # Nothing is sent to these addresses.
    monkeypatch.setattr(diagnosis, "resolve", lambda host: ["1.2.3.4"])
    monkeypatch.setattr(diagnosis, "visit", lambda address, ip: visits.Visit(ip, "silent"))
    only(diagnose(status(f"https://{NAME}", public_addresses=own)), part, "1.2.3.4", "port 443")


@pytest.mark.parametrize(("end", "warnings"), [("silent", 1), ("no route", 0)])
def test_a_dead_record_beside_a_good_one_is_at_most_a_warning(end, warnings, serve, records, monkeypatch):
    def visit(address, ip):
        return visits.visit(address, ip) if ip == "127.0.0.1" else visits.Visit(ip, end)

    records.append("2001:db8::1")
    monkeypatch.setattr(diagnosis, "visit", visit)
    assert [problem.breaks_links for problem in diagnose(status(serve()))] == [False] * warnings


def test_a_closed_port(records):
    port = free_addresses(1)[0].split(":")[1]
    only(diagnose(status(f"https://{NAME}:{port}")), "port", f"Port {port} of", "restart tglm-proxy")


def test_a_port_that_says_nothing(records, monkeypatch):
    monkeypatch.setattr(visits, "SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        found = diagnose(status(f"https://{NAME}:{silent.getsockname()[1]}"))
    only(found, "port", "does not answer", "firewall")


def test_a_port_with_plain_http(serve):
    only(diagnose(status(serve(tls=False))), "port", "does not speak HTTPS", "ss -ltnp")


def test_a_proxy_that_cannot_reach_the_page(serve):
    async def bad_gateway(scope, receive, send):
        await respond(send, 502, [], b"")

    only(diagnose(status(serve(app=bad_gateway))), "port", "status 502", "web_listen")


@pytest.mark.parametrize(
    ("flaw", "cause", "fix"),
    [
        ({"has_certificate": False}, "no certificate yet", "journalctl -u tglm-proxy"),
        ({"name": "other.example.org"}, "for another name", "one for this name"),
        ({"issuer": certificates.new_authority()}, "not from an authority", "whole chain"),
        ({"days": -0.5}, "expired at", "ports 80 and 443"),
    ],
)
def test_a_certificate_that_a_browser_would_refuse(flaw, cause, fix, serve):
    only(diagnose(status(serve(**flaw))), "certificate", cause, fix)


def test_certificates_that_should_have_been_renewed(serve):
    only(diagnose(status(serve(days=0.1))), "certificate", "not been renewed", "log", breaks_links=False)
    only(diagnose(status(expires_in=DAY)), "certificate", "gRPC port", "certs renew", breaks_links=False)


def test_a_clock_that_is_behind_the_certificate(serve, monkeypatch):
    issued_on_another_day(monkeypatch, 3)
    only(diagnose(status(serve())), "clock", "valid only from", "timedatectl")


def test_a_clock_that_disagrees_with_ours_or_with_the_store():
    assert diagnose(status(clock=time.time() + 100)) == []
    only(diagnose(status(clock=time.time() + 3600)), "clock", "this machine's", "set-ntp", breaks_links=False)
    round = pb.RoundStatus(state=State.COLLECTING.wire, opened_at=time.time() + DAY)
    only(diagnose(status(rounds=[round])), "clock", "a round opened", "set-ntp", breaks_links=False)


def test_a_disk_that_is_low_full_or_unseen():
    only(diagnose(status(free_bytes=200 * 10**6)), "disk", "200 MB", "Enlarge", breaks_links=False)
    only(diagnose(status(free_bytes=0)), "disk", "0 MB", "Enlarge")
    assert diagnose(status(free_bytes=None)) == []


def test_the_folder_of_a_silent_cluster(tmp_path, monkeypatch):
    folder = make_folder(tmp_path / "cluster")
    assert diagnose_silence(folder) == diagnose_silence(tmp_path) == []
    only(diagnose_silence(folder, time.time() - 2 * DAY), "clock", "valid only from", "timedatectl")
    monkeypatch.setattr(diagnosis.shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    only(diagnose_silence(folder), "disk", "0 MB", "Enlarge")


def test_the_command_names_an_expired_certificate_though_no_cluster_answers(tmp_path):
    Folder(folder := make_folder(tmp_path / "cluster")).renew_certificate((), -0.5)
    said = tglm("status", "--dir", folder, succeeds=False).stderr
    assert "Problem with the certificate" in said and "Fix: Run `tglm certs renew`" in said


def test_a_real_gateway_tells_of_its_page_clock_and_disk(cluster):
    before, told = time.time(), cluster.json("status")
    assert told["web_address"] == cluster.folder.settings.web_url and told["problems"] == []
    assert before <= told["machine"]["clock"] <= time.time()
    disk = os.statvfs(cluster.folder.path)
    assert 0 < told["machine"]["free_bytes"] < disk.f_blocks * disk.f_frsize
    assert Door(told["web_address"]).request("GET", "/signing-key.txt").body.decode() == told["signing_key"]
