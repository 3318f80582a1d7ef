"""Studies, their budgets and schedules, and opening their rounds."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from tglm_dist.errors import RefusedError
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.mechanism.prior import HISTORY, next_prior
from tglm_dist.protocol import groups, lottery
from tglm_dist.protocol.documents import Announcement, Release, Terms, sign, verify_release
from tglm_dist.protocol.states import ACTIVE, State
from tglm_dist.store import pictures, rounds, tables, timeline
from tglm_dist.store.database import lock_cluster
from tglm_dist.store.keys import MasterKey, RoundKey
from tglm_dist.store.reports import Cap
from tglm_dist.store.tables import panels, studies
from tglm_dist.study.money import NO_CURRENCY, from_millionths, minor_unit, to_millionths
from tglm_dist.study.panel import Price
from tglm_dist.study.study import Study
from tglm_dist.study.terms import DEFAULT_MAX_REPORTS

# Every visit to the page runs these, and building a statement costs more than running it.
_NAMES = sa.select(studies.c.name).order_by(studies.c.name)
_NEXT_ROUND_AT = sa.select(studies.c.next_round_at).where(
    studies.c.name == sa.bindparam("name"), ~studies.c.paused, ~studies.c.archived
)


@dataclass(frozen=True)
class StoredStudy:
    # Without its budget, which can change and is no business of the agents.
    study: Study
    budget: int | None
    paused: bool
    next_round_at: float | None
    archived: bool
    rounds: list[rounds.Round]

    @property
    def committed(self) -> int:
        return sum(round.committed for round in self.rounds)

    def obstacle(self, cap: Cap) -> RefusedError | None:
        """Why the next round cannot open now."""
        study = self.study
        if self.rounds and (last := self.rounds[-1]).state in ACTIVE:
            return RefusedError("round_active", f"{last} is {last.state}; close or cancel it first")
        if self.archived:
            return RefusedError(
                "archived", f"the study is archived; run `tglm study archive {study.name} --undo`"
            )
        if not cap.allows(cost_of(study)):
            return RefusedError(
                "privacy_cap",
                f"one round costs more than the lifetime cap of epsilon {cap.epsilon:g}, so nobody could "
                "report; lower the study's epsilon, or raise lifetime_epsilon in the settings",
            )
        worst = _dearest(study) * study.rounds.max_reports
        if self.budget is not None and self.committed + worst > self.budget:
            return RefusedError(
                "over_budget",
                f"a round of {study.rounds.max_reports:,} reports (rounds.max_reports) can cost "
                f"{from_millionths(worst):,} {study.payment.currency}{_extras(study)}, and "
                f"{from_millionths(self.budget - self.committed):,} of the budget is left; "
                f"raise it with `tglm study update {study.name} --budget AMOUNT`",
            )
        return None


def _dearest(study: Study) -> int:
    """The most that one report can cost."""
    return Price.of(study.panel).cost(payment_range(study)[1])


def _extras(study: Study) -> str:
    return " with the panel's reward and fee" if any(Price.of(study.panel)) else ""


def names(connection: sa.Connection) -> list[str]:
    return list(connection.scalars(_NAMES))


def get(connection: sa.Connection, name: str) -> StoredStudy:
    row = connection.execute(sa.select(studies).where(studies.c.name == name)).first()
    if row is None:
        raise RefusedError("unknown_study", f"there is no study '{name}'; see `tglm study list`")
    study = Study.model_validate_json(row.document)
    return StoredStudy(
        study, row.budget, row.paused, row.next_round_at, row.archived, rounds.of_study(connection, name)
    )


def create(connection: sa.Connection, study: Study, its_pictures: Sequence[bytes] = ()) -> None:
    lock_cluster(connection)
    study, budget = apart(study)
    if study.name not in names(connection):
        _check_affordable(study, budget)
        pictures.keep(connection, study, its_pictures)
        values = {"name": study.name, "document": study.model_dump_json(), "budget": budget, "paused": False}
        connection.execute(studies.insert().values(values))
        timeline.advance(connection)
    elif ((stored := get(connection, study.name)).study, stored.budget) != (study, budget):
        raise RefusedError(
            "study_exists",
            f"a different study is already called '{study.name}'; give this one a new name, "
            f"or change that one with `tglm study update {study.name} --file FILE`",
        )


def _check_affordable(study: Study, budget: int | None) -> None:
    """Only where the size was left at its default. One who chose it may mean to raise the budget later."""
    most, currency = _dearest(study), study.payment.currency
    is_default = study.rounds.max_reports == DEFAULT_MAX_REPORTS
    if is_default and budget is not None and (worst := most * study.rounds.max_reports) > budget:
        fits = budget // most
        lower = f"set max_reports = {fits} under [rounds], or " if fits >= study.rounds.min_reports else ""
        raise RefusedError(
            "over_budget",
            f"no round could open: one of {study.rounds.max_reports:,} reports (rounds.max_reports) can cost "
            f"{from_millionths(worst):,} {currency}{_extras(study)}, and the budget is "
            f"{from_millionths(budget):,}; {lower}raise the budget",
        )


def update(
    connection: sa.Connection,
    name: str,
    budget: int | None,
    paused: bool | None,
    study: Study | None = None,
    archived: bool | None = None,
    its_pictures: Sequence[bytes] = (),
) -> None:
    """Changes what is not None. `study` brings its own budget, if it has one and none is given."""
    lock_cluster(connection)
    stored = get(connection, name)
    if study is not None:
        study, its_budget = apart(study)
        budget = its_budget if budget is None else budget
        _mend(connection, stored, study)
        pictures.keep(connection, study, its_pictures)
        old, new = stored.study.payment.currency, study.payment.currency
        if new != old and budget is None and stored.budget is not None:
            raise RefusedError("currency", f"its budget is in {old}; give one in {new}, with --budget")
    if budget is not None and budget < stored.committed:
        least = f"{from_millionths(stored.committed):,} {stored.study.payment.currency}"
        raise RefusedError("over_budget", f"{least} is already committed; set a budget of at least that")
    if archived:
        _between_rounds(stored)
    changes: dict[str, object] = {"budget": budget, "paused": paused, "archived": archived}
    if changes := {key: value for key, value in changes.items() if value is not None}:
        change(connection, name, **changes)
    timeline.advance(connection)


def _mend(connection: sa.Connection, stored: StoredStudy, study: Study) -> None:
    name, currency = stored.study.name, stored.study.payment.currency
    if study == stored.study:
        return
    if study.name != name:
        raise RefusedError("renamed", f"that file is of the study '{study.name}'; give it the name '{name}'")
    # The panel is no part of a round's terms, but the round has reserved its price.
    is_repriced = Price.of(study.panel) != Price.of(stored.study.panel)
    if is_repriced or study.model_copy(update={"panel": stored.study.panel}) != stored.study:
        is_wording = study.without_words() == stored.study.without_words()
        _between_rounds(stored, ", or mend a typing mistake with `tglm study amend`" if is_wording else "")
    if stored.rounds and currency not in (study.payment.currency, NO_CURRENCY):
        raise RefusedError("currency", f"its books are in {currency}; keep that, or create another study")
    change(connection, name, document=study.model_dump_json())
    if study.panel is None:
        connection.execute(panels.delete().where(panels.c.study == name))
    elif study.panel != stored.study.panel:
        connection.execute(panels.update().where(panels.c.study == name).values(study.panel.for_the_link))
    if study.rounds.every != stored.study.rounds.every:
        # A new schedule starts with the next round that is opened, as a first one does.
        change(connection, name, next_round_at=None)


def delete(connection: sa.Connection, name: str) -> None:
    """A study that is not there is no error, so that a lost reply can be asked for again."""
    lock_cluster(connection)
    if rounds.of_study(connection, name):
        raise RefusedError(
            "has_rounds", f"'{name}' has had rounds, so it stays; use `tglm study archive {name}`"
        )
    connection.execute(studies.delete().where(studies.c.name == name))
    pictures.drop(connection, name)
    connection.execute(panels.delete().where(panels.c.study == name))
    timeline.advance(connection)


def next_round_at(connection: sa.Connection, name: str) -> float | None:
    return next(iter(connection.scalars(_NEXT_ROUND_AT, {"name": name}).all()), None)


def due(connection: sa.Connection, now: float) -> list[str]:
    query = sa.select(studies.c.name).where(
        studies.c.next_round_at <= now, ~studies.c.paused, ~studies.c.archived
    )
    return list(connection.scalars(query))


def open_round(
    connection: sa.Connection, key: MasterKey, name: str, number: int, shards: int, cap: Cap, now: float
) -> rounds.Round:
    """Reserve the round's worst case, fix its prior and sign its terms. `number` 0 means the next."""
    lock_cluster(connection)
    stored = get(connection, name)
    if 0 < number <= len(stored.rounds):
        return stored.rounds[number - 1]
    if obstacle := stored.obstacle(cap):
        raise obstacle
    study = stored.study.model_copy(update={"panel": None})
    round_key = RoundKey(lottery=lottery.new_key() if study.payment.lottery else b"")
    next_round_at = _next_beat(stored, now)
    terms = Terms(
        format=study.terms_format,
        # 53 bits, so that every JSON reader keeps it exact.
        round_id=1 + secrets.randbelow(2**53 - 1),
        round=len(stored.rounds) + 1,
        study=study,
        prior=next_prior(study, *_carried(connection, key, stored)),
        public_key=round_key.opener.public_key().public_bytes_raw().hex(),
        opened_at=now,
        closes_at=now + study.rounds.duration if study.rounds.duration else next_round_at,
        group_commitment=groups.commitment(round_key.group_key),
        signing_keys=[each.hex() for each in key.signing_keys] if key.later_signing_key else [],
        lottery_key=lottery.Drum(round_key.lottery).modulus if round_key.lottery else None,
        rounding_unit=_rounding_unit(study),
        masks_tickets=bool(round_key.lottery),
    )
    cost, price = cost_of(study), Price.of(stored.study.panel)
    connection.execute(
        tables.rounds.insert().values(
            id=terms.round_id,
            study=name,
            number=terms.round,
            state=State.COLLECTING,
            reason="",
            shards=shards,
            reports=0,
            min_reports=study.rounds.min_reports,
            max_reports=study.rounds.max_reports,
            max_payment=payment_range(study)[1],
            rho=cost.rho,
            sensitive_rho=cost.sensitive_rho if study.marked else None,
            closed_form_epsilon=cost.closed_form_epsilon,
            opened_at=now,
            closes_at=terms.closes_at,
            guaranteed=payment_range(study)[0] if study.payment.guaranteed else None,
            lottery=bool(study.payment.lottery),
            scored=study.scored,
            sampled=0 if study.checks else None,
            checked=0 if study.checks else None,
            panel_reward=price.reward,
            panel_fee=price.fee,
            screens=bool(study.ends),
        )
    )
    sealed = round_key.seal(key, terms.round_id)
    connection.execute(tables.round_keys.insert().values(round=terms.round_id, sealed=sealed))
    if reserve := study.reserve:
        held = {"round": terms.round_id, "parts": reserve.parts, "keep": reserve.keep}
        connection.execute(tables.reserves.insert().values(held))
    rounds.add_document(connection, terms.round_id, "terms", sign(key.signers, terms))
    change(connection, name, next_round_at=next_round_at)
    return rounds.of_study(connection, name)[-1]


def _rounding_unit(study: Study) -> int | None:
    """None where the terms name every amount, and under a schedule, which pays exactly as the paper does."""
    payment = study.payment
    return None if payment.lottery or payment.is_flat else minor_unit(payment.currency)


def open_scheduled(
    connection: sa.Connection, key: MasterKey, name: str, shards: int, cap: Cap, now: float
) -> None:
    """Does nothing if another gateway was first, or the schedule was paused meanwhile."""
    lock_cluster(connection)
    if name in due(connection, now) and get(connection, name).obstacle(cap) is None:
        open_round(connection, key, name, 0, shards, cap, now)


def _carried(connection: sa.Connection, key: MasterKey, stored: StoredStudy) -> list[Release]:
    """The last releases, oldest first, since the study's first model was changed to what it is."""
    found: list[Release] = []
    for round in [round for round in stored.rounds if round.state == State.SETTLED][::-1][:HISTORY]:
        terms, release = (rounds.document(connection, round.id, kind) for kind in ("terms", "release"))
        assert terms and release
        if not stored.study.continues(Announcement.verify(key.latest_signing_key, terms).terms.study):
            break
        found.insert(0, verify_release(key.latest_signing_key, release))
    return found


def apart(study: Study) -> tuple[Study, int | None]:
    """The study as agents see it, and its budget."""
    budget = None if study.payment.budget is None else to_millionths(study.payment.budget)
    return study.model_copy(update={"payment": study.payment.model_copy(update={"budget": None})}), budget


def _between_rounds(stored: StoredStudy, otherwise: str = "") -> None:
    if stored.rounds and (last := stored.rounds[-1]).state in ACTIVE:
        raise RefusedError("round_active", f"{last} is {last.state}; close or cancel it first{otherwise}")


def _next_beat(stored: StoredStudy, now: float) -> float | None:
    """A schedule keeps its beat, unless that would leave the round under half its time."""
    if (every := stored.study.rounds.every) is None:
        return None
    beat = min(stored.next_round_at or now, now)
    left = every - (now - beat) % every
    return now + (left if left >= every / 2 else every)


def change(connection: sa.Connection, name: str, **values: object) -> None:
    connection.execute(studies.update().where(studies.c.name == name).values(values))
