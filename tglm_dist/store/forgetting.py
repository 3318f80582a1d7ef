"""Forgetting a person. What stays is a number with its entries and amounts, so that the books add up."""

import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.limits import MAX_ID
from tglm_dist.protocol.states import State
from tglm_dist.store import agents, reports, rounds, spot_checks, tables, timeline
from tglm_dist.store.database import among, lock_cluster
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.tables import invitations, panel_members, payout_batches

_OPEN = (State.COLLECTING, State.HELD)


def forget(connection: sa.Connection, key: MasterKey, label: str) -> int:
    """Refused while the person is owed, as nobody could be paid under a number. Returns that number."""
    lock_cluster(connection)
    agent = agents.named(connection, label)
    agents.standings(connection, [agent], lock=True)
    for unended in rounds.where(connection, tables.rounds.c.ended_at.is_(None)):
        rounds.get(connection, unended.id, lock=True)
    confirmed = payout_batches.c.confirmed_at.is_not(None)
    paid = set(connection.scalars(sa.select(payout_batches.c.number).where(confirmed)))
    for round in reports.rounds_of(connection, agent):
        if round.state == State.CLOSING or (round.owes and round.payout_batch not in paid):
            raise RefusedError(
                "still_owed",
                f"'{label}' has yet to be paid for {round}; run `tglm payouts export`, pay and confirm the "
                "batch, and ask again",
            )
    erase(connection, key, [agent])
    timeline.advance(connection)
    return agent


def erase(connection: sa.Connection, key: MasterKey, ids: list[int]) -> None:
    for round in rounds.where(connection, tables.rounds.c.state.in_(_OPEN)):
        for agent in reports.present(connection, round.id, ids):
            reports.take_out(connection, round.id, agent, MAX_ID)
        if round.sampled is not None:
            spot_checks.Sample.of(connection, key, round).drop(connection, ids)
    theirs = among(tables.agents.c.id, ids)
    connection.execute(tables.agents.update().where(theirs).values(serial=None, attested=None))
    connection.execute(invitations.delete().where(among(invitations.c.agent, ids)))
    connection.execute(panel_members.delete().where(among(panel_members.c.agent, ids)))


def forgotten(connection: sa.Connection) -> list[int]:
    has_label = sa.exists().where(invitations.c.agent == tables.agents.c.id)
    query = sa.select(tables.agents.c.id).where(tables.agents.c.serial.is_(None), ~has_label)
    return list(connection.scalars(query))
