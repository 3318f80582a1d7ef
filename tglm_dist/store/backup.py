"""Backups. One is a SQLite store of its own, whichever database it came from or goes to."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.files import replacing
from tglm_dist.protocol.states import ACTIVE
from tglm_dist.store import forgetting, recovery, reports, reserves, rounds, tables, timeline
from tglm_dist.store.database import Database, insert_many
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.reconcile import reconcile
from tglm_dist.store.recovery import Ending, Memory, Restored
from tglm_dist.store.rotation import KeyedDatabase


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
                    timeline.label_backup(target, timeline.look(source).mark)
                    count = len(rounds.where(target))
                # Closing would also move the journal into the file, but says nothing if it cannot.
                if not copy.scrub():
                    raise UnavailableError(f"could not finish {path}; it needs twice the store's size free")
        finally:
            for suffix in ("-turn", "-wal", "-shm"):
                Path(f"{scratch}{suffix}").unlink(missing_ok=True)
    return count


@contextmanager
def checked(path: Path, key: MasterKey) -> Iterator[KeyedDatabase]:
    """A backup that is whole, belongs to this key and adds up. It is a copy, as migrating changes it."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(shutil.copyfile(path, Path(folder, "backup.db")))
        _check_is_backup(scratch, path)
        with KeyedDatabase(f"sqlite:///{scratch}", key) as backup:
            backup.catch_up()
            _check_adds_up(backup, key, path)
            yield backup


def restore(
    backup: KeyedDatabase,
    database: Database,
    discard_newer: bool,
    now: float,
    witnessed: Memory | None = None,
) -> Restored:
    """Replaces the store's contents in one transaction, and holds all that could happen a second time."""
    with backup.read() as source, database.write() as target:
        recovery.lock_everything(target)
        if not discard_newer:
            _check_nothing_newer(source, target, backup.key)
        memory = Memory.of(target, max(timeline.look(source).mark, timeline.look(target).mark))
        memory = memory.merged(Memory(endings=dict.fromkeys(_released(target), Ending.RELEASED)))
        memory = memory.merged(witnessed or Memory())
        charged = {r for r, ending in memory.endings.items() if ending in (Ending.RELEASED, Ending.IN_DOUBT)}
        used, withdrawn = _used_since(source, target), _withdrawn_since(source, target, charged)
        _copy(source, target)
        for withdrawal in withdrawn:
            reports.take_out(target, *withdrawal)
        if used:
            update = tables.invitations.update().where(tables.invitations.c.agent == sa.bindparam("id"))
            target.execute(update.values(public_key=sa.bindparam("key")), used)
        return forgetting.hold(target, backup.key, memory, "restored from a backup", now)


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
    query = (
        sa.select(entries.round, entries.agent, entries.sequence, entries.digest, tables.agents.c.serial)
        .join(tables.agents, tables.agents.c.id == entries.agent)
        .where(entries.round.in_(unfinished - _released(source)))
    )
    latest = {(round, agent): rest for round, agent, *rest in target.execute(query)}
    withdrawn = []
    for round, agent, sequence, digest, serial in source.execute(query.where(entries.digest.is_not(None))):
        last_sequence, last_digest, last_serial = latest.get((round, agent), (sequence, digest, serial))
        # A reissue starts an agent's sequences afresh, so across one they do not say which came later.
        if last_digest == digest or (last_sequence < sequence and last_serial == serial):
            continue
        if last_digest is None:
            withdrawn.append((round, agent, max(sequence, last_sequence)))
        # It was replaced. If the replacement was released, this entry is what keeps its agent charged.
        elif round not in released:
            withdrawn.append((round, agent, sequence))
    return withdrawn


def _check_nothing_newer(source: sa.Connection, target: sa.Connection, key: MasterKey) -> None:
    def attested(connection: sa.Connection) -> set[tuple[int, str]]:
        """Opened, since a rotation seals the same features anew."""
        query = sa.select(tables.agents.c.id, tables.agents.c.attested)
        found = connection.execute(query.where(tables.agents.c.attested.is_not(None)))
        return {(agent, repr(key.open_attested(agent, sealed))) for agent, sealed in found}

    def missing(query: Any) -> int:
        kept = {tuple(row) for row in source.execute(query)}
        return sum(tuple(row) not in kept for row in target.execute(query))

    final = {round.id for round in rounds.where(source) if round.state not in ACTIVE}
    changing = [round.id for round in rounds.where(target) if round.id not in final]
    columns, batches = tables.rounds.c, tables.payout_batches.c
    study = tables.studies.c
    lost = {
        "releases": len(_released(target) - _released(source)),
        "follow-ups": missing(sa.select(tables.debits.c.digest)),
        "open reserves, which a restore ends": len(reserves.where(target, reserves.OPEN)),
        "ended rounds": missing(sa.select(columns.id).where(columns.ended_at.is_not(None))),
        "reports and withdrawals": missing(
            sa.select(tables.entries).where(tables.entries.c.round.in_(changing))
        ),
        "batches of payouts": missing(sa.select(batches.number, batches.created_at)),
        "new or changed credentials": missing(sa.select(tables.agents.c.id, tables.agents.c.serial)),
        "attested features": len(attested(target) - attested(source)),
        "true answers": missing(sa.select(tables.true_answers)),
        "new or changed studies or budgets": missing(sa.select(study.document, study.budget, study.archived)),
    }
    if any(lost.values()):
        listed = ", ".join(f"{what}: {count:,}" for what, count in lost.items() if count)
        raise RefusedError(
            "store_is_newer",
            f"the store has what the backup lacks ({listed}), and the ledgers would forget it; "
            "use a newer backup, or pass --discard-newer",
        )


def _copy(source: sa.Connection, target: sa.Connection) -> None:
    """But for what reserves keep: a restore ends them, and a backup may outlast their time."""
    kept = list(reserves.where(source, tables.rounds.c.ended_at.is_not(None)))
    for table in tables.metadata.tables.values():
        if table is tables.timeline:
            continue
        target.execute(table.delete())
        wide = table in (tables.report_batches, tables.payment_blocks, tables.payout_lines, tables.documents)
        wide |= table is tables.pictures
        query = sa.select(table)
        if table in (tables.round_keys, tables.report_batches):
            query = query.where(table.c.round.not_in(kept))
        rows = source.execute(query.execution_options(yield_per=16 if wide else 10_000))
        for part in rows.partitions():
            insert_many(target, table, [tuple(row) for row in part])
