"""The agents' side of the gateway. It checks who is calling, and never opens a report."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence

from tglm_dist.cluster.gateway import accounts
from tglm_dist.cluster.gateway.calls import AsyncStore, check_batch, streaming, unary
from tglm_dist.cluster.gateway.ingest import Ingest
from tglm_dist.cluster.gateway.routes import Routes
from tglm_dist.cluster.gateway.screen import Reply, Screen, refuse_if_too_fast
from tglm_dist.cluster.gateway.streams import Streams
from tglm_dist.cluster.gateway.submissions import Submissions
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.errors import InputError
from tglm_dist.protocol.documents import allow_public_roots
from tglm_dist.protocol.replies import NONCE_BYTES
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1.agent_pb2_grpc import AgentServiceServicer
from tglm_dist.store import agents, reports
from tglm_dist.store.settlement import OpenedRound

OK = pb.OUTCOME_OK
_Item = pb.EnrolRequest | pb.SubmitRequest | pb.GetReceiptRequest


class AgentService(AgentServiceServicer):
    def __init__(
        self, folder: Folder, store: AsyncStore, routes: Routes, ingest: Ingest, streams: Streams
    ) -> None:
        self._key, self._cap = folder.key, folder.cap
        self._store, self._routes, self._streams = store, routes, streams
        self._has_own_certificate = bool(folder.settings.tls_certificate)
        self._opened = OpenedRound()
        self._screen = Screen(folder.key, store, folder.settings.agent_calls_per_second)
        self._submissions = Submissions(self._screen, store, routes, ingest)

    @unary
    async def Enrol(self, request: pb.EnrolRequest) -> pb.EnrolResponse:
        (response,) = await self._enrol([request])
        refuse_if_too_fast(response.outcome)
        return response

    @unary
    async def EnrolBatch(self, request: pb.EnrolBatchRequest) -> pb.EnrolBatchResponse:
        return pb.EnrolBatchResponse(items=await self._enrol(request.items))

    @unary
    async def GetRound(self, request: pb.GetRoundRequest) -> pb.GetRoundResponse:
        if not request.HasField("proof"):
            return await self._routes.public(request)
        claim = request.proof, request.round_id, 0, request.study.encode()
        _, outcome = await self._screen.one(b"round", claim)
        response = pb.GetRoundResponse(outcome=outcome)
        if outcome == OK:
            response.CopyFrom(await self._routes.public(request))  # Other callers share that one.
        return self._screen.vouched(request.proof, response)

    @unary
    async def GetTrust(self, request: pb.GetTrustRequest) -> pb.GetTrustResponse:
        if len(request.nonce) != NONCE_BYTES:
            raise InputError(f"the nonce has the wrong length; send {NONCE_BYTES} random bytes")
        if not self._has_own_certificate:
            return pb.GetTrustResponse()
        return allow_public_roots(self._key.signers, request.nonce)

    @unary
    async def Submit(self, request: pb.SubmitRequest) -> pb.SubmitResponse:
        outcome, mac = await self._submissions.single(request)
        refuse_if_too_fast(outcome)
        return self._screen.vouched(request.proof, pb.SubmitResponse(outcome=outcome, mac=mac))

    @unary
    async def SubmitBatch(self, request: pb.SubmitBatchRequest) -> pb.SubmitBatchResponse:
        verdicts, response = await self._submissions.batch(request.items), pb.SubmitBatchResponse()
        add = response.items.add
        for item, (outcome, mac) in zip(request.items, verdicts, strict=True):
            self._screen.vouched(item.proof, add(outcome=outcome, mac=mac))
        return response

    @unary
    async def Withdraw(self, request: pb.WithdrawRequest) -> pb.WithdrawResponse:
        _, outcome = await self._screen.one(
            b"withdraw", (request.proof, request.round_id, request.sequence, b"")
        )
        if outcome == OK:
            outcome = await self._store.write(
                lambda connection: reports.withdraw(connection, request, time.time())
            )
        return self._screen.vouched(request.proof, pb.WithdrawResponse(outcome=outcome))

    @unary
    async def GetReceipt(self, request: pb.GetReceiptRequest) -> pb.GetReceiptResponse:
        (response,) = await self._receipts([request])
        refuse_if_too_fast(response.outcome)
        return response

    @unary
    async def GetReceiptBatch(self, request: pb.GetReceiptBatchRequest) -> pb.GetReceiptBatchResponse:
        return pb.GetReceiptBatchResponse(items=await self._receipts(request.items))

    @unary
    async def GetAccount(self, request: pb.GetAccountRequest) -> pb.GetAccountResponse:
        credential, outcome = await self._screen.one(b"account", (request.proof, 0, 0, b""))
        if outcome != OK:
            return pb.GetAccountResponse(outcome=outcome)
        account = await self._store.read(accounts.account, self._key, credential, request.with_erased)
        account.lifetime_epsilon, account.lifetime_delta = self._cap.epsilon, self._cap.delta
        return self._screen.vouched(request.proof, account)

    @streaming
    async def Watch(self, request: pb.WatchRequest) -> AsyncIterator[pb.WatchResponse]:
        credential, outcome = await self._screen.one(b"watch", (request.proof, 0, 0, b""))
        if outcome != OK:
            yield pb.WatchResponse(outcome=outcome)
            return

        def vouched(shared: pb.WatchResponse) -> pb.WatchResponse:
            own = pb.WatchResponse()
            own.CopyFrom(shared)
            return self._screen.vouched(request.proof, own)

        # Subscribing comes before reading the backlog, so that no round can end unseen in between.
        with self._streams.subscribe(credential) as stream:
            account = await self._store.read(accounts.account, self._key, credential)
            event = pb.WatchResponse(outcome=account.outcome)
            yield vouched(event)
            if event.outcome == OK:
                ended = [entry for entry in account.entries if State.from_wire(entry.state) not in ACTIVE]
                for entry in ended + [accounts.entry(round) for round in self._streams.collecting]:
                    yield vouched(pb.WatchResponse(outcome=OK, round=entry))
            while event.outcome == OK:
                yield vouched(event := await stream.next())

    def _vouched(self, requests: Sequence[_Item], responses: Sequence[Reply]) -> list[Reply]:
        return [
            self._screen.vouched(r.proof, response) for r, response in zip(requests, responses, strict=True)
        ]

    async def _enrol(self, requests: Sequence[pb.EnrolRequest]) -> list[pb.EnrolResponse]:
        check_batch(requests)
        invitations, outcomes = await self._screen.many(
            b"enrol", [(r.proof, 0, 0, r.public_key) for r in requests]
        )
        responses = [pb.EnrolResponse(outcome=outcome) for outcome in outcomes]
        # Sealed before the commit, so that an unusable key does not use the invitation up.
        for index, (request, invitation) in enumerate(zip(requests, invitations, strict=True)):
            if outcomes[index] == OK:
                credential = self._key.credential(invitation.agent_id, invitation.serial)
                responses[index] = granting = invitation.grant(request.public_key, credential.secret)
                if granting.outcome == OK:
                    granting.sealed_arm_key = credential.seal_arm_key(self._key.arm_key(credential.agent_id))
            if index % 200 == 199:
                await asyncio.sleep(0)
        if granted := [index for index, response in enumerate(responses) if response.outcome == OK]:
            verdicts = await self._store.write(agents.enrol, [requests[index] for index in granted])
            for index, outcome in zip(granted, verdicts, strict=True):
                if outcome != OK:
                    responses[index] = pb.EnrolResponse(outcome=outcome)
        return self._vouched(requests, responses)

    async def _receipts(self, requests: Sequence[pb.GetReceiptRequest]) -> list[pb.GetReceiptResponse]:
        check_batch(requests)
        credentials, outcomes = await self._screen.many(
            b"receipt", [(r.proof, r.round_id, 0, b"") for r in requests]
        )
        by_round, by_index = defaultdict(list), dict[int, pb.GetReceiptResponse]()
        for index, request in enumerate(requests):
            if outcomes[index] == OK:
                by_round[request.round_id].append(index)
        for round_id, indices in by_round.items():
            found = await self._store.read(
                accounts.receipts, self._key, round_id, [credentials[i] for i in indices], self._opened
            )
            by_index.update(zip(indices, found, strict=True))
        responses = [
            by_index[index] if outcome == OK else pb.GetReceiptResponse(outcome=outcome)
            for index, outcome in enumerate(outcomes)
        ]
        return self._vouched(requests, responses)
