"""The two clusters on loopback, and the ways of breaking each. Every kill is SIGKILL, by process id."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.rig.machines import running_machines
from tests.rig.postgres import running_postgres
from tests.rig.waiting import eventually, kill_and_wait
from tglm_dist import Operator
from tglm_dist.cluster.hosting.launcher import is_running, kill_all
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.lab.throwaway import Server, make_folder

SETTINGS = {"lifetime_epsilon": 1e6, "shards": 2}


class Target:
    """Each fault is a generator: it strikes, yields, and then does what a supervisor would."""

    def __init__(self, folder, addresses, web_addresses, rng, operator_addresses=(None, None)):
        self.folder, self.addresses, self.web_addresses, self.rng = folder, addresses, web_addresses, rng
        self.operator = Operator(folder, patience=300)
        # Two that ask for each follow-up at once, through different gateways if there are several.
        self.rivals = [Operator(folder, address=each, patience=300) for each in operator_addresses]
        # `trapped` is the process that waits at a step of closing, if one does.
        self.pids, self.trapped = {}, None

    def await_health(self):
        status = eventually(lambda: (status := self.operator.status()).healthy and status, 180)
        self.pids = {actor.name: actor.pid for actor in status.actors}

    def _any_shard(self):
        return self.pids[self.rng.choice([name for name in self.pids if name != "coordinator"])]

    def shard(self):
        kill_all([psutil.Process(self._any_shard())])
        yield

    def coordinator(self):
        kill_all([psutil.Process(self.pids["coordinator"])])
        yield


class OneMachine(Target):
    def __init__(self, server, small_disk, rng):
        settings = Settings.load(server.folder / "settings.toml")
        super().__init__(server.folder, [settings.listen], [settings.web_listen], rng)
        self._server, self.small_disk = server, small_disk

    def gateway(self):
        gateway, *rest = self._server.processes()
        gateway.kill()
        yield
        # Whatever holds reports has to go with it, unaided. Ray's idle agents can take another minute.
        eventually(lambda: not any(is_running(p) for p in rest if p.pid in self.pids.values()), 30)
        kill_all(rest)
        self._server.process.wait()
        self._server.start()

    def cluster(self):
        kill_and_wait(self._server.processes())
        yield
        self._server.start()

    def disk(self):
        filler = self.small_disk / "filler"
        failures = self._failures()
        with filler.open("wb", buffering=0) as file:
            self._fill(file)
            yield
            give_up = time.monotonic() + 15
            while self._failures() == failures and time.monotonic() < give_up:
                self._fill(file)
                time.sleep(0.05)
        filler.unlink()
        return self._failures() > failures

    def _fill(self, file):
        with suppress(OSError):
            while file.write(bytes(2**20)):
                pass

    def _failures(self):
        return self._server.log.read_text().count("the store failed")


class SeveralMachines(Target):
    def __init__(self, machines, postgres, rng):
        super().__init__(
            machines.folder, machines.addresses, machines.web_addresses, rng, machines.operator_addresses
        )
        self._machines, self._postgres = machines, postgres

    def gateway(self):
        gateway = self.rng.choice(self._machines.gateways)
        kill_and_wait(gateway.processes())
        yield
        gateway.start()

    def node(self):
        node = self._machines.node_of(self._any_shard())
        node.kill()
        yield
        # Its actors have to come back elsewhere first.
        self.await_health()
        node.start()

    def postgres(self):
        self._postgres.kill()
        yield
        time.sleep(1)
        self._postgres.start()


@contextmanager
def one_machine(path, environment, rng):
    with ExitStack() as stack:
        disk = path / "disk"
        disk.mkdir()
        mount = ["mount", "-t", "tmpfs", "-o", "size=96m", "tmpfs", disk]
        mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0
        if mounted:
            stack.callback(subprocess.run, ["umount", "--lazy", disk])
        server = Server(make_folder(disk / "cluster", **SETTINGS), Path(path, "serve.log"), environment)
        stack.callback(server.stop)
        server.start()
        yield OneMachine(server, disk if mounted else None, rng)


@contextmanager
def several_machines(path, environment, rng):
    with (
        running_postgres() as postgres,
        running_machines(path, postgres.new_database(), environment=environment, **SETTINGS) as machines,
    ):
        yield SeveralMachines(machines, postgres, rng)
