"""Making an earlier state of the store safe to carry on from, however it came back."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict

from tglm_dist.protocol.states import State
from tglm_dist.store import agents, payouts, reserves, rounds, tables, timeline, tombstones
from tglm_dist.store.database import among
from tglm_dist.store.reserves import Spending
from tglm_dist.store.timeline import Look, Mark
from tglm_dist.store.tombstones import Tombstone


class Ending(StrEnum):
    """How a round ended, from the most that it can have cost its agents to the least."""

    RELEASED = "released"
    IN_DOUBT = "in doubt"
    CANCELLED = "cancelled"
    TOO_FEW_REPORTS = "too few reports"


RELEASED_SINCE = "it was released after the backup was made"
_REASONS = {
    Ending.RELEASED: RELEASED_SINCE,
    Ending.IN_DOUBT: "it was cancelled after an earlier restore",
    Ending.CANCELLED: "it was cancelled after the backup was made",
    Ending.TOO_FEW_REPORTS: "it closed with too few reports after the backup was made",
}


class Memory(BaseModel):
    """What is known of a store's past, apart from the store. None of it is secret."""

    model_config = ConfigDict(frozen=True)

    mark: Mark = Mark()
    last_agent: int = 0
    # By round id, oldest first.
    endings: dict[int, Ending] = {}
    forgotten: frozenset[Tombstone] = frozenset()
    spending: Spending = {}
    # The rounds with an open reserve that it has known since before they could be followed up.
    watched: frozenset[int] = frozenset()

    @classmethod
    def of(cls, connection: sa.Connection, mark: Mark, most_rounds: int | None = None) -> "Memory":
        c = tables.rounds.c
        query = sa.select(c.id, c.state, c.reason, c.rho + c.closed_form_epsilon)
        ended = query.where(c.ended_at.is_not(None)).order_by(c.ended_at.desc()).limit(most_rounds)
        endings = {round_id: _ending(*rest) for round_id, *rest in reversed(connection.execute(ended).all())}
        return cls(
            mark=mark,
            last_agent=agents.last_id(connection),
            endings=endings,
            forgotten=tombstones.every(connection),
            spending=reserves.spending(connection),
            watched=frozenset(reserves.where(connection, reserves.OPEN, c.ended_at.is_(None))),
        )

    def merged(self, other: "Memory", most_rounds: int | None = None) -> "Memory":
        endings = self.endings | other.endings
        for round_id, ending in self.endings.items():
            if ending != endings[round_id]:
                endings[round_id] = min(ending, endings[round_id], key=list(Ending).index)
        spending = self.spending | other.spending
        for round_id, ours in self.spending.items():
            theirs = spending[round_id]
            spending[round_id] = None if ours is None or theirs is None else ours | theirs
        ended = {round_id for round_id, digests in spending.items() if digests is None}
        return Memory(
            mark=max(self.mark, other.mark),
            last_agent=max(self.last_agent, other.last_agent),
            endings=dict(list(endings.items())[-most_rounds:]) if most_rounds else endings,
            forgotten=self.forgotten | other.forgotten,
            spending=spending,
            watched=(self.watched | other.watched) - ended,
        )

    def is_ahead_of(self, look: Look) -> bool:
        """Sound only if the look was taken after this memory was."""
        return look.is_copy or look.mark < self.mark

    def revived(self, look: Look) -> list[int]:
        return sorted(round_id for round_id in look.unreleased if round_id in self.endings)


@dataclass(frozen=True)
class Restored:
    rounds: int
    held: list[str]
    # Unfinished in what came back, and known to have been released since.
    cancelled: list[str]
    # Likewise, but known to have ended with no release.
    ended: list[str]
    # Those whose reserves it ended.
    reserves: list[str] = field(default_factory=list)


def lock_everything(connection: sa.Connection) -> None:
    if connection.dialect.name == "postgresql":
        # In the order in which other transactions take their locks.
        names = dict.fromkeys(["cluster", "agents", "rounds", *tables.metadata.tables])
        connection.exec_driver_sql(f"LOCK TABLE {', '.join(names)} IN EXCLUSIVE MODE")


def hold(connection: sa.Connection, memory: Memory, reason: str, now: float) -> Restored:
    """Stops all that could happen a second time."""
    for round_id in timeline.look(connection).unreleased:
        rounds.change(connection, round_id, state=State.HELD, reason=reason)
    # The budgets have forgotten later rounds too, so none opens until the operator says so.
    scheduled = tables.studies.c.next_round_at.is_not(None)
    connection.execute(tables.studies.update().where(scheduled).values(paused=True))
    payouts.doubt(connection)
    lost = rounds.where(connection, among(tables.rounds.c.id, reserves.end_all(connection)))
    timeline.begin_era(connection, memory.mark.era, memory.last_agent, now)
    return replace(end_again(connection, memory, now), reserves=list(map(str, lost)))


def end_again(connection: sa.Connection, memory: Memory, now: float) -> Restored:
    """A round that has ended never comes back: its agents have had its release, or written its cost off."""
    revived = memory.revived(timeline.look(connection))
    for round_id in revived:
        ending = memory.endings[round_id]
        is_free = ending in (Ending.CANCELLED, Ending.TOO_FEW_REPORTS)
        state = State.TOO_FEW_REPORTS if ending == Ending.TOO_FEW_REPORTS else State.CANCELLED
        refund = rounds.REFUND if is_free else {}
        # One that was released owes no guarantee. Any other may have paid its guarantee already.
        money: dict[str, object] = (
            {"guaranteed": None} if ending == Ending.RELEASED else {"from_backup": True}
        )
        rounds.change(connection, round_id, **money)
        rounds.end(connection, round_id, now, state=state, reason=_REASONS[ending], **refund)
    everything = rounds.where(connection)
    again = [(str(r), memory.endings[r.id] == Ending.RELEASED) for r in everything if r.id in revived]
    return Restored(
        len(everything),
        held=[str(round) for round in everything if round.state == State.HELD],
        cancelled=[name for name, released in again if released],
        ended=[name for name, released in again if not released],
    )


def _ending(state: str, reason: str, cost: float) -> Ending:
    if state == State.SETTLED or reason == RELEASED_SINCE:
        return Ending.RELEASED
    return Ending.IN_DOUBT if cost else Ending(state)
