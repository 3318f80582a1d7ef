"""Inviting, enrolling, revoking and reissuing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.credentials import Attested
from tglm_dist.protocol.limits import MAX_ID, MAX_LABEL_LENGTH
from tglm_dist.protocol.refusals import Outcome
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import members, timeline
from tglm_dist.store.database import among, insert_many, lock_cluster
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.tables import agents, entries, invitation_lists, invitations, rounds

_MAX_KEY_LENGTH = 256
# Below any that a client sends, so it also marks the entries that an earlier credential made.
BEFORE_REISSUE = -(2**63)
_INHERITED = sa.select(entries.c.round).where(
    entries.c.agent == sa.bindparam("agent"), entries.c.sequence == BEFORE_REISSUE
)
_STANDINGS = sa.select(agents).where(among(agents.c.id))
# In one order everywhere, so that two batches cannot deadlock.
_LOCKING = _STANDINGS.order_by(agents.c.id).with_for_update()


class Invited(NamedTuple):
    agent_id: int
    serial: int
    label: str


class Standing(NamedTuple):
    serial: int | None
    sealed_attested: bytes | None


def invite(
    connection: sa.Connection,
    key: MasterKey,
    invitees: Sequence[tuple[str, Attested | None]],
    room: int = 0,
    list_key: str = "",
) -> list[Invited]:
    """A label that is already known keeps its agent, so that one person never gets two ledgers.

    Those with no label are, in order, the agents already on the list `list_key`, and then new ones who join
    it. One on the list who was revoked keeps that place, and is left out. Attested features are padded to
    `room` bytes.
    """
    lock_cluster(connection)
    listed = _listed(connection, list_key) if list_key else []
    valid = {
        agent for agent, standing in standings(connection, listed).items() if standing.serial is not None
    }
    again = (f"agent-{agent_id}" if agent_id in valid else None for agent_id in listed)
    placed = ((label or next(again, ""), attested) for label, attested in invitees)
    invitees = [(label, attested) for label, attested in placed if label is not None]
    agent_id = max(last_id(connection), timeline.last_id_before_era(connection))
    found = connection.execute(
        sa.select(agents.c.id, agents.c.serial, invitations.c.label)
        .join(invitations, invitations.c.agent == agents.c.id)
        .where(invitations.c.label.in_([label for label, _ in invitees if label]))
    )
    known = {row.label: Invited(*row) for row in found}
    self_made = members.self_made(connection, [agent.agent_id for agent in known.values()])
    invited, new, attestations = [], [], {}
    for label, attested in invitees:
        if (agent := known.get(label)) is None:
            _check_label(label)
            agent_id += 1
            agent = Invited(agent_id, key.new_serial(), label or f"agent-{agent_id}")
            known[agent.label] = agent
            new.append(agent)
        elif agent.serial is None:
            raise RefusedError("revoked", f"'{label}' was revoked; leave it out, or reissue it first")
        elif agent.agent_id in self_made:
            raise RefusedError(
                "from_panel",
                f"'{label}' joined by a panel's link, so a stranger may hold that credential; leave it out, "
                "or reissue it first",
            )
        if attested is not None:
            attestations[agent.agent_id] = key.seal_attested(agent.agent_id, attested, room)
        invited.append(agent)
    insert_many(connection, agents, [(agent.agent_id, agent.serial, None) for agent in new])
    insert_many(connection, invitations, [(agent.agent_id, agent.label, None) for agent in new])
    if attestations:
        update = agents.update().where(agents.c.id == sa.bindparam("agent"))
        rows = [{"agent": agent_id, "sealed": attestations[agent_id]} for agent_id in sorted(attestations)]
        connection.execute(update.values(attested=sa.bindparam("sealed")), rows)
    joined = [agent.agent_id for agent, (label, _) in zip(invited, invitees, strict=True) if not label]
    if list_key and joined:
        connection.execute(invitation_lists.delete().where(invitation_lists.c.key == list_key))
        insert_many(connection, invitation_lists, [(list_key, np.array(listed + joined, "<i8").tobytes())])
    if new or attestations:
        timeline.advance(connection)
    return invited


def last_id(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(agents.c.id))) or 0


def _listed(connection: sa.Connection, list_key: str) -> list[int]:
    if len(list_key) > _MAX_KEY_LENGTH or not list_key.isprintable():
        raise RefusedError("bad_key", f"a list's key is up to {_MAX_KEY_LENGTH} printable characters")
    packed = connection.scalar(sa.select(invitation_lists.c.agents).where(invitation_lists.c.key == list_key))
    return [int(agent_id) for agent_id in np.frombuffer(packed or b"", "<i8")]


def _check_label(label: str) -> None:
    if len(label) > MAX_LABEL_LENGTH or not label.isprintable():
        raise RefusedError("bad_label", f"a label is up to {MAX_LABEL_LENGTH} printable characters")
    if re.fullmatch(r"agent-\d+", label):
        raise RefusedError(
            "bad_label", f"labels like '{label}' are for respondents invited without one; rename it"
        )


def standings(connection: sa.Connection, ids: Sequence[int], *, lock: bool = False) -> dict[int, Standing]:
    found = connection.execute(_LOCKING if lock else _STANDINGS, {"ids": [i for i in ids if i <= MAX_ID]})
    return {agent: Standing(serial, attested) for agent, serial, attested in found.all()}


def judge(standing: Standing | None, serial: int) -> Outcome:
    """Whether a credential whose MAC matched is still the agent's."""
    if standing is None:
        return pb.OUTCOME_UNKNOWN_AGENT
    return pb.OUTCOME_OK if standing.serial == serial else pb.OUTCOME_REVOKED


def enrol(connection: sa.Connection, requests: Sequence[pb.EnrolRequest]) -> list[Outcome]:
    """Bind each invitation to the first public key that uses it."""
    ids = [request.proof.agent_id for request in requests]
    standing = standings(connection, ids, lock=True)
    query = sa.select(invitations.c.agent, invitations.c.public_key)
    bound = dict(connection.execute(query.where(among(invitations.c.agent, ids))).all())
    outcomes, new = [], []
    for agent_id, request in zip(ids, requests, strict=True):
        outcome = judge(standing.get(agent_id), request.proof.serial)
        if outcome == pb.OUTCOME_OK and bound[agent_id] is None:
            bound[agent_id] = request.public_key
            new.append({"id": agent_id, "key": request.public_key})
        elif outcome == pb.OUTCOME_OK and bound[agent_id] != request.public_key:
            outcome = pb.OUTCOME_USED_INVITATION
        outcomes.append(outcome)
    if new:
        update = invitations.update().where(invitations.c.agent == sa.bindparam("id"))
        connection.execute(update.values(public_key=sa.bindparam("key")), new)
    return outcomes


def named(connection: sa.Connection, label: str) -> int:
    agent_id: int | None = connection.scalar(
        sa.select(invitations.c.agent).where(invitations.c.label == label)
    )
    if agent_id is None:
        raise RefusedError("unknown_agent", f"no respondent has the label '{label}'; see `tglm agents list`")
    return agent_id


def revoke(connection: sa.Connection, label: str) -> int:
    agent_id = _set_serial(connection, label, None)
    timeline.advance(connection)
    return agent_id


def _set_serial(connection: sa.Connection, label: str, serial: int | None) -> int:
    # Or the agent could be forgotten in between.
    lock_cluster(connection)
    agent_id = named(connection, label)
    connection.execute(agents.update().where(agents.c.id == agent_id).values(serial=serial))
    return agent_id


def reissue(connection: sa.Connection, key: MasterKey, label: str) -> Invited:
    serial = key.new_serial()
    agent_id = _set_serial(connection, label, serial)
    connection.execute(invitations.update().where(invitations.c.agent == agent_id).values(public_key=None))
    # Sequences order one credential's messages, and a thief may have used the highest. The old credential's
    # replays stay out without them, as its serial is refused.
    unended = entries.c.round.in_(sa.select(rounds.c.id).where(rounds.c.ended_at.is_(None)))
    mine = entries.update().where(entries.c.agent == agent_id, unended | entries.c.digest.is_not(None))
    connection.execute(mine.values(sequence=BEFORE_REISSUE))
    timeline.advance(connection)
    return Invited(agent_id, serial, label)


def inherited(connection: sa.Connection, agent_id: int) -> set[int]:
    """The rounds in which the agent's entry dates from before its credential was reissued."""
    return set(connection.scalars(_INHERITED, {"agent": agent_id}))


def heirs(connection: sa.Connection, round_id: int, ids: Sequence[int]) -> set[int]:
    """Those of the agents who have `inherited` their entry in this round."""
    theirs = entries.c.round == round_id, among(entries.c.agent, ids), entries.c.sequence == BEFORE_REISSUE
    return set(connection.scalars(sa.select(entries.c.agent).where(*theirs)))


def labels(connection: sa.Connection, ids: Sequence[int]) -> dict[int, str]:
    query = sa.select(invitations.c.agent, invitations.c.label)
    found = dict(connection.execute(query.where(among(invitations.c.agent, ids))).all())
    return {agent: found.get(agent) or f"forgotten-{agent}" for agent in ids}
