"""How far a store has come, so that an earlier copy of it can be told from a later one."""

import secrets
from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.errors import UnavailableError
from tglm_dist.store.tables import documents, rounds, timeline

# Each era starts its agents' ids at this many times its number. Eras count milliseconds, and no cluster
# invites this many in each, so an era's ids are above all earlier ones even if nothing remembers those. They
# fill whole payment blocks, and until the year 2093 have the 15 digits that a spreadsheet keeps.
IDS_PER_ERA = 256

_RELEASED = sa.exists().where(documents.c.round == rounds.c.id, documents.c.kind == "release")
# One statement, so that it sees one moment at any isolation level.
_LOOK = sa.select(
    timeline.c.era, timeline.c.step, timeline.c.origin, rounds.c.id, rounds.c.reports, _RELEASED
).select_from(timeline.outerjoin(rounds, rounds.c.ended_at.is_(None)))
# Loading a dump makes the table afresh. Crashes, failovers, VACUUM FULL and pg_upgrade keep its number.
_ORIGINS = {"sqlite": "'sqlite'", "postgresql": "CAST(CAST(CAST('timeline' AS regclass) AS oid) AS text)"}
_LOOKS = {kind: _LOOK.add_columns(sa.literal_column(origin)) for kind, origin in _ORIGINS.items()}
_ADVANCE = timeline.update().values(step=timeline.c.step + 1)


class Mark(NamedTuple):
    """Compared in this order, it never falls from one commit to the next."""

    era: int = 0
    step: int = 0
    # In the rounds that have not ended. Counting them spares reports the lock that a step takes.
    reports: int = 0


class Look(NamedTuple):
    mark: Mark
    # It is a backup, or was loaded from a dump.
    is_copy: bool
    # The rounds that could still draw noise.
    unreleased: frozenset[int]


def look(connection: sa.Connection) -> Look:
    rows = connection.execute(_LOOKS[connection.dialect.name]).all()
    if not rows:
        raise UnavailableError("the store is only partly loaded; finish loading it, or restore a backup")
    era, step, origin, *_, here = rows[0]
    active = [(round_id, reports, released) for *_, round_id, reports, released, _ in rows if round_id]
    return Look(
        Mark(era, step, sum(reports for _, reports, _ in active)),
        origin != here,
        frozenset(round_id for round_id, _, released in active if not released),
    )


def advance(connection: sa.Connection) -> None:
    """For each change that must not be forgotten, and all that lower `Mark.reports`.

    Take this lock after any other.
    """
    connection.execute(_ADVANCE)


def advance_past_erasure(connection: sa.Connection) -> None:
    """`advance`, which also has the next scrub rewrite the tables that hold what is personal."""
    connection.execute(_ADVANCE.values(stale_rows=secrets.randbits(63)))


def last_id_before_era(connection: sa.Connection) -> int:
    era: int = connection.execute(sa.select(timeline.c.era)).scalar_one()
    return era * IDS_PER_ERA


def begin_era(connection: sa.Connection, after: int, last_agent: int, now: float) -> None:
    """Puts the store ahead of whatever any gateway has seen, so that going back is dealt with once."""
    era = max(int(now * 1000), after + 1, look(connection).mark.era + 1, last_agent // IDS_PER_ERA + 1)
    here = sa.literal_column(_ORIGINS[connection.dialect.name], sa.Text)
    connection.execute(timeline.update().values(era=era, step=0, origin=here))


def label_backup(connection: sa.Connection, of: Mark) -> None:
    connection.execute(timeline.update().values(era=of.era, step=of.step, origin="backup"))
