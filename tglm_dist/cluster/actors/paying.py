"""What a shard pays: each amount, and the details with which its agent can check it."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from tglm_dist.errors import UnavailableError
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.payments import payments
from tglm_dist.protocol import lottery
from tglm_dist.protocol.documents import Terms, verify_release
from tglm_dist.protocol.receipts import Details, Verdict, seal_truth, truth_key
from tglm_dist.store import reports, rounds, settlement
from tglm_dist.store.database import Database
from tglm_dist.store.keys import MasterKey, group_of
from tglm_dist.store.pages import Integers
from tglm_dist.store.spot_checks import Sample
from tglm_dist.study.rows import Floats

_BATCHES_AT_ONCE = 50


class _Check(NamedTuple):
    truth: float
    # For the agent's receipt.
    sealed: bytes


def pay(database: Database, key: MasterKey, terms: Terms, shard: int, agents: Integers, rows: Floats) -> None:
    """From what the store holds, so that paying again, anywhere, gives the same amounts."""
    study, round_id, ids = terms.study, terms.round_id, agents.tolist()
    with database.read() as connection:
        signed = rounds.document(connection, round_id, "release")
        round_key = rounds.round_key(connection, key, round_id)
        if signed is None or round_key is None:
            raise ended()
        truths = Sample(round_id, study, round_key).truths(connection, ids) if study.checks else {}
        checks = _checks(connection, round_id, shard, {a: t for a, t in truths.items() if t is not None})
    off = draws = None
    tickets, details = [b""] * len(ids), []
    if study.checks:
        off = is_off(study, rows, np.array([checks[a].truth if a in checks else np.nan for a in ids], float))
    if study.payment.lottery:
        drum = lottery.Drum(round_key.lottery)
        tickets = [drum.ticket(agent, round_id) for agent in ids]
        draws = np.array([lottery.draw(ticket) for ticket in tickets], float)
    for at, agent in enumerate(ids if study.checks or study.payment.lottery else ()):
        own = Details(tickets[at])
        if off is not None and agent in checks:
            own = Details(tickets[at], Verdict.OFF if off[at] else Verdict.RIGHT, checks[agent].sealed)
        details.append(own.own_part(study))
    release = verify_release(key.latest_signing_key, signed)
    amounts = payments(study, terms.prior, release, group_of(shard), rows, off=off, draws=draws)
    blocks = settlement.seal_payments(key, round_id, shard, agents, amounts, details)
    with database.write() as connection:
        settlement.commit_payments(connection, round_id, shard, blocks)


def _checks(
    connection: sa.Connection, round_id: int, shard: int, truths: dict[int, float]
) -> dict[int, _Check]:
    checks = {}
    for agent, report in _sealed_reports(connection, round_id, shard, truths):
        key = truth_key(agent, round_id, report)
        checks[agent] = _Check(truths[agent], seal_truth(key, agent, round_id, truths[agent]))
    if len(checks) != len(truths):
        raise ended()
    return checks


def _sealed_reports(
    connection: sa.Connection, round_id: int, shard: int, agents: Collection[int]
) -> list[tuple[int, bytes]]:
    batches = list(reports.batch_sizes(connection, round_id, shard)) if agents else []
    found: list[Any] = []
    for start in range(0, len(batches), _BATCHES_AT_ONCE):
        for records in reports.batches(connection, batches[start : start + _BATCHES_AT_ONCE]).values():
            found += [(agent, sealed) for agent, _, sealed in records.tolist() if agent in agents]
    return found


def ended() -> UnavailableError:
    return UnavailableError("the round was ended or restored while it was being settled")
