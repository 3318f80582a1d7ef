"""`make test-image`: builds deploy/Dockerfile, and runs the manual's first round in it, on loopback."""

import json

import pytest

from tests.deploy import debian, files
from tests.deploy.image import NAME, Store
from tests.rig.waiting import eventually

# What compose.yaml asks for. Limits and control groups are left as this machine has them.
RUN = ("run", "--pull=never", "--network=none", "--read-only", "--cap-drop=ALL", "--tmpfs=/tmp:mode=1777")
RUN += ("--security-opt=no-new-privileges", "--shm-size=512m", "--cgroups=disabled", "--ulimit=host")
VOLUME = "--volume=cluster:/etc/tglm"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    debian.require("buildah", "podman")
    store = Store(tmp_path_factory.mktemp("image"))
    try:
        store.build()
        yield store
    finally:
        store.podman("rm", "--all", "--force", "--volumes")


def test_a_round_goes_through_its_default_command(store):
    def shell(script, *options, **more):
        inside = ("exec", "--env=HOME=/tmp/someone", *options, "gateway")
        return store.podman(*inside, "bash", "-euo", "pipefail", "-c", script, **more)

    def is_ready():
        assert store.podman("ps", "--quiet").stdout, store.podman("logs", "gateway").stderr
        return "Ready." in store.podman("logs", "gateway").stdout

    store.podman(*RUN, "--rm", VOLUME, NAME, "tglm", "init", "/etc/tglm")
    store.podman(*RUN, "--detach", "--name=gateway", VOLUME, NAME)
    eventually(is_ready, 300)
    assert shell("id -u; ls /sys/class/net").stdout.split() == ["10001", "lo"]
    shell(files.documented("Open it"))
    shell(files.documented("Answer it"), f"--env=INVITATION={shell('tglm agents invite').stdout.strip()}")
    shell(files.documented("Fill it with synthetic agents"))
    shell(files.documented("Close it"))

    round = json.loads(shell("tglm round status sleep --json").stdout)
    assert (round["state"], round["reports"]) == ("settled", 201)
    assert 0.5 <= float(json.loads(shell("tglm agent payment sleep --json").stdout)["amount"]) <= 2
    page = "import urllib.request as u; print(u.urlopen('http://127.0.0.1:7943/').read().decode())"
    assert "<html" in shell(f'python -c "{page}"').stdout
    store.podman("stop", "--time=40", "gateway")
    assert store.podman("inspect", "--format={{.State.ExitCode}}", "gateway").stdout.strip() == "0"


def test_it_has_what_compose_and_kubernetes_call(store):
    script = """
    tglm-secrets /secrets study.example.org:7440
    tglm-ray-certificate /secrets/ray /tmp/tls openssl verify -CAfile /tmp/tls/ca.crt /tmp/tls/tls.crt
    python -c 'import psycopg'
    bash -lc 'tglm-ray --version'
    """
    volumes = [f"--volume=secret-{name}:/secrets/{name}" for name in ("cluster", "ray", "postgres")]
    said = store.podman(*RUN, "--rm", *volumes, NAME, "sh", "-ec", script).stdout
    assert "tls.crt: OK" in said and "ray, version" in said
