"""Which arm of an experiment an agent is in. The agent and its shard both work it out.

The draw follows from the agent's arm key, the round's id and the question's name. The agent chooses none of
them, so it has one draw. The key is the agent's and the cluster's alone, so the arm is not public.
"""

from tglm_dist.protocol.sealing import context, mac
from tglm_dist.study.study import Study


def draw(study: Study, arm_key: bytes, agent_id: int, round_id: int) -> dict[str, int]:
    """The index of the level drawn for each assigned question, by its name."""
    bound_to = context(b"arm", agent_id, round_id)
    return {
        arm.name: arm.level_at(_uniform(mac(arm_key, bound_to + arm.name.encode()))) for arm in study.arms
    }


def _uniform(tag: bytes) -> float:
    return (int.from_bytes(tag[:8]) >> 11) / 2**53
