"""A report's way through the gateway, from its call to its acknowledgement."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Sequence
from typing import NamedTuple

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.gateway.calls import AsyncStore, check_batch, deliver, fail
from tglm_dist.cluster.gateway.gathering import Gathering
from tglm_dist.cluster.gateway.ingest import Ingest, Lane
from tglm_dist.cluster.gateway.routes import Routes
from tglm_dist.cluster.gateway.screen import Screen
from tglm_dist.protocol.limits import MAX_SEALED_BYTES
from tglm_dist.protocol.refusals import Outcome, name_of
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import reports
from tglm_dist.store.reports import Report

OK = pb.OUTCOME_OK
_MOST_GATHERED_BYTES = 8192
_COUNTED = {outcome: metrics.REPORTS.labels(name_of(outcome)) for outcome in pb.Outcome.values()[1:]}

# A report's outcome, and its acknowledgement or nothing. A message for each would hold its own arena.
Verdict = tuple[Outcome, bytes]
Answer = asyncio.Future[Verdict]


class _Part(NamedTuple):
    """Those of a batch's reports that wait for the same thing: one shard, or the store."""

    indices: list[int]
    verdicts: Awaitable[list[Verdict]]


class Submissions:
    def __init__(self, screen: Screen, store: AsyncStore, routes: Routes, ingest: Ingest) -> None:
        self._screen, self._store, self._routes, self._ingest = screen, store, routes, ingest
        self._gathering = Gathering(self._answer_gathered)

    async def batch(self, requests: Sequence[pb.SubmitRequest]) -> list[Verdict]:
        check_batch(requests)
        parts, by_index = await self._hand_over(requests), dict[int, Verdict]()
        for part, verdicts in zip(parts, await asyncio.gather(*(p.verdicts for p in parts)), strict=True):
            by_index.update(zip(part.indices, verdicts, strict=True))
        return [by_index[index] for index in range(len(requests))]

    def single(self, request: pb.SubmitRequest) -> Awaitable[Verdict]:
        """Gathered by lane and answered by part, so that no call waits for what only another one needs."""
        # What is gathered outlives a caller who gives up, and so escapes the limit on bytes in hand.
        if request.ByteSize() > _MOST_GATHERED_BYTES:
            return self._alone(request)
        answer: Answer = asyncio.get_running_loop().create_future()
        # The id is not yet proven, and decides only which others the call waits with.
        route = self._routes.known.get(request.round_id)
        shard = route.router.shard_of(request.proof.agent_id) if route and route.router else None
        self._gathering.add((request.round_id, shard), (request, answer))
        return answer

    async def _alone(self, request: pb.SubmitRequest) -> Verdict:
        return (await self.batch([request]))[0]

    async def _answer_gathered(self, gathered: list[tuple[pb.SubmitRequest, Answer]]) -> None:
        requests, answers = zip(*gathered, strict=True)
        del gathered
        try:
            parts = await self._hand_over(requests)
        except Exception as error:
            fail(answers, error)
        else:
            del requests  # A stalled store must not keep them.
            await asyncio.gather(*(deliver([answers[i] for i in p.indices], p.verdicts) for p in parts))

    async def _hand_over(self, requests: Sequence[pb.SubmitRequest]) -> list[_Part]:
        self._ingest.check_room(len(requests))
        claims = [(r.proof, r.round_id, r.sequence, r.terms_digest + r.sealed) for r in requests]
        credentials, outcomes = self._screen.check(b"report", claims)
        routes = {
            round_id: self._routes.known.get(round_id) or await self._routes.load(round_id)
            for round_id in {
                claim[1] for claim, outcome in zip(claims, outcomes, strict=True) if outcome == OK
            }
        }
        # By round and shard, with no shard for a round that has ended.
        lanes: dict[tuple[int, int | None], tuple[list[int], list[Report]]] = defaultdict(lambda: ([], []))
        # Made now, so that nothing else of a request has to be kept. Each is sent only after its commit.
        acknowledgements = [b""] * len(requests)
        for index, (proof, round_id, sequence, body) in enumerate(claims):
            if outcomes[index] != OK:
                continue
            if len(sealed := requests[index].sealed) > MAX_SEALED_BYTES:
                outcomes[index] = pb.OUTCOME_OVERSIZED
            elif (route := routes[round_id]) is None:
                outcomes[index] = pb.OUTCOME_UNKNOWN_ROUND
            elif body[: len(body) - len(sealed)] != route.terms_digest:
                outcomes[index] = pb.OUTCOME_WRONG_ROUND
            else:
                credential = credentials[index]
                shard = route.router.shard_of(credential.agent_id) if route.router else None
                indices, batch = lanes[round_id, shard]
                indices.append(index)
                batch.append((credential.agent_id, credential.serial, sequence, sealed))
                acknowledgements[index] = credential.acknowledgement(proof.mac)

        async def respond(indices: list[int], pending: Awaitable[list[Outcome]]) -> list[Verdict]:
            judged = await pending
            for outcome in set(judged):
                _COUNTED[outcome].inc(judged.count(outcome))
            return [
                (outcome, acknowledgements[index] if outcome == OK else b"")
                for index, outcome in zip(indices, judged, strict=True)
            ]

        self._ingest.check_room(len(requests))
        waits: list[tuple[list[int], Awaitable[list[Outcome]]]] = [
            (indices, self._store.read(reports.recall, round_id, batch))
            if shard is None
            else (indices, self._ingest.submit(Lane(round_id, shard), batch))
            for (round_id, shard), (indices, batch) in lanes.items()
        ]
        if refused := [index for index, outcome in enumerate(outcomes) if outcome != OK]:
            theirs = [credentials[index] for index in refused]
            waits.append((refused, self._screen.explain(theirs, [outcomes[index] for index in refused])))
        return [_Part(indices, respond(indices, pending)) for indices, pending in waits]
