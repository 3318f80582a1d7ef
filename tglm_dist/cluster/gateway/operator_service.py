"""The operator's side of the gateway."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from hmac import compare_digest
from importlib.metadata import version
from typing import Any

import grpc
import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tglm_dist.cluster.gateway import attestations, machine
from tglm_dist.cluster.gateway.calls import AsyncStore, Context, check_batch, streaming, unary
from tglm_dist.cluster.gateway.following_up import FollowingUp
from tglm_dist.cluster.gateway.handles import Actors
from tglm_dist.cluster.gateway.housekeeping import Housekeeping
from tglm_dist.cluster.gateway.ingest import Ingest
from tglm_dist.cluster.gateway.streams import Streams
from tglm_dist.cluster.hosting.certificates import expiry_of
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.logs import log
from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.protocol import links
from tglm_dist.protocol.credentials import write_invitation
from tglm_dist.protocol.limits import MAX_BATCH, MAX_ID
from tglm_dist.protocol.states import ACTIVE, ReserveEnd, State
from tglm_dist.protocol.v1 import agent_pb2
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.protocol.v1.operator_pb2_grpc import OperatorServiceServicer
from tglm_dist.store import (
    agents,
    amendments,
    follow_ups,
    forgetting,
    members,
    panels,
    payouts,
    reserves,
    roll,
    rounds,
    spot_checks,
    studies,
)
from tglm_dist.store.reconcile import reconcile
from tglm_dist.study.follow_ups import Request
from tglm_dist.study.study_file import study_from_json
from tglm_dist.study.terms import MAX_REPORTS, PARTS


class RequireToken(grpc.aio.ServerInterceptor):
    """In front of the whole service, so that a new call cannot forget it."""

    def __init__(self, token: str) -> None:
        self._expected = f"Bearer {token}".encode()

    async def intercept_service(
        self, continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]], details: Any
    ) -> Any:
        given = str(dict(details.invocation_metadata).get("authorization", "")).encode()
        is_public = details.method.startswith(("/grpc.health.", "/grpc.reflection."))
        if is_public or compare_digest(given, self._expected):
            return await continuation(details)

        async def refuse(request: object, context: Context) -> None:
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, "this needs the cluster's operator.json")

        return grpc.unary_unary_rpc_method_handler(refuse)


class OperatorService(OperatorServiceServicer):
    def __init__(
        self,
        folder: Folder,
        store: AsyncStore,
        housekeeping: Housekeeping,
        actors: Actors,
        ingest: Ingest,
        streams: Streams,
    ) -> None:
        self._folder, self._key, self._store, self._housekeeping = folder, folder.key, store, housekeeping
        self._actors, self._ingest, self._streams = actors, ingest, streams
        self._following_up = FollowingUp(folder.key, store, actors, housekeeping)
        self._ca = ssl.PEM_cert_to_DER_cert(folder.ca_certificate.decode())

    @unary
    async def CreateStudy(self, request: pb.CreateStudyRequest) -> pb.CreateStudyResponse:
        # Off the event loop: the first formula loads its parser.
        study = await asyncio.to_thread(study_from_json, request.document)
        await self._store.write(studies.create, study, request.pictures)
        log("study_created", study=study.name)
        return pb.CreateStudyResponse(study=await self._store.read(self._study, study.name))

    @unary
    async def UpdateStudy(self, request: pb.UpdateStudyRequest) -> pb.UpdateStudyResponse:
        budget = request.budget if request.HasField("budget") else None
        paused = request.paused if request.HasField("paused") else None
        archived = request.archived if request.HasField("archived") else None
        study = await asyncio.to_thread(study_from_json, request.document) if request.document else None
        await self._store.write(
            studies.update, request.name, budget, paused, study, archived, request.pictures
        )
        log("study_updated", study=request.name)
        return pb.UpdateStudyResponse(study=await self._store.read(self._study, request.name))

    @unary
    async def AmendStudy(self, request: pb.AmendStudyRequest) -> pb.AmendStudyResponse:
        study = await asyncio.to_thread(study_from_json, request.document)
        await self._store.write(amendments.amend, self._key, request.name, study, time.time())
        log("study_amended", study=request.name)
        self._housekeeping.wake()
        return pb.AmendStudyResponse(study=await self._store.read(self._study, request.name))

    @unary
    async def DeleteStudy(self, request: pb.DeleteStudyRequest) -> pb.DeleteStudyResponse:
        await self._store.write(studies.delete, request.name)
        log("study_deleted", study=request.name)
        return pb.DeleteStudyResponse()

    @unary
    async def ListStudies(self, request: pb.ListStudiesRequest) -> pb.ListStudiesResponse:
        names = [request.name] if request.name else await self._store.read(studies.names)
        return pb.ListStudiesResponse(studies=[await self._store.read(self._study, name) for name in names])

    @unary
    async def InviteAgents(self, request: pb.InviteAgentsRequest) -> pb.InviteAgentsResponse:
        check_batch(request.invitees)
        if request.link_to:
            await self._check_linkable(request.link_to)
        features = (
            await self._store.read(attestations.features) if any(i.attested for i in request.invitees) else {}
        )
        invitees = [(invitee.label, attestations.read(invitee, features)) for invitee in request.invitees]
        room = attestations.room({name for _, attested in invitees for name in attested or ()}, features)
        invited = await self._store.write(agents.invite, self._key, invitees, room, request.list_key)
        return pb.InviteAgentsResponse(invited=(self._invited(agent, request.link_to) for agent in invited))

    @unary
    async def RevokeAgent(self, request: pb.RevokeAgentRequest) -> pb.RevokeAgentResponse:
        log("agent_revoked", agent_id=await self._store.write(panels.revoke, request.label))
        return pb.RevokeAgentResponse()

    @unary
    async def ReissueAgent(self, request: pb.ReissueAgentRequest) -> pb.ReissueAgentResponse:
        if request.link_to:
            await self._check_linkable(request.link_to)
        agent = await self._store.write(agents.reissue, self._key, request.label)
        log("agent_reissued", agent_id=agent.agent_id)
        return pb.ReissueAgentResponse(invited=self._invited(agent, request.link_to))

    @unary
    async def ListAgents(self, request: pb.ListAgentsRequest) -> pb.ListAgentsResponse:
        after, round_id = min(request.after, MAX_ID), min(request.round_id, MAX_ID)
        return pb.ListAgentsResponse(
            agents=await self._store.read(roll.page, after, round_id, self._folder.cap)
        )

    @unary
    async def ForgetAgent(self, request: pb.ForgetAgentRequest) -> pb.ForgetAgentResponse:
        agent_id, written_off = await self._store.write(forgetting.forget, self._key, request.label)
        log("agent_forgotten", agent_id=agent_id)
        self._housekeeping.scrub_soon()
        return pb.ForgetAgentResponse(agent_id=agent_id, written_off=written_off)

    @unary
    async def ForgetRound(self, request: pb.ForgetRoundRequest) -> pb.ForgetRoundResponse:
        if not request.number:
            raise InputError("forgetting a round cannot be undone, so give its number")
        round = await self._store.read(_find, request.study, request.number)
        written_off = await self._store.write(forgetting.forget_round, self._key, round.id, request.write_off)
        log("round_forgotten", round_id=round.id)
        self._housekeeping.scrub_soon()
        return pb.ForgetRoundResponse(written_off=written_off)

    @unary
    async def OpenPanel(self, request: pb.OpenPanelRequest) -> pb.OpenPanelResponse:
        if request.cap > MAX_REPORTS:
            raise InputError(f"a panel's cap is at most {MAX_REPORTS:,}; lower it")
        await self._check_linkable(request.study)
        replace = request.replace if request.HasField("replace") else None
        panel = await self._store.write(
            panels.open_panel, self._key, request.study, request.cap or None, replace
        )
        link = self._key.link(links.PANEL, panel.serial, panel.study)
        return pb.OpenPanelResponse(
            study=panel.study,
            link=link.at(self._folder.settings.web_url, links.query_for(panel.parameter)),
            serial=panel.serial,
            cap=panel.cap,
            joined=await self._store.read(panels.joined, panel.study),
        )

    @unary
    async def OpenRound(self, request: pb.OpenRoundRequest) -> pb.OpenRoundResponse:
        shards, cap = self._folder.settings.shards, self._folder.cap
        round = await self._store.write(
            studies.open_round, self._key, request.study, request.number, shards, cap, time.time()
        )
        self._housekeeping.wake()
        return pb.OpenRoundResponse(round=await self._status_now(round))

    @unary
    async def CloseRound(self, request: pb.CloseRoundRequest) -> pb.CloseRoundResponse:
        round = await self._store.read(_find, request.study, request.number)
        await self._store.write(
            rounds.close, round.id, "closed by the operator", after_restore=request.after_restore
        )
        self._housekeeping.wake()
        return pb.CloseRoundResponse(round=await self._status_now(round))

    @unary
    async def ClosePanelRound(self, request: pb.ClosePanelRoundRequest) -> pb.ClosePanelRoundResponse:
        round = await self._store.read(_find, request.round.study, request.round.number)
        listed = set(request.listed.split("\n"))
        left_out = await self._store.write(
            panels.close_with_only, round.id, listed, request.round.after_restore
        )
        log("panel_list_applied", round_id=round.id, left_out=left_out)
        self._housekeeping.wake()
        return pb.ClosePanelRoundResponse(left_out=left_out)

    @unary
    async def CancelRound(self, request: pb.CancelRoundRequest) -> pb.CancelRoundResponse:
        round = await self._store.read(_find, request.study, request.number)
        await self._store.write(rounds.cancel, round.id, time.time())
        self._housekeeping.wake()
        return pb.CancelRoundResponse(round=await self._status_now(round))

    @unary
    async def ListRounds(self, request: pb.ListRoundsRequest) -> pb.ListRoundsResponse:
        if request.HasField("number"):
            return pb.ListRoundsResponse(rounds=[await self._store.read(self._round, request)])
        if request.study:
            found = (await self._store.read(studies.get, request.study)).rounds
        else:
            found = await self._store.read(rounds.where)
        return pb.ListRoundsResponse(rounds=await self._store.read(_with_reserves, found))

    @streaming
    async def ListSample(self, request: pb.ListSampleRequest) -> AsyncIterator[pb.ListSampleResponse]:
        round = await self._store.read(_find, request.study, request.number)
        sample = await self._store.read(spot_checks.listed, self._key, round)
        for start in range(0, len(sample), MAX_BATCH):
            part = sample[start : start + MAX_BATCH]
            labels = await self._store.read(agents.labels, [agent.agent_id for agent in part])
            yield pb.ListSampleResponse(
                agents=(pb.SampledAgent(**agent._asdict(), label=labels[agent.agent_id]) for agent in part)
            )

    @unary
    async def GiveTrueAnswers(self, request: pb.GiveTrueAnswersRequest) -> pb.GiveTrueAnswersResponse:
        check_batch(request.answers)
        round = await self._store.read(_find, request.study, request.number)
        truths = {answer.agent_id: answer.value for answer in request.answers}
        await self._store.write(spot_checks.give, self._key, round.id, truths)
        return pb.GiveTrueAnswersResponse()

    @unary
    async def GetRelease(self, request: pb.GetReleaseRequest) -> pb.GetReleaseResponse:
        def read(connection: sa.Connection) -> pb.GetReleaseResponse:
            round = _find_settled(connection, request.study, request.number)
            return pb.GetReleaseResponse(
                release=rounds.document(connection, round.id, "release"),
                terms=rounds.document(connection, round.id, "terms"),
                follow_ups=follow_ups.signed(connection, round.id),
            )

        return await self._store.read(read)

    @unary
    async def AnalyseRound(self, request: pb.AnalyseRoundRequest) -> pb.AnalyseRoundResponse:
        if not request.number:
            raise InputError("a follow-up spends for good, so give its round's number")
        asked = Request(
            request.share,
            **{
                key: getattr(request, key) or None
                for key in ("family", "formula", "subset", "exposure", "name")
            },
            focus=tuple(request.focus),
            cut=request.cut or not request.HasField("cut"),
            summarise=tuple(request.summarise),
            by=tuple(request.by),
        )
        round = await self._store.read(_find_settled, request.study, request.number)
        return pb.AnalyseRoundResponse(
            follow_up=await self._following_up.answer(round, asked, request.trust_store)
        )

    @unary
    async def EraseReports(self, request: pb.EraseReportsRequest) -> pb.EraseReportsResponse:
        if not request.number:
            raise InputError("erasing a round's reports cannot be undone, so give its number")
        round = await self._store.read(_find, request.study, request.number)
        if round.state in ACTIVE:
            raise RefusedError("round_active", f"{round} has not ended; close or cancel it first")
        await self._store.write(reserves.end, round.id, ReserveEnd.ERASED)
        log("reserve_erased", round_id=round.id)
        self._housekeeping.scrub_soon()
        return pb.EraseReportsResponse(round=await self._status_now(round))

    @streaming
    async def ExportPayouts(
        self, request: pb.ExportPayoutsRequest
    ) -> AsyncIterator[pb.ExportPayoutsResponse]:
        number: int | None
        now = time.time()
        if request.batch:
            number = await self._store.read(payouts.again, request.batch, request.after_restore)
        else:
            number = await self._store.write(payouts.export, self._key, request.after_restore, now)
        if number is None:
            return
        batch = await self._store.read(payouts.get, number)
        log("payouts_exported", batch=number)
        # Even when every amount is under a minor unit, the batch's number has to arrive.
        part_of = partial(
            pb.ExportPayoutsResponse, batch=number, confirmed=batch.confirmed, from_backup=batch.from_backup
        )
        revoked, synthetic = (
            await self._store.read(members.revoked),
            await self._store.read(payouts.synthetic),
        )
        yield part_of(
            rounds=map(_status, batch.rounds),
            revealing=batch.revealing,
            withheld=await self._count_owed(batch, revoked),
            synthetic=await self._count_owed(batch, synthetic),
            first_exported_at=None if batch.created_at == now else batch.created_at,
            waiting_rounds=len(await self._store.read(payouts.waiting)),
        )
        left_out = revoked if request.with_synthetic else np.append(synthetic, np.array(revoked, np.int64))
        for currency, place in batch.parts:
            lines = await self._store.read(payouts.part_of, self._key, batch, currency, place)
            due = lines[(lines["minor_units"] > 0) & ~np.isin(lines["agent"], left_out)]
            for start in range(0, len(due), MAX_BATCH):
                part = due[start : start + MAX_BATCH].tolist()
                labels = await self._store.read(agents.labels, [agent for agent, _, _ in part])
                owed = (
                    pb.Payout(
                        agent_id=agent,
                        label=labels[agent],
                        currency=currency,
                        minor_units=units,
                        reference=f"{batch.fingerprint}-{agent}-{currency}",
                    )
                    for agent, units, _ in part
                )
                yield part_of(payouts=owed)

    @unary
    async def ConfirmPayouts(self, request: pb.ConfirmPayoutsRequest) -> pb.ConfirmPayoutsResponse:
        await self._store.write(forgetting.confirm_and_finish, self._key, request.batch, time.time())
        self._housekeeping.scrub_soon()
        log("payouts_confirmed", batch=request.batch)
        return pb.ConfirmPayoutsResponse()

    @unary
    async def VerifyLedger(self, request: pb.VerifyLedgerRequest) -> pb.VerifyLedgerResponse:
        return await self._store.read(reconcile, self._key)

    @unary
    async def GetStatus(self, request: pb.GetStatusRequest) -> pb.GetStatusResponse:
        actors = await self._actors.check()
        try:
            recent = await self._store.read(rounds.recent, time.time())
        except UnavailableError:
            recent = None
        certificate = await asyncio.to_thread(self._folder.tls_files(for_agents=True)[0].read_bytes)
        return pb.GetStatusResponse(
            version=version("tglm-dist"),
            store=self._store.database.kind,
            healthy=recent is not None and all(actor.alive for actor in actors),
            actors=actors,
            queued_reports=self._ingest.queued,
            streams=self._streams.count,
            signing_key=self._key.latest_signing_key.hex(),
            certificate_expires_at=expiry_of(certificate),
            rounds=(_status(round) for round in recent or () if round.state in ACTIVE),
            web_address=self._folder.settings.web_url,
            machine=await asyncio.to_thread(machine.status, self._folder.database_url),
        )

    async def _count_owed(self, batch: payouts.Batch, these: Sequence[int] | NDArray[np.int64]) -> int:
        owed = np.empty(0, np.int64)
        for currency, place in batch.parts if len(these) else ():
            lines = await self._store.read(payouts.part_of, self._key, batch, currency, place)
            owed = np.union1d(owed, np.intersect1d(lines["agent"][lines["minor_units"] > 0], these))
        return len(owed)

    async def _status_now(self, round: rounds.Round) -> pb.RoundStatus:
        return await self._store.read(lambda c: _with_reserves(c, [_find(c, round.study, round.number)])[0])

    def _round(self, connection: sa.Connection, request: pb.ListRoundsRequest) -> pb.RoundStatus:
        round = _find(connection, request.study, request.number)
        (status,) = _with_reserves(connection, [round])
        if round.sampled is not None and round.state in (State.COLLECTING, State.HELD):
            entered = rounds.entered(connection, round.id)
            status.sampled, status.checked = spot_checks.tally(connection, self._key, round, entered)
        return status

    def _study(self, connection: sa.Connection, name: str) -> pb.StudyStatus:
        stored = studies.get(connection, name)
        obstacle = stored.obstacle(self._folder.cap)
        return pb.StudyStatus(
            name=name,
            document=stored.study.model_dump_json(),
            rounds=len(stored.rounds),
            budget=stored.budget,
            committed=stored.committed,
            paid=sum(round.total(self._key) for round in stored.rounds),
            paused=stored.paused,
            archived=stored.archived,
            next_round_at=stored.next_round_at,
            blocked=obstacle.args[1] if obstacle else "",
        )

    async def _check_linkable(self, study: str) -> None:
        if not self._folder.settings.web_url:
            raise RefusedError(
                "no_web_door",
                'this cluster serves no page; add web_listen = "127.0.0.1:7943" to its settings.toml, and '
                "restart `tglm serve`",
            )
        await self._store.read(studies.get, study)

    def _invited(self, agent: agents.Invited, link_to: str) -> pb.Invited:
        invitation = agent_pb2.Invitation(
            address=self._folder.settings.address,
            ca_certificate=self._ca,
            signing_key=self._key.signing_key,
            later_signing_key=self._key.later_signing_key,
            agent_id=agent.agent_id,
            serial=agent.serial,
            code=self._key.invitation(agent.agent_id, agent.serial).secret,
        )
        invited = pb.Invited(
            agent_id=agent.agent_id, label=agent.label, invitation=write_invitation(invitation)
        )
        if link_to:
            invited.link = self._key.link(agent.agent_id, agent.serial, link_to).at(
                self._folder.settings.web_url
            )
        return invited


def _find(connection: sa.Connection, study: str, number: int) -> rounds.Round:
    if round := rounds.find(connection, study, number):
        return round
    if count := len(studies.get(connection, study).rounds):
        raise RefusedError("unknown_round", f"'{study}' has no round {number}; its latest is {count}")
    raise RefusedError(
        "unknown_round", f"'{study}' has no round yet; open one with `tglm round open {study}`"
    )


def _find_settled(connection: sa.Connection, study: str, number: int) -> rounds.Round:
    round = rounds.find(connection, study, number, settled=True) or _find(connection, study, number)
    if round.state != State.SETTLED:
        why = f": {round.reason}" if round.reason else f"; close it with `tglm round close {round.study}`"
        raise RefusedError("no_release", f"{round} has no release. Its state is '{round.state}'{why}")
    return round


def _with_reserves(connection: sa.Connection, found: Sequence[rounds.Round]) -> list[pb.RoundStatus]:
    statuses = {round.id: _status(round) for round in found}
    for round_id, reserve in reserves.of(connection, list(statuses)).items():
        keeps = reserve.kept_until is not None and not reserve.ended
        statuses[round_id].reserve.CopyFrom(
            pb.ReserveStatus(
                share=reserve.parts / PARTS,
                left=reserve.left / PARTS,
                kept_until=reserve.kept_until,
                reports=reserves.kept_reports(connection, round_id) if keeps else 0,
                follow_ups=reserve.follow_ups,
                ended=reserve.ended or "",
            )
        )
    return list(statuses.values())


def _status(round: rounds.Round) -> pb.RoundStatus:
    return pb.RoundStatus(
        round_id=round.id,
        study=round.study,
        number=round.number,
        state=round.state.wire,
        reason=round.reason,
        reports=round.reports,
        min_reports=round.min_reports,
        max_reports=round.max_reports,
        opened_at=round.opened_at,
        closes_at=round.closes_at,
        ended_at=round.ended_at,
        sampled=round.sampled if round.state == State.SETTLED else None,
        checked=round.checked if round.state == State.SETTLED else None,
    )
