"""Forgetting a person or a round. What stays is who was in which round, a person as a number."""

from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.limits import MAX_ID
from tglm_dist.protocol.states import ACTIVE, ReserveEnd, State
from tglm_dist.store import (
    agents,
    erasure,
    payouts,
    recovery,
    reports,
    reserves,
    rounds,
    spot_checks,
    tables,
    timeline,
    tombstones,
)
from tglm_dist.store.database import among, lock_cluster
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.recovery import Memory, Restored
from tglm_dist.store.rounds import Erasure
from tglm_dist.store.tables import invitations, panel_members
from tglm_dist.store.tombstones import Tombstone

_OPEN = (State.COLLECTING, State.HELD)


_PAY_FIRST = "run `tglm payouts export`, pay and confirm the batch, and ask again"


class Forgotten(NamedTuple):
    agent_id: int
    # Whether something was being carried to their next payout, which they will now never get.
    written_off: bool


def forget(connection: sa.Connection, key: MasterKey, label: str) -> Forgotten:
    """Refused while the person is owed, as nobody could be paid under a number."""
    lock_cluster(connection)
    agent = agents.named(connection, label)
    agents.standings(connection, [agent], lock=True)
    for unended in rounds.where(connection, tables.rounds.c.ended_at.is_(None)):
        rounds.get(connection, unended.id, lock=True)
    kept, confirmed = reserves.lock_kept(connection), erasure.confirmed(connection)
    for round in rounds.of_agent(connection, agent):
        if erasure.is_unpaid(round, confirmed):
            raise RefusedError("still_owed", f"'{label}' has yet to be paid for {round}; {_PAY_FIRST}")
    for round in kept:
        reserves.take_out(connection, round, agent)
    erase(connection, key, [agent])
    written_off = erasure.erase_agents(connection, key, [agent])
    finish(connection, key)
    timeline.advance_past_erasure(connection)
    return Forgotten(agent, written_off)


def forget_round(connection: sa.Connection, key: MasterKey, round_id: int, write_off: bool) -> int:
    """Only once it is paid. Returns the number of people whose remainders were written off."""
    lock_cluster(connection)
    round = rounds.get(connection, round_id, lock=True)
    if round is None or round.state in ACTIVE:
        raise RefusedError("round_active", f"{round or 'the round'} has not ended; close or cancel it first")
    if round.erasure == Erasure.DONE:
        return 0
    confirmed, reach = erasure.confirmed(connection), erasure.reach(connection, key, round)
    if erasure.is_unpaid(round, confirmed):
        raise RefusedError("still_owed", f"{round} has yet to be paid; {_PAY_FIRST}")
    if waiting := set(reach.batches) - confirmed:
        raise RefusedError("still_owed", f"batch {min(waiting)} has remainders from {round}; {_PAY_FIRST}")
    if reach.unpaid and not write_off:
        raise RefusedError(
            "remainders",
            f"{reach.unpaid:,} of the respondents of {round} have a fraction of the smallest unit of "
            f"{reach.currency} carried to their next payout. It can give their answers away, so it must go "
            "too; pass --write-off to let them lose it",
        )
    # Kept reports have the times of answering, and give every amount again.
    reserves.end(connection, round.id, ReserveEnd.ERASED)
    erasure.erase_round(connection, key, round, reach)
    return reach.unpaid


def finish(connection: sa.Connection, key: MasterKey) -> None:
    """Erases what had to wait for a payout after a restore, and what version 0.2 left of the forgotten."""
    erasure.erase_agents(connection, key, tombstones.agents(connection))
    erasure.erase_due_rounds(connection, key)


def confirm_and_finish(connection: sa.Connection, key: MasterKey, batch: int, now: float) -> None:
    payouts.confirm(connection, batch, now)
    finish(connection, key)


def hold(connection: sa.Connection, key: MasterKey, memory: Memory, reason: str, now: float) -> Restored:
    """`recovery.hold`, for a store in which all that was ever forgotten is to be forgotten again."""
    tombstones.add(connection, memory.forgotten)
    erase(connection, key, tombstones.agents(connection))
    restored = recovery.hold(connection, memory, reason, now)
    back = among(tables.rounds.c.id, tombstones.rounds(connection)), tables.rounds.c.erasure.is_(None)
    connection.execute(tables.rounds.update().where(*back).values(erasure=Erasure.DUE))
    finish(connection, key)
    if memory.forgotten:
        timeline.advance_past_erasure(connection)
    return restored


def erase(connection: sa.Connection, key: MasterKey, ids: list[int]) -> None:
    tombstones.add(connection, map(Tombstone, ids))
    for round in rounds.where(connection, tables.rounds.c.state.in_(_OPEN)):
        for agent in reports.present(connection, round.id, ids):
            reports.take_out(connection, round.id, agent, MAX_ID)
        if round.sampled is not None:
            spot_checks.Sample.of(connection, key, round).drop(connection, ids)
    theirs = among(tables.agents.c.id, ids)
    connection.execute(tables.agents.update().where(theirs).values(serial=None, attested=None))
    connection.execute(invitations.delete().where(among(invitations.c.agent, ids)))
    connection.execute(panel_members.delete().where(among(panel_members.c.agent, ids)))
