"""What an agent may read of the store. Amounts leave only as receipts sealed for that agent."""

from collections.abc import Sequence

import sqlalchemy as sa

from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents, follow_ups, reports, rounds, settlement
from tglm_dist.store.keys import MasterKey


def public_round(connection: sa.Connection, request: pb.GetRoundRequest) -> pb.GetRoundResponse:
    by_name = request.HasField("study") and request.study.isprintable()
    round = rounds.find(connection, request.study) if by_name else rounds.get(connection, request.round_id)
    if round is None:
        return pb.GetRoundResponse(outcome=pb.OUTCOME_UNKNOWN_ROUND)
    return pb.GetRoundResponse(
        outcome=pb.OUTCOME_OK,
        state=round.state.wire,
        terms=rounds.document(connection, round.id, "terms"),
        amendment=rounds.document(connection, round.id, "amendment"),
        release=rounds.document(connection, round.id, "release") if round.state == State.SETTLED else None,
        follow_ups=follow_ups.signed(connection, round.id) if request.with_follow_ups else (),
    )


def receipts(
    connection: sa.Connection,
    key: MasterKey,
    round_id: int,
    credentials: Sequence[Credential],
    opened: settlement.OpenedRound,
) -> list[pb.GetReceiptResponse]:
    ids = [credential.agent_id for credential in credentials]
    round, standings = rounds.get(connection, round_id), agents.standings(connection, ids)
    paid, without, entered = {}, pb.OUTCOME_UNKNOWN_ROUND, set()
    if round:
        without = pb.OUTCOME_NO_REPORT
        if round.pays:
            paid = _paid(connection, key, round, ids, opened)
        if round.erasure or not round.pays:
            entered = reports.present(connection, round_id, ids)
    responses = []
    for credential in credentials:
        agent = credential.agent_id
        response = pb.GetReceiptResponse(outcome=agents.judge(standings.get(agent), credential.serial))
        if response.outcome == pb.OUTCOME_OK:
            if agent in paid:
                response.sealed_receipt = credential.seal_receipt(round_id, *paid[agent])
            elif round and round.pays and agent in entered:
                response.outcome = pb.OUTCOME_ERASED
            elif round and agent in entered:
                unpaid = pb.OUTCOME_ROUND_RESTORED if round.in_doubt else pb.OUTCOME_NO_RELEASE
                response.outcome = pb.OUTCOME_NOT_SETTLED if round.state in ACTIVE else unpaid
            else:
                response.outcome = without
        responses.append(response)
    return responses


def _paid(
    connection: sa.Connection,
    key: MasterKey,
    round: rounds.Round,
    ids: list[int],
    opened: settlement.OpenedRound,
) -> dict[int, tuple[int, int, bytes]]:
    """The amount, the group and the details of each of these agents that the round pays."""
    if round.state != State.SETTLED:
        return dict.fromkeys(reports.present(connection, round.id, ids), (round.guaranteed or 0, 0, b""))
    details = {agent: own for agent, _, own in settlement.details(connection, key, round, ids)}
    paid = opened.receipts(connection, key, round, ids)
    return {agent: (amount, group, details.get(agent, b"")) for agent, (amount, group) in paid.items()}


def entry(round: rounds.Round, sealed_receipt: bytes = b"") -> pb.AccountEntry:
    return pb.AccountEntry(
        round_id=round.id,
        study=round.study,
        number=round.number,
        state=round.state.wire,
        rho=round.rho,
        closed_form_epsilon=round.closed_form_epsilon,
        sealed_receipt=sealed_receipt,
    )


def account(
    connection: sa.Connection, key: MasterKey, credential: Credential, with_erased: bool = False
) -> pb.GetAccountResponse:
    """An agent that does not ask `with_erased` would take a settled round with no receipt for a forgery."""
    agent = credential.agent_id
    standing = agents.standings(connection, [agent]).get(agent)
    response = pb.GetAccountResponse(outcome=agents.judge(standing, credential.serial))
    if standing and response.outcome == pb.OUTCOME_OK:
        stored = standing.sealed_attested or b""
        response.sealed_attested = credential.seal_attested(key.open_attested(agent, stored), len(stored))
        response.sealed_arm_key = credential.seal_arm_key(key.arm_key(agent))
        inherited = agents.inherited(connection, agent)
        for round in rounds.of_agent(connection, agent):
            paid = _paid(connection, key, round, [agent], settlement.OpenedRound()) if round.pays else {}
            if round.state == State.SETTLED and not (paid or with_erased):
                continue
            own = entry(round, credential.seal_receipt(round.id, *paid[agent]) if paid else b"")
            own.before_reissue = round.id in inherited
            response.entries.append(own)
    return response
