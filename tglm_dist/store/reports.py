"""Admitting and withdrawing reports. The privacy ledger is reserved in the same transaction."""

import hashlib
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tglm_dist.mechanism.accounting import Cost
from tglm_dist.protocol.limits import MAX_ID
from tglm_dist.protocol.refusals import Outcome
from tglm_dist.protocol.states import State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents, members, rounds, tables, timeline
from tglm_dist.store.database import among, insert_many
from tglm_dist.store.tables import entries, report_batches

# The sequence of a withdrawal from a round that screens, where answering again is a second try to get in.
FOR_GOOD = MAX_ID - 1

# Every micro-batch runs these, and for a small one building a statement costs more than running it.
_ENTRIES = sa.select(entries.c.agent, entries.c.sequence, entries.c.digest).where(
    among(entries.c.agent), entries.c.round == sa.bindparam("round_id")
)
_RHO, _SENSITIVE_RHO = tables.rounds.c.rho, tables.rounds.c.sensitive_rho
_SPENT = (
    sa.select(
        entries.c.agent,
        sa.func.sum(_RHO),
        sa.func.sum(tables.rounds.c.closed_form_epsilon),
        sa.func.sum(sa.case((_SENSITIVE_RHO < _RHO, _SENSITIVE_RHO), else_=_RHO)),
    )
    .join(tables.rounds, tables.rounds.c.id == entries.c.round)
    .where(among(entries.c.agent), entries.c.digest.is_not(None))
    .group_by(entries.c.agent)
)
_WITH_MORE = tables.rounds.c.reports + sa.bindparam("more")
_COUNT_IN = (
    tables.rounds.update()
    .where(tables.rounds.c.id == sa.bindparam("round_id"), tables.rounds.c.state == State.COLLECTING)
    .where(tables.rounds.c.max_reports > _WITH_MORE)
    .values(reports=_WITH_MORE)
)


@dataclass(frozen=True)
class Cap:
    """The most that one agent may spend, over all rounds and studies."""

    epsilon: float
    delta: float

    def allows(self, cost: Cost) -> bool:
        return cost.within(self.epsilon, self.delta)


# The agent's id and serial, the report's sequence, and the sealed report. Plain, as it is pickled by the
# thousand.
Report = tuple[int, int, int, bytes]


class Admission(NamedTuple):
    outcomes: list[Outcome]
    # The batch that was stored, and which of the reports are in it.
    batch: int
    stored: list[int]


class _Overtaken(Exception):
    """The round closed or filled while a batch was being stored."""


def admit(
    connection: sa.Connection,
    round_id: int,
    shard: int,
    reports: Sequence[Report],
    fault: Callable[[int, bytes | None], Outcome | None],
    cap: Cap,
    now: float,
) -> Admission:
    """Judge each report by itself, and store those that pass as one batch.

    `fault(index, sealed_attested)` says what is wrong with a report's content. The agents' rows are locked,
    so another study's round cannot come in between. The round's row is locked only by the last statement, so
    shards work side by side. A batch that then finds the round closed or full is judged again under the lock.
    """
    standings = agents.standings(connection, [report[0] for report in reports], lock=True)
    judge = partial(_admit, connection, shard, reports, standings, fault, cap, now)
    round = rounds.get(connection, round_id)
    if round is None:
        return Admission([pb.OUTCOME_UNKNOWN_ROUND] * len(reports), 0, [])
    if connection.dialect.name == "sqlite":
        # It has one writer at a time in any case.
        return judge(round, locked=True)
    if round.reports + len(reports) < round.max_reports:
        with suppress(_Overtaken), connection.begin_nested():
            return judge(round, locked=False)
    return judge(rounds.get(connection, round_id, lock=True) or round, locked=True)


def _admit(
    connection: sa.Connection,
    shard: int,
    reports: Sequence[Report],
    standings: dict[int, agents.Standing],
    fault: Callable[[int, bytes | None], Outcome | None],
    cap: Cap,
    now: float,
    round: rounds.Round,
    locked: bool,
) -> Admission:
    round_id, ids = round.id, [report[0] for report in reports]
    previous = _entries(connection, round_id, ids)
    withdrawn = set(previous)
    self_made = members.self_made(connection, ids)
    capped = _capped(connection, ids, round.cost, cap)
    room = round.max_reports - round.reports if round.collecting(now) else 0
    # Rising ids keep the table's inserts at its end; the random part keeps shards apart.
    batch = (int(time.time() * 1000) << 20) | secrets.randbits(20)
    stored: list[int] = []
    outcomes, rows = [], []
    for index, (agent, serial, sequence, sealed) in enumerate(reports):
        standing, digest = standings.get(agent), _digest(sealed)
        outcome = agents.judge(standing, serial)
        if standing and outcome == pb.OUTCOME_OK:
            if (repeat := _repeat(previous.get(agent), sequence, digest)) is not None:
                outcome = repeat
            elif len(stored) >= room:
                outcome = _closed(round)
            elif agent in self_made and round.study not in self_made[agent]:
                outcome = pb.OUTCOME_NOT_JOINED
            elif agent in capped:
                outcome = pb.OUTCOME_PRIVACY_CAP
            elif wrong := fault(index, standing.sealed_attested):
                outcome = wrong
            else:
                previous[agent] = (sequence, digest)
                stored.append(index)
                rows.append((agent, round_id, sequence, digest, batch))
        outcomes.append(outcome)
    if rows:
        if returning := [row[0] for row in rows if row[0] in withdrawn]:
            mine = among(entries.c.agent, returning)
            connection.execute(entries.delete().where(mine, entries.c.round == round_id))
        # In the table's order, so that each of its pages is written once.
        insert_many(connection, entries, sorted(rows))
        packed = _pack([reports[index] for index in stored])
        insert_many(connection, report_batches, [(batch, round_id, shard, len(rows), packed)])
        if locked:
            rounds.change(connection, round_id, reports=round.reports + len(rows))
            if len(rows) == room:
                rounds.close(connection, round_id, "it reached its maximum number of reports")
        elif not connection.execute(_COUNT_IN, {"round_id": round_id, "more": len(rows)}).rowcount:
            raise _Overtaken
    return Admission(outcomes, batch, stored)


def recall(connection: sa.Connection, round_id: int, reports: Sequence[Report]) -> list[Outcome]:
    """For a round whose key is gone. A report whose acknowledgement was lost still gets one."""
    ids, closed = [report[0] for report in reports], _closed(rounds.get(connection, round_id))
    standings, previous = agents.standings(connection, ids), _entries(connection, round_id, ids)
    return [
        outcome
        if (outcome := agents.judge(standings.get(agent), serial)) != pb.OUTCOME_OK
        else _repeat(previous.get(agent), sequence, _digest(sealed)) or closed
        for agent, serial, sequence, sealed in reports
    ]


def withdraw(connection: sa.Connection, request: pb.WithdrawRequest, now: float) -> Outcome:
    agent = request.proof.agent_id
    # Agents are locked before rounds, everywhere.
    outcome = agents.judge(agents.standings(connection, [agent], lock=True).get(agent), request.proof.serial)
    if (round := rounds.get(connection, request.round_id, lock=True)) is None:
        return pb.OUTCOME_UNKNOWN_ROUND
    if outcome != pb.OUTCOME_OK:
        return outcome
    mine = (entries.c.agent == agent) & (entries.c.round == round.id)
    entry = connection.execute(sa.select(entries).where(mine)).first()
    if entry and entry.sequence > request.sequence and not round.erasure:
        return pb.OUTCOME_SECOND_REPORT if entry.digest else pb.OUTCOME_OK
    if not round.collecting(now):
        # A restore may have forgotten a report that came after an earlier withdrawal, and was released.
        is_out = entry and not entry.digest and (entry.sequence == request.sequence or not round.in_doubt)
        return pb.OUTCOME_OK if is_out else _closed(round)
    # A report from before a reissue may be a stranger's, and must not cost the owner their turn.
    is_final = round.screens and entry and entry.digest and entry.sequence != agents.BEFORE_REISSUE
    if not (entry and entry.sequence == FOR_GOOD):
        take_out(connection, round.id, agent, FOR_GOOD if is_final else request.sequence)
    return pb.OUTCOME_OK


def take_out(connection: sa.Connection, round_id: int, agent: int, sequence: int) -> None:
    """Leaves an entry with no digest, so that a delayed or replayed copy of the report stays out."""
    mine = (entries.c.agent == agent) & (entries.c.round == round_id)
    if (batch := connection.scalar(sa.select(entries.c.batch).where(mine))) is not None:
        remove(connection, batch, agent)
        this = tables.rounds.c.id == round_id
        connection.execute(tables.rounds.update().where(this).values(reports=tables.rounds.c.reports - 1))
    connection.execute(entries.delete().where(mine))
    insert_many(connection, entries, [(agent, round_id, sequence, None, None)])
    timeline.advance(connection)


def batch_sizes(connection: sa.Connection, round_id: int, shard: int) -> dict[int, int]:
    query = sa.select(report_batches.c.id, report_batches.c.size)
    mine = query.where(report_batches.c.round == round_id, report_batches.c.shard == shard)
    return dict(connection.execute(mine).all())


def batches(connection: sa.Connection, ids: Sequence[int]) -> dict[int, NDArray[Any]]:
    """Each as records with the fields agent, sequence and sealed."""
    query = sa.select(report_batches).where(among(report_batches.c.id, ids))
    return {
        row.id: np.frombuffer(row.reports, _record(len(row.reports) // row.size - 16))
        for row in connection.execute(query)
    }


def erase_some(connection: sa.Connection) -> bool:
    """Delete reports that are no longer kept, a few at a time so others carry on. False if none is left."""
    kept = sa.select(tables.reserves.c.round).where(tables.reserves.c.ended.is_(None))
    ended = sa.select(tables.rounds.c.id).where(
        tables.rounds.c.ended_at.is_not(None), tables.rounds.c.id.not_in(kept)
    )
    query = sa.select(report_batches.c.id, report_batches.c.size).where(report_batches.c.round.in_(ended))
    sizes = dict(connection.execute(query.limit(1000)).all())
    chosen = [
        batch
        for batch, before in zip(sizes, accumulate(sizes.values(), initial=0), strict=False)
        if before < 50_000
    ]
    connection.execute(report_batches.delete().where(among(report_batches.c.id, chosen)))
    return bool(chosen)


def present(connection: sa.Connection, round_id: int, ids: Sequence[int]) -> set[int]:
    """Those of the agents whose report is in the round."""
    return {agent for agent, (_, digest) in _entries(connection, round_id, ids).items() if digest}


def entry(connection: sa.Connection, round_id: int, agent: int) -> tuple[int | None, bytes | None]:
    """The sequence and the digest of the agent's report. One that was taken out leaves only a sequence."""
    return _entries(connection, round_id, [agent]).get(agent, (None, None))


def spending(connection: sa.Connection, ids: Sequence[int]) -> Sequence[Any]:
    """Each of the agents who has a report anywhere, with the fields of its `Cost`."""
    return connection.execute(_SPENT, {"ids": ids}).all()


def _entries(
    connection: sa.Connection, round_id: int, ids: Sequence[int]
) -> dict[int, tuple[int, bytes | None]]:
    found = connection.execute(_ENTRIES, {"ids": ids, "round_id": round_id})
    return {agent: (sequence, digest) for agent, sequence, digest in found.all()}


def _closed(round: rounds.Round | None) -> Outcome:
    if round is None:
        return pb.OUTCOME_UNKNOWN_ROUND
    return pb.OUTCOME_ROUND_RESTORED if round.in_doubt else pb.OUTCOME_ROUND_CLOSED


def _repeat(entry: tuple[int, bytes | None] | None, sequence: int, digest: bytes) -> Outcome | None:
    """The outcome, if the agent's earlier entry in the round decides it."""
    if entry is None:
        return None
    if entry == (FOR_GOOD, None):
        return pb.OUTCOME_WITHDRAWN_FOR_GOOD
    if entry[1] is None:
        return pb.OUTCOME_WITHDRAWN if sequence <= entry[0] else None
    return pb.OUTCOME_OK if entry[1] == digest else pb.OUTCOME_SECOND_REPORT


def _capped(connection: sa.Connection, ids: Sequence[int], cost: Cost, cap: Cap) -> set[int]:
    """The agents who cannot afford `cost`. Spending is summed afresh, so it cannot drift from the entries."""
    if not cap.allows(cost):
        return set(ids)
    alike = defaultdict(list)
    for agent, rho, closed_form_epsilon, _ in spending(connection, ids):
        alike[rho, closed_form_epsilon].append(agent)
    return {agent for spent, same in alike.items() if not cap.allows(Cost(*spent) + cost) for agent in same}


def remove(connection: sa.Connection, batch: int, agent: int) -> None:
    records = batches(connection, [batch])[batch]
    kept, this = records[records["agent"] != agent], report_batches.c.id == batch
    if len(kept):
        connection.execute(report_batches.update().where(this).values(size=len(kept), reports=kept.tobytes()))
    else:
        connection.execute(report_batches.delete().where(this))


def _digest(sealed: bytes) -> bytes:
    return hashlib.sha256(sealed).digest()[:16]


def _record(sealed_bytes: int) -> np.dtype[Any]:
    return np.dtype([("agent", "<i8"), ("sequence", "<i8"), ("sealed", f"V{sealed_bytes}")])


def _pack(reports: Sequence[Report]) -> bytes:
    """A round's valid reports all have one length."""
    records = [(agent, sequence, sealed) for agent, _, sequence, sealed in reports]
    return np.array(records, _record(len(reports[0][3]))).tobytes()
