"""Mending the wording of a round that is collecting. Its terms stay as they were signed."""

import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.documents import Amendment, Announcement, Correction, sign, verify_amendment
from tglm_dist.store import rounds, studies
from tglm_dist.store.database import lock_cluster
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.tables import documents
from tglm_dist.study import mending
from tglm_dist.study.study import Study

MAX_CORRECTIONS = 20


def corrections(connection: sa.Connection, key: MasterKey, round_id: int) -> list[Correction]:
    signed = rounds.document(connection, round_id, "amendment")
    return verify_amendment(key.latest_signing_key, signed).corrections if signed else []


def amend(connection: sa.Connection, key: MasterKey, name: str, study: Study, now: float) -> None:
    """Later rounds get the wording too. With nothing to mend it does nothing, so it is safe to repeat."""
    lock_cluster(connection)
    stored, study = studies.get(connection, name), studies.apart(study)[0]
    # Locked, so that a release lists every correction that anyone saw.
    round = rounds.get(connection, stored.rounds[-1].id, lock=True) if stored.rounds else None
    if not (changes := mending.changes(stored.study, study)):
        return
    if round is None or not round.collecting(now):
        raise RefusedError(
            "not_collecting",
            f"no round of '{name}' is collecting; use `tglm study update {name} --file FILE`",
        )
    terms = rounds.document(connection, round.id, "terms")
    assert terms is not None
    announcement, public = Announcement.verify(key.latest_signing_key, terms), {"panel": None}
    # Or slight changes could add up to a large one.
    mending.changes(announcement.terms.study, study.model_copy(update=public))
    if len(earlier := corrections(connection, key, round.id)) >= MAX_CORRECTIONS:
        raise RefusedError("too_many_amendments", f"{round} was amended {MAX_CORRECTIONS} times, the limit")
    amendment = Amendment(
        terms_digest=announcement.digest.hex(),
        corrections=[*earlier, Correction(at=now, changes=[change._asdict() for change in changes])],
        study=study.model_copy(update=public),
    )
    connection.execute(
        documents.delete().where(documents.c.round == round.id, documents.c.kind == "amendment")
    )
    rounds.add_document(connection, round.id, "amendment", sign(key.signers, amendment))
    studies.change(connection, name, document=study.model_dump_json())
