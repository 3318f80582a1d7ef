"""Where the page may be served."""

import asyncio
import json
import socket
import ssl
from unittest.mock import Mock

import pytest
import uvloop

from tests.rig.cluster import tglm
from tests.rig.studies import make_study
from tests.rig.web import Door
from tglm_dist import InputError, Operator, RefusedError
from tglm_dist.cluster.gateway.web.door import open_door
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.cluster.serve import _page_obstacle
from tglm_dist.lab.throwaway import free_addresses, make_folder, throwaway_cluster
from tglm_dist.protocol import addresses
from tglm_dist.store.keys import MasterKey

PUBLIC = {"web_listen": "0.0.0.0:443", "web_address": "https://survey.example.org/"}
CERTIFICATE = {"tls_certificate": "chain.pem", "tls_key": "key.pem"}


@pytest.mark.parametrize(
    ("values", "url"),
    [
        ({}, ""),
        ({"web_listen": "127.0.0.1:8000"}, "http://127.0.0.1:8000"),
        ({"web_listen": "[::1]:8000"}, "http://[::1]:8000"),
        ({"web_listen": "127.0.0.1:8000", "web_address": "http://localhost:9000"}, "http://localhost:9000"),
        (PUBLIC | CERTIFICATE, "https://survey.example.org"),
        (PUBLIC | {"web_proxies": "10.0.0.0/24, ::1"}, "https://survey.example.org"),
    ],
)
def test_what_is_allowed(values, url):
    assert Settings.checked(values, "here").web_url == url


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ({"web_listen": "0.0.0.0:80"}, "plain HTTP beyond this machine"),
        ({"web_listen": "0.0.0.0:80", "web_proxies": "10.0.0.1"}, "plain HTTP beyond this machine"),
        ({"web_listen": "0.0.0.0:80"} | CERTIFICATE, "set web_address to an https://"),
        (PUBLIC, "a certificate that browsers trust"),
        ({"web_address": "http://survey.example.org"}, "write https://"),
        ({"web_address": "survey.example.org"}, "such as https://"),
        ({"web_address": "https://survey.example.org/?a#b"}, "such as https://"),
        ({"web_address": "https://" + "a" * 47}, "at most 54"),
        ({"web_proxies": "proxy.example.org"}, "list IP addresses"),
        ({"web_proxies": "0.0.0.0/0"}, "list only your proxy's"),
    ],
)
def test_what_is_refused(values, advice):
    with pytest.raises(InputError, match=advice):
        Settings.checked(values, "here")


def test_the_longest_address_gives_a_link_of_120_characters():
    address = Settings.checked(PUBLIC | CERTIFICATE | {"web_address": "https://" + "a" * 46}, "here").web_url
    assert len(MasterKey(bytes(32)).link(2**63 - 1, 2**63 - 1, "s" * 64).at(address)) == 120


@pytest.mark.parametrize(
    ("options", "port"), [([], 7943), (["--port", 65533], 65030), (["--web-port", 8000], 8000)]
)
def test_init_writes_the_port(tmp_path, options, port):
    assert json.loads(tglm("init", tmp_path / "cluster", *options, "--json").stdout)
    assert Settings.load(tmp_path / "cluster/settings.toml").web_listen == f"127.0.0.1:{port}"


def test_a_port_in_use_is_explained(tmp_path):
    folder = Folder(make_folder(tmp_path / "cluster"))
    with socket.create_server(addresses.split(folder.settings.web_listen)):
        assert "change `web_listen` in settings.toml" in tglm("serve", folder.path, succeeds=False).stderr


def test_a_further_gateway_with_three_ports_of_its_own_leaves_the_page_to_the_first(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as first:
        address = addresses.join(*first.getsockname())
        monkeypatch.setenv("TGLM_LISTEN", "127.0.0.1:7450")
        assert "cannot listen" in str(_page_obstacle(address))
        monkeypatch.setenv("TGLM_WEB_LISTEN", address)
        with pytest.raises(InputError, match="cannot listen"):
            _page_obstacle(address)


@pytest.mark.parametrize(("path", "whole_host"), [("", True), ("/survey", False)])
def test_with_a_certificate_the_door_ends_tls(tmp_path, path, whole_host):
    (address,), own = free_addresses(1), {"tls_certificate": "server.pem", "tls_key": "server.pem"}
    folder = Folder(
        make_folder(tmp_path / "cluster", web_listen=address, web_address=f"https://{address}{path}", **own)
    )
    door = Door(f"https://{address}", tls=ssl.create_default_context(cadata=folder.ca_certificate.decode()))

    async def visit():
        listener = open_door(folder, Mock(), Mock(), Mock())
        try:
            return await asyncio.to_thread(door.request, "GET", "/")
        finally:
            await listener.stop(1)

    response = uvloop.run(visit())
    assert (response.status, "strict-transport-security" in response.headers) == (200, whole_host)


@pytest.mark.cluster
def test_a_cluster_with_no_page_says_how_to_get_one():
    with throwaway_cluster(web_listen="") as server, Operator(server.folder, patience=90) as operator:
        study = operator.create_study(make_study()).name
        with pytest.raises(RefusedError, match="add web_listen"):
            operator.invite(1, link_to=study)
        assert operator.invite(1)[0].agent_id == 1
