"""Pushes rounds and receipts to the agents connected to this gateway."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from tglm_dist.cluster.gateway import accounts, metrics
from tglm_dist.cluster.gateway.calls import AsyncStore, Exhausted
from tglm_dist.errors import UnavailableError
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.limits import MAX_BATCH
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.rounds import Round
from tglm_dist.store.settlement import OpenedRound

_STREAMS_PER_AGENT = 4
_EVENTS_PER_STREAM = 256


class Stream:
    """Ending one loses nothing, since the agent reconnects and gets its backlog from the store."""

    def __init__(self) -> None:
        self._events: asyncio.Queue[pb.WatchResponse | None] = asyncio.Queue()
        self._ended = False

    def push(self, event: pb.WatchResponse) -> None:
        if self._events.qsize() >= _EVENTS_PER_STREAM:
            self.end()
        elif not self._ended:
            self._events.put_nowait(event)

    def end(self) -> None:
        if not self._ended:
            self._ended = True
            self._events.put_nowait(None)

    async def next(self) -> pb.WatchResponse:
        if (event := await self._events.get()) is None:
            raise UnavailableError("the gateway ended this stream; connect again")
        return event


class Streams:
    def __init__(self, store: AsyncStore, key: MasterKey, limit: int) -> None:
        self._store, self._key, self._limit = store, key, limit
        self._streams: dict[Credential, list[Stream]] = {}
        self.collecting: list[Round] = []
        self.count = 0
        metrics.STREAMS.set_function(lambda: self.count)

    @contextmanager
    def subscribe(self, credential: Credential) -> Iterator[Stream]:
        if self.count >= self._limit:
            raise Exhausted("streams")
        stream, mine = Stream(), self._streams.setdefault(credential, [])
        mine.append(stream)
        # The oldest are the likeliest to be dead connections.
        for old in mine[:-_STREAMS_PER_AGENT]:
            old.end()
        self.count += 1
        try:
            yield stream
        finally:
            self.count -= 1
            mine.remove(stream)
            if not mine:
                del self._streams[credential]

    def opened(self, round: Round) -> None:
        event = pb.WatchResponse(outcome=pb.OUTCOME_OK, round=accounts.entry(round))
        for credential in self._streams:
            self._push(credential, event)

    async def ended(self, round: Round) -> None:
        connected, opened = list(self._streams), OpenedRound()
        for start in range(0, len(connected), MAX_BATCH):
            part = connected[start : start + MAX_BATCH]
            receipts = await self._store.read(accounts.receipts, self._key, round.id, part, opened)
            heirs = await self._store.read(agents.heirs, round.id, [each.agent_id for each in part])
            for credential, receipt in zip(part, receipts, strict=True):
                if receipt.outcome in (pb.OUTCOME_OK, pb.OUTCOME_NO_RELEASE, pb.OUTCOME_ROUND_RESTORED):
                    entry = accounts.entry(round, receipt.sealed_receipt)
                    entry.before_reissue = credential.agent_id in heirs
                    self._push(credential, pb.WatchResponse(outcome=pb.OUTCOME_OK, round=entry))
                elif receipt.outcome == pb.OUTCOME_REVOKED:
                    self._push(credential, pb.WatchResponse(outcome=receipt.outcome))

    def end_all(self) -> None:
        self._limit = 0
        for streams in self._streams.values():
            for stream in streams:
                stream.end()

    def _push(self, credential: Credential, event: pb.WatchResponse) -> None:
        for stream in self._streams.get(credential, ()):
            stream.push(event)
