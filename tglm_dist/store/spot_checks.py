"""A round's sample, and the true answers that the operator gives for it.

Nothing that an agent can call reads either, so no reply before the receipt depends on them.
"""

import math
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import NamedTuple

import sqlalchemy as sa

from tglm_dist.errors import InputError, RefusedError
from tglm_dist.protocol import receipts
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.sealing import context, derive, mac
from tglm_dist.protocol.states import State
from tglm_dist.store import rounds, tables, timeline
from tglm_dist.store.database import insert_many
from tglm_dist.store.keys import MasterKey, RoundKey
from tglm_dist.store.tables import true_answers
from tglm_dist.study.study import Study


class Sampled(NamedTuple):
    agent_id: int
    reported: bool
    given: bool


class Sample:
    """Each agent is in it with the chance `share`, by its id alone.

    So it is fixed when the round opens, and no report or withdrawal moves anyone in or out. Its keys follow
    from the round's secret, are never shown, and end with it.
    """

    def __init__(self, round_id: int, study: Study, round_key: RoundKey) -> None:
        assert study.checks is not None
        self.study, self._round_id, self._below = study, round_id, int(study.checks.share * 2**64)
        self._chooser, self._sealer = derive(round_key.secret, b"sample"), derive(round_key.secret, b"truths")

    @classmethod
    def of(cls, connection: sa.Connection, key: MasterKey, round: rounds.Round) -> "Sample":
        if round.sampled is None:
            raise RefusedError(
                "no_checks", f"{round} has no spot checks; add [checks] to the study for its next round"
            )
        terms, round_key = (
            rounds.document(connection, round.id, "terms"),
            rounds.round_key(connection, key, round.id),
        )
        if terms is None or round_key is None:
            raise RefusedError("round_ended", f"{round} has ended, and its sample was erased with it")
        return cls(round.id, Announcement.verify(key.latest_signing_key, terms).terms.study, round_key)

    def tags(self, agents: Iterable[int]) -> dict[int, bytes]:
        """Those who are in it, each with the name of its row, which does not tell the store's reader who."""
        hashes = ((agent, mac(self._chooser, context(b"sample", agent))) for agent in agents)
        return {agent: hashed[16:] for agent, hashed in hashes if int.from_bytes(hashed[:8]) < self._below}

    def truths(self, connection: sa.Connection, agents: Iterable[int]) -> dict[int, float | None]:
        """Those who are in it, each with its true answer if one was given."""
        query = sa.select(true_answers.c.tag, true_answers.c.sealed)
        given = dict(connection.execute(query.where(true_answers.c.round == self._round_id)).all())
        return {
            agent: receipts.open_truth(self._sealer, agent, self._round_id, given[tag])
            if tag in given
            else None
            for agent, tag in self.tags(agents).items()
        }

    def keep(self, connection: sa.Connection, truths: Mapping[int, float]) -> None:
        rows = [
            (self._round_id, tag, receipts.seal_truth(self._sealer, agent, self._round_id, truths[agent]))
            for agent, tag in self.tags(truths).items()
        ]
        self.drop(connection, truths)
        insert_many(connection, true_answers, sorted(rows))

    def drop(self, connection: sa.Connection, agents: Iterable[int]) -> None:
        theirs = true_answers.c.tag.in_(list(self.tags(agents).values()))
        connection.execute(true_answers.delete().where(true_answers.c.round == self._round_id, theirs))


def listed(connection: sa.Connection, key: MasterKey, round: rounds.Round) -> list[Sampled]:
    """Everyone in the sample who has reported or still could, so that true answers can be given ahead."""
    sample, entered = (
        Sample.of(connection, key, round),
        set(chain.from_iterable(rounds.entered(connection, round.id))),
    )
    able = sa.select(tables.agents.c.id).where(tables.agents.c.serial.is_not(None))
    agents = entered.union(connection.scalars(able) if round.state == State.COLLECTING else ())
    truths = sample.truths(connection, sorted(agents))
    return [Sampled(agent, agent in entered, truth is not None) for agent, truth in truths.items()]


def give(connection: sa.Connection, key: MasterKey, round_id: int, truths: Mapping[int, float]) -> None:
    """Each is as a row holds it, and replaces any given before. Those outside the sample are not kept."""
    round = rounds.get(connection, round_id, lock=True)
    if round is None or round.state not in (State.COLLECTING, State.HELD):
        raise RefusedError(
            "round_closed", f"{round or 'the round'} has closed, and takes true answers only before that"
        )
    sample = Sample.of(connection, key, round)
    response = sample.study.response
    for truth in truths.values():
        if not math.isfinite(truth) or (response.levels and truth not in range(len(response.levels))):
            raise InputError(f"a true answer to '{response.name}' is not a finite number or a level's index")
    sample.keep(connection, truths)
    timeline.advance(connection)


def tally(
    connection: sa.Connection, key: MasterKey, round: rounds.Round, pages: Iterable[list[int]]
) -> tuple[int, int]:
    """How many of these agents are in the sample, and how many of those have a true answer."""
    truths = Sample.of(connection, key, round).truths(connection, chain.from_iterable(pages))
    return len(truths), sum(truth is not None for truth in truths.values())
