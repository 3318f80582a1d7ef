"""Hands authenticated reports to their shards in micro-batches."""

import asyncio
import time
from collections import deque
from itertools import count
from typing import NamedTuple

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.gateway.calls import Exhausted, deliver
from tglm_dist.cluster.gateway.handles import Actors
from tglm_dist.cluster.logs import log_failure
from tglm_dist.protocol.refusals import Outcome
from tglm_dist.store.reports import Cap, Report

_MICRO_BATCH = 4000
# A call and a commit cost as much as opening a hundred reports, so a busy lane waits for up to this many.
_SMALL_BATCH = 500
# It waits in pauses of this length, up to the most that it may add to latency.
_PAUSE_SECONDS, _MOST_PAUSES = 0.014, 7
# With few callers one pause is best: longer would hold them all, and idle the gateway during the commit.
# So it waits longer only while that brings this many, and tries again after this many batches.
_MANY_CALLERS, _TRY_EVERY = 48, 20


class Lane(NamedTuple):
    round_id: int
    shard: int


class Ingest:
    """Each lane has one call in flight, and whatever arrives meanwhile makes the next micro-batch.

    So a lone report goes at once, and under load the cost of a call and a commit is shared.
    """

    def __init__(self, actors: Actors, cap: Cap, max_queued: int) -> None:
        self._actors, self._cap, self._max_queued = actors, cap, max_queued
        self._waiting: dict[Lane, deque[tuple[list[Report], asyncio.Future[list[Outcome]]]]] = {}
        self._carriers: set[asyncio.Task[None]] = set()
        self.queued = self._submitted = 0
        metrics.QUEUED.set_function(lambda: self.queued)

    def check_room(self, reports: int) -> None:
        # An empty queue takes any batch, or one larger than the limit could never get in.
        if self.queued and self.queued + reports > self._max_queued:
            raise Exhausted("queued reports")

    def submit(self, lane: Lane, reports: list[Report]) -> asyncio.Future[list[Outcome]]:
        if lane not in self._waiting:
            self._waiting[lane] = deque()
            carrier = asyncio.create_task(self._carry(lane))
            self._carriers.add(carrier)
            carrier.add_done_callback(self._carriers.discard)
        answer = asyncio.get_running_loop().create_future()
        self._waiting[lane].append((reports, answer))
        self.queued += len(reports)
        self._submitted += 1
        return answer

    async def _carry(self, lane: Lane) -> None:
        waiting, turns = self._waiting[lane], count()
        while waiting:
            batch: list[Report] = []
            parts, answers = [], []
            while waiting and len(batch) < _MICRO_BATCH:
                reports, answer = waiting.popleft()
                parts.append(slice(len(batch), len(batch) + len(reports)))
                answers.append(answer)
                batch += reports
            started = time.monotonic()
            await deliver(answers, self._commit(lane, batch, parts))
            self.queued -= len(batch)
            metrics.COMMIT_SECONDS.observe(time.monotonic() - started)
            if len(batch) > 1 or waiting:
                is_long = len(batch) >= _MANY_CALLERS or next(turns) % _TRY_EVERY == 0
                await self._gather(lane, _MOST_PAUSES if is_long else 1)
        del self._waiting[lane]

    async def _gather(self, lane: Lane, pauses: int) -> None:
        for _ in range(pauses):
            if sum(len(reports) for reports, _ in self._waiting[lane]) >= _SMALL_BATCH:
                return
            before = self._submitted
            await asyncio.sleep(_PAUSE_SECONDS)
            if self._submitted == before:
                return

    async def _commit(self, lane: Lane, batch: list[Report], parts: list[slice]) -> list[list[Outcome]]:
        try:
            shard = self._actors.shards(lane.shard + 1)[-1]
            outcomes = await shard.handle.admit.remote(lane.round_id, batch, self._cap)
        except Exception as error:
            log_failure("commit_failed", error, round_id=lane.round_id, shard=lane.shard)
            raise
        return [outcomes[part] for part in parts]
