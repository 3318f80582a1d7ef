"""`make test-image`: builds deploy/Dockerfile, and runs the manual's first round in it, on loopback."""

import json
import shlex

import pytest

from tests.deploy import debian, files
from tests.deploy.image import Store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    debian.require("buildah", "ip")
    store = Store(tmp_path_factory.mktemp("image"))
    store.build()
    return store


def test_a_round_goes_through_its_default_command(store):
    config = store.config()
    script = f"""
    tglm init /etc/tglm >&2
    {shlex.join(config["Entrypoint"] + config["Cmd"])} >ready &
    gateway=$!
    until grep -q Ready ready; do kill -0 $gateway; sleep 1; done
    export HOME=/tmp/someone
    {{
    {files.documented("Open it")}
    INVITATION=$(tglm agents invite)
    {files.documented("Answer it")}
    {files.documented("Fill it with synthetic respondents")}
    {files.documented("Close it")}
    }} >&2
    id -u
    tglm round status sleep --json
    tglm agent payment sleep --json
    python -c 'import urllib.request as u; print(u.urlopen("http://127.0.0.1:7943/").status)'
    kill -TERM $gateway
    wait $gateway
    """
    done = store.run(script)
    user, round, payment, page = map(json.loads, done.stdout.splitlines())
    assert (user, round["state"], round["reports"], page) == (10001, "settled", 201, 200)
    assert 0.5 <= float(payment["amount"]) <= 2 and '"event": "stopped"' in done.stderr


def test_it_has_what_compose_and_kubernetes_call(store):
    script = """
    tglm-secrets /secrets study.example.org:7440
    tglm-ray-certificate /secrets/ray /tmp/tls openssl verify -CAfile /tmp/tls/ca.crt /tmp/tls/tls.crt
    python -c 'import psycopg'
    bash -lc 'tglm-ray --version'
    """
    said = store.run(script).stdout
    assert "tls.crt: OK" in said and "ray, version" in said
