"""A study's open link, and the ids that joined by it.

An id is an agent's label. It belongs to the first key that comes with it, in every study of the cluster.
"""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.limits import MAX_ID
from tglm_dist.protocol.links import open_id
from tglm_dist.protocol.states import State
from tglm_dist.protocol.v1 import web_pb2 as pb
from tglm_dist.store import agents, reports, rounds, studies, tables, timeline
from tglm_dist.store.database import insert_many, lock_cluster
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.tables import entries, invitations, panel_members, panels

# The sequence at which a report that the panel did not list is taken out, so that no copy of it gets back in.
LEFT_OUT = MAX_ID
# Every visit to the page runs these, and building a statement costs more than running it.
_PANEL = sa.select(panels).where(panels.c.study == sa.bindparam("study"))
_EVER_JOINED = sa.select(sa.func.count()).where(panel_members.c.study == sa.bindparam("study"))
_MEMBERSHIPS = sa.select(panel_members).where(panel_members.c.agent == sa.bindparam("agent"))
_LABELLED = (
    sa.select(tables.agents.c.id, tables.agents.c.serial, invitations.c.label)
    .join(invitations, invitations.c.agent == tables.agents.c.id)
    .where(invitations.c.label == sa.bindparam("label"))
)


class Panel(NamedTuple):
    """A row of `panels`."""

    study: str
    serial: int
    cap: int
    parameter: str
    completion: str | None
    screened_out: str | None
    reward: int


class Verdict(NamedTuple):
    outcome: pb.LinkOutcome.ValueType
    # With OK, unless the agent has yet to be made.
    agent: agents.Invited | None = None
    # With OK: it is in this study already.
    is_member: bool = False


def get(connection: sa.Connection, study: str) -> Panel | None:
    row = connection.execute(_PANEL, {"study": study}).first()
    return Panel(*row) if row else None


def open_panel(
    connection: sa.Connection, key: MasterKey, study: str, cap: int | None, replace: int | None
) -> Panel:
    """Makes the link if there is none. `replace` ends the link with that serial, if it is still the one."""
    lock_cluster(connection)
    if (terms := studies.get(connection, study).study.panel) is None:
        raise RefusedError(
            "no_panel",
            f"'{study}' has no [panel] table; add one to its file, and run "
            f"`tglm study update {study} --file FILE`",
        )
    before = get(connection, study)
    panel = before or Panel(study, key.new_serial(), **terms.for_the_link)
    if replace == panel.serial:
        panel = panel._replace(serial=key.new_serial())
    if (panel := panel._replace(cap=cap or panel.cap)) != before:
        connection.execute(panels.delete().where(panels.c.study == study))
        insert_many(connection, panels, [tuple(panel)])
        timeline.advance(connection)
    return panel


def joined(connection: sa.Connection, study: str) -> int:
    """Revoking an id frees its place."""
    valid = (tables.agents.c.id == panel_members.c.agent) & tables.agents.c.serial.is_not(None)
    query = sa.select(sa.func.count()).select_from(panel_members.join(tables.agents, valid))
    return connection.execute(query.where(panel_members.c.study == study)).scalar_one()


def is_full(connection: sa.Connection, panel: Panel) -> bool:
    # The index alone gives a bound, which spares most calls the exact count.
    ever = connection.execute(_EVER_JOINED, {"study": panel.study}).scalar_one()
    return ever >= panel.cap and joined(connection, panel.study) >= panel.cap


def judge(connection: sa.Connection, panel: Panel, request: pb.JoinPanelRequest, now: float) -> Verdict:
    """What `join` would say, with nothing changed."""
    if not panel.parameter and request.participant != open_id(request.public_key):
        return Verdict(pb.LINK_OUTCOME_BAD_ID)
    known = connection.execute(_LABELLED, {"label": request.participant}).first()
    agent = agents.Invited(*known) if known else None
    if agent:
        rows = connection.execute(_MEMBERSHIPS, {"agent": agent.agent_id}).all()
        # An invited label has no rows, so no key can take it over.
        if not rows or rows[0].public_key != request.public_key:
            return Verdict(pb.LINK_OUTCOME_ID_TAKEN)
        if rows[0].serial != agent.serial:
            return Verdict(pb.LINK_OUTCOME_DEAD)
        if any(row.study == panel.study for row in rows):
            return Verdict(pb.LINK_OUTCOME_OK, agent, is_member=True)
    if request.returning:
        return Verdict(pb.LINK_OUTCOME_NOT_MEMBER)
    if not ((round := rounds.find(connection, panel.study)) and round.collecting(now)):
        return Verdict(pb.LINK_OUTCOME_NOT_COLLECTING)
    return (
        Verdict(pb.LINK_OUTCOME_PANEL_FULL)
        if is_full(connection, panel)
        else Verdict(pb.LINK_OUTCOME_OK, agent)
    )


def join(
    connection: sa.Connection, key: MasterKey, shown: Panel, request: pb.JoinPanelRequest, now: float
) -> Verdict:
    """`shown` is the panel whose link the request proved, which may have been replaced since."""
    lock_cluster(connection)
    if (panel := get(connection, shown.study)) is None or panel.serial != shown.serial:
        return Verdict(pb.LINK_OUTCOME_DEAD)
    verdict = judge(connection, panel, request, now)
    if verdict.outcome != pb.LINK_OUTCOME_OK or verdict.is_member:
        return verdict
    agent = verdict.agent or agents.invite(connection, key, [(request.participant, None)])[0]
    insert_many(connection, panel_members, [(agent.agent_id, panel.study, agent.serial, request.public_key)])
    timeline.advance(connection)
    return Verdict(pb.LINK_OUTCOME_OK, agent, is_member=True)


def is_member(connection: sa.Connection, study: str, agent_id: int) -> bool:
    return any(row.study == study for row in connection.execute(_MEMBERSHIPS, {"agent": agent_id}).all())


def revoke(connection: sa.Connection, label: str) -> int:
    """Revokes any agent. A panel's id may be invented, so its reports also leave the open rounds."""
    agent = agents.revoke(connection, label)
    if connection.scalar(sa.select(panel_members.c.agent).where(panel_members.c.agent == agent)) is None:
        return agent
    for round in rounds.of_agent(connection, agent):
        locked = rounds.get(connection, round.id, lock=True)
        if locked and locked.state in (State.COLLECTING, State.HELD):
            reports.take_out(connection, round.id, agent, 0)
    return agent


def close_with_only(
    connection: sa.Connection, round_id: int, listed: Collection[str], after_restore: bool
) -> int:
    """Takes out the reports of the panel's ids that are not listed, and closes. Returns how many are out.

    Invited agents stay, as nobody can invent those. Which reports go depends on no answer.
    """
    # A reissue changes an agent's entry too.
    lock_cluster(connection)
    round = rounds.get(connection, round_id, lock=True)
    assert round is not None
    found = connection.execute(
        sa.select(entries.c.agent, invitations.c.label, entries.c.digest, entries.c.sequence)
        .select_from(panel_members)
        .join(entries, (entries.c.agent == panel_members.c.agent) & (entries.c.round == round_id))
        .join(invitations, invitations.c.agent == panel_members.c.agent)
        .where(panel_members.c.study == round.study)
    ).all()
    reported = [row for row in found if row.digest]
    unlisted = [row.agent for row in reported if row.label not in listed]
    if not found and get(connection, round.study) is None:
        raise RefusedError(
            "no_panel", f"'{round.study}' has no panel's link, so no id is invented; leave out --only"
        )
    if unlisted and round.state not in (State.COLLECTING, State.HELD):
        raise RefusedError(
            "already_closed",
            f"{round} was closed already, with {len(unlisted):,} ids that are not listed; its reports are "
            "fixed, so revoke those ids, and no payout file will have them",
        )
    # Either is more likely the wrong file or column than a wish, and would erase reports for good.
    if unlisted and len(unlisted) == len(reported):
        raise RefusedError(
            "none_listed",
            f"none of the {len(reported):,} panel ids in {round} is listed; check the file and its column",
        )
    if unlisted and (left := round.reports - len(unlisted)) < round.min_reports:
        raise RefusedError(
            "too_few_listed",
            f"the list would leave {left:,} reports in {round}, which needs {round.min_reports:,}; check the "
            "file, wait for more, or cancel the round",
        )
    rounds.close(
        connection, round_id, "closed by the operator, with the panel's list", after_restore=after_restore
    )
    for agent in unlisted:
        reports.take_out(connection, round_id, agent, LEFT_OUT)
    return len(unlisted) + sum(not row.digest and row.sequence == LEFT_OUT for row in found)
