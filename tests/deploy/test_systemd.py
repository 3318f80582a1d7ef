"""The unit's own command, as its user, with only its state folder and its /tmp writable."""

import os
import shlex
from types import SimpleNamespace

import pytest

from tests.deploy import files, visits
from tests.deploy.containers import PATH, PROGRAMS, Image, mount
from tests.deploy.network import PUBLIC_NAME
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.public.site import Site


@pytest.fixture(scope="module")
def deployed(engine):
    unit, host, user = files.unit(), engine.network.host("machine", PUBLIC_NAME), engine.dockerfile.user
    assert (unit["ProtectSystem"], unit["PrivateTmp"]) == ("strict", "yes")
    state = engine.folder(user, int(unit["StateDirectoryMode"], 8))
    mounts = [
        *mount(PROGRAMS, "/opt/tglm/bin"),
        *mount(state, f"/var/lib/{unit['StateDirectory']}", writable=True),
        *engine.scratch("/tmp"),
    ]
    # Unlike a container's first process, it is started with an init above it.
    command = ["tini", "--", *shlex.split(unit["ExecStart"])]
    service = engine.container(host, Image(user, {"PATH": PATH}), mounts=mounts, command=command)
    # With no proxy here, it has no public page.
    settings = Site.checked(PUBLIC_NAME).settings().model_copy(update={"web_address": ""})
    for path in Folder.create(state, settings).path.iterdir():
        os.chown(path, user, user)
    engine.supervise(service)
    operator, _ = engine.workstation(host, {"operator.json": (state / "operator.json").read_text()})

    def await_ready():
        engine.wait(lambda: visits.answers(operator, "http://127.0.0.1:7442/ready"))

    await_ready()
    return SimpleNamespace(service=service, operator=operator, await_ready=await_ready)


def test_only_the_agents_port_is_open_beyond_loopback(deployed):
    assert visits.listening(deployed.service.host) == {7440}


def test_a_round_outlives_the_embedded_ray_and_nothing_calls_home(engine, deployed):
    def lose_ray():
        assert deployed.service.exits == []
        titles = deployed.service.titles()
        (control,) = (each for each in titles if titles[each].partition(" ")[0].endswith("/gcs_server"))
        control.kill()
        engine.wait(lambda: deployed.service.exits)
        deployed.await_ready()

    visits.first_round(engine, deployed.operator, midway=lose_ray)
    assert deployed.service.exits == [1]
    assert '"ray_lost"' in deployed.service.log.read_text()
    assert engine.network.strays() == []


def test_a_call_beyond_the_subnet_would_be_noticed(engine, deployed):
    far = engine.network.host("far")
    far.configure("ip", "addr add 10.245.0.2/32 dev lo\n")
    deployed.operator.shell("echo >/dev/udp/10.245.0.2/9")
    assert engine.wait(engine.network.strays) == ["10.245.0.2"]


def test_it_drains_before_systemd_would_kill_it(deployed):
    assert deployed.service.stop(int(files.unit()["TimeoutStopSec"])) == 0
    assert '"event": "stopped"' in deployed.service.log.read_text()
