"""The Caddyfile that `tglm host` writes gets a certificate from Pebble, and renews it. All is on loopback."""

import json
import shutil
import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.deploy.network import PUBLIC_NAME
from tests.deploy.server import pebble_settings
from tests.rig.waiting import eventually
from tests.rig.web import Door
from tglm_dist.client.diagnosis import diagnose
from tglm_dist.client.visits import visit
from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.public.site import Site
from tglm_dist.lab.throwaway import free_addresses, start_child
from tglm_dist.protocol.links import open_id
from tglm_dist.workflows.hosting import first_link, trial

# Caddy renews with a third of this left.
LIFE_SECONDS = 18


def port(address):
    return int(address.split(":")[1])


def is_listening(address):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port(address))):
        return True


@pytest.fixture
def start(tmp_path):
    def start(*command, **environment):
        with (tmp_path / f"{command[0].rpartition('/')[2]}.log").open("wb") as log:
            process = start_child(list(command), env=environment, cwd=tmp_path, stdout=log, stderr=log)
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield start


@pytest.fixture(autouse=True)
def _the_name_leads_to_loopback(monkeypatch):
    real = socket.getaddrinfo

    def look_up(host, *arguments, **options):
        return real("127.0.0.1" if host == PUBLIC_NAME else host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


def test_a_certificate_comes_and_is_renewed_and_a_respondent_joins(
    any_caddy, cluster, start, tmp_path, monkeypatch
):
    if not (pebble := shutil.which("pebble")):
        pytest.skip("pebble is not installed")
    acme, management, dns, dns_management, http, https = free_addresses(6)
    ca, key = certificates.new_authority()
    (tmp_path / "directory.pem").write_bytes(ca)
    (pem := tmp_path / "pebble.pem").write_bytes(certificates.issue(ca, key, ["127.0.0.1"]))
    ports = {"listen": acme, "management": management, "http_port": port(http), "tls_port": port(https)}
    (tmp_path / "pebble.json").write_text(pebble_settings(pem, **ports, seconds=LIFE_SECONDS))
    # It answers 127.0.0.1 for every name.
    unused = ("-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6=")
    start(f"{pebble}-challtestsrv", f"-dns01={dns}", f"-management={dns_management}", *unused)
    start(
        pebble, "-config=pebble.json", f"-dnsserver={dns}", PEBBLE_VA_NOSLEEP="1", PEBBLE_WFE_NONCEREJECT="0"
    )
    eventually(lambda: all(map(is_listening, (acme, management, dns))))
    root = Door(f"https://{management}", tls=ssl.create_default_context(cadata=ca.decode()))
    (tmp_path / "root.pem").write_bytes(root.request("GET", "/roots/0").body)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "root.pem"))

    # Only the ports differ from a server's, and how often it looks for a certificate to renew.
    text = Site.checked(PUBLIC_NAME, f"https://{acme}/dir", "you@example.org").caddyfile(
        cluster.folder.settings.web_listen
    )
    here = f"default_bind 127.0.0.1\nhttp_port {port(http)}\nhttps_port {port(https)}\nrenew_interval 1s"
    (tmp_path / "Caddyfile").write_text(text.replace("admin off", f"admin off\n{here}"))
    caddy = start(any_caddy, "run", HOME=tmp_path, SSL_CERT_FILE=tmp_path / "directory.pem")
    address, log = f"https://{PUBLIC_NAME}:{port(https)}", tmp_path / "caddy.log"

    def trusted_serial():
        assert caddy.poll() is None, log.read_text()
        seen = visit(address, "127.0.0.1")
        return seen.end == "reply" and seen.certificate.serial_number

    first = eventually(trusted_serial)
    eventually(lambda: trusted_serial() not in (False, first))

    name = f"trial-{port(https)}"
    link = first_link(cluster.operator, trial().model_copy(update={"name": name}))
    door = Door(address, patience=60, source="127.0.0.9", headers={"Host": PUBLIC_NAME})
    page = door.request("GET", "/?PROLIFIC_PID=someone")
    assert page.status == 200 and b"<html" in page.body
    key = X25519PrivateKey.generate()
    own = door.join(link, open_id(key.public_key().public_bytes_raw()), key)
    assert door.credential(own) and cluster.operator.panel(name).joined == 1
    plain = Door(f"http://{PUBLIC_NAME}:{port(http)}", source="127.0.0.9")
    assert plain.request("GET", "/?PROLIFIC_PID=someone").headers["Location"].startswith("https://")
    told = cluster.operator.status().model_copy(update={"web_address": address})
    eventually(lambda: not any(problem.breaks_links for problem in diagnose(told)))

    caddy.terminate()
    caddy.wait()
    said = log.read_text()
    assert "certificate renewed successfully" in said and "shutdown complete" in said
    assert "someone" not in said and "127.0.0.9" not in said
    adapted = json.loads(subprocess.check_output([any_caddy, "adapt"], cwd=tmp_path))
    policies = adapted["apps"]["tls"]["automation"]["policies"]
    assert {each["ca"] for policy in policies for each in policy["issuers"]} == {f"https://{acme}/dir"}
