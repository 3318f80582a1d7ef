"""Taking a request for a follow-up to its commit. `store/follow_ups.py` says why noise is drawn once."""

import asyncio
import time

import sqlalchemy as sa

from tglm_dist.cluster.gateway.calls import AsyncStore
from tglm_dist.cluster.gateway.handles import Actors
from tglm_dist.cluster.gateway.housekeeping import Housekeeping
from tglm_dist.cluster.logs import log
from tglm_dist.errors import UnavailableError
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import follow_ups, rounds
from tglm_dist.store.follow_ups import Order
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.witness import WitnessedDatabase
from tglm_dist.study.follow_ups import Request


class FollowingUp:
    def __init__(self, key: MasterKey, store: AsyncStore, actors: Actors, housekeeping: Housekeeping) -> None:
        self._key, self._store, self._actors, self._housekeeping = key, store, actors, housekeeping
        # One at a time, so that closing rounds always find the coordinator free. The store allows any number.
        self._turn = asyncio.Lock()
        self._under_way: asyncio.Task[None] | None = None

    async def answer(self, round: rounds.Round, request: Request, trust_store: bool) -> pb.Signed:
        terms = await self._store.read(rounds.document, round.id, "terms")
        assert terms is not None
        study = Announcement.verify(self._key.latest_signing_key, terms).terms.study
        # Off the event loop: the first formula loads its parser.
        order = Order(round.id, await asyncio.to_thread(request.study, study), request.parts)
        if earlier := await self._store.read(follow_ups.answer, order):
            return earlier
        await self._turn.acquire()
        self._under_way = asyncio.create_task(self._make(order, round.shards, trust_store))
        self._under_way.add_done_callback(self._pass_the_turn)
        # It goes on if the caller leaves, or hanging up on a slow draw would be a way to choose among draws.
        await asyncio.shield(self._under_way)
        # Through the witness, which has the debit on its disk before this returns.
        if made := await self._store.read(follow_ups.answer, order):
            return made
        raise UnavailableError("the store was restored meanwhile; ask again")

    def _pass_the_turn(self, done: asyncio.Task[None]) -> None:
        self._turn.release()
        if not done.cancelled():
            done.exception()  # Or asyncio would log the text of one that nobody waits for.

    async def _make(self, order: Order, shards: int, trust_store: bool) -> None:
        def is_wanted(connection: sa.Connection) -> bool:
            """At one moment, or a repeat could miss its answer and then find the reserve spent on it."""
            return not follow_ups.answer(connection, order) and bool(
                follow_ups.check(connection, order, time.time())
            )

        if not await self._store.read(is_wanted):
            return
        database = self._store.database
        assert isinstance(database, WitnessedDatabase)
        await asyncio.to_thread(database.check_can_spend, order.round_id, trust_store)
        handles = [shard.handle for shard in self._actors.shards(shards)]
        drawn = await self._actors.coordinator.handle.draw_follow_up.remote(
            order.round_id, order.study.model_dump_json(), order.parts, handles
        )
        await self._store.write(
            lambda connection: follow_ups.commit(connection, self._key, order, drawn, time.time())
        )
        log("follow_up_committed", round_id=order.round_id)
        # It may have been the last.
        self._housekeeping.scrub_soon()
