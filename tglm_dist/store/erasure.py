"""Erasing amounts, and the times of answering, for people and rounds that were forgotten.

An amount must also leave every sum that it went into, or subtraction would give it back: its round's total,
its line in a batch, and the remainder that later batches carried. The entry stays, with no batch, so the
privacy ledger is whole and the books know which receipts are gone. Nothing is erased while it is owed.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from tglm_dist.protocol.limits import MAX_ID
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.store import payouts, rounds, settlement, studies, tables, timeline, tombstones
from tglm_dist.store.database import among
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.pages import Integers
from tglm_dist.store.rounds import Erasure
from tglm_dist.store.tables import entries, payout_batches
from tglm_dist.store.tombstones import Tombstone
from tglm_dist.study.money import minor_unit

# A sequence is the agent's clock, and a batch's id the shard's. The highest sequence keeps replays out.
_TIMELESS = {"sequence": MAX_ID, "batch": None}
ERASED = entries.c.digest.is_not(None) & entries.c.batch.is_(None)


def confirmed(connection: sa.Connection) -> set[int]:
    query = sa.select(payout_batches.c.number).where(payout_batches.c.confirmed_at.is_not(None))
    return set(connection.scalars(query))


def is_unpaid(round: rounds.Round, confirmed: Collection[int]) -> bool:
    return round.state == State.CLOSING or (round.owes and round.payout_batch not in confirmed)


def erase_agents(connection: sa.Connection, key: MasterKey, agents: Sequence[int]) -> bool:
    """Passes over those who are owed, and returns whether a remainder was written off."""
    query = sa.select(entries.c.agent, entries.c.round, entries.c.digest).where(
        among(entries.c.agent, agents), entries.c.batch.is_not(None) | (entries.c.sequence != MAX_ID)
    )
    if not (pending := connection.execute(query).all()):
        return False
    by_id, batches = {round.id: round for round in rounds.where(connection)}, confirmed(connection)
    reported = [(agent, by_id[round_id]) for agent, round_id, digest in pending if digest]
    # A restore may have forgotten payments that were made, and erased, since.
    paid = tombstones.every(connection)
    owed = {
        agent
        for agent, round in reported
        if round.state in ACTIVE or (is_unpaid(round, batches) and (agent, round.id) not in paid)
    }
    if not (ready := sorted({row.agent for row in pending} - owed)):
        return False
    tombstones.add(connection, (Tombstone(agent, round.id) for agent, round in reported if agent not in owed))
    leaving = defaultdict(list)
    for agent, round in reported:
        if agent not in owed and round.state == State.SETTLED:
            leaving[round].append(agent)
    for round, its_agents in leaving.items():
        settlement.remove(connection, key, round, its_agents)
    connection.execute(entries.update().where(among(entries.c.agent, ready)).values(_TIMELESS))
    written_off, last = False, payouts.last_batches(connection)
    for number, currency, part, lines in payouts.parts(connection, key):
        if (theirs := np.isin(lines["agent"], ready)).any():
            written_off |= number == last[currency] and bool(lines["carried"][theirs].any())
            payouts.rewrite(connection, key, number, currency, part, lines[~theirs])
    timeline.advance_past_erasure(connection)
    return written_off


class Reach(NamedTuple):
    """How far a round's amounts went into the batches."""

    currency: str
    batches: list[int]
    # Whose remainders they went into, and how many of those have one that is still unpaid.
    agents: Integers
    unpaid: int


def reach(connection: sa.Connection, key: MasterKey, round: rounds.Round) -> Reach:
    currency = studies.get(connection, round.study).study.payment.currency
    agents, unit, is_whole = np.empty(0, np.int64), minor_unit(currency), True
    if round.payout_batch is None:
        return Reach(currency, [], agents, 0)
    for paid, amounts in settlement.owed(connection, key, round):
        agents, is_whole = np.concatenate([agents, paid]), is_whole and not (amounts % unit).any()
    # Whole units leave a remainder as it was. Otherwise everyone's goes, since to spare some would show whose
    # amounts were whole, as the least payment is.
    if is_whole:
        return Reach(currency, [round.payout_batch], agents[:0], 0)
    batches, unpaid = [], 0
    for number in payouts.numbers(connection, currency, round.payout_batch):
        batches.append(number)
        parts = payouts.lines(connection, key, number, currency)
        unpaid = sum(int(np.isin(lines["agent"][lines["carried"] > 0], agents).sum()) for lines in parts)
        if not unpaid:
            break
    return Reach(currency, batches, agents, unpaid)


def erase_round(connection: sa.Connection, key: MasterKey, round: rounds.Round, reach: Reach) -> None:
    """Of the batches that it reached, only other people's remainders are left."""
    for number, currency, part, lines in payouts.parts(connection, key, reach.batches):
        left = lines.copy()
        left["minor_units"] = 0
        if currency == reach.currency:
            left["carried"][np.isin(left["agent"], reach.agents)] = 0
        payouts.rewrite(connection, key, number, currency, part, left)
    reached = payout_batches.c.number.in_(reach.batches)
    connection.execute(payout_batches.update().where(reached).values(erased=True))
    if round.state == State.SETTLED:
        settlement.remove_all(connection, key, round)
    connection.execute(entries.update().where(entries.c.round == round.id).values(_TIMELESS))
    rounds.change(connection, round.id, erasure=Erasure.DONE)
    tombstones.add(connection, [Tombstone(round=round.id)])
    timeline.advance_past_erasure(connection)


def erase_due_rounds(connection: sa.Connection, key: MasterKey) -> None:
    """Those that a restore brought back. They were paid, but a batch in hand must not change."""
    columns = tables.rounds.c
    for round in rounds.where(connection, columns.erasure == Erasure.DUE, columns.ended_at.is_not(None)):
        if set((found := reach(connection, key, round)).batches) <= confirmed(connection):
            erase_round(connection, key, round, found)
