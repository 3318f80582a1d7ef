"""The one commit that makes a follow-up: its signed result and its debit, together or not at all.

Noise is drawn before it, and stays inside the cluster. Callers are answered only with what is read back from
the store. So a draw is either committed, and then paid for and given to every repeat of the request, or
dropped unseen by anyone. Whether it is dropped turns on crashes, races and the reserve, and never on what was
drawn. What is shown is therefore one fresh draw for each debit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.errors import RefusedError, UnavailableError
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.protocol.documents import FollowUp, digest_of, sign, verify_follow_ups, verify_release
from tglm_dist.protocol.limits import MAX_FOLLOW_UP_BYTES, MAX_FOLLOW_UPS
from tglm_dist.protocol.states import ReserveEnd, State
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import reserves, rounds
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.tables import debits
from tglm_dist.study.follow_ups import check_affordable, fingerprint
from tglm_dist.study.study import Study
from tglm_dist.study.terms import LEAST_PARTS, PARTS, to_parts


class Order(NamedTuple):
    """A follow-up that has been asked for."""

    round_id: int
    # From `Request.study`.
    study: Study
    parts: int

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.study, self.parts)


def signed(connection: sa.Connection, round_id: int) -> list[pb.Signed]:
    """Oldest first."""
    numbers = sa.select(debits.c.number).where(debits.c.round == round_id).order_by(debits.c.number)
    found = (rounds.document(connection, round_id, _kind(at)) for at in connection.scalars(numbers).all())
    return [each for each in found if each is not None]


def answer(connection: sa.Connection, order: Order) -> pb.Signed | None:
    """What the same order was given before, even if the reserve has ended since."""
    same = debits.c.round == order.round_id, debits.c.fingerprint == order.fingerprint
    number = connection.scalar(sa.select(debits.c.number).where(*same))
    return None if number is None else rounds.document(connection, order.round_id, _kind(number))


def check(connection: sa.Connection, order: Order, now: float) -> reserves.Reserve:
    """Refuses what the reserve cannot pay for."""
    round, reserve = rounds.get(connection, order.round_id), reserves.get(connection, order.round_id)
    if round is None or reserve is None or round.state != State.SETTLED:
        raise RefusedError("no_release", "the round has no release to follow up; see `tglm round list`")
    if ended := reserve.ended or (ReserveEnd.EXPIRED if reserve.is_due(now) else None):
        raise ended.refusal(str(round))
    check_affordable(str(round), reserve.left, order.parts)
    return reserve


def commit(connection: sa.Connection, key: MasterKey, order: Order, drawn: Estimate, now: float) -> None:
    """Under the round's lock, so of two gateways with one order the second changes nothing.

    Of two with different orders, the second sees the first one's debit.
    """
    round = rounds.get(connection, order.round_id, lock=True)
    if answer(connection, order) is not None:
        return
    reserve, its_release = (
        check(connection, order, now),
        rounds.document(connection, order.round_id, "release"),
    )
    assert round and its_release
    if drawn.n != reserves.kept_reports(connection, round.id):
        raise UnavailableError("someone was forgotten meanwhile, so nothing was spent; ask again")
    release = verify_release(key.latest_signing_key, its_release)
    number, left = reserve.follow_ups + 1, reserve.left - order.parts
    size = sum(len(each.payload) for each in signed(connection, round.id))
    size += sum(len(part.model_dump_json().encode()) for part in (drawn, order.study))
    is_last = left < LEAST_PARTS or number >= MAX_FOLLOW_UPS or size >= MAX_FOLLOW_UP_BYTES
    follow_up = FollowUp(
        **dict(drawn),
        study=round.study,
        round=round.number,
        round_id=round.id,
        terms_digest=release.terms_digest,
        questionnaire=order.study,
        corrections=release.corrections,
        chosen_after_round=True,
        number=number,
        share=order.parts / PARTS,
        left=0.0 if is_last else left / PARTS,
        forgotten=release.n - drawn.n,
        made_at=now,
        release_digest=digest_of(its_release),
        fingerprint=order.fingerprint,
    )
    document = sign(key.signers, follow_up)
    debit = {"parts": order.parts, "fingerprint": order.fingerprint, "digest": digest_of(document)}
    connection.execute(debits.insert().values(round=round.id, number=number, **debit))
    rounds.add_document(connection, round.id, _kind(number), document)
    if is_last:
        reserves.end(connection, round.id, ReserveEnd.SPENT)


def problems(connection: sa.Connection, key: MasterKey, round: rounds.Round, study: Study) -> Iterator[str]:
    """For `reconcile`. `study` is the one in the round's signed terms."""
    reserve, terms = reserves.get(connection, round.id), study.reserve
    if (reserve and reserve.parts) != (terms and terms.parts):
        yield "its reserve is not the one in its terms"
    if reserve and terms and reserve.kept_until not in (None, (round.ended_at or 0) + terms.keep):
        yield "it keeps its reports for another time than its terms say"
    if reserve and reserve.spent > reserve.parts:
        yield "its follow-ups have spent more than its reserve"
    query = sa.select(debits.c.parts, debits.c.fingerprint, debits.c.digest).order_by(debits.c.number)
    charged = [tuple(row) for row in connection.execute(query.where(debits.c.round == round.id))]
    documents, release = signed(connection, round.id), rounds.document(connection, round.id, "release")
    made = verify_follow_ups(key.latest_signing_key, release or pb.Signed(), documents)
    shown = [(to_parts(f.share), f.fingerprint, digest_of(d)) for f, d in zip(made, documents, strict=True)]
    if charged != shown or rounds.count_documents(connection, round.id, "follow-up") != len(shown):
        yield "its follow-ups are not those that its reserve was charged for, once each"


def _kind(number: int) -> rounds.Kind:
    return "follow-up", number
