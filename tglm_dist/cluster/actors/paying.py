"""What a shard pays: each amount, and the details with which its agent can check it."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from tglm_dist.cluster.actors.sheets import Sheet
from tglm_dist.errors import UnavailableError
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.payments import payments
from tglm_dist.protocol import lottery
from tglm_dist.protocol.documents import Terms, verify_release
from tglm_dist.protocol.receipts import Details, Verdict, seal_truth, truth_key
from tglm_dist.store import reports, rounds, settlement
from tglm_dist.store.database import Database
from tglm_dist.store.keys import MasterKey, group_of
from tglm_dist.store.spot_checks import Sample

_BATCHES_AT_ONCE = 50


class _Check(NamedTuple):
    truth: float
    # For the agent's receipt.
    sealed: bytes


def pay(database: Database, key: MasterKey, terms: Terms, shard: int, sheets: Sequence[Sheet]) -> None:
    """From the release and the true answers in the store, so that any copy of the shard can."""
    study, round_id = terms.study, terms.round_id
    agents = np.concatenate([np.empty(0, np.int64), *(sheet.agents for sheet in sheets)])
    with database.read() as connection:
        signed = rounds.document(connection, round_id, "release")
        round_key = rounds.round_key(connection, key, round_id)
        if signed is None or round_key is None:
            raise ended()
        truths = (
            Sample(round_id, study, round_key).truths(connection, map(int, agents)) if study.checks else {}
        )
        checks = _checks(connection, round_id, shard, {a: t for a, t in truths.items() if t is not None})
    release = verify_release(key.latest_signing_key, signed)
    drum = lottery.Drum(round_key.lottery) if study.payment.lottery else None
    amounts, start, details = np.empty_like(agents), 0, []
    for sheet in sheets:
        ids = sheet.agents.tolist() if study.checks or drum else []
        tickets = [drum.ticket(agent, round_id) if drum else b"" for agent in ids]
        off, draws = None, np.array([lottery.draw(ticket) for ticket in tickets], float) if drum else None
        if study.checks:
            given = np.array([checks[agent].truth if agent in checks else np.nan for agent in ids], float)
            off = is_off(study, sheet.rows, given)
        for at, agent in enumerate(ids):
            its = Details(tickets[at])
            if off is not None and agent in checks:
                its = Details(tickets[at], Verdict.OFF if off[at] else Verdict.RIGHT, checks[agent].sealed)
            details.append(its.own_part(study))
        own = None if np.isnan(sheet.own).any() else sheet.own
        amounts[start : (start := start + len(sheet.agents))] = payments(
            study, terms.prior, release, group_of(shard), sheet.rows, off=off, draws=draws, own=own
        )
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
