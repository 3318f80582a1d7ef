"""What a round holds back for follow-ups, and the key and sealed reports that it keeps for them.

Respondents' ledgers were charged for the whole round when they reported, so nothing here touches them. What
is left is the reserve less its debits, summed afresh each time. A debit is never removed, and a reserve that
has ended never opens again. `witness` holds the store to both, and every restore ends every reserve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tglm_dist.protocol.states import ReserveEnd, State
from tglm_dist.store import reports, rounds, tables, timeline
from tglm_dist.store.database import among
from tglm_dist.store.keys import MasterKey, RoundKey
from tglm_dist.store.tables import debits, entries, report_batches, reserves, round_keys

# By round: the digests of its follow-ups, or None once its reserve has ended.
Spending = dict[int, frozenset[str] | None]

OPEN = reserves.c.ended.is_(None)
# Such a round has ended, and still has its key and its reports.
KEEPING = OPEN & tables.rounds.c.ended_at.is_not(None)


def _total(of: Any, round_id: sa.Column[int]) -> Any:
    return sa.select(sa.func.coalesce(of, 0)).where(round_id == reserves.c.round).scalar_subquery()


_ALL = sa.select(
    reserves,
    tables.rounds.c.state,
    tables.rounds.c.ended_at,
    _total(sa.func.sum(debits.c.parts), debits.c.round).label("spent"),
    _total(sa.func.count(debits.c.number), debits.c.round).label("follow_ups"),
).join(tables.rounds, tables.rounds.c.id == reserves.c.round)
_SPENDING = sa.select(reserves.c.round, reserves.c.ended, debits.c.digest).outerjoin(
    debits, (debits.c.round == reserves.c.round) & OPEN
)


@dataclass(frozen=True)
class Reserve:
    round_id: int
    # In millionths of the round's whole budget.
    parts: int
    spent: int
    follow_ups: int
    # None until the round is settled.
    kept_until: float | None
    ended: ReserveEnd | None

    @property
    def left(self) -> int:
        return 0 if self.ended else self.parts - self.spent

    def is_due(self, now: float) -> bool:
        return self.kept_until is not None and now >= self.kept_until


def where(connection: sa.Connection, *conditions: Any) -> dict[int, Reserve]:
    return {
        row.round: Reserve(
            row.round,
            row.parts,
            int(row.spent),
            row.follow_ups,
            row.ended_at + row.keep if row.state == State.SETTLED else None,
            ReserveEnd(row.ended) if row.ended else None,
        )
        for row in connection.execute(_ALL.where(*conditions))
    }


def of(connection: sa.Connection, round_ids: Sequence[int]) -> dict[int, Reserve]:
    return where(connection, among(reserves.c.round, round_ids))


def get(connection: sa.Connection, round_id: int) -> Reserve | None:
    return of(connection, [round_id]).get(round_id)


def kept_key(connection: sa.Connection, key: MasterKey, round_id: int) -> RoundKey | None:
    """None unless the round is settled and its reserve is open."""
    if not where(connection, KEEPING, reserves.c.round == round_id):
        return None
    sealed = connection.scalar(sa.select(round_keys.c.sealed).where(round_keys.c.round == round_id))
    return RoundKey.open(key, round_id, sealed) if sealed else None


def kept_reports(connection: sa.Connection, round_id: int) -> int:
    """Reports only ever leave a closed round, so while this number stays, so does the set of them."""
    query = sa.select(sa.func.sum(report_batches.c.size)).where(report_batches.c.round == round_id)
    return int(connection.scalar(query) or 0)


def end(connection: sa.Connection, round_id: int, why: ReserveEnd) -> None:
    """For good. A settled round's key goes with this commit, and `reports.erase_some` does the rest."""
    round = rounds.get(connection, round_id, lock=True)
    ending = reserves.update().where(reserves.c.round == round_id, OPEN).values(ended=why)
    if round and connection.execute(ending).rowcount:
        if round.ended_at is not None:
            connection.execute(round_keys.delete().where(round_keys.c.round == round_id))
        timeline.advance(connection)


def end_all(connection: sa.Connection) -> list[int]:
    """For a store that came back from the past, which cannot show what was spent since.

    That goes for a round that is unfinished in it too: it may have been released, and followed up.
    """
    ended = list(where(connection, OPEN))
    for round_id in ended:
        end(connection, round_id, ReserveEnd.RESTORED)
    return ended


def endings(connection: sa.Connection) -> tuple[int, int]:
    """Changes whenever a reserve ends, even if a store that went back has it end a second time."""
    count = connection.scalar(sa.select(sa.func.count(reserves.c.ended)))
    return timeline.look(connection).mark.era, count or 0


def lock_kept(connection: sa.Connection) -> list[rounds.Round]:
    """No follow-up of these is committed until the transaction ends."""
    found = [rounds.get(connection, round_id, lock=True) for round_id in sorted(where(connection, KEEPING))]
    still = where(connection, KEEPING)
    return [round for round in found if round and round.id in still]


def take_out(connection: sa.Connection, round: rounds.Round, agent: int) -> None:
    """Erases a forgotten person's kept report. Their entry stays, and so they stay charged for the round.

    Later follow-ups are of the others alone, and say how many those are. Who took part was never protected,
    and neither is who was forgotten. Given that, each follow-up is as private as before for each report that
    it reads, and does not depend on this one at all. So nobody loses more than the round's stated budget.
    """
    mine = (entries.c.agent == agent) & (entries.c.round == round.id)
    batch = connection.scalar(sa.select(entries.c.batch).where(mine))
    if batch is not None and reports.batches(connection, [batch]):
        reports.remove(connection, batch, agent)
        # The terms promise no result from fewer, so the rest would be kept for nothing.
        if kept_reports(connection, round.id) < round.min_reports:
            end(connection, round.id, ReserveEnd.TOO_FEW_REPORTS)


def spending(connection: sa.Connection, *conditions: Any) -> Spending:
    """Of the reserves that have a debit, or have ended."""
    found: Spending = {}
    for round_id, ended, digest in connection.execute(_SPENDING.where(*conditions)):
        if ended or digest:
            found[round_id] = None if ended else (found.get(round_id) or frozenset()) | {digest}
    return found


def has_come_back(connection: sa.Connection, known: Spending) -> bool:
    """Whether an open reserve is known to have ended, or lacks a debit that it is known to have had."""
    if not known:
        return False
    rows = connection.execute(_SPENDING.where(OPEN)).all()
    present = {(round_id, digest) for round_id, _, digest in rows}
    return any(
        digests is None or any((round_id, digest) not in present for digest in digests)
        for round_id in {row.round for row in rows}
        for digests in [known.get(round_id, frozenset())]
    )
