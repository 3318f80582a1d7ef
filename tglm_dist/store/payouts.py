"""Batches of what is owed. A round goes into exactly one batch, which changes only by an erasure."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tglm_dist.errors import RefusedError
from tglm_dist.protocol import rehearsal
from tglm_dist.protocol.sealing import context
from tglm_dist.protocol.states import UNRELEASED, State
from tglm_dist.store import pages, rounds, settlement, studies, tables, timeline
from tglm_dist.store.database import insert_many, lock_cluster
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.tables import payout_batches, payout_lines
from tglm_dist.study.money import minor_unit

# `carried` is in millionths, and is less than one minor unit.
LINE = np.dtype([("agent", "<i8"), ("minor_units", "<i8"), ("carried", "<i8")])

_PART = 50_000

_GUARANTEED = sa.and_(
    tables.rounds.c.state.in_(UNRELEASED), tables.rounds.c.guaranteed > 0, tables.rounds.c.reports > 0
)


@dataclass(frozen=True)
class Batch:
    number: int
    # Of its rounds. Unlike the number, it cannot come to mean another batch after a restore.
    fingerprint: str
    created_at: float
    confirmed: bool
    from_backup: bool
    # A forgotten round reached it, so its lines hold only remainders.
    erased: bool
    # The currency and the number of each of its parts, in order.
    parts: list[tuple[str, int]]
    rounds: list[rounds.Round]

    @property
    def revealing(self) -> list[str]:
        """The studies whose amounts in it follow from answers, with no lottery in between."""
        return sorted(
            {r.study for r in self.rounds if r.state == State.SETTLED and r.scored and not r.lottery}
        )


def export(connection: sa.Connection, key: MasterKey, after_restore: bool, now: float) -> int | None:
    """The batch to pay next: the unconfirmed one, or else a new one. None if nothing is owed."""
    lock_cluster(connection)
    last = connection.execute(sa.select(payout_batches).order_by(payout_batches.c.number.desc())).first()
    if last and last.confirmed_at is None:
        _check_aware(last.from_backup, after_restore)
        return int(last.number)
    owed = waiting(connection)
    owed = [round for round in owed if round.owes]
    # What a backup owes gets a batch to itself, to compare with one that was exported and forgotten. Each
    # guarantee gets another, as its round may have ended at any time since, or never.
    doubted = [round for round in owed if round.from_backup]
    owed = [round for round in doubted if round.state == State.SETTLED] or doubted[:1] or owed
    if not owed:
        return None
    number, from_backup = last.number + 1 if last else 1, owed[0].from_backup
    _check_aware(from_backup, after_restore)
    connection.execute(payout_batches.insert().values(number=number, created_at=now, from_backup=from_backup))
    for currency, parts in work_out(connection, key, number, owed).items():
        for part, its_lines in enumerate(parts):
            _add(connection, key, number, currency, part, its_lines)
    for round in owed:
        rounds.change(connection, round.id, payout_batch=number)
    timeline.advance(connection)
    return int(number)


def waiting(connection: sa.Connection) -> list[rounds.Round]:
    """The rounds that owe money and are in no batch."""
    columns = tables.rounds.c
    return rounds.where(
        connection,
        (columns.state == State.SETTLED) | _GUARANTEED,
        columns.payout_batch.is_(None),
        columns.erasure.is_(None),
    )


def synthetic(connection: sa.Connection) -> NDArray[np.int64]:
    """The agents of fleets, who are counted like any other and stand for nobody."""
    columns = tables.invitations.c
    query = sa.select(columns.agent, columns.label).where(columns.label.startswith(rehearsal.PREFIX))
    found = connection.execute(query.execution_options(yield_per=_PART))
    return np.fromiter((agent for agent, label in found if rehearsal.is_synthetic(label)), np.int64)


def again(connection: sa.Connection, number: int, after_restore: bool) -> int:
    """An earlier batch, by its number."""
    batch = _find(connection, number)
    if batch.erased:
        raise RefusedError(
            "erased", f"batch {number} was paid, and its amounts were erased with a round that was forgotten"
        )
    _check_aware(batch.from_backup and batch.confirmed_at is None, after_restore)
    return number


def confirm(connection: sa.Connection, number: int, now: float) -> None:
    lock_cluster(connection)
    _find(connection, number)
    unconfirmed = (payout_batches.c.number == number) & payout_batches.c.confirmed_at.is_(None)
    if connection.execute(payout_batches.update().where(unconfirmed).values(confirmed_at=now)).rowcount:
        timeline.advance(connection)


def doubt(connection: sa.Connection) -> None:
    """After a restore: mark all that is owed as perhaps paid already."""
    documents, columns = tables.documents.c, tables.rounds.c
    released = columns.id.in_(sa.select(documents.round).where(documents.kind == "release"))
    connection.execute(
        tables.rounds.update()
        .where(released | _GUARANTEED, columns.payout_batch.is_(None))
        .values(from_backup=True)
    )
    connection.execute(
        payout_batches.update().where(payout_batches.c.confirmed_at.is_(None)).values(from_backup=True)
    )


def _check_aware(from_backup: bool, after_restore: bool) -> None:
    if from_backup and not after_restore:
        raise RefusedError(
            "held",
            "this batch is what a restored backup owes, and may have been paid since. Export it with "
            "--after-restore, and compare it with the batches that you have paid",
        )


def get(connection: sa.Connection, number: int) -> Batch:
    batch = _find(connection, number)
    included = rounds.where(connection, tables.rounds.c.payout_batch == number)
    round_ids = b"".join(sorted(round.id.to_bytes(8) for round in included))
    fingerprint = hashlib.sha256(round_ids).hexdigest()[:12]
    query = sa.select(payout_lines.c.currency, payout_lines.c.part).where(payout_lines.c.batch == number)
    parts = sorted((currency, part) for currency, part in connection.execute(query))
    is_confirmed = batch.confirmed_at is not None
    return Batch(
        number, fingerprint, batch.created_at, is_confirmed, batch.from_backup, batch.erased, parts, included
    )


def part_of(
    connection: sa.Connection, key: MasterKey, batch: Batch, currency: str, part: int
) -> NDArray[Any]:
    """Its lines, sorted by agent. The batch may have been read in an earlier transaction."""
    if (now := get(connection, batch.number)).erased:
        raise RefusedError("erased", "a round of this batch was forgotten during the export")
    if now.fingerprint != batch.fingerprint:
        raise RefusedError("held", "the store was restored during the export; export again")
    return _open(connection, key, batch.number, currency, part)


def lines(connection: sa.Connection, key: MasterKey, number: int, currency: str) -> Iterator[NDArray[Any]]:
    mine = payout_lines.c.batch == number, payout_lines.c.currency == currency
    for part in sorted(connection.scalars(sa.select(payout_lines.c.part).where(*mine))):
        yield _open(connection, key, number, currency, part)


def numbers(connection: sa.Connection, currency: str, first: int) -> list[int]:
    """The batches in this currency, from `first` on."""
    theirs = payout_lines.c.currency == currency, payout_lines.c.batch >= first
    return sorted(set(connection.scalars(sa.select(payout_lines.c.batch).where(*theirs))))


def last_batches(connection: sa.Connection) -> dict[str, int]:
    """By currency, the one whose remainders are still unpaid."""
    columns = payout_lines.c
    query = sa.select(columns.currency, sa.func.max(columns.batch)).group_by(columns.currency)
    return dict(connection.execute(query).all())


def parts(
    connection: sa.Connection, key: MasterKey, batches: Sequence[int] | None = None
) -> Iterator[tuple[int, str, int, NDArray[Any]]]:
    """The batch, currency, number and lines of each part of these batches, or of all."""
    query = sa.select(payout_lines.c.batch, payout_lines.c.currency, payout_lines.c.part)
    for number, currency, part in connection.execute(query).all():
        if batches is None or number in batches:
            yield number, currency, part, _open(connection, key, number, currency, part)


def rewrite(
    connection: sa.Connection, key: MasterKey, number: int, currency: str, part: int, lines: NDArray[Any]
) -> None:
    connection.execute(payout_lines.delete().where(*_at(number, currency, part)))
    _add(connection, key, number, currency, part, lines)


def work_out(
    connection: sa.Connection, key: MasterKey, number: int, owed: Sequence[rounds.Round]
) -> dict[str, Iterator[NDArray[Any]]]:
    """A batch's lines in each currency, from its rounds' payments and the remainders of the batch before."""
    currencies = {
        name: studies.get(connection, name).study.payment.currency for name in {r.study for r in owed}
    }

    def in_parts(currency: str) -> Iterator[NDArray[Any]]:
        streams = [settlement.owed(connection, key, r) for r in owed if currencies[r.study] == currency]
        earlier = payout_lines.c.currency == currency, payout_lines.c.batch < number
        if before := connection.scalar(sa.select(sa.func.max(payout_lines.c.batch)).where(*earlier)):
            streams.append(
                (part["agent"], part["carried"]) for part in lines(connection, key, before, currency)
            )
        held = np.empty(0, LINE)
        for agents, due in pages.added(streams):
            more = np.empty(len(agents), LINE)
            more["agent"] = agents
            more["minor_units"], more["carried"] = np.divmod(due, minor_unit(currency))
            held = np.concatenate([held, more])
            while len(held) > _PART:
                yield held[:_PART]
                held = held[_PART:]
        yield held

    return {currency: in_parts(currency) for currency in sorted(set(currencies.values()))}


def _find(connection: sa.Connection, number: int) -> sa.Row[Any]:
    this = payout_batches.c.number == sa.literal(number, sa.BigInteger)
    if (row := connection.execute(sa.select(payout_batches).where(this)).first()) is None:
        raise RefusedError("unknown_batch", f"there is no batch {number}; see `tglm payouts export`")
    return row


def _at(number: int, currency: str, part: int) -> tuple[sa.ColumnElement[bool], ...]:
    return payout_lines.c.batch == number, payout_lines.c.currency == currency, payout_lines.c.part == part


def _add(
    connection: sa.Connection, key: MasterKey, number: int, currency: str, part: int, lines: NDArray[Any]
) -> None:
    sealed = key.vault.seal(lines.tobytes(), bound_to(number, currency, part))
    insert_many(connection, payout_lines, [(number, currency, part, sealed)])


def _open(connection: sa.Connection, key: MasterKey, number: int, currency: str, part: int) -> NDArray[Any]:
    sealed = connection.scalar(sa.select(payout_lines.c.sealed).where(*_at(number, currency, part)))
    return np.frombuffer(key.vault.open(sealed or b"", bound_to(number, currency, part)), LINE)


def bound_to(number: int, currency: str, part: int) -> bytes:
    return context(b"payouts", part, sequence=number) + currency.encode()
