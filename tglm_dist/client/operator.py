"""The operator's client."""

import json
import logging
import math
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from decimal import Decimal
from itertools import chain, count, islice, repeat
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from google.protobuf.message import Message
from pydantic import TypeAdapter, ValidationError

from tglm_dist.client.connection import BlockingConnection, Reply, finish, finish_all
from tglm_dist.client.statuses import (
    AgentStatus,
    ClusterStatus,
    Invited,
    PanelStatus,
    Payout,
    PayoutBatch,
    Reconciliation,
    RoundStatus,
    SampledAgent,
    StudyStatus,
)
from tglm_dist.errors import InputError
from tglm_dist.protocol import addresses
from tglm_dist.protocol.documents import (
    Announcement,
    Release,
    export_release,
    verify_follow_up,
    verify_follow_ups,
    verify_release,
)
from tglm_dist.protocol.limits import MAX_BATCH, MAX_LABEL_LENGTH
from tglm_dist.protocol.links import is_participant
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.protocol.states import State
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.study.answers import read_answer
from tglm_dist.study.follow_ups import Request
from tglm_dist.study.money import to_millionths
from tglm_dist.study.pictures import in_hand
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import as_study
from tglm_dist.study.terms import MAX_REPORTS, Money

Invitees = int | Iterable[str] | Mapping[str, Mapping[str, float | str]]

if TYPE_CHECKING:
    from tglm_dist.results.fit import Fit

_log = logging.getLogger(__name__)

_LONG_SECONDS = 3600


class Operator:
    """Runs a cluster, with the operator.json in `folder`. Wherever `round` is left out, it is the latest.

    Calls retry for `patience` seconds and then raise UnavailableError. `address` replaces the file's.
    """

    def __init__(
        self, folder: str | PathLike[str], *, address: str | None = None, patience: float = 10
    ) -> None:
        credential = OperatorCredential.load(Path(folder))
        self._signing_key = bytes.fromhex(credential.signing_keys[-1])
        if address is None:
            host, port = addresses.split(credential.address)
            address = addresses.join({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
        self._connection = BlockingConnection(
            address, credential.ca_certificate.encode(), patience, credential.token
        )

    def create_study(self, study: Study | str | PathLike[str]) -> StudyStatus:
        """Adds a study to the cluster, from a file or from what `load_study` returned."""
        study = as_study(study)
        pictures = in_hand(study.pictures).values()
        request = pb.CreateStudyRequest(document=study.model_dump_json(), pictures=pictures)
        return StudyStatus.of(self._call(request, pb.CreateStudyResponse).study)

    def update_study(
        self,
        study: str,
        *,
        budget: Decimal | int | str | None = None,
        paused: bool | None = None,
        file: Study | str | PathLike[str] | None = None,
        archived: bool | None = None,
    ) -> StudyStatus:
        """Changes what is given. `file` and `archived` can change only between rounds."""
        try:
            millionths = None if budget is None else to_millionths(TypeAdapter(Money).validate_python(budget))
        except ValidationError:
            raise InputError("a budget is an amount from 0 to 10^12, such as 50000 or 1234.50") from None
        request = pb.UpdateStudyRequest(name=study, budget=millionths, paused=paused, archived=archived)
        if file is not None:
            request.document = (new := as_study(file)).model_dump_json()
            request.pictures.extend(in_hand(new.pictures).values())
        return StudyStatus.of(self._call(request, pb.UpdateStudyResponse).study)

    def amend_study(self, study: str, file: Study | str | PathLike[str]) -> StudyStatus:
        """Mends typing mistakes during a round. Respondents and the release are told of each."""
        request = pb.AmendStudyRequest(name=study, document=as_study(file).model_dump_json())
        return StudyStatus.of(self._call(request, pb.AmendStudyResponse).study)

    def delete_study(self, study: str) -> None:
        """Removes a study that has had no round. Any other can be archived with `update_study`."""
        self._call(pb.DeleteStudyRequest(name=self.study(study).name), pb.DeleteStudyResponse)

    def studies(self) -> list[StudyStatus]:
        """Every study in the cluster."""
        return list(map(StudyStatus.of, self._call(pb.ListStudiesRequest(), pb.ListStudiesResponse).studies))

    def study(self, study: str) -> StudyStatus:
        """One study, by its name."""
        return StudyStatus.of(
            self._call(pb.ListStudiesRequest(name=_named(study)), pb.ListStudiesResponse).studies[0]
        )

    def invite(self, who: Invitees, *, key: str | None = None, link_to: str | None = None) -> list[Invited]:
        """Invite a number of agents, or agents by label, or by label with their attested features.

        A label that is already known gets the same invitation again, and never a second agent. For a number,
        `key` does the same: it names a list of agents, and each call returns the first `who` of that list.
        Without one the agents are new, and the call's own retries add none.

        `link_to` names a study, and gives each agent a `link` that opens it in a browser.
        """
        return list(self._inviting(who, key, link_to))

    def _inviting(self, who: Invitees, key: str | None, link_to: str | None = None) -> Iterator[Invited]:
        if key is None:
            key = secrets.token_hex(16)
        elif not (0 < len(key) <= MAX_LABEL_LENGTH and key.isprintable()):
            raise InputError(f"a key is 1 to {MAX_LABEL_LENGTH} printable characters, such as spring-panel")
        invitees: Iterator[pb.Invitee]
        if isinstance(who, int):
            invitees = repeat(pb.Invitee(), who)
        elif isinstance(who, Mapping):
            invitees = (pb.Invitee(label=label, attested=json.dumps(dict(who[label]))) for label in who)
        else:
            invitees = (pb.Invitee(label=label) for label in ([who] if isinstance(who, str) else who))
        for number in count():
            if not (part := list(islice(invitees, MAX_BATCH))):
                return
            request = pb.InviteAgentsRequest(invitees=part, list_key=f"{key}/{number}", link_to=link_to or "")
            yield from map(Invited.of, self._call(request, pb.InviteAgentsResponse).invited)

    def revoke(self, label: str) -> None:
        """Ends a respondent's credential and links."""
        self._call(pb.RevokeAgentRequest(label=label), pb.RevokeAgentResponse)

    def reissue(self, label: str, *, link_to: str | None = None) -> Invited:
        """Replaces a respondent's credential. With `link_to`, it gives a new link to that study."""
        request = pb.ReissueAgentRequest(label=label, link_to=link_to or "")
        return Invited.of(self._call(request, pb.ReissueAgentResponse).invited)

    def agents(self, study: str | None = None, round: int | None = None) -> Iterator[AgentStatus]:
        """Every agent, by id. With a study, each says whether it has `reported` in that round."""
        request = pb.ListAgentsRequest(round_id=self.round(study, round).round_id if study else 0)
        while page := self._call(request, pb.ListAgentsResponse).agents:
            yield from map(AgentStatus.of, page)
            request.after = page[-1].agent_id

    def forget(self, label: str) -> int:
        """Erases a person's id, attested features, open reports, amounts and times of answering.

        Returns the number left in the books.
        """
        forgotten = self._call(pb.ForgetAgentRequest(label=label), pb.ForgetAgentResponse, _LONG_SECONDS)
        if forgotten.written_off:
            _log.warning(
                "A fraction of the currency's smallest unit was being carried to their next payout, and is "
                "written off."
            )
        return forgotten.agent_id

    def forget_round(self, study: str, round: int, *, write_off: bool = False) -> int:
        """Erases a paid round's amounts, times and any kept reports. Returns how many lost a remainder."""
        request = pb.ForgetRoundRequest(
            study=study, number=self.round(study, round).round, write_off=write_off
        )
        return self._call(request, pb.ForgetRoundResponse, _LONG_SECONDS).written_off

    def panel(self, study: str, *, cap: int | None = None, replace: bool = False) -> PanelStatus:
        """The study's open link. `replace` ends it and makes another; those who have joined carry on."""
        if cap is not None and not 1 <= cap <= MAX_REPORTS:
            raise InputError(f"a panel's cap is from 1 to {MAX_REPORTS:,}")
        panel = self._call(pb.OpenPanelRequest(study=study, cap=cap or 0), pb.OpenPanelResponse)
        if replace:
            panel = self._call(pb.OpenPanelRequest(study=study, replace=panel.serial), pb.OpenPanelResponse)
        return PanelStatus.of(panel)

    def open_round(self, study: str) -> RoundStatus:
        """Opens the study's next round."""
        request = pb.OpenRoundRequest(study=study, number=self.study(study).rounds + 1)
        return RoundStatus.of(self._call(request, pb.OpenRoundResponse).round)

    def close_round(
        self,
        study: str,
        round: int | None = None,
        *,
        after_restore: bool = False,
        wait: float = math.inf,
        only: Iterable[str] | None = None,
    ) -> RoundStatus:
        """Close a round, and wait up to `wait` seconds for it to be settled or found too small.

        With `only`, ids that joined by the panel's link and are not among these are neither counted nor paid.
        """
        # By number from here on, or a retry could close the round that a schedule opens next.
        number, give_up = self.round(study, round).round, time.monotonic() + wait
        if only is not None:
            self._close_with_only(study, number, only, after_restore)
        request = pb.CloseRoundRequest(study=study, number=number, after_restore=after_restore)
        status = RoundStatus.of(self._call(request, pb.CloseRoundResponse).round)
        while status.state == State.CLOSING and time.monotonic() < give_up:
            time.sleep(0.05)
            status = self.round(study, number)
        return status

    def _close_with_only(self, study: str, number: int, only: Iterable[str], after_restore: bool) -> int:
        """Returns how many reports were left out."""
        request = pb.ClosePanelRoundRequest(
            round=pb.CloseRoundRequest(study=study, number=number, after_restore=after_restore),
            listed="\n".join(
                filter(is_participant, map(str.strip, [only] if isinstance(only, str) else only))
            ),
        )
        return self._call(request, pb.ClosePanelRoundResponse, _LONG_SECONDS).left_out

    def cancel_round(self, study: str, round: int | None = None) -> RoundStatus:
        """Ends a round without publishing anything."""
        request = pb.CancelRoundRequest(study=study, number=self.round(study, round).round)
        return RoundStatus.of(self._call(request, pb.CancelRoundResponse).round)

    def rounds(self, study: str | None = None) -> list[RoundStatus]:
        """The rounds of one study, or of all."""
        return list(
            map(
                RoundStatus.of,
                self._call(pb.ListRoundsRequest(study=study or ""), pb.ListRoundsResponse).rounds,
            )
        )

    def round(self, study: str, round: int | None = None) -> RoundStatus:
        """Where one round stands."""
        request = pb.ListRoundsRequest(study=study, number=_number(round))
        return RoundStatus.of(self._call(request, pb.ListRoundsResponse).rounds[0])

    def result(self, study: str, round: int | None = None) -> "Fit":
        """A round's release as `fit` would give it, by default the latest that there is."""
        from tglm_dist.results.fit import Fit, of_release

        reply = self._published(study, round)
        terms = Announcement.verify(self._signing_key, reply.terms).terms
        later = verify_follow_ups(self._signing_key, reply.release, reply.follow_ups)
        return Fit(
            terms.study,
            verify_release(self._signing_key, reply.release),
            follow_ups=tuple(of_release(each, None) for each in later),
        )

    def analyse(
        self,
        study: str,
        round: int | None = None,
        *,
        share: float,
        family: str | None = None,
        formula: str | None = None,
        focus: Sequence[str] = (),
        subset: str | None = None,
        exposure: str | None = None,
        name: str | None = None,
        cut: bool = True,
        summarise: Sequence[str] = (),
        by: Sequence[str] = (),
        trust_store: bool = False,
    ) -> "Fit":
        """Fits one more model to a settled round, or summarises some questions, and adds that to its release.

        It spends `share` of the round's whole budget from the reserve. Asking for the same again gives the
        same result, and spends nothing.
        """
        from tglm_dist.results.fit import of_release

        asked = Request(share, family, formula, focus, subset, exposure, name, cut, summarise, by)
        # By number, or a retry could spend the reserve of a round that is settled meanwhile.
        release = self.release(study, round)
        request = pb.AnalyseRoundRequest(
            study=study, number=release.round, trust_store=trust_store, **asdict(asked)
        )
        reply = self._call(request, pb.AnalyseRoundResponse, _LONG_SECONDS)
        return of_release(release, None, [verify_follow_up(self._signing_key, reply.follow_up)]).follow_ups[0]

    def erase_reports(self, study: str, round: int) -> RoundStatus:
        """Gives up what is left of an ended round's reserve, and erases the reports that it keeps."""
        request = pb.EraseReportsRequest(study=study, number=_number(round))
        return RoundStatus.of(self._call(request, pb.EraseReportsResponse).round)

    def sample(self, study: str, round: int | None = None) -> list[SampledAgent]:
        """Whose reports an open round checks, whether or not they have reported. Keep it from agents."""
        request = pb.ListSampleRequest(study=study, number=self.round(study, round).round)
        stream = self._connection.stream("ListSample", request, pb.ListSampleResponse, _LONG_SECONDS)
        return [SampledAgent.of(agent) for part in finish_all(stream) for agent in part.agents]

    def give_true_answers(self, study: str, answers: Mapping[str, object], round: int | None = None) -> int:
        """Give agents' true responses by label, before the round closes. Returns how many were in its sample.

        Only those are sent, and none if one cannot be read. Giving one again replaces it.
        """
        number = self.round(study, round).round
        sample, truths = self.sample(study, number), []
        response = self.study(study).study.response.model_copy(update={"optional": False})
        for agent in sample:
            if agent.label in answers:
                try:
                    value = read_answer(response, answers[agent.label])
                except InputError as error:
                    raise InputError(f"the true answer of '{agent.label}': {error}") from None
                truths.append(pb.TrueAnswer(agent_id=agent.agent_id, value=value))
        for start in range(0, len(truths), MAX_BATCH):
            part = truths[start : start + MAX_BATCH]
            self._call(
                pb.GiveTrueAnswersRequest(study=study, number=number, answers=part),
                pb.GiveTrueAnswersResponse,
            )
        return len(truths)

    def release(self, study: str, round: int | None = None) -> Release:
        """A round's release, by default the latest that there is."""
        return verify_release(self._signing_key, self._published(study, round).release)

    def export_release(self, study: str, round: int | None = None) -> dict[str, Any]:
        """The signed release and its follow-ups, as the JSON that `tglm round verify` checks."""
        reply = self._published(study, round)
        verify_release(self._signing_key, reply.release)
        verify_follow_ups(self._signing_key, reply.release, reply.follow_ups)
        return export_release(reply.release, reply.follow_ups)

    def export_payouts(
        self, batch: int | None = None, *, after_restore: bool = False, with_synthetic: bool = False
    ) -> PayoutBatch | None:
        """The batch that is not yet confirmed, or else a new one. None if nothing is owed.

        One that was exported before has `first_exported_at`. It lists a fleet's agents only `with_synthetic`.
        """
        owed, payouts = self._exporting(batch, after_restore, with_synthetic)
        return owed and owed.model_copy(update={"payouts": list(payouts)})

    def _exporting(
        self, batch: int | None, after_restore: bool, with_synthetic: bool = False
    ) -> tuple[PayoutBatch | None, Iterator[Payout]]:
        """The batch without its payouts, and those as they arrive."""
        request = pb.ExportPayoutsRequest(
            batch=_number(batch), after_restore=after_restore, with_synthetic=with_synthetic
        )
        self.studies()  # Waits for the cluster, which a stream does not.
        parts = finish_all(
            self._connection.stream("ExportPayouts", request, pb.ExportPayoutsResponse, _LONG_SECONDS)
        )
        if (first := next(parts, None)) is None:
            return None, iter(())
        payouts = (Payout.of(payout) for part in chain([first], parts) for payout in part.payouts)
        return PayoutBatch.of(first).model_copy(update={"payouts": []}), payouts

    def confirm_payouts(self, batch: int) -> None:
        """Marks a batch as paid."""
        self._call(pb.ConfirmPayoutsRequest(batch=_number(batch)), pb.ConfirmPayoutsResponse)

    def verify_ledger(self) -> Reconciliation:
        """Checks that reports, receipts and payouts add up."""
        return Reconciliation.of(self._call(pb.VerifyLedgerRequest(), pb.VerifyLedgerResponse, _LONG_SECONDS))

    def status(self) -> ClusterStatus:
        """The cluster's health."""
        return ClusterStatus.of(self._call(pb.GetStatusRequest(), pb.GetStatusResponse))

    def close(self) -> None:
        """Closes the connection. A `with` block does so too."""
        finish(self._connection.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _published(self, study: str, round: int | None) -> pb.GetReleaseResponse:
        return self._call(pb.GetReleaseRequest(study=study, number=_number(round)), pb.GetReleaseResponse)

    def _call(self, request: Message, reply: type[Reply], timeout: float = 60) -> Reply:
        method = request.DESCRIPTOR.name.removesuffix("Request")
        return finish(self._connection.call(method, request, reply, timeout))


def _number(number: int | None) -> int:
    if number is not None and not 1 <= number < 2**31:
        raise InputError("rounds and batches are numbered from 1")
    return number or 0


def _named(study: str) -> str:
    if not study:
        raise InputError("name a study; see `tglm study list`")
    return study
