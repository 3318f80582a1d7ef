"""Several real Ray nodes and gateways on this machine, sharing one PostgreSQL database."""

import os
import secrets
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from tests.rig.waiting import eventually
from tglm_dist.cluster.launcher import kill_all, quiet_environment, scratch_folder, start_child
from tglm_dist.cluster.settings import Settings
from tglm_dist.lab.throwaway import Server, free_addresses, make_folder


class Node:
    def __init__(self, scratch, environment, *options):
        self._scratch, self._environment, self._options = scratch, environment, options
        self._process = None

    def start(self):
        command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", *self._options]
        command += ["--object-store-memory=100000000", "--dashboard-agent-listen-port=0"]
        command += ["--min-worker-port=0", "--max-worker-port=0"]
        log = Path(self._scratch, f"{secrets.token_hex(4)}.log")
        with log.open("wb") as file:
            self._process = start_child(command, stdout=file, stderr=file, env=self._environment)
        eventually(lambda: "Ray runtime started" in log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, log.read_text()

    def processes(self):
        if self._process is None or self._process.poll() is not None:
            return []
        node = psutil.Process(self._process.pid)
        return [node, *node.children(recursive=True)]

    def kill(self):
        kill_all(self.processes())


class Machines:
    """A head with no CPUs, `workers`, and `gateways` with their agents' and operator's addresses."""

    def __init__(self):
        self.workers, self.gateways, self.addresses, self.operator_addresses = [], [], [], []

    def node_of(self, pid):
        return next(node for node in self.workers if pid in [process.pid for process in node.processes()])


@contextmanager
def running_machines(path, database_url, *, environment=None, gateways=2, **settings):
    with ExitStack() as stack:
        scratch, (head,) = stack.enter_context(scratch_folder()), free_addresses(1)
        shared = {"RAY_AUTH_TOKEN": secrets.token_hex(32), **(environment or {})}
        for_nodes = os.environ | shared | quiet_environment(Path(scratch), loopback=True)
        for_nodes["PYTHONUNBUFFERED"] = "1"
        head_options = ("--head", f"--port={head.split(':')[1]}", "--num-cpus=0", "--include-dashboard=false")
        machines = Machines()
        machines.head = Node(scratch, for_nodes, *head_options, f"--temp-dir={scratch}")
        machines.workers = [Node(scratch, for_nodes, f"--address={head}", "--num-cpus=1") for _ in range(2)]
        for node in (machines.head, *machines.workers):
            stack.callback(node.kill)
            node.start()
        machines.folder = make_folder(
            path / "cluster", database_url=database_url, ray_address=head, **settings
        )
        first = Settings.load(machines.folder / "settings.toml")
        for index in range(gateways):
            ports = (
                free_addresses(3) if index else (first.listen, first.operator_listen, first.metrics_listen)
            )
            names = ("TGLM_LISTEN", "TGLM_OPERATOR_LISTEN", "TGLM_METRICS_LISTEN")
            gateway = Server(
                machines.folder, path / f"gateway-{index}.log", shared | dict(zip(names, ports, strict=True))
            )
            stack.callback(gateway.stop)
            gateway.start()
            machines.gateways.append(gateway)
            machines.addresses.append(ports[0])
            machines.operator_addresses.append(ports[1])
        yield machines
