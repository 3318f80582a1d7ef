"""Bringing a store under the newest generation of its master key.

The key's file gains a generation first, and keeps all earlier ones. Then one transaction seals everything
again. So a kill leaves the store wholly under a generation that the file has, and whoever opens it next
finishes. An old backup comes up to date in the same way.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from cryptography.exceptions import InvalidTag

from tglm_dist.errors import InputError, RefusedError, UnavailableError
from tglm_dist.protocol.documents import Signers, countersign
from tglm_dist.protocol.sealing import context
from tglm_dist.store import payouts, recovery, rounds, settlement, tables
from tglm_dist.store.database import Database
from tglm_dist.store.keys import MasterKey

# Every column that the master key seals, with what a row's value is bound to. A test fails if one is missing.
SEALED: dict[sa.Column[bytes], Callable[[Any], bytes]] = {
    tables.agents.c.attested: lambda row: context(b"attested", row.id),
    tables.rounds.c.sealed_total: lambda row: context(b"total", round_id=row.id),
    tables.round_keys.c.sealed: lambda row: context(b"round", round_id=row.round),
    tables.payment_blocks.c.sealed: lambda row: settlement.bound_to(row.round, row.block, row.shard),
    tables.payment_blocks.c.details: lambda row: context(b"details", row.block, row.round, row.shard),
    tables.payout_lines.c.sealed: lambda row: payouts.bound_to(row.batch, row.currency, row.part),
}
_ROWS_AT_ONCE = 200
_SEALED_BY = "SELECT coalesce(latest_signing_key, signing_key) FROM cluster"


class Superseded(UnavailableError):
    def __init__(self, *_: object) -> None:
        super().__init__("the store is under another generation of master.key; restart with the newest file")


class KeyedDatabase(Database):
    """A process that has missed a rotation reads nothing, and commits nothing under its old key."""

    def __init__(self, url: str, key: MasterKey) -> None:
        super().__init__(url)
        self.key = key

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with super().read() as connection:
            self._check(connection)
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        with super().write() as connection:
            try:
                yield connection
            except InvalidTag:
                self._check(connection)
                raise
            # Last, since by now its locks make a rotation wait, or have waited for one.
            self._check(connection)

    def _check(self, connection: sa.Connection) -> None:
        # A store that is still being loaded has no row.
        if connection.exec_driver_sql(_SEALED_BY).scalar() not in (self.key.latest_signing_key, None):
            raise Superseded

    def catch_up(self) -> None:
        """Migrates the tables, and finishes any rotation."""
        with Database(self.url) as plain:
            plain.migrate(self.key.signing_key)
            with plain.write() as connection:
                is_behind = _generation(connection, self.key) is not None
                if is_behind:
                    recovery.lock_everything(connection)
                    # Another gateway may have been first.
                    if earlier := _generation(connection, self.key):
                        _seal_again(connection, earlier, self.key)
            if is_behind:
                plain.scrub()


def is_whole(connection: sa.Connection, key: MasterKey) -> bool:
    """Whether a rotation could finish. One that cannot must not start, or the store would stop opening."""
    try:
        for column, bound_to in SEALED.items():
            for rows in _pages(connection, column):
                for row in rows:
                    key.vault.open(row.value, bound_to(row))
        for rows in _pages(connection, tables.documents.c.signature):
            for row in rows:
                _countersigned(connection, row, key, key.signers[-1:])
    except (InvalidTag, RefusedError):
        return False
    return True


def _countersigned(connection: sa.Connection, row: Any, earlier: MasterKey, signers: Signers) -> bytes:
    signed = rounds.document(connection, row.round, row.kind)
    assert signed is not None
    # A follow-up is stored with its number, and signed without.
    kind = row.kind.partition(" ")[0].encode()
    return b"".join([row.value, *countersign(earlier.latest_signing_key, signers, kind, signed)])


def _generation(connection: sa.Connection, key: MasterKey) -> MasterKey | None:
    """The key as it was when the store was last sealed. None if that is as it is now."""
    sealed_by = connection.exec_driver_sql(_SEALED_BY).scalar()
    if sealed_by not in key.signing_keys:
        raise InputError(
            "this store's keys were rotated after this master.key was copied; use the newest master.key"
        )
    return None if sealed_by == key.latest_signing_key else key.until(sealed_by)


def _seal_again(connection: sa.Connection, earlier: MasterKey, key: MasterKey) -> None:
    try:
        for column, bound_to in SEALED.items():
            for rows in _pages(connection, column):
                opened = ((earlier.vault.open(row.value, bound_to(row)), bound_to(row)) for row in rows)
                _replace(connection, column, rows, [key.vault.seal(*each) for each in opened])
        signers, column = key.signers[len(earlier.signers) :], tables.documents.c.signature
        for rows in _pages(connection, column):
            _replace(
                connection, column, rows, [_countersigned(connection, r, earlier, signers) for r in rows]
            )
    except (InvalidTag, RefusedError):
        raise InputError(
            "something sealed or signed in the store has been changed, so it cannot be brought under the new "
            "key; move it away, and restore a backup"
        ) from None
    connection.execute(tables.cluster.update().values(latest_signing_key=key.latest_signing_key))


def _pages(connection: sa.Connection, column: sa.Column[bytes]) -> Iterator[list[Any]]:
    """The primary key and the `value` of each row that has one."""
    names = list(column.table.primary_key)
    query = sa.select(*names, column.label("value")).where(column.is_not(None)).order_by(*names)
    size = 1 if column.table is tables.payout_lines else _ROWS_AT_ONCE
    rows = connection.execute(query.limit(size)).all()
    while rows:
        yield list(rows)
        rows = connection.execute(query.where(sa.tuple_(*names) > tuple(rows[-1][:-1])).limit(size)).all()


def _replace(connection: sa.Connection, column: sa.Column[bytes], rows: list[Any], new: list[bytes]) -> None:
    names = list(column.table.primary_key)
    update = column.table.update().where(*(name == sa.bindparam(f"at_{name.name}") for name in names))
    places = [{f"at_{name.name}": at for name, at in zip(names, row, strict=False)} for row in rows]
    values = [place | {"new": value} for place, value in zip(places, new, strict=True)]
    connection.execute(update.values({column: sa.bindparam("new")}), values)
