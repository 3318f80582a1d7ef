"""A cluster with a host for each part, and the faults in which nothing dies: cuts, delay, freezes and clocks.

It needs a network namespace of its own, which becomes the agents' and the operator's host.
"""

import os
import secrets
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.deploy import network as namespaces
from tests.faults import wires
from tests.faults.targets import SETTINGS, Target
from tests.rig.machines import head_node, worker_node
from tests.rig.postgres import running_postgres
from tests.rig.waiting import eventually
from tglm_dist import Operator, UnavailableError
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.launcher import kill_all, quiet_environment, scratch_folder
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.lab.throwaway import Server

# Ray then gives a silent node up after about ten seconds, where by default it waits a minute.
_IMPATIENT = {
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "2000",
    "RAY_health_check_failure_threshold": "3",
}
_CLOCK_STEPS = (-86_400, -3600, -30, 30, 3600, 86_400)


def obstacle():
    if not os.access("/dev/net/tun", os.W_OK):
        return "/dev/net/tun cannot be used"
    return namespaces.obstacle()


class Part:
    """A gateway or a Ray worker, on its host, with a clock of its own."""

    def __init__(self, host, path):
        self.host, self._clock, self.service = host, path / f"{host.name}.clock", None
        self._clock.write_bytes(bytes(8))
        self.environment = {"FAULTS_CLOCK": str(self._clock)}

    def set_clock(self, seconds):
        with self._clock.open("r+b") as file:
            file.write(seconds.to_bytes(8, signed=True))

    def has(self, pid):
        return pid in [process.pid for process in self.service.processes()]


class Networked(Target):
    def __init__(self, folder, network, store, head, workers, gateways, rng):
        hosts = [gateway.host.address for gateway in gateways]
        super().__init__(
            folder,
            [f"{h}:7440" for h in hosts],
            [f"{h}:7943" for h in hosts],
            rng,
            [f"{h}:7441" for h in hosts],
        )
        self._network, (self._store_host, self._postgres), self._head = network, store, head
        self._workers, self._gateways = workers, gateways
        self._watchers = [Operator(folder, address=f"{host}:7441", patience=1) for host in hosts]

    def await_health(self):
        """Of every gateway and worker, so that one fault's effects do not run into the next."""
        eventually(
            lambda: all(w.service.started for w in self._workers) and all(map(_pids, self._watchers)), 300
        )
        super().await_health()

    def _busy_worker(self):
        """The one with the process that is stopped at a step, or if that is a gateway, with any actor."""
        pids = [self.trapped, *self.rng.sample(list(self.pids.values()), len(self.pids))]
        return next((each for pid in pids for each in self._workers if each.has(pid)), self._workers[0])

    def _await_replacement(self, worker):
        """Then the new actors get time to do all that the old ones were about to."""
        eventually(lambda: (pids := _pids(self._watchers[0])) and not any(map(worker.has, pids)), 300)
        time.sleep(self.rng.uniform(0, 4))

    def _a_while(self):
        time.sleep(self.rng.uniform(1, 4))

    def cut_from_store(self):
        with wires.cut(self.rng.choice([self._busy_worker(), *self._gateways]).host, [self._store_host]):
            yield
            self._a_while()

    def cut_gateway_from_workers(self):
        with wires.cut(self.rng.choice(self._gateways).host, [worker.host for worker in self._workers]):
            yield
            self._a_while()

    def cut_worker_until_replaced(self):
        """It still reaches the store, so its actors work on beside their replacements."""
        worker = self._busy_worker()
        node = worker.service.processes()[0]
        others = [part.host for part in (*self._workers, *self._gateways) if part is not worker]
        with wires.cut(worker.host, [self._head, *others]):
            yield
            self._await_replacement(worker)
        self._await_restart(worker, node)

    def delay(self):
        hosts = [self._store_host, self._head, self._busy_worker().host, *(g.host for g in self._gateways)]
        with wires.delayed(self._network, self.rng.choice(hosts), self.rng.uniform(0.02, 0.3)):
            yield
            self._a_while()

    def freeze_worker_until_replaced(self):
        """Its actors wake before its Ray node does, and carry on from wherever they stood."""
        worker = self._busy_worker()
        processes = worker.service.processes()
        with _frozen(p for p in processes if p.pid not in self.pids.values()):
            with _frozen(p for p in processes if p.pid in self.pids.values()):
                yield
                self._await_replacement(worker)
            time.sleep(1.5)
        self._await_restart(worker, processes[0])

    def freeze_gateway(self):
        with _frozen(self.rng.choice(self._gateways).service.processes()):
            yield
            self._a_while()

    def freeze_store(self):
        with _frozen(self._postgres.processes()):
            yield
            self._a_while()

    def step_clock(self):
        part = self.rng.choice([self._busy_worker(), *self._gateways])
        part.set_clock(self.rng.choice(_CLOCK_STEPS))
        yield
        time.sleep(self.rng.uniform(0.5, 2))
        part.set_clock(0)

    def _await_restart(self, worker, old):
        """A node that Ray gave up ends by itself once it hears of that."""
        eventually(lambda: old not in worker.service.processes(), 180)


def _pids(operator):
    with suppress(UnavailableError):
        return (status := operator.status()).healthy and [actor.pid for actor in status.actors]


@contextmanager
def _frozen(processes):
    processes = list(processes)
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def _supervise(parts, over):
    """As systemd would. A child ends with the thread that started it, so this one outlasts them."""
    known = {}
    while not over.wait(0.5):
        for part in parts:
            with suppress(TimeoutError, UnavailableError, AssertionError):
                if running := part.service.processes():
                    known[part] = running
                else:
                    kill_all(known.pop(part, []))
                    part.service.start()


@contextmanager
def networked(path, environment, rng):
    with ExitStack() as stack:
        network, scratch = namespaces.Network(path, stack), stack.enter_context(scratch_folder())
        network.join()
        store_host, head_host = network.host("postgres"), network.host("head")
        workers, gateways = (
            [Part(network.host(f"{kind}{n}"), path) for n in (1, 2)] for kind in ("worker", "gateway")
        )
        postgres = stack.enter_context(running_postgres(store_host))
        head, first = f"{head_host.address}:6379", gateways[0].host.address
        shared = {"RAY_AUTH_TOKEN": secrets.token_hex(32), **_IMPATIENT, **environment}
        for_nodes = os.environ | shared | quiet_environment(Path(scratch), loopback=False)
        settings = {"address": f"{first}:7440", "operator_listen": f"{first}:7441", "ray_address": head}
        settings |= {"database_url": postgres.new_database(), "listen": "0.0.0.0:7440", **SETTINGS}
        # The agents' host stands in for the proxy that would end TLS.
        settings |= {"web_listen": "0.0.0.0:7943", "web_address": "https://study.example.org"}
        settings |= {"web_proxies": network.here.address}
        folder = path / "cluster"
        Folder.create(folder, Settings.checked(settings, "the settings"), [g.host.address for g in gateways])
        for part in workers:
            part.service = worker_node(scratch, for_nodes | part.environment, head, part.host.enter)
        for part in gateways:
            own = shared | part.environment | {"TGLM_OPERATOR_LISTEN": "0.0.0.0:7441"}
            part.service = Server(folder, path / f"{part.host.name}.log", own, part.host.enter)
        for service in (
            head_node(scratch, for_nodes, head, head_host.enter),
            *(p.service for p in workers + gateways),
        ):
            stack.callback(service.kill)
            service.start()
        over = threading.Event()
        (supervisor := threading.Thread(target=_supervise, args=(workers + gateways, over))).start()
        stack.callback(supervisor.join)
        stack.callback(over.set)
        yield Networked(folder, network, (store_host, postgres), head_host, workers, gateways, rng)
        assert not network.strays(), "a host tried to reach beyond the cluster"
