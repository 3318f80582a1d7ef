"""The three commits that settle a round: its release, each shard's payments, and the end.

Each can be repeated, by anyone, at any time. Whoever commits first wins, and the rest change nothing.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tglm_dist.mechanism.accounting import Cost
from tglm_dist.protocol.sealing import context
from tglm_dist.protocol.states import State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import rounds
from tglm_dist.store.database import among, insert_many
from tglm_dist.store.keys import MasterKey, group_of
from tglm_dist.store.tables import payment_blocks

Integers = NDArray[np.int64]
# By shard: its agents, sorted, and their amounts.
Opened = dict[int, tuple[Integers, Integers]]

# Agent ids to a block: few enough to open one for a single receipt, and enough to write a million quickly.
_BLOCK = 256
_LARGE_BATCH, _MOST_KEPT_OPEN = 500, 4_000_000
_PAYMENT = np.dtype([("agent", "<i8"), ("amount", "<i8")])


def _closing(connection: sa.Connection, round_id: int) -> rounds.Round | None:
    round = rounds.get(connection, round_id, lock=True)
    return round if round and round.state == State.CLOSING else None


def end_without_release(connection: sa.Connection, round_id: int, now: float) -> None:
    if (round := _closing(connection, round_id)) and round.reports < round.min_reports:
        reason = f"it closed with {round.reports:,} of the {round.min_reports:,} reports that it needs"
        rounds.end(connection, round_id, now, state=State.TOO_FEW_REPORTS, reason=reason, **rounds.REFUND)


def commit_release(connection: sa.Connection, round_id: int, release: pb.Signed, n: int, cost: Cost) -> None:
    """A release that loses the race, or comes after a cancellation or a restore, is dropped unseen."""
    round = _closing(connection, round_id)
    if round and round.reports == n and rounds.document(connection, round_id, "release") is None:
        rounds.add_document(connection, round_id, "release", release)
        rounds.change(connection, round_id, rho=cost.rho, closed_form_epsilon=cost.closed_form_epsilon)


def seal_payments(
    key: MasterKey, round_id: int, shard: int, agents: Integers, amounts: Integers
) -> list[tuple[Any, ...]]:
    """Rows for `commit_payments`, made before the transaction so that it stays short."""
    order = np.argsort(agents)
    records = np.empty(len(agents), _PAYMENT)
    records["agent"], records["amount"] = agents[order], amounts[order]
    blocks, starts = np.unique(records["agent"] // _BLOCK, return_index=True)
    return [
        (round_id, block, shard, key.vault.seal(part.tobytes(), _bound_to(round_id, block, shard)))
        for block, part in zip(blocks.tolist(), np.split(records, starts)[1:], strict=True)
    ]


def commit_payments(
    connection: sa.Connection, round_id: int, shard: int, blocks: Sequence[tuple[Any, ...]]
) -> None:
    if _closing(connection, round_id) and rounds.document(connection, round_id, "release"):
        mine = (payment_blocks.c.round == round_id) & (payment_blocks.c.shard == shard)
        if connection.scalar(sa.select(payment_blocks.c.block).where(mine).limit(1)) is None:
            insert_many(connection, payment_blocks, blocks)


def settle(connection: sa.Connection, key: MasterKey, round_id: int, now: float) -> None:
    """Only once every report has its payment, since the round's key goes with this commit."""
    if round := _closing(connection, round_id):
        agents, amounts = payments(connection, key, round_id)
        if len(agents) != round.reports:
            raise RuntimeError("the payments do not cover the reports")
        total = key.vault.seal(int(amounts.sum()).to_bytes(8), context(b"total", round_id=round_id))
        rounds.end(connection, round_id, now, state=State.SETTLED, sealed_total=total)


def payments(connection: sa.Connection, key: MasterKey, round_id: int) -> tuple[Integers, Integers]:
    """Every agent that the round pays, and the amounts."""
    none = np.empty(0, np.int64)
    agents, amounts = zip((none, none), *_open(connection, key, round_id).values(), strict=True)
    return np.concatenate(agents), np.concatenate(amounts)


def receipts(
    connection: sa.Connection, key: MasterKey, round_id: int, agents: Sequence[int]
) -> dict[int, tuple[int, int]]:
    """The amount and the group of each of these agents that the round pays."""
    chosen = among(payment_blocks.c.block, list({agent // _BLOCK for agent in agents}))
    return _look_up(_open(connection, key, round_id, chosen), agents)


class OpenedRound:
    """Keeps one round's payments open, for relays: a large batch would otherwise open most of its blocks."""

    def __init__(self) -> None:
        self._held: tuple[bytes | None, Opened] = None, {}

    def receipts(
        self, connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: Sequence[int]
    ) -> dict[int, tuple[int, int]]:
        """As `receipts`, for a settled round."""
        if len(agents) < _LARGE_BATCH or round.reports > _MOST_KEPT_OPEN:
            return receipts(connection, key, round.id, agents)
        # Not by id: after a restore the same round can be settled again.
        if (held := self._held)[0] != round.sealed_total:
            held = self._held = round.sealed_total, _open(connection, key, round.id)
        return _look_up(held[1], agents)


def _look_up(opened: Opened, agents: Sequence[int]) -> dict[int, tuple[int, int]]:
    wanted, found = np.array(agents, np.int64), {}
    for shard, (paid, amounts) in opened.items():
        at = np.minimum(paid.searchsorted(wanted), len(paid) - 1)
        hit = paid[at] == wanted
        for agent, amount in zip(wanted[hit].tolist(), amounts[at[hit]].tolist(), strict=True):
            found[agent] = amount, group_of(shard)
    return found


def _open(connection: sa.Connection, key: MasterKey, round_id: int, *conditions: Any) -> Opened:
    query = sa.select(payment_blocks).where(payment_blocks.c.round == round_id, *conditions)
    parts = defaultdict(list)
    for _, block, shard, sealed in connection.execute(query.order_by(payment_blocks.c.block)).all():
        parts[shard].append(key.vault.open(sealed, _bound_to(round_id, block, shard)))
    records = {shard: np.frombuffer(b"".join(blocks), _PAYMENT) for shard, blocks in parts.items()}
    return {shard: (part["agent"].copy(), part["amount"].copy()) for shard, part in records.items()}


def _bound_to(round_id: int, block: int, shard: int) -> bytes:
    return context(b"payments", block, round_id, shard)
