"""What was forgotten, by number. A restore adds to this and takes nothing from it.

No id is given twice, so a tombstone holds in any state of the store, even one without its agent or round.
"""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.store.database import insert_many
from tglm_dist.store.tables import forgotten


class Tombstone(NamedTuple):
    """A person, a round, or with both a payment that was made and erased."""

    agent: int = 0
    round: int = 0


def every(connection: sa.Connection) -> frozenset[Tombstone]:
    return frozenset(Tombstone(*row) for row in connection.execute(sa.select(forgotten)))


def add(connection: sa.Connection, more: Iterable[Tombstone]) -> None:
    """Under the cluster's lock."""
    insert_many(connection, forgotten, sorted(set(more) - every(connection)))


def agents(connection: sa.Connection) -> list[int]:
    return sorted(stone.agent for stone in every(connection) if not stone.round)


def rounds(connection: sa.Connection) -> list[int]:
    return sorted(stone.round for stone in every(connection) if not stone.agent)
