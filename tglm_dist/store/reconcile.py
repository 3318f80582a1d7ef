"""Checks that reports, receipts and payouts agree. Problems name rounds and batches, never amounts."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa
from cryptography.exceptions import InvalidTag
from numpy.typing import NDArray

from tglm_dist.errors import TglmError
from tglm_dist.mechanism.checks import stake
from tglm_dist.mechanism.payments import chances, payment_range
from tglm_dist.protocol import lottery
from tglm_dist.protocol.documents import Announcement, Terms, verify_release
from tglm_dist.protocol.receipts import Details, Verdict
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.store import (
    follow_ups,
    payouts,
    recovery,
    reports,
    reserves,
    rounds,
    settlement,
    studies,
    timeline,
)
from tglm_dist.store.erasure import ERASED
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.pages import Page
from tglm_dist.store.rounds import Erasure
from tglm_dist.store.tables import entries, invitations, payout_batches, round_keys, true_answers
from tglm_dist.study.study import Study


class _Listed:
    """Stands for a long list that comes in parts, so that two can be compared and neither is held."""

    def __init__(self, parts: Iterable[NDArray[Any]] = ()) -> None:
        self.count, self._hash = 0, hashlib.sha256()
        for part in parts:
            self.add(part)

    def add(self, part: NDArray[Any]) -> None:
        self.count += len(part)
        self._hash.update(part.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Listed) and self._hash.digest() == other._hash.digest()


class _Paid:
    def __init__(self, pages: Iterable[Page]) -> None:
        self.agents, self.total, self.ends = _Listed(), 0, list[int]()
        for agents, amounts in pages:
            self.agents.add(agents)
            self.total += int(amounts.sum())
            self.ends += [int(amounts.min()), int(amounts.max())]


def _entered(connection: sa.Connection) -> dict[int, _Listed]:
    """Each round's agents but for the erased, from one pass over all entries."""
    entered = defaultdict[int, _Listed](_Listed)
    query = sa.select(entries.c.round, entries.c.agent).where(entries.c.digest.is_not(None), ~ERASED)
    found = connection.execute(query.order_by(entries.c.agent).execution_options(yield_per=50_000))
    for rows in found.partitions():
        round_ids, agents = np.array(list(zip(*rows, strict=True)), np.int64)
        for round_id in np.unique(round_ids).tolist():
            entered[round_id].add(agents[round_ids == round_id])
    return entered


def reconcile(connection: sa.Connection, key: MasterKey) -> pb.VerifyLedgerResponse:
    everything, entered = rounds.where(connection), _entered(connection)
    by_round = sa.select(entries.c.round, sa.func.count()).where(ERASED).group_by(entries.c.round)
    erased = Counter(dict(connection.execute(by_round).all()))
    result = pb.VerifyLedgerResponse(rounds=len(everything))
    for round in everything:
        try:
            agents, paid = (
                entered.pop(round.id, _Listed()),
                _Paid(settlement.payments(connection, key, round.id)),
            )
            if round.pays:
                result.reports += agents.count + erased[round.id]
                result.erased += erased[round.id]
                result.receipts += paid.agents.count if round.state == State.SETTLED else agents.count
            problems = [
                *_reports(connection, key, round, agents, erased[round.id]),
                *_money(connection, key, round, agents, erased[round.id], paid),
                *_reserve(connection, key, round),
            ]
        except (InvalidTag, TglmError, ValueError):
            problems = ["something sealed or signed has been changed"]
        result.problems.extend(f"{round}: {problem}" for problem in problems)
    known = sa.select(invitations.c.agent)
    for round_id in connection.scalars(by_round.where(entries.c.agent.in_(known))):
        if (its := rounds.get(connection, round_id)) and its.erasure != Erasure.DONE:
            result.problems.append(f"{its}: it has erased the amount of someone who was not forgotten")
    if entered:
        result.problems.append("some respondents are entered in rounds that do not exist")
    for name in studies.names(connection):
        if (stored := studies.get(connection, name)).budget is not None and stored.committed > stored.budget:
            result.problems.append(f"study '{name}' is over its budget")
    numbers = set(connection.scalars(sa.select(payout_batches.c.number)))
    result.batches = len(numbers)
    for number in sorted(numbers | {round.payout_batch for round in everything if round.payout_batch}):
        if not _batch_adds_up(connection, key, number, everything):
            result.problems.append(f"batch {number} does not equal its rounds' receipts and the remainders")
    return result


def _reports(
    connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: _Listed, erased: int
) -> Iterator[str]:
    if (count := agents.count + erased) != round.reports:
        yield f"it counts {round.reports:,} reports, but {count:,} respondents are entered"
    has_key = rounds.round_key(connection, key, round.id) is not None
    if round.state not in ACTIVE:
        has_key = bool(connection.scalar(sa.select(round_keys.c.round).where(round_keys.c.round == round.id)))
        reserve = reserves.get(connection, round.id)
        keeps = reserve and not reserve.ended and round.state == State.SETTLED
        if has_key and not keeps:
            yield "it has ended, but its key is not erased"
        if connection.scalar(
            sa.select(true_answers.c.round).where(true_answers.c.round == round.id).limit(1)
        ):
            yield "it has ended, but its true answers are not erased"
        # A backup leaves out what a reserve keeps.
        if not keeps or timeline.look(connection).is_copy:
            return
        has_key = reserves.kept_key(connection, key, round.id) is not None
    # Batches are in order of arrival, so an open round's ids have to be held to be sorted.
    held = [
        reports.batches(connection, [batch])[batch]["agent"].copy()
        for shard in range(round.shards)
        for batch in reports.batch_sizes(connection, round.id, shard)
    ]
    if not (has_key and _Listed([np.sort(np.concatenate(held))] if held else ()) == agents):
        yield "its key, or the sealed report of a respondent who is entered, is missing"


def _reserve(connection: sa.Connection, key: MasterKey, round: rounds.Round) -> Iterator[str]:
    if terms := rounds.document(connection, round.id, "terms"):
        study = Announcement.verify(key.latest_signing_key, terms).terms.study
        yield from follow_ups.problems(connection, key, round, study)


def _money(
    connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: _Listed, erased: int, paid: _Paid
) -> Iterator[str]:
    terms, signed = (rounds.document(connection, round.id, kind) for kind in ("terms", "release"))
    if round.state != State.SETTLED:
        exported = round.payout_batch and not round.pays
        if exported or (paid.agents.count and not signed) or (signed and round.state != State.CLOSING):
            yield f"it is {round.state}, yet has a release, receipts or payouts"
        if terms and not _keeps_its_guarantee(
            round, Announcement.verify(key.latest_signing_key, terms).terms.study
        ):
            yield "what it pays with no release is not what its terms guarantee"
        return
    if terms is None or signed is None:
        yield "it is settled, but its terms or its release are missing"
        return
    announcement, release = (
        Announcement.verify(key.latest_signing_key, terms),
        verify_release(key.latest_signing_key, signed),
    )
    if (release.n, release.terms_digest) != (agents.count + erased, announcement.digest.hex()):
        yield "its release is not of these terms and reports"
    if paid.agents != agents:
        yield "the respondents who have receipts are not those who reported, once each"
    low, high = payment_range(announcement.terms.study)
    if not all(low <= amount <= high for amount in paid.ends):
        yield "a receipt is outside the range of payment"
    if paid.total != round.total(key):
        yield "its receipts do not add up to its total"
    yield from sorted(set(_details(connection, key, round, announcement.terms, erased)))


def _keeps_its_guarantee(round: rounds.Round, study: Study) -> bool:
    if round.guaranteed is None:
        return not study.payment.guaranteed or round.reason == recovery.RELEASED_SINCE
    return study.payment.guaranteed and round.guaranteed == payment_range(study)[0]


def _details(
    connection: sa.Connection, key: MasterKey, round: rounds.Round, terms: Terms, erased: int
) -> Iterator[str]:
    """The answers are erased, so an amount is held to what any answer gives with its draw and verdict."""
    study, checked = terms.study, 0
    if (round.lottery, round.sampled is None) != (bool(study.payment.lottery), study.checks is None):
        yield "its receipts lack the lottery or the checks of its terms"
        return
    least, most = payment_range(study)
    staked, judge = most - stake(study), lottery.Judge(terms.lottery_key) if terms.lottery_key else None
    lowest, if_off, highest = chances(study, np.array([least, staked, most])).tolist() if judge else (0, 0, 0)
    for agent, amount, packed in settlement.details(connection, key, round):
        details = Details.read(study, packed)
        checked += details.verdict != Verdict.NOT_CHECKED
        off, draw = details.verdict == Verdict.OFF, lottery.draw(details.ticket)
        if judge is None:
            if off and amount >= staked + (terms.rounding_unit or 1):
                yield "a report that failed its check has kept the stake"
        elif not judge.accepts(agent, round.id, details.ticket):
            # A masked one can be checked only by its agent.
            if not terms.masks_tickets:
                yield "a draw is not the one that the terms fix"
            elif amount not in (least, most):
                yield "a receipt is not what its draw can give"
        elif not (
            draw < (if_off if off else highest) if amount == most else amount == least and draw >= lowest
        ):
            yield "a receipt is not what its draw can give"
    if not checked <= (round.checked or 0) <= min(checked + erased, round.sampled or 0):
        yield "its receipts do not have the checks that it counts"


def _batch_adds_up(
    connection: sa.Connection, key: MasterKey, number: int, everything: list[rounds.Round]
) -> bool:
    try:
        if payouts.get(connection, number).erased:
            is_due = any(
                round.erasure and (round.payout_batch or number + 1) <= number for round in everything
            )
            left = payouts.parts(connection, key, [number])
            return is_due and not any(lines["minor_units"].any() for *_, lines in left)
        owed = [round for round in everything if round.payout_batch == number]
        due = payouts.work_out(connection, key, number, owed)
        return {currency for currency, _ in payouts.get(connection, number).parts} == due.keys() and all(
            _Listed(payouts.lines(connection, key, number, currency)) == _Listed(due[currency])
            for currency in due
        )
    except (InvalidTag, TglmError):
        return False
