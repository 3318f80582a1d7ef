"""All that an agent does, written once for both kinds of connection."""

import math
import shlex
import ssl
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

import numpy as np

from tglm_dist.client import checking
from tglm_dist.client.connection import Connection, pauses
from tglm_dist.client.home import Entry, Home, Record
from tglm_dist.client.results import Account, Offer, Payment, describe_follow_up, make_offer
from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.protocol import arms, replies
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.documents import Announcement, verify_follow_ups, verify_release
from tglm_dist.protocol.receipts import truth_key
from tglm_dist.protocol.refusals import Outcome, check, refusal
from tglm_dist.protocol.states import ACTIVE, UNRELEASED, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.answers import read_answer, read_answers
from tglm_dist.study.rows import Floats, clamp

Reply = TypeVar("Reply", bound=replies.Reply)
_Request = pb.EnrolRequest | pb.GetRoundRequest | pb.SubmitRequest | pb.WithdrawRequest | pb.GetAccountRequest

# These say nothing of whether another copy of the request got through.
_UNDECIDED = (pb.OUTCOME_REVOKED, pb.OUTCOME_TOO_FAST)
# These can lapse, and then whoever kept a copy of the report could get it in.
_LAPSING = (pb.OUTCOME_PRIVACY_CAP, pb.OUTCOME_ATTESTED_MISMATCH)
# The terms were signed, so an unknown round is one that a restore forgot. Its report may have been released.
_IN_DOUBT = (pb.OUTCOME_UNKNOWN_ROUND, pb.OUTCOME_ROUND_RESTORED)


async def _ask(
    connection: Connection, credential: Credential, method: str, request: _Request, reply: type[Reply]
) -> Reply:
    """The cluster's own reply to this very request."""
    replies.challenge(credential, request.proof)
    unverified = await connection.call(method, request, reply)
    replies.verify(credential, request.proof, unverified)
    return unverified


async def enrol(kind: type[Connection], text: str, path: Path, address: str | None, patience: float) -> None:
    invitation = read_invitation(text)
    home, invited = Home(path, create=True), Credential.invited(invitation)

    def same_agent() -> Record | None:
        record = home.find()
        if record and (record.signing_key, record.agent_id) != (invitation.signing_key, invited.agent_id):
            raise InputError(
                f"{path} belongs to another respondent or cluster; name another folder with --home"
            )
        return record

    same_agent()
    key, ca = home.enrolment_key(invited), ssl.DER_cert_to_PEM_cert(invitation.ca_certificate)
    trusted = invitation.later_signing_key or invitation.signing_key
    connection = kind(address or invitation.address, ca.encode(), patience, signing_key=trusted)
    try:
        credential = invited.enrolled(
            key, await _ask(connection, invited, "Enrol", invited.enrolment(key), pb.EnrolResponse)
        )
    finally:
        await connection.close()
    with home.locked():
        # A reissued credential takes the old one's place, and the ledger carries on.
        record = same_agent()
        # Only a new invitation says which key to trust. The same one again must not undo what was learnt.
        learnt = record.later_signing_key if record and record.serial == credential.serial else b""
        fields = dict(record or {}) | {
            "address": address or invitation.address,
            "ca_certificate": ca,
            "signing_key": invitation.signing_key,
            "later_signing_key": learnt or invitation.later_signing_key,
            "agent_id": credential.agent_id,
            "serial": credential.serial,
            "sealed_secret": home.seal_secret(credential),
        }
        home.write(Record.model_validate(fields))


class Session:
    def __init__(self, kind: type[Connection], path: Path, address: str | None, patience: float) -> None:
        self._home = Home(path)
        record = self._home.read()
        self.credential = self._home.credential(record)
        self._signing_key = record.later_signing_key or record.signing_key
        self.connection = kind(
            address or record.address,
            record.ca_certificate.encode(),
            patience,
            signing_key=self._signing_key,
        )

    def set_cap(self, epsilon: float) -> None:
        if not 0 < epsilon < math.inf:
            raise InputError("the lifetime cap is a positive epsilon, such as 10")
        with self._home.editing() as record:
            record.lifetime_epsilon = float(epsilon)

    async def terms(self, study: str) -> Offer:
        account = await self._sync()
        proof = self.credential.proof(b"round", body=study.encode())
        state, announcement, _ = await self._round(pb.GetRoundRequest(study=study, proof=proof))
        terms, drawn = announcement.terms, {}
        if terms.study.arms:
            arm_key = self.credential.open_arm_key(account.sealed_arm_key)
            drawn = arms.draw(terms.study, arm_key, self.credential.agent_id, terms.round_id)
        attested = self.credential.open_attested(account.sealed_attested)
        return make_offer(announcement, state.value, attested, drawn)

    async def submit(self, study: str | Offer, answers: Mapping[str, object]) -> Offer:
        offer = await self.terms(study) if isinstance(study, str) else study
        announcement, row = offer._announcement, _row(offer, answers)
        round_id, cost = announcement.terms.round_id, cost_of(offer.study)
        accepted, theirs = await self._held(round_id) if offer.state == State.COLLECTING else (None, None)
        if theirs and theirs.before_reissue:
            raise inherited_report(offer)
        with self._home.editing() as record:
            entry = record.entries.get(round_id)
            # Withdrawn elsewhere, as when a thief has used the credential.
            if entry and entry == accepted and theirs is None:
                entry.status = "withdrawn"
            if entry and entry.status == "in doubt":
                raise refusal(pb.OUTCOME_ROUND_RESTORED)
            if entry and entry.counts:
                before = self._home.answers(round_id, entry)
                if (
                    entry.status == "withdrawing"
                    or before is None
                    or not np.array_equal(before, row, equal_nan=True)
                ):
                    raise refusal(pb.OUTCOME_SECOND_REPORT)
            elif offer.state != State.COLLECTING:
                raise refusal(pb.OUTCOME_ROUND_CLOSED)
            elif not (record.spent + cost).within(record.lifetime_epsilon, record.lifetime_delta):
                raise RefusedError(
                    "own_privacy_cap",
                    f"this round would take your spending to epsilon "
                    f"{(record.spent + cost).epsilon(record.lifetime_delta):.3g}, past your own cap of "
                    f"{record.lifetime_epsilon:g}, so nothing was sent; "
                    "raise it with `tglm agent account --cap EPSILON`",
                )
            else:
                sequence = _sequence_after(entry)
                sealed = self.credential.report(announcement, row, sequence).sealed
                entry = record.entries[round_id] = Entry(
                    study=offer.study.name,
                    round=offer.round,
                    status="sending",
                    rho=cost.rho,
                    sensitive_rho=cost.sensitive_rho if offer.study.marked else None,
                    closed_form_epsilon=cost.closed_form_epsilon,
                    sequence=sequence,
                    terms_digest=announcement.digest,
                    sealed_report=sealed,
                    sealed_answers=self._home.seal_answers(round_id, row),
                    truth_key=truth_key(self.credential.agent_id, round_id, sealed)
                    if offer.study.checks or announcement.terms.masks_tickets
                    else b"",
                    discreet=announcement.terms.discreet,
                )
        try:
            await self._send(round_id, entry)
        except UnavailableError as error:
            raise UnavailableError(f"{error}. Your report is kept, and goes with your next command") from None
        return offer

    async def withdraw(self, study: str) -> int:
        if not any(e.study == study and e.status == "sending" for e in self._home.read().entries.values()):
            await self._sync()
        with self._home.editing() as record:
            mine = [item for item in record.entries.items() if item[1].study == study]
            if not mine or mine[-1][1].status == "refused":
                raise _no_report(study, None)
            round_id, entry = mine[-1]
            if entry.counts:
                entry.status, entry.sequence = "withdrawing", _sequence_after(entry)
        await self._send(round_id, entry)
        return entry.round

    async def payment(self, study: str, round: int | None, wait: float) -> Payment:
        account = await self._sync()
        mine = [entry for entry in account.entries if entry.study == study and round in (None, entry.number)]
        if not mine:
            raise _no_report(study, round)
        known, round_id = mine[-1], mine[-1].round_id
        if wait and State.from_wire(known.state) in ACTIVE:
            async with aclosing(self._events(time.monotonic() + wait)) as events:
                async for event in events:
                    if event.round_id == round_id and State.from_wire(event.state) not in ACTIVE:
                        known = event
                        break
        if State.from_wire(known.state) in ACTIVE:
            raise refusal(pb.OUTCOME_NOT_SETTLED)
        if (paid := await self._payment(known)).mismatch:
            doubt = ". The report came before your credential was reissued, so it may be someone else's"
            raise RefusedError(
                "wrong_payment",
                f"the receipt for round {paid.round} of '{study}' is not what its terms and its release give "
                f"for your answers and your group{doubt * paid.before_reissue}; take it up with the operator",
            )
        return paid

    async def account(self) -> Account:
        account = await self._sync()
        await self._learn_marks(account)
        paid, record = [await self._payment(entry) for entry in account.entries], self._home.read()
        return Account(
            agent_id=record.agent_id,
            payments=paid,
            epsilon=record.spent.epsilon(record.lifetime_delta),
            delta=record.lifetime_delta,
            rho=record.spent.rho,
            closed_form_epsilon=record.spent.closed_form_epsilon,
            lifetime_epsilon=record.lifetime_epsilon,
            cluster_lifetime_epsilon=account.lifetime_epsilon,
            sensitive_epsilon=record.spent.sensitive_epsilon(record.lifetime_delta),
        )

    async def _learn_marks(self, account: pb.GetAccountResponse) -> None:
        """What rounds that were answered elsewhere cost their marked answers. Only their terms say."""
        known = self._home.read().entries
        for round_id in (theirs.round_id for theirs in account.entries):
            ours = known.get(round_id)
            if ours and not ours.terms_digest and ours.sensitive_rho is None:
                _, announcement, _ = await self._round(pb.GetRoundRequest(round_id=round_id))
                with self._home.editing() as record:
                    record.entries[round_id].sensitive_rho = cost_of(announcement.terms.study).sensitive_rho

    async def watch(self) -> AsyncGenerator[Offer | Payment, None]:
        seen, backoff = set(), pauses()
        while True:
            with suppress(UnavailableError):
                async with aclosing(self._events(math.inf)) as events:
                    async for event in events:
                        if (event.round_id, event.state) in seen:
                            continue
                        if event.state != pb.ROUND_STATE_COLLECTING:
                            yield await self._payment(event)
                        elif (offer := await self._unanswered(event)) is not None:
                            yield offer
                        seen.add((event.round_id, event.state))
            await self.connection.sleep(next(backoff))

    async def _held(self, round_id: int) -> tuple[Entry | None, pb.AccountEntry | None]:
        """The ledger's entry, if it is an accepted one, and what the cluster has for it."""
        entry = self._home.read().entries.get(round_id)
        if entry is None or entry.status != "accepted":
            return None, None
        account = await self._sync()
        return entry, next((theirs for theirs in account.entries if theirs.round_id == round_id), None)

    async def _unanswered(self, event: pb.AccountEntry) -> Offer | None:
        offer = await self.terms(event.study)
        entry = self._home.read().entries.get(event.round_id)
        current = (offer.round, offer.state) == (event.number, State.COLLECTING)
        return offer if current and not (entry and entry.counts) else None

    async def _events(self, until: float) -> AsyncGenerator[pb.AccountEntry, None]:
        """The agent's stream, reconnected as often as it takes."""
        request, backoff = pb.WatchRequest(proof=self.credential.proof(b"watch")), pauses()
        while (left := until - time.monotonic()) > 0:
            replies.challenge(self.credential, request.proof)
            stream = self.connection.stream("Watch", request, pb.WatchResponse, min(left, 86_400))
            with suppress(UnavailableError):
                async with aclosing(stream):
                    async for event in stream:
                        replies.verify(self.credential, request.proof, event)
                        check(event.outcome)
                        if event.HasField("round"):
                            yield event.round
                        else:
                            backoff = pauses()
                            await self._resume()
            await self.connection.sleep(max(0, min(next(backoff), until - time.monotonic())))

    async def _send(self, round_id: int, entry: Entry) -> None:
        """Send the entry's report or withdrawal, and record how it ended."""
        if entry.status == "withdrawing":
            outcome = await self._withdraw(round_id, entry.sequence)
            status = "withdrawn" if outcome == pb.OUTCOME_OK else "accepted"
        elif entry.status == "sending":
            report = self.credential.sealed_report(
                round_id, entry.terms_digest, entry.sequence, entry.sealed_report
            )
            response = await _ask(self.connection, self.credential, "Submit", report, pb.SubmitResponse)
            if (outcome := response.outcome) == pb.OUTCOME_OK:
                self.credential.check_accepted(report, response)
            elif outcome in _LAPSING and await self._withdraw(round_id, entry.sequence) != pb.OUTCOME_OK:
                raise refusal(outcome)  # It goes on counting, until sending it again decides.
            status = "accepted" if outcome == pb.OUTCOME_OK else "refused"
        else:
            return
        status = "in doubt" if outcome in _IN_DOUBT else status
        with self._home.editing() as record:
            # Unless another process has moved on meanwhile.
            if outcome not in _UNDECIDED and record.entries[round_id] == entry:
                ended = entry.model_copy(update={"status": status, "sealed_report": b""})
                if not ended.counts:
                    # There is no payment to check them against.
                    ended.sealed_answers = ended.truth_key = b""
                record.entries[round_id] = ended
        check(outcome)

    async def _withdraw(self, round_id: int, sequence: int) -> Outcome:
        proof = self.credential.proof(b"withdraw", round_id, sequence)
        request = pb.WithdrawRequest(proof=proof, round_id=round_id, sequence=sequence)
        return (
            await _ask(self.connection, self.credential, "Withdraw", request, pb.WithdrawResponse)
        ).outcome

    async def _resume(self) -> None:
        for round_id, entry in self._home.read().entries.items():
            with suppress(RefusedError):
                await self._send(round_id, entry)

    async def _sync(self) -> pb.GetAccountResponse:
        """Finish what was cut short, then take in the rounds that the cluster has and the ledger lacks."""
        await self._resume()
        before = self._home.read().entries
        request = pb.GetAccountRequest(proof=self.credential.proof(b"account"), with_erased=True)
        account = await _ask(self.connection, self.credential, "GetAccount", request, pb.GetAccountResponse)
        check(account.outcome)
        with self._home.editing() as record:
            for theirs in account.entries:
                ours = record.entries.get(theirs.round_id)
                if ours != before.get(theirs.round_id):
                    continue
                if ours is None or not ours.counts:
                    record.entries[theirs.round_id] = Entry(
                        study=theirs.study,
                        round=theirs.number,
                        status="accepted",
                        rho=max(theirs.rho, 0),
                        closed_form_epsilon=max(theirs.closed_form_epsilon, 0),
                        sequence=ours.sequence if ours else 0,
                    )
                # The one way in which the cluster's word lowers the ledger.
                elif State.from_wire(theirs.state) in UNRELEASED and not (
                    theirs.rho or theirs.closed_form_epsilon
                ):
                    ours.rho = ours.closed_form_epsilon = 0
                else:
                    # A restore can bring a cancelled round back.
                    ours.rho = max(ours.rho, theirs.rho)
                    ours.closed_form_epsilon = max(ours.closed_form_epsilon, theirs.closed_form_epsilon)
        return account

    async def _round(self, request: pb.GetRoundRequest) -> tuple[State, Announcement, pb.Signed]:
        """Without a proof in the request, the state is only a hint."""
        if request.HasField("proof"):
            response = await _ask(self.connection, self.credential, "GetRound", request, pb.GetRoundResponse)
        else:
            response = await self.connection.call("GetRound", request, pb.GetRoundResponse)
        check(response.outcome)
        announcement = Announcement.verify(self._signing_key, response.terms)
        if response.HasField("amendment"):
            announcement = announcement.amended(self._signing_key, response.amendment)
        terms = announcement.terms
        if request.study != terms.study.name and request.round_id != terms.round_id:
            raise RefusedError("forged_reply", "the terms are of another round; ask the cluster directly")
        if terms.successor_of(self._signing_key) != self._signing_key:
            with self._home.editing() as record:
                # Another process may have moved further on.
                trusted = terms.successor_of(record.later_signing_key or record.signing_key)
                record.later_signing_key = self._signing_key = self.connection.signing_key = trusted
        return State.from_wire(response.state), announcement, response.release

    async def _payment(self, theirs: pb.AccountEntry) -> Payment:
        state, round_id = State.from_wire(theirs.state), theirs.round_id
        request = pb.GetRoundRequest(round_id=round_id)
        seen, announcement, signed = await self._round(request)
        if state == State.SETTLED and seen != state:
            # A gateway remembers for a moment that a round is collecting.
            await self.connection.sleep(1)
            _, announcement, signed = await self._round(request)
        terms = announcement.terms
        study, amount = terms.study, None if state in ACTIVE else Decimal(0)
        unpaid = Payment(study.name, terms.round, state.value, amount, study.payment.currency, False, False)
        unpaid = replace(unpaid, before_reissue=theirs.before_reissue)
        if state in ACTIVE:
            return unpaid
        if state != State.SETTLED:
            return checking.without_release(unpaid, self.credential, terms, theirs)
        if study.reserve:
            request.with_follow_ups = True
            reply = await self.connection.call("GetRound", request, pb.GetRoundResponse)
            later = verify_follow_ups(self._signing_key, signed, reply.follow_ups)
            unpaid = replace(unpaid, follow_ups=tuple(map(describe_follow_up, later)))
        if not theirs.sealed_receipt:
            return replace(unpaid, amount=None, erased=True)
        release, ours = verify_release(self._signing_key, signed), self._home.read().entries.get(round_id)
        if release.round_id != round_id:
            raise RefusedError("forged_reply", "the release is of another round; ask the cluster directly")
        row = self._home.answers(round_id, ours) if ours else None
        kept = None
        if ours and row is not None:
            kept = checking.Kept(row, ours.terms_digest, ours.truth_key, ours.discreet)
        return checking.settled(unpaid, self.credential, announcement, release, theirs.sealed_receipt, kept)


def inherited_report(offer: Offer) -> RefusedError:
    return RefusedError(
        "second_report",
        f"round {offer.round} of '{offer.study.name}' has a report under your id from before your credential "
        "was reissued. If you sent it, it counts. If not, someone else used your id: withdraw it with "
        f"`tglm agent withdraw {shlex.quote(offer.study.name)}`, and submit your own",
    )


def _row(offer: Offer, answers: Mapping[str, object]) -> Floats:
    study = offer.study
    row: Floats = clamp(study, read_answers(study, answers, offer.attested | offer.assigned)[None])[0]
    if any(arm.levels[int(row[arm.span.start])] != offer.assigned[arm.name] for arm in study.arms):
        raise refusal(pb.OUTCOME_WRONG_ARM)
    for column, value in zip(study.columns, row, strict=True):
        if (
            column.name in offer.attested
            and not np.isnan(value)
            and value != np.clip(read_answer(column, offer.attested[column.name]), *column.bounds)
        ):
            raise refusal(pb.OUTCOME_ATTESTED_MISMATCH)
    return row


def _sequence_after(entry: Entry | None) -> int:
    """From the clock, so that it still rises after the folder was lost."""
    return max(time.time_ns() // 10**6, entry.sequence + 1 if entry else 0)


def _no_report(study: str, round: int | None) -> RefusedError:
    where = f"'{study}'" if round is None else f"round {round} of '{study}'"
    return RefusedError("no_report", f"you have no report in {where}; see `tglm agent account`")
