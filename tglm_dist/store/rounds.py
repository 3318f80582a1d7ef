"""Reading rounds, and the changes of state that need no mechanism."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.mechanism.accounting import Cost
from tglm_dist.protocol.limits import MAX_ID
from tglm_dist.protocol.sealing import context
from tglm_dist.protocol.states import ACTIVE, UNRELEASED, ReserveEnd, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import timeline
from tglm_dist.store.keys import MasterKey, RoundKey
from tglm_dist.store.tables import documents, entries, reserves, round_keys, rounds, true_answers
from tglm_dist.study.panel import Price

# A round has one of each, and a follow-up of each number.
Kind = Literal["terms", "amendment", "release"] | tuple[Literal["follow-up"], int]

REFUND = {"rho": 0.0, "closed_form_epsilon": 0.0}

_PAGE = 50_000
_ONE = sa.select(rounds).where(rounds.c.id == sa.bindparam("round_id"))
_LOCKING = _ONE.with_for_update()
_LATEST = (
    sa.select(rounds).where(rounds.c.study == sa.bindparam("study")).order_by(rounds.c.number.desc()).limit(1)
)
_ENTERED = (
    sa.select(rounds)
    .join(entries, entries.c.round == rounds.c.id)
    .where(entries.c.agent == sa.bindparam("agent"), entries.c.digest.is_not(None))
    .order_by(rounds.c.opened_at, rounds.c.number)
)
_CHANGE = rounds.update().where(rounds.c.id == sa.bindparam("round_id"))


class Erasure(StrEnum):
    """How far forgetting a round has come."""

    # A restore has brought its amounts back.
    DUE = "due"
    DONE = "done"


@dataclass(frozen=True)
class Round:
    """A row of `rounds`."""

    id: int
    study: str
    number: int
    state: State
    reason: str
    shards: int
    reports: int
    min_reports: int
    max_reports: int
    max_payment: int
    rho: float
    closed_form_epsilon: float
    sensitive_rho: float | None
    opened_at: float
    closes_at: float | None
    ended_at: float | None
    sealed_total: bytes | None
    payout_batch: int | None
    from_backup: bool
    guaranteed: int | None
    lottery: bool
    sampled: int | None
    checked: int | None
    panel_reward: int
    panel_fee: int
    screens: bool
    scored: bool
    erasure: str | None

    def __str__(self) -> str:
        return f"round {self.number} of '{self.study}'"

    @property
    def cost(self) -> Cost:
        return Cost(self.rho, self.closed_form_epsilon, self.sensitive_rho or self.rho)

    @property
    def in_doubt(self) -> bool:
        """Whether a restore may have forgotten its release. Cancelling such a round refunds nothing."""
        charged = bool(self.rho or self.closed_form_epsilon)
        return self.state == State.HELD or (self.state == State.CANCELLED and charged)

    @property
    def pays(self) -> bool:
        """Whether it has receipts: it is settled, or has ended with no release under a guarantee."""
        return self.state == State.SETTLED or (self.state in UNRELEASED and self.guaranteed is not None)

    @property
    def owes(self) -> bool:
        """Whether it belongs in a batch of payouts."""
        pays_something = self.state == State.SETTLED or (self.pays and bool(self.guaranteed and self.reports))
        return pays_something and self.max_payment > 0 and self.erasure is None

    @property
    def committed(self) -> int:
        """What it holds of the budget.

        Even when settled this is the highest payment for each report, not the total paid. That total is
        an un-noised statistic, and whether the next round opens is public.
        """
        price = Price(self.panel_reward, self.panel_fee)
        if self.state in UNRELEASED and not self.in_doubt:
            # A panel pays its base reward whatever becomes of the round.
            return price.cost(self.guaranteed or 0) * self.reports
        reports = self.max_reports if self.state == State.COLLECTING else self.reports
        return price.cost(self.max_payment) * reports

    def collecting(self, now: float) -> bool:
        return self.state == State.COLLECTING and (self.closes_at is None or now < self.closes_at)

    def total(self, key: MasterKey) -> int:
        if self.sealed_total is None:
            return (self.guaranteed or 0) * self.reports if self.pays else 0
        return int.from_bytes(key.vault.open(self.sealed_total, context(b"total", round_id=self.id)))


def _select(connection: sa.Connection, query: Any, **parameters: object) -> list[Round]:
    rows = connection.execute(query, parameters).mappings()
    return [Round(**{**row, "state": State(row["state"])}) for row in rows]


def where(connection: sa.Connection, *conditions: Any) -> list[Round]:
    return _select(
        connection, sa.select(rounds).where(*conditions).order_by(rounds.c.opened_at, rounds.c.number)
    )


def of_study(connection: sa.Connection, study: str) -> list[Round]:
    return _select(connection, sa.select(rounds).where(rounds.c.study == study).order_by(rounds.c.number))


def of_agent(connection: sa.Connection, agent: int) -> list[Round]:
    """The rounds that have the agent's report."""
    return _select(connection, _ENTERED, agent=agent)


def recent(connection: sa.Connection, ended_since: float) -> list[Round]:
    """The rounds that have not ended, and those that ended lately."""
    return where(connection, rounds.c.state.in_(ACTIVE) | (rounds.c.ended_at >= ended_since))


def get(connection: sa.Connection, round_id: int, *, lock: bool = False) -> Round | None:
    """With `lock`, no report is admitted and no state changes until the transaction ends."""
    return next(iter(_select(connection, _LOCKING if lock else _ONE, round_id=min(round_id, MAX_ID))), None)


def find(connection: sa.Connection, study: str, number: int = 0, *, settled: bool = False) -> Round | None:
    """A study's round by number; for 0 its latest, or its latest that is settled."""
    query = _LATEST
    if number:
        query = query.where(rounds.c.number == sa.literal(number, sa.BigInteger))
    elif settled:
        query = query.where(rounds.c.state == State.SETTLED)
    return next(iter(_select(connection, query, study=study)), None)


def _stored(kind: Kind) -> str:
    return kind if isinstance(kind, str) else f"{kind[0]} {kind[1]}"


def count_documents(connection: sa.Connection, round_id: int, kind: str) -> int:
    mine = documents.c.round == round_id, documents.c.kind.startswith(kind)
    return connection.scalar(sa.select(sa.func.count()).where(*mine)) or 0


def document(connection: sa.Connection, round_id: int, kind: Kind) -> pb.Signed | None:
    query = sa.select(documents).where(documents.c.round == round_id, documents.c.kind == _stored(kind))
    row = connection.execute(query).first()
    if row is None:
        return None
    first, *later = (row.signature[at : at + 64] for at in range(0, len(row.signature) or 1, 64))
    return pb.Signed(payload=row.payload, signature=first, later_signatures=later)


def add_document(connection: sa.Connection, round_id: int, kind: Kind, signed: pb.Signed) -> None:
    signatures = b"".join([signed.signature, *signed.later_signatures])
    values = {"round": round_id, "kind": _stored(kind), "payload": signed.payload, "signature": signatures}
    connection.execute(documents.insert().values(values))
    timeline.advance(connection)


def round_key(connection: sa.Connection, key: MasterKey, round_id: int) -> RoundKey | None:
    """None once the round has ended, even if its reserve keeps the key for follow-ups."""
    unended = sa.exists().where(rounds.c.id == round_id, rounds.c.ended_at.is_(None))
    sealed = connection.scalar(sa.select(round_keys.c.sealed).where(round_keys.c.round == round_id, unended))
    return RoundKey.open(key, round_id, sealed) if sealed else None


def entered(connection: sa.Connection, round_id: int, *, erased: bool = True) -> Iterator[list[int]]:
    """The agents whose reports it has, in order, a page at a time."""
    mine = entries.c.round == round_id, (entries.c.digest if erased else entries.c.batch).is_not(None)
    query, last = sa.select(entries.c.agent).where(*mine).order_by(entries.c.agent).limit(_PAGE), 0
    while page := list(connection.scalars(query.where(entries.c.agent > last))):
        yield page
        last = page[-1]


def change(connection: sa.Connection, round_id: int, **values: object) -> None:
    connection.execute(_CHANGE, {"round_id": round_id, **values})


def close(connection: sa.Connection, round_id: int, reason: str, *, after_restore: bool = False) -> None:
    """Stop collecting. From this commit on, the round's set of reports is fixed."""
    round = get(connection, round_id, lock=True)
    if round and round.state == State.HELD and not after_restore:
        raise RefusedError(
            "held",
            f"{round} comes from a backup, and may have been released since; a second release would spend "
            "its respondents' privacy twice. If the later store was lost, it may also have been cancelled "
            "since, or hold reports that were withdrawn, and a release would take respondents past their own "
            "caps. Cancel it, or close it with --after-restore if you know that none of this happened",
        )
    if round and round.state in (State.COLLECTING, State.HELD):
        change(connection, round_id, state=State.CLOSING, reason=reason)
        timeline.advance(connection)


def cancel(connection: sa.Connection, round_id: int, now: float) -> None:
    round = get(connection, round_id, lock=True)
    if round is None or round.state in UNRELEASED:
        return
    if document(connection, round_id, "release"):
        raise RefusedError("already_released", f"{round} is released and its respondents are owed; it stays")
    # A held round may have been released after its backup, so its agents stay charged for it, and may have
    # been paid.
    books: Mapping[str, object] = {"from_backup": True} if round.state == State.HELD else REFUND
    end(connection, round_id, now, state=State.CANCELLED, reason="cancelled by the operator", **books)


def end(connection: sa.Connection, round_id: int, now: float, **values: object) -> None:
    """Reach a final state and erase the key, all or nothing. `reports.erase_some` does the rest.

    A guaranteed payment follows from this state and the round's entries, so it is owed once. Only a settled
    round with an open reserve keeps its key, until `reserves.end`.
    """
    change(connection, round_id, ended_at=now, **values)
    is_open = (reserves.c.round == round_id) & reserves.c.ended.is_(None)
    if values["state"] != State.SETTLED:
        connection.execute(reserves.update().where(is_open).values(ended=ReserveEnd.NO_RELEASE))
    connection.execute(round_keys.delete().where(round_keys.c.round == round_id, ~sa.exists().where(is_open)))
    connection.execute(true_answers.delete().where(true_answers.c.round == round_id))
    timeline.advance(connection)
