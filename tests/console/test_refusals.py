"""Without the secret, or from another origin, the console shows nothing and does nothing."""

import json
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest

from tests.console.browsing import Client
from tests.rig.cluster import tglm
from tglm_dist.console.guard import MAX_UPLOAD_BYTES

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
MAKING = "template=linear&name=made"


def is_refused(console, url, **headers):
    read = console.raw("GET", url, headers=headers)
    sent = console.raw("POST", url, MAKING, FORM | {"Origin": console.origin} | headers)
    secret = urlsplit(console.address).path.strip("/")
    assert not console.file.with_name("made.toml").exists()
    return all(
        r.status == 403 and secret not in f"{r.headers}{r.body}" and len(r.body) < 200 for r in (read, sent)
    )


def test_the_same_request_works_when_nothing_is_wrong_with_it(console):
    assert console.raw("POST", "new", MAKING, FORM | {"Origin": console.origin}).status == 303
    assert console.file.with_name("made.toml").exists()


@pytest.mark.parametrize("page", ["new", "", "static/console.css", "studies/q/page/preview.json"])
def test_no_secret_or_a_wrong_one(console, page):
    secret = urlsplit(console.address).path.strip("/")
    for start in ("", f"/{secret[:-1]}", f"/{secret}x", f"/x/{secret}", "/%C3%A9"):
        assert is_refused(console, f"{console.origin}{start}/{page}")


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_another_host_or_origin_even_with_the_secret(console, headers):
    assert is_refused(console, "new", **headers)


def test_a_change_that_names_no_origin(console):
    assert console.raw("POST", "new", MAKING, FORM).status == 403


def test_a_request_that_is_too_large_or_gives_no_length(console):
    own = FORM | {"Origin": console.origin}
    assert console.raw("POST", "import", None, own | {"Content-Length": MAX_UPLOAD_BYTES + 1}).status == 413
    assert console.raw("POST", "import", b"0\r\n\r\n", own | {"Transfer-Encoding": "chunked"}).status == 411
    broken = own | {"Content-Type": "multipart/form-data"}
    assert console.raw("POST", "import", b"x", broken).status == 400


def test_a_ticket_leads_to_the_secret_once(console):
    ticket = console.ticket()
    assert console.origin + console.raw("GET", ticket).headers["location"] == console.address
    assert is_refused(console, ticket)


def test_no_name_leads_out_of_the_folder(console):
    console.file.with_name("inner").mkdir()
    console.file.with_name("inner").joinpath("x.toml").write_text(console.file.read_text())
    for url in (
        "studies/inner%2Fx/file",
        "studies/..%2Fq/file",
        "static/..%2Fapp.py",
        "studies/q/page/..%2Ferrors.py",
    ):
        assert console.raw("GET", url).status == 404
    for name in ("../made", "a/b", ".hidden", "settings", "q"):
        assert "name" in console.get("new").send(name=name).errors
    assert [path.name for path in console.file.parent.glob("*.toml")] == ["q.toml"]


def test_no_page_sets_a_cookie_can_be_cached_or_framed_or_gives_its_address_away(console):
    for page in ("", "studies/q/", "studies/q/file/download", "nowhere", "studies/q/page/"):
        headers = console.raw("GET", page).headers
        assert "set-cookie" not in headers and headers["cache-control"] == "no-store"
        assert headers["referrer-policy"] in ("same-origin", "no-referrer")
        policy = headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        assert f"frame-ancestors {'self' if 'page' in page else 'none'!r}" in policy or "sandbox" in policy


def test_the_command_listens_on_loopback_alone_and_logs_no_secret(tmp_path):
    command = [sys.executable, "-m", "tglm_dist", "console", tmp_path / "new", "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            console = Client(json.loads(process.stdout.readline())["address"])
            assert (console.get().status, console.get("nowhere").status) == (200, 404)
            listening = [
                each for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"
            ]
            assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
        finally:
            process.send_signal(signal.SIGTERM)
        said = "".join(process.communicate())
    assert process.returncode == 0 and urlsplit(console.address).path.strip("/") not in said
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = tglm("console", tmp_path, "--no-browser", "--port", taken.getsockname()[1], succeeds=False)
    assert "leave out --port" in refused.stderr
