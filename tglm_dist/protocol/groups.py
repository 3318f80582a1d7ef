"""Which group an agent is in. The terms commit to a key that decides it, and the release shows the key.

The privacy argument holds for every fixed split into groups, so showing the split afterwards costs nothing.
"""

import hashlib

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.documents import Release, Terms
from tglm_dist.protocol.sealing import Keyed, context


def commitment(group_key: bytes) -> str:
    return hashlib.sha256(context(b"groups") + group_key).hexdigest()


def place(group_key: bytes | Keyed, agent_id: int) -> int:
    """Modulo the number of shards, which is even, this is the agent's shard. So modulo 2 it is its group."""
    keyed = Keyed(group_key) if isinstance(group_key, bytes) else group_key
    return int.from_bytes(keyed.mac(agent_id.to_bytes(8))[:8])


def opened_key(terms: Terms, release: Release) -> bytes | None:
    """None if the terms commit to no key."""
    if terms.group_commitment is None:
        return None
    group_key = bytes.fromhex(release.group_key or "")
    if commitment(group_key) != terms.group_commitment:
        raise RefusedError(
            "wrong_groups",
            f"the release of round {terms.round} of '{terms.study.name}' does not show the groups that its "
            "terms promised; take it up with the operator",
        )
    return group_key
