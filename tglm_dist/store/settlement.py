"""The three commits that settle a round: its release, each shard's payments, and the end.

Each can be repeated, by anyone, at any time. Whoever commits first wins, and the rest change nothing.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sqlalchemy as sa

from tglm_dist.mechanism.accounting import Cost
from tglm_dist.protocol.receipts import counts
from tglm_dist.protocol.sealing import context
from tglm_dist.protocol.states import UNRELEASED, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import rounds, spot_checks
from tglm_dist.store.database import among, insert_many
from tglm_dist.store.keys import MasterKey, RoundKey, group_of
from tglm_dist.store.pages import Integers, Page
from tglm_dist.store.tables import payment_blocks, round_keys

# By shard: its agents, sorted, and their amounts.
Opened = dict[int, Page]

# Agent ids to a block: few enough to open one for a single receipt, and enough to write a million quickly.
_BLOCK = 256
_ROWS_TO_A_PAGE = 512
_LARGE_BATCH, _MOST_KEPT_OPEN = 500, 20_000_000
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
    key: MasterKey,
    round_id: int,
    shard: int,
    agents: Integers,
    amounts: Integers,
    details: Sequence[bytes] = (),
) -> list[tuple[Any, ...]]:
    """Rows for `commit_payments`, made before the transaction so that it stays short.

    `details` is empty, or has the same number of bytes for each agent.
    """
    order, rows = np.argsort(agents), []
    blocks = agents[order]
    blocks //= _BLOCK
    starts = (np.flatnonzero(blocks[1:] != blocks[:-1]) + 1).tolist()
    del blocks  # A shard's memory peaks here.
    for start, stop in pairwise([0, *starts, len(agents)] if len(agents) else []):
        places, part = order[start:stop], np.empty(stop - start, _PAYMENT)
        part["agent"], part["amount"] = agents[places], amounts[places]
        block = int(part["agent"][0]) // _BLOCK
        sealed, sealed_details = key.vault.seal(part.tobytes(), bound_to(round_id, block, shard)), None
        if details:
            joined = b"".join(details[at] for at in places)
            sealed_details = key.vault.seal(joined, context(b"details", block, round_id, shard))
        rows.append((round_id, block, shard, sealed, sealed_details))
    return rows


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
        pages = (page for opened in _in_parts(connection, key, round_id) for page in opened.values())
        sums = [(len(amounts), int(amounts.sum())) for _, amounts in pages]
        if sum(count for count, _ in sums) != round.reports:
            raise RuntimeError("the payments do not cover the reports")
        total = _sealed_total(key, round_id, sum(part for _, part in sums))
        if round.sampled is not None:
            paid = (agents.tolist() for agents, _ in payments(connection, key, round_id))
            sampled, checked = spot_checks.tally(connection, key, round, paid)
            rounds.change(connection, round_id, sampled=sampled, checked=checked)
        if round.lottery and (round_key := rounds.round_key(connection, key, round_id)):
            # A reserve keeps the key that opens reports, and has no use for the lottery's.
            sealed = RoundKey(round_key.secret).seal(key, round_id)
            connection.execute(
                round_keys.update().where(round_keys.c.round == round_id).values(sealed=sealed)
            )
        rounds.end(connection, round_id, now, state=State.SETTLED, sealed_total=total)


def _sealed_total(key: MasterKey, round_id: int, total: int) -> bytes:
    return key.vault.seal(total.to_bytes(8), context(b"total", round_id=round_id))


def remove(connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: Sequence[int]) -> None:
    """These agents' receipts, from a settled round and from its total."""
    blocks = list({agent // _BLOCK for agent in agents})
    chosen = (payment_blocks.c.round == round.id) & among(payment_blocks.c.block, blocks)
    total, rows = round.total(key), []
    for _, block, shard, sealed, sealed_details in connection.execute(
        sa.select(payment_blocks).where(chosen)
    ):
        records, own = np.frombuffer(key.vault.open(sealed, bound_to(round.id, block, shard)), _PAYMENT), []
        leaving = np.isin(records["agent"], agents)
        total -= int(records["amount"][leaving].sum())
        if sealed_details:
            joined = key.vault.open(sealed_details, context(b"details", block, round.id, shard))
            own = np.frombuffer(joined, f"V{len(joined) // len(records)}")[~leaving].tolist()
        rows += seal_payments(
            key, round.id, shard, records["agent"][~leaving], records["amount"][~leaving], own
        )
    connection.execute(payment_blocks.delete().where(chosen))
    insert_many(connection, payment_blocks, rows)
    rounds.change(connection, round.id, sealed_total=_sealed_total(key, round.id, total))


def remove_all(connection: sa.Connection, key: MasterKey, round: rounds.Round) -> None:
    connection.execute(payment_blocks.delete().where(payment_blocks.c.round == round.id))
    rounds.change(connection, round.id, sealed_total=_sealed_total(key, round.id, 0))


def payments(connection: sa.Connection, key: MasterKey, round_id: int) -> Iterator[Page]:
    """Every agent that the round's shards have paid, and the amounts."""
    for opened in _in_parts(connection, key, round_id):
        agents, amounts = map(np.concatenate, zip(*opened.values(), strict=True))
        order = np.argsort(agents, kind="stable")
        yield agents[order], amounts[order]


def _in_parts(connection: sa.Connection, key: MasterKey, round_id: int) -> Iterator[Opened]:
    block, after = payment_blocks.c.block, -1
    ends = sa.select(block).where(payment_blocks.c.round == round_id).order_by(block)
    while True:
        last = connection.scalar(ends.where(block > after).offset(_ROWS_TO_A_PAGE).limit(1))
        if opened := _open(
            connection, key, round_id, block > after, sa.true() if last is None else block <= last
        ):
            yield opened
        if last is None:
            return
        after = last


def owed(connection: sa.Connection, key: MasterKey, round: rounds.Round) -> Iterator[Page]:
    """As `payments`, but a round with no release owes what it guaranteed."""
    if round.state not in UNRELEASED or round.guaranteed is None:
        yield from payments(connection, key, round.id)
        return
    for agents in rounds.entered(connection, round.id, erased=False):
        yield np.array(agents, np.int64), np.full(len(agents), round.guaranteed, np.int64)


def details(
    connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: Sequence[int] | None = None
) -> Iterator[tuple[int, int, bytes]]:
    """Each of these agents, or each of all, with its amount and its details, if the settled round has any."""
    if not round.lottery and round.sampled is None:
        return
    shared = b"" if round.sampled is None else counts(round.sampled, round.checked or 0)
    query, wanted = sa.select(payment_blocks).where(payment_blocks.c.round == round.id), set(agents or ())
    if agents is not None:
        query = query.where(among(payment_blocks.c.block, list({agent // _BLOCK for agent in agents})))
    with connection.execute(query.execution_options(yield_per=64)) as found:
        for _, block, shard, sealed, sealed_details in found:
            records = np.frombuffer(key.vault.open(sealed, bound_to(round.id, block, shard)), _PAYMENT)
            joined = key.vault.open(sealed_details or b"", context(b"details", block, round.id, shard))
            width = len(joined) // len(records)
            for at, (agent, amount) in enumerate(records.tolist()):
                if agents is None or agent in wanted:
                    yield agent, amount, joined[at * width : (at + 1) * width] + shared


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
        # Or every reading thread would open a copy of its own at once.
        self._opening = threading.Lock()

    def receipts(
        self, connection: sa.Connection, key: MasterKey, round: rounds.Round, agents: Sequence[int]
    ) -> dict[int, tuple[int, int]]:
        """As `receipts`, for a settled round."""
        if len(agents) < _LARGE_BATCH or round.reports > _MOST_KEPT_OPEN:
            return receipts(connection, key, round.id, agents)
        # Not by id: after a restore the same round can be settled again.
        with self._opening:
            if self._held[0] != round.sealed_total:
                self._held = None, {}
                self._held = round.sealed_total, _open(connection, key, round.id)
            opened = self._held[1]
        return _look_up(opened, agents)


def _look_up(opened: Opened, agents: Sequence[int]) -> dict[int, tuple[int, int]]:
    wanted, found = np.array(agents, np.int64), {}
    for shard, (paid, amounts) in opened.items():
        at = np.minimum(paid.searchsorted(wanted), len(paid) - 1)
        hit = paid[at] == wanted
        for agent, amount in zip(wanted[hit].tolist(), amounts[at[hit]].tolist(), strict=True):
            found[agent] = amount, group_of(shard)
    return found


def _open(connection: sa.Connection, key: MasterKey, round_id: int, *conditions: Any) -> Opened:
    # Agents and amounts grow apart, so that no part is ever held twice.
    columns, parts = payment_blocks.c, defaultdict[int, list[bytearray]](lambda: [bytearray(), bytearray()])
    query = sa.select(columns.block, columns.shard, columns.sealed).where(
        columns.round == round_id, *conditions
    )
    for block, shard, sealed in connection.execute(query.order_by(columns.block)):
        records = np.frombuffer(key.vault.open(sealed, bound_to(round_id, block, shard)), _PAYMENT)
        parts[shard][0] += records["agent"].tobytes()
        parts[shard][1] += records["amount"].tobytes()
    return {shard: (np.frombuffer(a, "<i8"), np.frombuffer(b, "<i8")) for shard, (a, b) in parts.items()}


def bound_to(round_id: int, block: int, shard: int) -> bytes:
    return context(b"payments", block, round_id, shard)
