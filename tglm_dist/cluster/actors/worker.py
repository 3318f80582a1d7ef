"""What the shards and the coordinator have in common."""

import gc
import os
import secrets
from typing import NamedTuple

import ray

from tglm_dist.cluster.hosting.limits import forbid_core_dumps
from tglm_dist.cluster.logs import log, start_logging
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.rotation import KeyedDatabase


def collect_garbage_rarely() -> None:
    """By default every few dozen calls in flight start a collection, and some scan all loaded modules."""
    gc.freeze()
    gc.set_threshold(50_000)


class Pulse(NamedTuple):
    # New after every restart.
    life: str
    node: str
    pid: int
    reports: int


class Worker:
    """A restart only reruns the constructor, so it must work while the store is down, and need no state."""

    def __init__(self, name: str, database_url: str, key: MasterKey) -> None:
        # On a node that `ray start` runs, no gateway has done it.
        forbid_core_dumps()
        start_logging()
        collect_garbage_rarely()
        self._database = KeyedDatabase(database_url, key)
        self._key = key
        self._life = secrets.token_hex(8)
        log("actor_started", actor=name, pid=os.getpid())

    @ray.method(concurrency_group="pulse")
    def pulse(self) -> Pulse:
        return Pulse(self._life, ray.get_runtime_context().get_node_id()[:8], os.getpid(), self._reports())

    def _reports(self) -> int:
        return 0
