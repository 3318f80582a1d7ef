"""Checks that reports, receipts and payouts agree. Problems name rounds and batches, never amounts."""

from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa
from cryptography.exceptions import InvalidTag

from tglm_dist.errors import TglmError
from tglm_dist.mechanism.checks import stake
from tglm_dist.mechanism.payments import chances, payment_range
from tglm_dist.protocol import lottery
from tglm_dist.protocol.documents import Announcement, Terms, verify_release
from tglm_dist.protocol.receipts import Details, Verdict
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.store import payouts, recovery, reports, rounds, settlement, studies
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.settlement import Integers
from tglm_dist.store.tables import entries, payout_batches, true_answers
from tglm_dist.study.study import Study


def reconcile(connection: sa.Connection, key: MasterKey) -> pb.VerifyLedgerResponse:
    everything = rounds.where(connection)
    entered: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
    query = sa.select(entries.c.round, entries.c.agent).where(entries.c.digest.is_not(None))
    for round_id, agent in connection.execute(query.execution_options(yield_per=50_000)):
        entered[round_id].append(agent)
    result = pb.VerifyLedgerResponse(rounds=len(everything))
    for round in everything:
        try:
            agents = np.sort(np.array(entered.pop(round.id, ()), np.int64))
            paid, amounts = settlement.payments(connection, key, round.id)
            if round.pays:
                result.reports += len(agents)
                result.receipts += len(paid) if round.state == State.SETTLED else len(agents)
            problems = [
                *_reports(connection, key, round, agents),
                *_money(connection, key, round, agents, paid, amounts),
            ]
        except (InvalidTag, TglmError, ValueError):
            problems = ["something sealed or signed has been changed"]
        result.problems.extend(f"{round}: {problem}" for problem in problems)
    if entered:
        result.problems.append("some agents are entered in rounds that do not exist")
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
    connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: Integers
) -> Iterator[str]:
    if len(agents) != round.reports:
        yield f"it counts {round.reports:,} reports, but {len(agents):,} agents are entered"
    has_key = rounds.round_key(connection, key, round.id) is not None
    if round.state not in ACTIVE:
        if has_key:
            yield "it has ended, but its key is not erased"
        if connection.scalar(
            sa.select(true_answers.c.round).where(true_answers.c.round == round.id).limit(1)
        ):
            yield "it has ended, but its true answers are not erased"
        return
    held = [
        agent
        for shard in range(round.shards)
        for batch in reports.batch_sizes(connection, round.id, shard)
        for agent in reports.batches(connection, [batch])[batch]["agent"].tolist()
    ]
    if not (has_key and np.array_equal(np.sort(held), agents)):
        yield "its key, or the sealed report of an agent who is entered, is missing"


def _money(
    connection: sa.Connection,
    key: MasterKey,
    round: rounds.Round,
    agents: Integers,
    paid: Integers,
    amounts: Integers,
) -> Iterator[str]:
    terms, signed = (rounds.document(connection, round.id, kind) for kind in ("terms", "release"))
    if round.state != State.SETTLED:
        exported = round.payout_batch and not round.pays
        if exported or (len(paid) and not signed) or (signed and round.state != State.CLOSING):
            yield f"it is {round.state}, yet has a release, receipts or payouts"
        if terms and not _keeps_its_guarantee(round, Announcement.verify(key.signing_key, terms).terms.study):
            yield "what it pays with no release is not what its terms guarantee"
        return
    if terms is None or signed is None:
        yield "it is settled, but its terms or its release are missing"
        return
    announcement, release = (
        Announcement.verify(key.signing_key, terms),
        verify_release(key.signing_key, signed),
    )
    if (release.n, release.terms_digest) != (len(agents), announcement.digest.hex()):
        yield "its release is not of these terms and reports"
    if not np.array_equal(np.sort(paid), agents):
        yield "the agents who have receipts are not those who reported, once each"
    low, high = payment_range(announcement.terms.study)
    if ((amounts < low) | (amounts > high)).any():
        yield "a receipt is outside the range of payment"
    if int(amounts.sum()) != round.total(key):
        yield "its receipts do not add up to its total"
    yield from sorted(set(_details(connection, key, round, announcement.terms)))


def _keeps_its_guarantee(round: rounds.Round, study: Study) -> bool:
    if round.guaranteed is None:
        return not study.payment.guaranteed or round.reason == recovery.RELEASED_SINCE
    return study.payment.guaranteed and round.guaranteed == payment_range(study)[0]


def _details(connection: sa.Connection, key: MasterKey, round: rounds.Round, terms: Terms) -> Iterator[str]:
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
            if off and amount > staked:
                yield "a report that failed its check has kept the stake"
        elif not judge.accepts(agent, round.id, details.ticket):
            yield "a draw is not the one that the terms fix"
        elif not (
            draw < (if_off if off else highest) if amount == most else amount == least and draw >= lowest
        ):
            yield "a receipt is not what its draw can give"
    if checked != (round.checked or 0) or checked > (round.sampled or 0):
        yield "its receipts do not have the checks that it counts"


def _batch_adds_up(
    connection: sa.Connection, key: MasterKey, number: int, everything: list[rounds.Round]
) -> bool:
    try:
        owed = [round for round in everything if round.payout_batch == number]
        stored, due = (
            payouts.get(connection, key, number).lines,
            payouts.work_out(connection, key, number, owed),
        )
    except (InvalidTag, TglmError):
        return False
    return stored.keys() == due.keys() and all(np.array_equal(stored[name], due[name]) for name in due)
