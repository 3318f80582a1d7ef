"""Checks that reports, receipts and payouts agree. Problems name rounds and batches, never amounts."""

from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa
from cryptography.exceptions import InvalidTag

from tglm_dist.errors import TglmError
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.protocol.documents import Announcement, verify_release
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.store import payouts, reports, rounds, settlement, studies
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.settlement import Integers
from tglm_dist.store.tables import entries, payout_batches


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
            if round.state == State.SETTLED:
                result.reports += len(agents)
                result.receipts += len(paid)
            problems = [
                *_reports(connection, key, round, agents),
                *_money(connection, key, round, agents, paid, amounts),
            ]
        except (InvalidTag, TglmError):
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
        if round.payout_batch or (len(paid) and not signed) or (signed and round.state != State.CLOSING):
            yield f"it is {round.state}, yet has a release, receipts or payouts"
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
