"""Several real Ray nodes and gateways on this machine, sharing one PostgreSQL database."""

import os
import secrets
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.rig.waiting import eventually
from tglm_dist.cluster.hosting.launcher import kill_all, quiet_environment, scratch_folder
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.lab.throwaway import Server, free_addresses, make_folder, start_child

_WORKER = """
import sys, time
from tglm_dist.cluster.hosting.launcher import running_ray
with running_ray(sys.argv[1], "worker", cpus=1):
    print("Ray runtime started")
    time.sleep(7200)
"""


class Node:
    def __init__(self, scratch, environment, *arguments, prefix=()):
        self._scratch, self._environment, self._arguments = scratch, environment, arguments
        self._prefix, self._process, self._announced = prefix, None, None

    @property
    def started(self):
        return self._process is self._announced and self._process.poll() is None

    def start(self):
        log = Path(self._scratch, f"{secrets.token_hex(4)}.log")
        with log.open("wb") as file:
            command = [*self._prefix, sys.executable, "-u", *self._arguments]
            self._process = start_child(command, stdout=file, stderr=file, env=self._environment)
        eventually(lambda: "Ray runtime started" in log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, log.read_text()
        self._announced = self._process

    def processes(self):
        if self._process is None or self._process.poll() is not None:
            return []
        with suppress(psutil.NoSuchProcess):
            node = psutil.Process(self._process.pid)
            return [node, *node.children(recursive=True)]
        return []

    def kill(self):
        kill_all(self.processes())


def head_node(scratch, environment, address, prefix=()):
    host, port = address.split(":")
    return Node(
        scratch,
        environment,
        *("-m", "ray.scripts.scripts", "start", "--block", "--head", f"--port={port}"),
        *([f"--node-ip-address={host}"] if prefix else []),
        *("--num-cpus=0", "--include-dashboard=false", "--dashboard-agent-listen-port=0"),
        *("--object-store-memory=100000000", f"--temp-dir={scratch}"),
        prefix=prefix,
    )


def worker_node(scratch, environment, head, prefix=()):
    return Node(scratch, environment, "-c", _WORKER, head, prefix=prefix)


class Machines:
    """A head with no CPUs, `workers`, and `gateways` with their agents', operator's and web addresses."""

    def __init__(self):
        self.workers, self.gateways, self.addresses, self.operator_addresses = [], [], [], []
        self.web_addresses = []

    def node_of(self, pid):
        return next(node for node in self.workers if pid in [process.pid for process in node.processes()])


@contextmanager
def running_machines(path, database_url, *, environment=None, gateways=2, **settings):
    with ExitStack() as stack:
        scratch, (head,) = stack.enter_context(scratch_folder()), free_addresses(1)
        shared = {"RAY_AUTH_TOKEN": secrets.token_hex(32), **(environment or {})}
        for_nodes = os.environ | shared | quiet_environment(Path(scratch), loopback=True)
        machines = Machines()
        machines.head = head_node(scratch, for_nodes, head)
        machines.workers = [worker_node(scratch, for_nodes, head) for _ in range(2)]
        for node in (machines.head, *machines.workers):
            stack.callback(node.kill)
            node.start()
        machines.folder = make_folder(
            path / "cluster", database_url=database_url, ray_address=head, **settings
        )
        first = Settings.load(machines.folder / "settings.toml")
        for index in range(gateways):
            ports = (
                free_addresses(4)
                if index
                else (first.listen, first.operator_listen, first.metrics_listen, first.web_listen)
            )
            names = ("TGLM_LISTEN", "TGLM_OPERATOR_LISTEN", "TGLM_METRICS_LISTEN", "TGLM_WEB_LISTEN")
            gateway = Server(
                machines.folder, path / f"gateway-{index}.log", shared | dict(zip(names, ports, strict=True))
            )
            stack.callback(gateway.stop)
            gateway.start()
            machines.gateways.append(gateway)
            machines.addresses.append(ports[0])
            machines.operator_addresses.append(ports[1])
            machines.web_addresses.append(ports[3])
        yield machines
