"""The proxies for the respondents' page."""

import ipaddress
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPException

import pytest
import yaml

from tests.deploy import files
from tests.rig.web import Door
from tests.web.door.listening import listening
from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.lab.throwaway import free_addresses, start_child

VISIT = "/?PROLIFIC_PID=someone"


def settings_from(environment):
    return Settings.checked(
        {name.removeprefix("TGLM_").lower(): value for name, value in environment.items()}, ""
    )


def test_compose_trusts_its_proxy_alone_and_keeps_it_from_the_store():
    web = yaml.safe_load((files.DEPLOY / "compose.web.yaml").read_text())
    gateway, proxy = web["services"]["gateway"], web["services"]["proxy"]
    settings = settings_from(gateway["environment"] | {"TGLM_WEB_ADDRESS": "https://study.example.org"})
    assert settings.web_proxies == proxy["networks"]["web"]["ipv4_address"]
    (network,), address = web["networks"]["web"]["ipam"]["config"], ipaddress.ip_address(settings.web_proxies)
    # Outside the range that is handed out, or the gateway could be given it first.
    assert [address in ipaddress.ip_network(network[key]) for key in ("subnet", "ip_range")] == [True, False]
    assert not proxy["networks"].keys() & files.compose()["networks"].keys() and "ports" not in gateway
    assert f"gateway:{settings.web_listen.split(':')[1]}" in (files.DEPLOY / "Caddyfile").read_text()


def test_the_ingress_leads_to_the_gateways_port():
    ingress, service, policy = yaml.safe_load_all((files.KUBERNETES / "web/ingress.yaml").read_text())
    patch = yaml.safe_load((files.KUBERNETES / "web/gateway.yaml").read_text())
    (container,) = patch["spec"]["template"]["spec"]["containers"]
    settings = settings_from({each["name"]: each["value"] for each in container["env"]})
    (port,), (rule,), (allowed,) = container["ports"], ingress["spec"]["rules"], policy["spec"]["ingress"]
    assert settings.web_url == f"https://{rule['host']}" and ingress["spec"]["tls"][0]["hosts"] == [
        rule["host"]
    ]
    assert service["spec"]["selector"] == files.pod_templates()["gateway"][1]["metadata"]["labels"]
    assert service["spec"]["ports"][0]["targetPort"] == port["name"] and "type" not in service["spec"]
    assert int(settings.web_listen.split(":")[1]) == port["containerPort"] == allowed["ports"][0]["port"]


@contextmanager
def caddy(program, tmp_path, upstream):
    """Yields a door through deploy/Caddyfile, and afterwards checks that nobody is named in the log."""
    (public,), (ca, key), pem = free_addresses(1), certificates.new_authority(), tmp_path / "web.pem"
    pem.write_bytes(certificates.issue(ca, key, ["127.0.0.1"]))
    # On loopback, and with a certificate at hand, so that it asks no CA for one.
    text = (files.DEPLOY / "Caddyfile").read_text()
    assert text.count("admin off") == text.count("\treverse_proxy") == 1
    text = text.replace("admin off", "admin off\nauto_https off\ndefault_bind 127.0.0.1")
    (tmp_path / "Caddyfile").write_text(text.replace("\treverse_proxy", f"tls {pem} {pem}\nreverse_proxy"))
    tls, claim = ssl.create_default_context(cadata=ca.decode()), {"X-Forwarded-For": "192.0.2.1"}
    environment = {"HOME": tmp_path, "TGLM_WEB_ADDRESS": f"https://{public}", "TGLM_WEB_UPSTREAM": upstream}
    command, lines = [program, "run"], []
    with start_child(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE) as process:
        try:
            while not lines or b"serving initial configuration" not in lines[-1]:
                lines.append(process.stderr.readline())
                assert lines[-1], lines
            yield Door(f"https://{public}", source="127.0.0.9", headers=claim, tls=tls)
            process.terminate()
            log = process.stderr.read()
        finally:
            process.kill()
    assert b"shutdown complete" in log and b"someone" not in log and b"127.0.0.9" not in log


def test_caddy_names_the_real_caller_and_logs_no_participant_while_the_gateway_is_down(any_caddy, tmp_path):
    with ExitStack() as gateway:
        upstream = gateway.enter_context(listening(proxies=[ipaddress.ip_network("127.0.0.1")]))
        with caddy(any_caddy, tmp_path, upstream) as door:
            assert door.request("GET", VISIT).body == b"127.0.0.9"
            gateway.close()
            assert door.request("GET", VISIT).status == 502


@pytest.mark.parametrize(
    "last_words",
    [b"", b"HTTP/1.1 200", b"HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\nhalf"],
    ids=["before its reply", "in the headers", "in the body"],
)
def test_caddy_logs_no_participant_when_the_gateway_dies(last_words, any_caddy, tmp_path):
    def die():
        with gateway.accept()[0] as connection:
            assert b"someone" in connection.recv(65536)
            connection.sendall(last_words)

    with socket.create_server(("127.0.0.1", 0)) as gateway, ThreadPoolExecutor(1) as pool:
        gateway.settimeout(60)
        with caddy(any_caddy, tmp_path, f"127.0.0.1:{gateway.getsockname()[1]}") as door:
            died = pool.submit(die)
            with suppress(OSError, HTTPException):
                assert door.request("GET", VISIT).status == 502
            died.result()
