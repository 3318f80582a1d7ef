"""Backups. One is a SQLite store of its own, whichever database it came from or goes to."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.files import replacing
from tglm_dist.protocol.states import State
from tglm_dist.store import payouts, rounds, tables
from tglm_dist.store.database import Database, insert_many
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.reconcile import reconcile


@dataclass(frozen=True)
class Restored:
    rounds: int
    held: list[str]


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
        finally:
            Path(f"{scratch}-turn").unlink(missing_ok=True)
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
            target.exec_driver_sql(f"LOCK TABLE {', '.join(tables.metadata.tables)} IN EXCLUSIVE MODE")
        if not discard_newer:
            _check_nothing_newer(source, target)
        released = _released(target) - _released(source)
        _copy(source, target)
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


def _check_nothing_newer(source: sa.Connection, target: sa.Connection) -> None:
    def counts(connection: sa.Connection) -> tuple[dict[int, int], int]:
        batches = connection.scalar(sa.select(sa.func.count()).select_from(tables.payout_batches)) or 0
        return {round.id: round.reports for round in rounds.where(connection)}, batches

    (old_reports, old_batches), (reports, batches) = counts(source), counts(target)
    lost = {
        "releases": len(_released(target) - _released(source)),
        "batches of payouts": max(0, batches - old_batches),
        "reports": sum(max(0, count - old_reports.get(round, 0)) for round, count in reports.items()),
    }
    if any(lost.values()):
        listed = ", ".join(f"{what}: {count:,}" for what, count in lost.items() if count)
        raise RefusedError(
            "store_is_newer",
            f"the store has what the backup lacks ({listed}), and the ledgers would forget it; "
            "use a newer backup, or pass --discard-newer",
        )


def _hold(connection: sa.Connection, released_since: set[int], now: float) -> Restored:
    held, released = [], _released(connection)
    everything = rounds.where(connection)
    for round in everything:
        if round.state in (State.COLLECTING, State.CLOSING, State.HELD) and round.id not in released:
            rounds.change(connection, round.id, state=State.HELD, reason="restored from a backup")
            if round.id in released_since:
                rounds.cancel(connection, round.id, now)
                rounds.change(connection, round.id, reason="it was released after the backup was made")
            else:
                held.append(str(round))
    # The budgets have forgotten later rounds too, so none opens until the operator says so.
    scheduled = tables.studies.c.next_round_at.is_not(None)
    connection.execute(tables.studies.update().where(scheduled).values(paused=True))
    payouts.hold(connection, now)
    return Restored(len(everything), held)


def _copy(source: sa.Connection, target: sa.Connection) -> None:
    for table in tables.metadata.tables.values():
        target.execute(table.delete())
        wide = table in (tables.report_batches, tables.payout_lines, tables.documents)
        rows = source.execute(sa.select(table).execution_options(yield_per=16 if wide else 10_000))
        for part in rows.partitions():
            insert_many(target, table, [tuple(row) for row in part])
