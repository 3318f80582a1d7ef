"""The roll of agents: who was invited, has taken part, and what each has spent."""

from functools import cache
from typing import Any

import sqlalchemy as sa

from tglm_dist.mechanism.accounting import Cost
from tglm_dist.protocol.limits import MAX_BATCH
from tglm_dist.protocol.v1 import operator_pb2 as pb
from tglm_dist.store import reports
from tglm_dist.store.database import among
from tglm_dist.store.tables import agents, invitations, panel_members


def page(connection: sa.Connection, after: int, round_id: int, cap: reports.Cap) -> list[pb.AgentStatus]:
    """The next agents by id. Those who were forgotten are not on the roll."""
    query = (
        sa.select(invitations, agents.c.serial)
        .join(agents, agents.c.id == invitations.c.agent)
        .where(invitations.c.agent > after)
    )
    rows = connection.execute(query.order_by(invitations.c.agent).limit(MAX_BATCH)).all()
    ids = [row.agent for row in rows]
    spent = {agent: Cost(*sums) for agent, *sums in reports.spending(connection, ids)}
    joined = set(
        connection.scalars(sa.select(panel_members.c.agent).where(among(panel_members.c.agent, ids)))
    )
    reported = reports.present(connection, round_id, ids) if round_id else set()

    # Most agents have been in the same rounds.
    @cache
    def epsilons(cost: Cost) -> dict[str, Any]:
        return {
            "epsilon_spent": cost.epsilon(cap.delta),
            "epsilon_left": cost.room(cap.epsilon, cap.delta),
            "sensitive_epsilon_spent": cost.sensitive_epsilon(cap.delta),
        }

    return [
        pb.AgentStatus(
            agent_id=agent,
            label=label,
            enrolled=public_key is not None or agent in spent or agent in joined,
            revoked=serial is None,
            reported=agent in reported if round_id else None,
            **epsilons(spent.get(agent, Cost())),
        )
        for agent, label, public_key, serial in rows
    ]
