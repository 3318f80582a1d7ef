"""`make test-server`: the manual's five commands on a fresh Debian, under a real systemd, with Pebble.

The first four need packages, so they run before the boot. From then on the server has only loopback.
The tests are one story, in order.
"""

import json
from types import SimpleNamespace

import pytest

from tests.deploy import debian, files
from tests.deploy.network import PUBLIC_NAME
from tests.deploy.server import AUTHORITY, Server
from tests.rig.waiting import eventually

*INSTALL, HOST = files.documented("Five commands").splitlines()
HOST += f" --acme {AUTHORITY}"
OURS = "tglm tglm-proxy tglm-renew.timer"
# A new respondent, from an address of their own. Prints the id that they are given.
JOIN = """
import sys
sys.path.insert(0, "tglm-dist/tests/rig")
from web import Door, X25519PrivateKey
from tglm_dist.protocol.links import open_id
link, key = sys.argv[1], X25519PrivateKey.generate()
door, id = Door(link.partition("/#")[0], source="127.0.0.9"), open_id(key.public_key().public_bytes_raw())
assert b"<html" in door.request("GET", "/?PROLIFIC_PID=someone").body
assert door.credential(door.join(link, id, key))
print(id)
"""


def install(folder):
    server = Server(folder)
    server.offer_this_checkout("/srv/repository")
    server.before_boot("\n".join(["REPOSITORY=/srv/repository", *INSTALL]))
    return server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    debian.require("systemd-nspawn")
    assert len(INSTALL) == 4 and not set("".join([*INSTALL, HOST])) & set(";&|")
    server = install(tmp_path_factory.mktemp("server"))
    try:
        server.boot()
        server.start_authority()
        yield server
    finally:
        server.shut_down()


@pytest.fixture(scope="module")
def hosted(server):
    done = server.shell(HOST)
    return SimpleNamespace(link=done.stdout.strip(), said=done.stderr)


def join(server, link):
    return server.shell(f"/opt/tglm/bin/python - '{link}'", input=JOIN).stdout.strip()


def problems(server):
    told = server.shell("tglm status --json", check=False).stdout
    return [each["part"] for each in json.loads(told)["problems"]] if told else None


def refused(server, command):
    done = server.shell(command, check=False)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def test_what_is_in_the_way_is_named_and_nothing_is_changed(server):
    assert "does not lead to any address" in refused(server, HOST.replace(PUBLIC_NAME, "typo.example.org"))
    server.shell("cp /etc/caddy/Caddyfile . && echo '# Mine.' >>/etc/caddy/Caddyfile")
    assert "someone's own" in refused(server, HOST)
    server.shell("cp Caddyfile /etc/caddy && systemd-run --unit=other python3 -m http.server 443")
    eventually(
        lambda: server.shell("grep -q ':01BB ' /proc/net/tcp /proc/net/tcp6", check=False).returncode == 0
    )
    assert "python3 is using port 443" in refused(server, HOST)
    server.shell("systemctl stop other && systemctl is-active caddy")
    assert not [*server.root.glob("etc/**/tglm*"), *server.root.glob("var/lib/tglm*")]
    assert "tglm" not in (server.root / "etc/passwd").read_text()


def test_the_fifth_command_prints_a_link_that_works(server, hosted):
    assert hosted.link.startswith(f"https://{PUBLIC_NAME}/#") and "Turned off caddy.service" in hosted.said
    assert join(server, hosted.link) in server.shell("tglm agents list").stdout
    assert problems(server) == []


def test_a_second_run_changes_nothing(server, hosted):
    look = f"systemctl show -pInvocationID {OURS}; stat -c %y /etc/systemd/system/tglm* /var/lib/tglm/*.key"
    before = server.shell(look).stdout
    assert server.shell(HOST).stdout.strip() == hosted.link
    assert server.shell(look).stdout == before


def test_an_edited_file_is_kept_and_a_new_option_is_announced(server, hosted):
    path = server.root / "etc/tglm-proxy/Caddyfile"
    path.write_text(edited := (written := path.read_text()) + "# Mine.\n")
    assert "changed by someone else" in refused(server, HOST) and path.read_text() == edited
    path.write_text(written)
    said = server.shell(f"{HOST} --email you@example.org").stderr
    assert "Replacing /etc/tglm-proxy/Caddyfile" in said and "Restarted tglm-proxy" in said
    assert "tglm.service" not in said


def test_status_names_a_stopped_proxy_and_a_lost_name(server, hosted):
    server.shell("systemctl stop tglm-proxy")
    assert problems(server) == ["port"]
    server.shell("systemctl restart tglm-proxy && cp /etc/hosts . && echo 127.0.0.1 localhost >/etc/hosts")
    assert problems(server) == ["name"]
    server.shell("cp hosts /etc/hosts")
    assert problems(server) == []


def test_roots_commands_and_the_timer_leave_files_that_the_service_can_read(server, hosted):
    before = (server.root / "var/lib/tglm/server.pem").read_bytes()
    server.shell("systemctl start tglm-renew.service")
    assert (server.root / "var/lib/tglm/server.pem").read_bytes() != before
    server.shell("tglm certs renew && tglm backup /var/backups/tglm/first")
    assert server.shell("find /var/lib/tglm /var/backups/tglm ! -user tglm").stdout == ""


def test_an_upgrade_that_fails_leaves_the_cluster_running(server, hosted):
    server.shell("cp /usr/local/bin/tglm command && echo '# Mine.' >>/usr/local/bin/tglm")
    assert "changed by someone else" in refused(server, INSTALL[-1])
    server.shell("cp command /usr/local/bin/tglm")
    # No package can be fetched here.
    done = server.shell(f"PIP_NO_INDEX=1 {INSTALL[-1]}", check=False)
    assert done.returncode and "Started the cluster again" in done.stdout
    server.shell("systemctl is-active tglm")


def test_the_same_link_works_after_a_reboot(server, hosted):
    server.shut_down()
    server.boot()
    # The authority is not started, so the certificate is the one from before.
    eventually(lambda: problems(server) == [], 300)
    assert join(server, hosted.link)
    assert server.shell(f"systemctl is-active {OURS} caddy", check=False).stdout.split() == [
        *["active"] * 3,
        "inactive",
    ]


def test_a_study_of_ones_own_behind_a_proxy_of_ones_own(server, hosted):
    command = f"tglm host {PUBLIC_NAME} --study sleep.toml --json"
    done = server.shell(f"tglm study new sleep.toml >&2 && {command} --own-proxy", check=False)
    assert done.returncode == 1 and done.stdout and "Turned off tglm-proxy" in done.stderr, done.stderr
    told = json.loads(done.stdout)
    assert [each["part"] for each in told["problems"]] == ["port"] and told["link"] != hosted.link
    again = json.loads(server.shell(f"{command} --acme {AUTHORITY} --email you@example.org").stdout)
    assert again == told | {"problems": []}


def test_no_log_has_a_participant_or_their_address(server, hosted):
    id = join(server, hosted.link)
    server.shell("systemctl stop tglm")
    assert (
        "AssertionError"
        in server.shell(f"/opt/tglm/bin/python - '{hosted.link}'", input=JOIN, check=False).stderr
    )
    log = server.shell("journalctl --no-pager --all --output=cat").stdout
    assert "certificate obtained successfully" in log and '"event": "stopped"' in log
    assert not [word for word in (id, "someone", "127.0.0.9") if word in log]


def test_status_names_a_full_disk_though_the_cluster_is_down(server, hosted):
    server.shell("systemctl stop tglm && mkdir small")
    server.shell("mount -t tmpfs -o size=8m none small && cp -a /var/lib/tglm/. small")
    assert "Problem with the disk" in refused(server, "tglm status --dir small")
