"""The calls that turn a link into an ordinary agent's credential. They are served at the web door alone."""

import time

import sqlalchemy as sa
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.gateway.calls import AsyncStore, unary
from tglm_dist.cluster.gateway.web.connect import CALLER
from tglm_dist.cluster.gateway.web.origins import JoinLimit
from tglm_dist.protocol import links
from tglm_dist.protocol.v1 import web_pb2 as pb
from tglm_dist.store import agents, panels, reports, rounds, studies
from tglm_dist.store.keys import MasterKey
from tglm_dist.study.money import from_millionths

OK = pb.LINK_OUTCOME_OK
_DEAD = pb.LINK_OUTCOME_DEAD
_PROBE = X25519PrivateKey.generate()


class LinkService:
    def __init__(self, key: MasterKey, store: AsyncStore, joins_per_hour: int) -> None:
        self._key, self._store, self._joins = key, store, JoinLimit(joins_per_hour)

    @unary
    async def OpenLink(self, request: pb.OpenLinkRequest) -> pb.OpenLinkResponse:
        return await self._store.read(self._open, request) or pb.OpenLinkResponse(outcome=_DEAD)

    @unary
    async def JoinPanel(self, request: pb.JoinPanelRequest) -> pb.JoinPanelResponse:
        # Checked before the commit, so that an unusable key does not use the id up.
        if not (links.is_participant(request.participant) and _is_usable(request.public_key)):
            return pb.JoinPanelResponse(outcome=pb.LINK_OUTCOME_BAD_ID)
        panel, verdict = await self._store.read(self._judge, request)
        if panel is None:
            return pb.JoinPanelResponse(outcome=_DEAD)
        # Trying an id costs as much as joining, or this would tell anyone who has taken part.
        if not verdict.is_member and not self._joins.take(CALLER.get()):
            metrics.EXHAUSTED.labels("joins from one address").inc()
            return pb.JoinPanelResponse(outcome=pb.LINK_OUTCOME_TOO_MANY_JOINS)
        if verdict.outcome == OK and not verdict.is_member:
            verdict = await self._store.write(panels.join, self._key, panel, request, time.time())
        if verdict.agent is None:
            return pb.JoinPanelResponse(outcome=verdict.outcome)
        own = self._key.link(verdict.agent.agent_id, verdict.agent.serial, panel.study)
        return pb.JoinPanelResponse(outcome=OK, sealed_link=own.sealed_to(request.public_key))

    def _open(self, connection: sa.Connection, request: pb.OpenLinkRequest) -> pb.OpenLinkResponse | None:
        if (study := _study(connection, request.tag)) is None:
            return None
        agent, panel = request.agent_id, panels.get(connection, study)
        holder = panel if agent == links.PANEL else agents.standings(connection, [agent]).get(agent)
        if holder is None or holder.serial is None:
            return None
        if not (link := self._key.link(agent, holder.serial, study)).made_opening(request):
            return None
        round = rounds.find(connection, study)
        opened = links.Opened(
            study=study,
            signing_key=self._key.signing_key.hex(),
            later_signing_key=self._key.later_signing_key.hex() or None,
            round_full=bool(round and round.reports >= round.max_reports),
            next_round_at=studies.next_round_at(connection, study),
        )
        is_member = isinstance(holder, panels.Panel) or panels.is_member(connection, study, agent)
        if panel and is_member:
            opened.reward = from_millionths(panel.reward) or None
            opened.tells_panel, opened.open = bool(panel.screened_out), not panel.parameter
        if isinstance(holder, panels.Panel):
            opened.parameter, opened.panel_full = holder.parameter, panels.is_full(connection, holder)
            return link.show(request, opened)
        opened.serial, opened.secret = holder.serial, self._key.credential(agent, holder.serial).secret.hex()
        if opened.open:
            opened.label = agents.labels(connection, [agent])[agent]
        sequence, digest = reports.entry(connection, round.id, agent) if round else (None, None)
        withdrawn_at = None if digest else sequence
        if round and round.screens:
            opened.withdrawn_for_good = withdrawn_at == reports.FOR_GOOD
        if panel and is_member:
            # Both, since only the page knows which way the questionnaire ended.
            if digest:
                opened.completion, opened.screened_out = panel.completion, panel.screened_out
            opened.left_out = withdrawn_at == panels.LEFT_OUT
        return link.show(request, opened)

    def _judge(
        self, connection: sa.Connection, request: pb.JoinPanelRequest
    ) -> tuple[panels.Panel | None, panels.Verdict]:
        study = _study(connection, request.tag)
        panel = panels.get(connection, study) if study else None
        if panel is None or not self._key.link(links.PANEL, panel.serial, panel.study).made_joining(request):
            return None, panels.Verdict(_DEAD)
        return panel, panels.judge(connection, panel, request, time.time())


def _study(connection: sa.Connection, tag: bytes) -> str | None:
    return next((name for name in studies.names(connection) if links.tag_of(name) == tag), None)


def _is_usable(public_key: bytes) -> bool:
    try:
        _PROBE.exchange(X25519PublicKey.from_public_bytes(public_key))
    except ValueError:
        return False
    return True
