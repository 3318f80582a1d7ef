"""A gateway's handles on the shards and the coordinator, and what it knows of their health."""

import asyncio
from collections.abc import Callable
from typing import Any

import ray
from ray.exceptions import ActorDiedError

from tglm_dist.cluster.actors.coordinator import Coordinator
from tglm_dist.cluster.actors.shard import Shard
from tglm_dist.cluster.actors.worker import Pulse
from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.logs import log
from tglm_dist.protocol.v1 import operator_pb2 as pb

# An actor on a busy machine can be seconds late, and is not down for that.
_PULSE_SECONDS = 10.0
_ROUNDS_SETTLING_AT_ONCE = 4
# Beside those for closing. A thread each, so that none waits for the others, and as few as that because
# every thread that has handled a batch keeps megabytes of its own.
_THREADS = {"ingest": 1, "pulse": 1}


class Actor:
    """Shared by name among all gateways, and outlives each. Ray restarts it and repeats its calls."""

    def __init__(self, name: str, kind: type, threads: int, *arguments: object) -> None:
        self.status = pb.ActorStatus(name=name)
        self._create: Callable[[], Any] = lambda: (
            ray.remote(concurrency_groups=_THREADS)(kind)  # type: ignore[call-overload]
            .options(
                name=name,
                get_if_exists=True,
                lifetime="detached",
                max_restarts=-1,
                max_task_retries=-1,
                max_concurrency=threads,
                num_cpus=0.01,
                scheduling_strategy="SPREAD",
                enable_task_events=False,
            )
            .remote(*arguments)
        )
        self.handle: Any = self._create()
        self._life = ""
        self._asked: asyncio.Future[Pulse] | None = None
        metrics.RESTARTS.labels(name)

    async def check(self, seconds: float) -> None:
        # One question at a time, or they would pile up behind an actor that is down.
        asked = self._asked = self._asked or asyncio.ensure_future(self.handle.pulse.remote())
        await asyncio.wait([asked], timeout=seconds)
        status = self.status
        status.alive = asked.done() and asked.exception() is None
        metrics.ACTOR_UP.labels(status.name).set(status.alive)
        if not asked.done() or self._asked is not asked:
            return
        self._asked = None
        if isinstance(asked.exception(), ActorDiedError):
            self.handle = await asyncio.to_thread(self._create)
        elif status.alive:
            life, status.node, status.pid, status.reports = asked.result()
            if self._life not in ("", life):
                status.restarts += 1
                metrics.RESTARTS.labels(status.name).inc()
                log("actor_restarted", actor=status.name, node=status.node)
            self._life = life


class Actors:
    def __init__(self, folder: Folder) -> None:
        self._store = folder.database_url, folder.key
        self._shards: list[Actor] = []
        self.shards(folder.settings.shards)
        self.coordinator = Actor("coordinator", Coordinator, _ROUNDS_SETTLING_AT_ONCE, *self._store)

    def shards(self, count: int) -> list[Actor]:
        """A round keeps the number of shards that it opened with, whatever the settings say later."""
        for index in range(len(self._shards), count):
            self._shards.append(Actor(f"shard-{index}", Shard, 1, index, *self._store))
        return self._shards[:count]

    async def check(self, seconds: float = _PULSE_SECONDS) -> list[pb.ActorStatus]:
        everyone = [self.coordinator, *self._shards]
        await asyncio.gather(*(actor.check(seconds) for actor in everyone))
        return [actor.status for actor in everyone]
