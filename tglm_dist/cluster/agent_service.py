"""The agents' side of the gateway. It checks who is calling, and never opens a report."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Sequence
from hmac import compare_digest

from tglm_dist.cluster import accounts, metrics
from tglm_dist.cluster.calls import AsyncStore, Exhausted, RateLimit, check_batch, streaming, unary
from tglm_dist.cluster.folder import Folder
from tglm_dist.cluster.ingest import Ingest, Lane
from tglm_dist.cluster.routes import Route, Routes
from tglm_dist.cluster.streams import Streams
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.limits import MAX_SEALED_BYTES
from tglm_dist.protocol.refusals import Outcome, name_of
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1.agent_pb2_grpc import AgentServiceServicer
from tglm_dist.store import agents, reports
from tglm_dist.store.reports import Report
from tglm_dist.store.settlement import OpenedRound

OK = pb.OUTCOME_OK

# A proof, and the round, sequence and body that its MAC should cover.
Claim = tuple[pb.Proof, int, int, bytes]


class AgentService(AgentServiceServicer):
    def __init__(
        self, folder: Folder, store: AsyncStore, routes: Routes, ingest: Ingest, streams: Streams
    ) -> None:
        self._key, self._cap = folder.key, folder.cap
        self._store, self._routes, self._ingest, self._streams = store, routes, ingest, streams
        self._opened = OpenedRound()
        self._rate = RateLimit(folder.settings.agent_calls_per_second)
        self._counted = {
            outcome: metrics.REPORTS.labels(name_of(outcome)) for outcome in pb.Outcome.values()[1:]
        }

    @unary
    async def Enrol(self, request: pb.EnrolRequest) -> pb.EnrolResponse:
        (response,) = await self._enrol([request])
        _refuse_if_too_fast(response.outcome)
        return response

    @unary
    async def EnrolBatch(self, request: pb.EnrolBatchRequest) -> pb.EnrolBatchResponse:
        return pb.EnrolBatchResponse(items=await self._enrol(request.items))

    @unary
    async def GetRound(self, request: pb.GetRoundRequest) -> pb.GetRoundResponse:
        return await self._routes.public(request)

    @unary
    async def Submit(self, request: pb.SubmitRequest) -> pb.SubmitResponse:
        (response,) = await self._submit([request])
        _refuse_if_too_fast(response.outcome)
        return response

    @unary
    async def SubmitBatch(self, request: pb.SubmitBatchRequest) -> pb.SubmitBatchResponse:
        return pb.SubmitBatchResponse(items=await self._submit(request.items))

    @unary
    async def Withdraw(self, request: pb.WithdrawRequest) -> pb.WithdrawResponse:
        _, outcome = await self._screen_one(
            b"withdraw", (request.proof, request.round_id, request.sequence, b"")
        )
        if outcome == OK:
            outcome = await self._store.write(
                lambda connection: reports.withdraw(connection, request, time.time())
            )
        return pb.WithdrawResponse(outcome=outcome)

    @unary
    async def GetReceipt(self, request: pb.GetReceiptRequest) -> pb.GetReceiptResponse:
        (response,) = await self._receipts([request])
        _refuse_if_too_fast(response.outcome)
        return response

    @unary
    async def GetReceiptBatch(self, request: pb.GetReceiptBatchRequest) -> pb.GetReceiptBatchResponse:
        return pb.GetReceiptBatchResponse(items=await self._receipts(request.items))

    @unary
    async def GetAccount(self, request: pb.GetAccountRequest) -> pb.GetAccountResponse:
        credential, outcome = await self._screen_one(b"account", (request.proof, 0, 0, b""))
        if outcome != OK:
            return pb.GetAccountResponse(outcome=outcome)
        account = await self._store.read(accounts.account, self._key, credential)
        account.lifetime_epsilon, account.lifetime_delta = self._cap.epsilon, self._cap.delta
        return account

    @streaming
    async def Watch(self, request: pb.WatchRequest) -> AsyncIterator[pb.WatchResponse]:
        credential, outcome = await self._screen_one(b"watch", (request.proof, 0, 0, b""))
        if outcome != OK:
            yield pb.WatchResponse(outcome=outcome)
            return
        # Subscribing comes before reading the backlog, so that no round can end unseen in between.
        with self._streams.subscribe(credential) as stream:
            account = await self._store.read(accounts.account, self._key, credential)
            event = pb.WatchResponse(outcome=account.outcome)
            yield event
            if event.outcome == OK:
                ended = [entry for entry in account.entries if State.from_wire(entry.state) not in ACTIVE]
                for entry in ended + [accounts.entry(round) for round in self._streams.collecting]:
                    yield pb.WatchResponse(outcome=OK, round=entry)
            while event.outcome == OK:
                yield (event := await stream.next())

    async def _screen(self, purpose: bytes, claims: list[Claim]) -> tuple[list[Credential], list[Outcome]]:
        """Check each MAC, then the rate. Whether a credential is still valid is for the store to say."""
        derive = self._key.invitation if purpose == b"enrol" else self._key.credential
        credentials, outcomes, unproven = [], [], []
        for proof, round_id, sequence, body in claims:
            credential = derive(proof.agent_id, proof.serial)
            credentials.append(credential)
            if compare_digest(proof.mac, credential.mac(purpose, round_id, sequence, body)):
                outcomes.append(OK if self._rate.allows(credential.agent_id) else pb.OUTCOME_TOO_FAST)
            else:
                unproven.append(len(outcomes))
                outcomes.append(pb.OUTCOME_BAD_MAC)
        if unproven:
            known = await self._store.read(agents.standings, [credentials[i].agent_id for i in unproven])
            for index in unproven:
                if credentials[index].agent_id not in known:
                    outcomes[index] = pb.OUTCOME_UNKNOWN_AGENT
        return credentials, outcomes

    async def _screen_one(self, purpose: bytes, claim: Claim) -> tuple[Credential, Outcome]:
        (credential,), (outcome,) = await self._screen(purpose, [claim])
        _refuse_if_too_fast(outcome)
        return credential, outcome

    async def _enrol(self, requests: Sequence[pb.EnrolRequest]) -> list[pb.EnrolResponse]:
        check_batch(requests)
        invitations, outcomes = await self._screen(
            b"enrol", [(r.proof, 0, 0, r.public_key) for r in requests]
        )
        responses = [pb.EnrolResponse(outcome=outcome) for outcome in outcomes]
        # Sealed before the commit, so that an unusable key does not use the invitation up.
        for index, (request, invitation) in enumerate(zip(requests, invitations, strict=True)):
            if outcomes[index] == OK:
                secret = self._key.credential(invitation.agent_id, invitation.serial).secret
                responses[index] = invitation.grant(request.public_key, secret)
            if index % 200 == 199:
                await asyncio.sleep(0)
        if granted := [index for index, response in enumerate(responses) if response.outcome == OK]:
            verdicts = await self._store.write(agents.enrol, [requests[index] for index in granted])
            for index, outcome in zip(granted, verdicts, strict=True):
                if outcome != OK:
                    responses[index] = pb.EnrolResponse(outcome=outcome)
        return responses

    async def _submit(self, requests: Sequence[pb.SubmitRequest]) -> list[pb.SubmitResponse]:
        check_batch(requests)
        self._ingest.check_room(len(requests))
        claims = [(r.proof, r.round_id, r.sequence, r.terms_digest + r.sealed) for r in requests]
        credentials, outcomes = await self._screen(b"report", claims)
        routes: dict[int, Route | None] = {}
        # By round and shard, with no shard for a round that has ended.
        lanes: dict[tuple[int, int | None], tuple[list[int], list[Report]]] = defaultdict(lambda: ([], []))
        for index, (request, credential) in enumerate(zip(requests, credentials, strict=True)):
            if outcomes[index] != OK:
                continue
            _, round_id, sequence, _ = claims[index]
            if round_id not in routes:
                routes[round_id] = self._routes.known.get(round_id) or await self._routes.load(round_id)
            if len(sealed := request.sealed) > MAX_SEALED_BYTES:
                outcomes[index] = pb.OUTCOME_OVERSIZED
            elif (route := routes[round_id]) is None:
                outcomes[index] = pb.OUTCOME_UNKNOWN_ROUND
            elif request.terms_digest != route.terms_digest:
                outcomes[index] = pb.OUTCOME_WRONG_ROUND
            else:
                shard = route.router.shard_of(credential.agent_id) if route.router else None
                indices, batch = lanes[round_id, shard]
                indices.append(index)
                batch.append((credential.agent_id, credential.serial, sequence, sealed))
        self._ingest.check_room(len(requests))
        answers: dict[tuple[int, int | None], Awaitable[list[Outcome]]] = {
            (round_id, shard): self._ingest.submit(Lane(round_id, shard), batch)
            for (round_id, shard), (_, batch) in lanes.items()
            if shard is not None
        }
        for lane, (indices, batch) in lanes.items():
            verdicts = await (answers.get(lane) or self._store.read(reports.recall, lane[0], batch))
            for index, outcome in zip(indices, verdicts, strict=True):
                outcomes[index] = outcome
        for outcome in set(outcomes):
            self._counted[outcome].inc(outcomes.count(outcome))
        return [
            pb.SubmitResponse(
                outcome=outcome, mac=credential.acknowledgement(claim[0].mac) if outcome == OK else b""
            )
            for outcome, credential, claim in zip(outcomes, credentials, claims, strict=True)
        ]

    async def _receipts(self, requests: Sequence[pb.GetReceiptRequest]) -> list[pb.GetReceiptResponse]:
        check_batch(requests)
        credentials, outcomes = await self._screen(
            b"receipt", [(r.proof, r.round_id, 0, b"") for r in requests]
        )
        responses = [pb.GetReceiptResponse(outcome=outcome) for outcome in outcomes]
        by_round = defaultdict(list)
        for index, request in enumerate(requests):
            if outcomes[index] == OK:
                by_round[request.round_id].append(index)
        for round_id, indices in by_round.items():
            found = await self._store.read(
                accounts.receipts, self._key, round_id, [credentials[i] for i in indices], self._opened
            )
            for index, response in zip(indices, found, strict=True):
                responses[index] = response
        return responses


def _refuse_if_too_fast(outcome: Outcome) -> None:
    if outcome == pb.OUTCOME_TOO_FAST:
        raise Exhausted("one agent's calls per second")
