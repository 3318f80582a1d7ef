"""Backups. One is a SQLite store of its own, whichever database it came from or goes to."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.files import replacing
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.store import payouts, reports, rounds, tables
from tglm_dist.store.database import Database, insert_many
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.reconcile import reconcile

_RELEASED_SINCE = "it was released after the backup was made"


@dataclass(frozen=True)
class Restored:
    rounds: int
    held: list[str]
    # Unfinished in the backup, and known to have been released since.
    cancelled: list[str]


def back_up(database: Database, key: MasterKey, path: Path) -> int:
    """Copies one moment of a store that may be in use. Returns the number of rounds."""
    if path.exists():
        raise InputError(f"{path} exists; name a new file")
    with replacing(path) as scratch:
        try:
            with closing(Database(f"sqlite:///{scratch}")) as copy:
                copy.migrate(key.signing_key)
                with database.read() as source, copy.write() as target:
                    _copy(source, target)
                    count = len(rounds.where(target))
                # Closing would also move the journal into the file, but says nothing if it cannot.
                if not copy.scrub():
                    raise UnavailableError(f"could not finish {path}; it needs twice the store's size free")
        finally:
            for suffix in ("-turn", "-wal", "-shm"):
                Path(f"{scratch}{suffix}").unlink(missing_ok=True)
    return count


@contextmanager
def checked(path: Path, key: MasterKey) -> Iterator[Database]:
    """A backup that is whole, belongs to this key and adds up. It is a copy, as migrating changes it."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(shutil.copyfile(path, Path(folder, "backup.db")))
        _check_is_backup(scratch, path)
        with closing(Database(f"sqlite:///{scratch}")) as backup:
            backup.migrate(key.signing_key)
            _check_adds_up(backup, key, path)
            yield backup


def restore(backup: Database, database: Database, discard_newer: bool, now: float) -> Restored:
    """Replaces the store's contents in one transaction, and holds all that could happen a second time."""
    with backup.read() as source, database.write() as target:
        if target.dialect.name == "postgresql":
            # In the order in which other transactions take their locks.
            names = dict.fromkeys(["cluster", "rounds", "agents", *tables.metadata.tables])
            target.exec_driver_sql(f"LOCK TABLE {', '.join(names)} IN EXCLUSIVE MODE")
        if not discard_newer:
            _check_nothing_newer(source, target)
        known = {round.id for round in rounds.where(target, tables.rounds.c.reason == _RELEASED_SINCE)}
        released, used = known | _released(target) - _released(source), _used_since(source, target)
        withdrawn = _withdrawn_since(source, target, released)
        _copy(source, target)
        for withdrawal in withdrawn:
            reports.take_out(target, *withdrawal)
        if used:
            update = tables.invitations.update().where(tables.invitations.c.agent == sa.bindparam("id"))
            target.execute(update.values(public_key=sa.bindparam("key")), used)
        return _hold(target, released, now)


def _check_is_backup(scratch: Path, path: Path) -> None:
    try:
        with closing(sqlite3.connect(scratch)) as connection:
            intact = connection.execute("PRAGMA quick_check").fetchone() == ("ok",)
            intact &= connection.execute("SELECT count(*) FROM cluster").fetchone() == (1,)
    except sqlite3.DatabaseError:
        intact = False
    if not intact:
        raise InputError(f"{path} is not a whole backup; give a file made by `tglm backup`")


def _check_adds_up(backup: Database, key: MasterKey, path: Path) -> None:
    try:
        with backup.read() as source:
            problems = list(reconcile(source, key).problems)
    except UnavailableError:
        problems = ["its tables cannot be read"]
    if problems:
        raise InputError(f"{path} is damaged ({problems[0]}); use another backup")


def _released(connection: sa.Connection) -> set[int]:
    documents = tables.documents.c
    return set(connection.scalars(sa.select(documents.round).where(documents.kind == "release")))


def _used_since(source: sa.Connection, target: sa.Connection) -> list[dict[str, object]]:
    """The keys that have used invitations which the backup has as unused. Those must not work again."""
    agents, invitations = tables.agents.c, tables.invitations.c
    query = sa.select(agents.id, agents.serial, invitations.public_key).where(agents.id == invitations.agent)
    unused = {(row.id, row.serial) for row in source.execute(query.where(invitations.public_key.is_(None)))}
    used = target.execute(query.where(invitations.public_key.is_not(None)))
    return [{"id": row.id, "key": row.public_key} for row in used if (row.id, row.serial) in unused]


def _withdrawn_since(
    source: sa.Connection, target: sa.Connection, released: set[int]
) -> list[tuple[int, int, int]]:
    """The round, agent and sequence of each report in the backup that must not come back."""
    entries, unfinished = tables.entries.c, {r.id for r in rounds.where(source) if r.state in ACTIVE}
    query = sa.select(entries.round, entries.agent, entries.sequence, entries.digest.is_(None)).where(
        entries.round.in_(unfinished - _released(source))
    )
    latest = {(round, agent): (sequence, is_out) for round, agent, sequence, is_out in target.execute(query)}
    withdrawn = []
    for round, agent, sequence, _ in source.execute(query.where(entries.digest.is_not(None))):
        last_sequence, is_out = latest.get((round, agent), (sequence, False))
        if is_out and last_sequence >= sequence:
            withdrawn.append((round, agent, last_sequence))
        # It was replaced. If the replacement was released, this entry is what keeps its agent charged.
        elif last_sequence > sequence and round not in released:
            withdrawn.append((round, agent, sequence))
    return withdrawn


def _check_nothing_newer(source: sa.Connection, target: sa.Connection) -> None:
    def missing(query: Any) -> int:
        kept = {tuple(row) for row in source.execute(query)}
        return sum(tuple(row) not in kept for row in target.execute(query))

    final = {round.id for round in rounds.where(source) if round.state not in ACTIVE}
    changing = [round.id for round in rounds.where(target) if round.id not in final]
    columns, batches, attested = tables.rounds.c, tables.payout_batches.c, tables.agents.c.attested
    lost = {
        "releases": len(_released(target) - _released(source)),
        "ended rounds": missing(sa.select(columns.id).where(columns.ended_at.is_not(None))),
        "reports and withdrawals": missing(
            sa.select(tables.entries).where(tables.entries.c.round.in_(changing))
        ),
        "batches of payouts": missing(sa.select(batches.number, batches.created_at)),
        "new or changed credentials": missing(sa.select(tables.agents.c.id, tables.agents.c.serial)),
        "attested features": missing(sa.select(tables.agents.c.id, attested).where(attested.is_not(None))),
        "new studies or budgets": missing(sa.select(tables.studies.c.name, tables.studies.c.budget)),
    }
    if any(lost.values()):
        listed = ", ".join(f"{what}: {count:,}" for what, count in lost.items() if count)
        raise RefusedError(
            "store_is_newer",
            f"the store has what the backup lacks ({listed}), and the ledgers would forget it; "
            "use a newer backup, or pass --discard-newer",
        )


def _hold(connection: sa.Connection, released_since: set[int], now: float) -> Restored:
    held, cancelled, released = [], [], _released(connection)
    everything = rounds.where(connection)
    for round in everything:
        if round.state in ACTIVE and round.id not in released:
            rounds.change(connection, round.id, state=State.HELD, reason="restored from a backup")
            if round.id in released_since:
                rounds.cancel(connection, round.id, now)
                rounds.change(connection, round.id, reason=_RELEASED_SINCE)
                cancelled.append(str(round))
            else:
                held.append(str(round))
    # The budgets have forgotten later rounds too, so none opens until the operator says so.
    scheduled = tables.studies.c.next_round_at.is_not(None)
    connection.execute(tables.studies.update().where(scheduled).values(paused=True))
    payouts.doubt(connection)
    return Restored(len(everything), held, cancelled)


def _copy(source: sa.Connection, target: sa.Connection) -> None:
    for table in tables.metadata.tables.values():
        target.execute(table.delete())
        wide = table in (tables.report_batches, tables.payout_lines, tables.documents)
        rows = source.execute(sa.select(table).execution_options(yield_per=16 if wide else 10_000))
        for part in rows.partitions():
            insert_many(target, table, [tuple(row) for row in part])
