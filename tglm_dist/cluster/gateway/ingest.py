"""Hands authenticated reports to their shards in micro-batches."""

import asyncio
import pickle
import time
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.gateway.calls import Exhausted, deliver
from tglm_dist.cluster.gateway.handles import Actors
from tglm_dist.cluster.logs import log_failure
from tglm_dist.protocol.refusals import Outcome
from tglm_dist.store.reports import Cap, Report

_MICRO_BATCH = 4000


class Lane(NamedTuple):
    round_id: int
    shard: int


@dataclass
class _Queue:
    waiting: deque[tuple[list[Report], asyncio.Future[list[Outcome]]]] = field(default_factory=deque)
    reports: int = 0
    carriers: set[asyncio.Task[None]] = field(default_factory=set)


class Ingest:
    """Each lane has one call in flight, and whatever arrives meanwhile makes the next micro-batch.

    So a lone report goes at once, and under load the cost of a call and a commit is shared. A micro-batch
    that is already full is sent ahead, so that the shard need not wait for the gateway between two.
    """

    def __init__(self, actors: Actors, cap: Cap, max_queued: int) -> None:
        self._actors, self._cap, self._max_queued = actors, cap, max_queued
        self._queues: dict[Lane, _Queue] = {}
        self.queued = 0
        metrics.QUEUED.set_function(lambda: self.queued)

    def check_room(self, reports: int) -> None:
        # An empty queue takes any batch, or one larger than the limit could never get in.
        if self.queued and self.queued + reports > self._max_queued:
            raise Exhausted("queued reports")

    def submit(self, lane: Lane, reports: list[Report]) -> asyncio.Future[list[Outcome]]:
        queue = self._queues.get(lane) or self._queues.setdefault(lane, _Queue())
        answer = asyncio.get_running_loop().create_future()
        queue.waiting.append((reports, answer))
        queue.reports += len(reports)
        self.queued += len(reports)
        self._send(lane, queue)
        return answer

    def _send(self, lane: Lane, queue: _Queue) -> None:
        while queue.waiting and len(queue.carriers) < (2 if queue.reports >= _MICRO_BATCH else 1):
            batch: list[Report] = []
            parts, answers = [], []
            while queue.waiting and len(batch) < _MICRO_BATCH:
                reports, answer = queue.waiting.popleft()
                parts.append(slice(len(batch), len(batch) + len(reports)))
                answers.append(answer)
                batch += reports
            queue.reports -= len(batch)
            carrier = asyncio.create_task(deliver(answers, self._commit(lane, batch, parts)))
            queue.carriers.add(carrier)
            carrier.add_done_callback(partial(self._carried, lane, len(batch)))
        if not queue.carriers:
            del self._queues[lane]

    def _carried(self, lane: Lane, reports: int, carrier: asyncio.Task[None]) -> None:
        self.queued -= reports
        self._queues[lane].carriers.remove(carrier)
        if not carrier.cancelled():
            self._send(lane, self._queues[lane])

    async def _commit(self, lane: Lane, batch: list[Report], parts: list[slice]) -> list[list[Outcome]]:
        started = time.monotonic()
        try:
            shard = self._actors.shards(lane.shard + 1)[-1]
            # Ray passes bytes as they are, and puts anything else through both cloudpickle and msgpack.
            packed = pickle.dumps((lane.round_id, batch, self._cap))
            batch.clear()
            outcomes = list(await shard.handle.admit.remote(packed))
        except Exception as error:
            log_failure("commit_failed", error, round_id=lane.round_id, shard=lane.shard)
            raise
        finally:
            metrics.COMMIT_SECONDS.observe(time.monotonic() - started)
        return [outcomes[part] for part in parts]
