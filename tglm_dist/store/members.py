"""Which agents made themselves, by a panel's link.

Anyone with that link can, so such an agent is good only for the studies that it joined. A reissue gives it a
serial from the operator, and from then on it is like any invited agent.
"""

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from tglm_dist.store.database import among
from tglm_dist.store.tables import agents, panel_members

_ANY = sa.select(panel_members.c.agent).limit(1)
_SELF_MADE = (
    sa.select(panel_members.c.agent, panel_members.c.study)
    .join(agents, (agents.c.id == panel_members.c.agent) & (agents.c.serial == panel_members.c.serial))
    .where(among(panel_members.c.agent))
)


def self_made(connection: sa.Connection, ids: Sequence[int]) -> dict[int, set[str]]:
    """Those of the agents who are, each with its studies."""
    found: dict[int, set[str]] = defaultdict(set)
    if connection.execute(_ANY).first() is None:
        return found
    for agent, study in connection.execute(_SELF_MADE, {"ids": ids}).all():
        found[agent].add(study)
    return found


def revoked(connection: sa.Connection) -> list[int]:
    """Those who came by a panel's link and are revoked. They may be invented, so no payout is theirs."""
    theirs = agents.c.id == panel_members.c.agent, agents.c.serial.is_(None)
    return list(connection.scalars(sa.select(panel_members.c.agent).where(*theirs).distinct()))
