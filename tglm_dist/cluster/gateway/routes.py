"""What the gateway remembers of rounds, so that a report or a look at the terms needs no query."""

import hashlib
from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.cluster.gateway import accounts
from tglm_dist.cluster.gateway.calls import AsyncStore
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import rounds
from tglm_dist.store.keys import MasterKey, Router


class Route(NamedTuple):
    terms_digest: bytes
    # None once the round has ended. The key that opens reports is never kept here.
    router: Router | None


class Routes:
    """Staleness is harmless: the transaction that admits a report checks the round again."""

    def __init__(self, store: AsyncStore, key: MasterKey) -> None:
        self._store, self._key = store, key
        self.known: dict[int, Route] = {}
        self._collecting: dict[tuple[str, int], pb.GetRoundResponse] = {}

    async def load(self, round_id: int) -> Route | None:
        route = await self._store.read(self._read, round_id)
        if route and route.router:
            self.known[round_id] = route
        return route

    def _read(self, connection: sa.Connection, round_id: int) -> Route | None:
        round = rounds.get(connection, round_id)
        if round is None or (terms := rounds.document(connection, round_id, "terms")) is None:
            return None
        round_key = rounds.round_key(connection, self._key, round_id)
        return Route(
            hashlib.sha256(terms.payload).digest(), round_key.router(round.shards) if round_key else None
        )

    async def public(self, request: pb.GetRoundRequest) -> pb.GetRoundResponse:
        # Held across the await, so that an answer read before `refresh` is dropped with the rest.
        collecting, name = self._collecting, (request.study, request.round_id)
        response = collecting.get(name) or await self._store.read(accounts.public_round, request)
        if response.state == pb.ROUND_STATE_COLLECTING:
            collecting[name] = response
        return response

    def refresh(self) -> None:
        self._collecting = {}

    def keep_only(self, round_ids: set[int]) -> None:
        for round_id in self.known.keys() - round_ids:
            del self.known[round_id]
