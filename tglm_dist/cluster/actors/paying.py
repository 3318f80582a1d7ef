"""What a shard pays: each amount, and the details with which its agent can check it."""

from collections.abc import Collection, Sequence

import numpy as np
import sqlalchemy as sa

from tglm_dist.cluster.actors.sheets import Sheet
from tglm_dist.errors import UnavailableError
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.payments import payment_range, payments
from tglm_dist.protocol import lottery, rounding
from tglm_dist.protocol.documents import Terms, verify_release
from tglm_dist.protocol.receipts import Details, Verdict, seal_truth, truth_key
from tglm_dist.store import reports, rounds, settlement
from tglm_dist.store.database import Database
from tglm_dist.store.keys import MasterKey, group_of
from tglm_dist.store.spot_checks import Sample

_BATCHES_AT_ONCE = 50


def pay(database: Database, key: MasterKey, terms: Terms, shard: int, sheets: Sequence[Sheet]) -> None:
    """From the release and the true answers in the store, so that any copy of the shard can."""
    study, round_id = terms.study, terms.round_id
    agents = np.concatenate([np.empty(0, np.int64), *(sheet.agents for sheet in sheets)])
    with database.read() as connection:
        signed = rounds.document(connection, round_id, "release")
        round_key = rounds.round_key(connection, key, round_id)
        if signed is None or round_key is None:
            raise ended()
        sampled = (
            Sample(round_id, study, round_key).truths(connection, map(int, agents)) if study.checks else {}
        )
        truths = {agent: truth for agent, truth in sampled.items() if truth is not None}
        keys = _report_keys(
            connection, round_id, shard, set(agents.tolist()) if terms.masks_tickets else truths
        )
    release = verify_release(key.latest_signing_key, signed)
    drum = lottery.Drum(round_key.lottery) if study.payment.lottery else None
    amounts, start, details = np.empty_like(agents), 0, []
    for sheet in sheets:
        ids = sheet.agents.tolist() if study.checks or drum else []
        tickets = [drum.ticket(agent, round_id) for agent in ids] if drum else [b""] * len(ids)
        off, draws = None, np.array([lottery.draw(ticket) for ticket in tickets], float) if drum else None
        if study.checks:
            off = is_off(study, sheet.rows, np.array([truths.get(agent, np.nan) for agent in ids], float))
        for at, agent in enumerate(ids):
            is_masked = terms.masks_tickets and sheet.discreet[at]
            its = Details(lottery.masked(keys[agent], tickets[at]) if is_masked else tickets[at])
            if off is not None and agent in truths:
                sealed = seal_truth(keys[agent], agent, round_id, truths[agent])
                its = Details(its.ticket, Verdict.OFF if off[at] else Verdict.RIGHT, sealed)
            details.append(its.own_part(study))
        own = None if np.isnan(sheet.own).any() else sheet.own
        due = payments(
            study, terms.prior, release, group_of(shard), sheet.rows, off=off, draws=draws, own=own
        )
        if terms.rounding_unit:
            draws = rounding.draws(round_key.group_key, sheet.agents)
            whole = rounding.rounded(due, draws, terms.rounding_unit, *payment_range(study))
            due = np.where(sheet.discreet, whole, due)
        amounts[start : (start := start + len(due))] = due
    blocks = settlement.seal_payments(key, round_id, shard, agents, amounts, details)
    with database.write() as connection:
        settlement.commit_payments(connection, round_id, shard, blocks)


def _report_keys(
    connection: sa.Connection, round_id: int, shard: int, agents: Collection[int]
) -> dict[int, bytes]:
    batches, keys = list(reports.batch_sizes(connection, round_id, shard)) if agents else [], {}
    for start in range(0, len(batches), _BATCHES_AT_ONCE):
        for records in reports.batches(connection, batches[start : start + _BATCHES_AT_ONCE]).values():
            for agent, _, sealed in records.tolist():
                if agent in agents:
                    keys[agent] = truth_key(agent, round_id, sealed)
    if len(keys) != len(agents):
        raise ended()
    return keys


def ended() -> UnavailableError:
    return UnavailableError("the round was ended or restored while it was being settled")
