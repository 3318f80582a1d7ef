"""compose.yaml's own commands, settings, mounts and health checks."""

import shlex
from types import SimpleNamespace

import pytest

from tests.deploy import files, visits
from tests.deploy.containers import POSTGRES_USER, mount
from tests.deploy.network import PUBLIC_NAME


class Compose:
    def __init__(self, engine):
        self._engine, self._volumes, self.file = engine, {}, files.compose()
        self.running = {}

    def create(self, name, *aliases):
        engine, service = self._engine, self.file["services"][name]
        image, mounts = engine.image(service["image"]), []
        assert service["read_only"]
        for entry in service["tmpfs"]:
            mounts += engine.scratch(entry.split(":")[0])
        for entry in service["volumes"]:
            volume, target, *flags = entry.split(":")
            mounts += mount(self._volume(volume, target), target, writable="ro" not in flags)
        routed = any(not self.file["networks"][each].get("internal") for each in service.get("networks", ()))
        host = engine.network.host(f"{name}-{len(engine.network.hosts)}", name, *aliases, routed=routed)
        return engine.container(
            host,
            image,
            mounts=mounts,
            environment=service.get("environment"),
            command=service.get("entrypoint", image.entrypoint) + service.get("command", image.command),
            user=int(service["user"].split(":")[0]) if "user" in service else None,
        )

    def up(self):
        """The file lists each service after those that it needs."""
        for name, service in self.file["services"].items():
            if "profiles" in service:
                continue
            for other, needs in service.get("depends_on", {}).items():
                if needs["condition"] == "service_healthy":
                    self._engine.wait(lambda other=other: self.healthy(other))
            aliases = [PUBLIC_NAME] if "ports" in service else []
            count = service.get("deploy", {}).get("replicas", 1)
            self.running[name] = [self._start(name, aliases) for _ in range(count)]
        self._engine.wait(lambda: self.healthy("gateway"))

    def healthy(self, name):
        form, *command = self.file["services"][name]["healthcheck"]["test"]
        assert form == "CMD"
        (container,) = self.running[name]
        # Ray's check would keep trying for longer than the engine lets it.
        limit = self.file["services"][name]["healthcheck"].get("timeout", "30s")
        return container.run("timeout", limit, *command, check=False).returncode == 0

    def _start(self, name, aliases):
        container = self._engine.supervise(self.create(name, *aliases))
        # Ray gives a node's agent 15 s to start, which several nodes at once can miss on two busy cores.
        if name == "ray-worker":
            self._engine.wait(lambda: "Ray runtime started" in container.log.read_text())
        return container

    def _volume(self, name, target):
        assert name in self.file["volumes"]
        if name not in self._volumes:
            dockerfile = self._engine.dockerfile
            owners = dict.fromkeys(dockerfile.owned_folders, dockerfile.user)
            owners["/var/lib/postgresql/data"] = POSTGRES_USER
            self._volumes[name] = self._engine.folder(owners.get(target, 0))
        return self._volumes[name]


@pytest.fixture(scope="module")
def deployed(engine):
    compose = Compose(engine)
    line = next(line for line in files.documented("Compose").splitlines() if " setup " in line)
    compose.create("setup").run(*shlex.split(line.partition(" setup ")[2]))
    compose.up()
    (gateway,) = compose.running["gateway"]
    credential = gateway.run("cat", "/etc/tglm/operator.json").stdout
    operator, _ = engine.workstation(engine.network.host("operator"), {"operator.json": credential})
    # In place of the port that the engine would publish on loopback.
    operator = operator.but(TGLM_OPERATOR_ADDRESS=f"{PUBLIC_NAME}:7441")
    return SimpleNamespace(compose=compose, gateway=gateway, operator=operator)


def test_a_round_goes_through_with_no_restart(engine, deployed):
    visits.first_round(engine, deployed.operator)
    status = visits.healthy_status(engine, deployed.gateway)
    assert (status["healthy"], status["store"]) == (True, "postgresql")
    assert [container.exits for container in engine.supervised] == [[]] * 5
    assert engine.network.strays() == []


def test_shards_run_only_on_workers(deployed):
    for name, containers in deployed.compose.running.items():
        titles = [title for each in containers for title in each.titles().values()]
        assert any(title.startswith("ray::Shard") for title in titles) == (name == "ray-worker")


def test_ray_needs_both_its_token_and_its_certificate(deployed):
    (head,) = deployed.compose.running["ray-head"]
    # Ray's client otherwise retries for a minute or two.
    asker = deployed.gateway.but(RAY_py_gcs_connect_timeout_s="2", RAY_nums_py_gcs_reconnect_retry="1")
    ask = ("ray", "health-check", "--address=ray-head:6379")
    deployed.gateway.run(*ask)
    refused = asker.but(RAY_AUTH_TOKEN="0" * 64).run(*ask, check=False)
    assert refused.returncode and "token" in refused.stderr.lower()

    greet = f"openssl s_client -connect {head.host.address}:6379 -alpn h2 -tls1_2 -CAfile /tmp/tls/ca.crt"
    greet += " >/dev/null"
    asker.shell(f"{greet} -verify_return_error -cert /tmp/tls/tls.crt -key /tmp/tls/tls.key")
    assert asker.shell(greet, check=False).returncode


def test_the_gateway_drains_within_its_grace_period(deployed):
    grace = deployed.compose.file["services"]["gateway"]["stop_grace_period"]
    assert deployed.gateway.stop(int(grace.removesuffix("s"))) == 0
    assert '"event": "stopped"' in deployed.gateway.log.read_text()
    assert not deployed.compose.healthy("gateway")


def test_a_gateways_container_can_back_up_and_restore(deployed):
    deployed.gateway.run("tglm", "backup", "/tmp/backup")
    assert "rounds" in visits.tglm(deployed.gateway, "restore", "/tmp/backup")
