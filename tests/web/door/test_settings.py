"""Where the page may be served."""

import json

import pytest

from tests.rig.cluster import tglm
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.errors import InputError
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
