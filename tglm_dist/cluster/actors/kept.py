"""A shard's part of the reports that a reserve keeps, in the clear for as long as one follow-up takes."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tglm_dist.cluster.actors.holding import Holding
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.mechanism.statistics import CHUNK, Block
from tglm_dist.protocol.documents import Announcement
from tglm_dist.store import reports, reserves, rounds
from tglm_dist.store.database import Database
from tglm_dist.store.keys import MasterKey
from tglm_dist.study.follow_ups import widened
from tglm_dist.study.study import Study

_BATCHES_AT_ONCE = 50
# After this long unasked, its coordinator is taken for dead. If it is not, the reports are opened again.
_IDLE_SECONDS = 300


class Job(NamedTuple):
    """One try at a follow-up. It says all that a shard needs to start again after a restart."""

    name: str
    round_id: int
    # Of the round's reports, how many are kept. That fixes which they are.
    reports: int
    # The follow-up's, as JSON.
    study: str


@dataclass
class _Opened:
    block: Block
    asked_at: float = field(default_factory=time.monotonic)


class Kept:
    def __init__(self, database: Database, key: MasterKey, shard: int) -> None:
        self._database, self._key, self._shard = database, key, shard
        self._opened: dict[Job, _Opened] = {}

    def __len__(self) -> int:
        return sum(len(each.block) for each in list(self._opened.values()))

    def block(self, job: Job) -> Block:
        block = opened.block if (opened := self._opened.get(job)) else self._open(job)
        self._opened[job] = _Opened(block)
        return block

    def drop(self, job: Job) -> None:
        self._opened.pop(job, None)

    def clear(self) -> None:
        self._opened.clear()

    def tidy(self) -> None:
        """No row stays in memory that the store has erased."""
        for job, opened in list(self._opened.items()):
            if time.monotonic() - opened.asked_at > _IDLE_SECONDS:
                self.drop(job)
                continue
            with self._database.read() as connection:
                has_key = reserves.kept_key(connection, self._key, job.round_id)
                if not has_key or reserves.kept_reports(connection, job.round_id) != job.reports:
                    self.drop(job)

    def _open(self, job: Job) -> Block:
        """In the order of arrival, so that no row's place depends on an answer."""
        study = Study.model_validate_json(job.study)
        with self._database.read() as connection:
            terms = rounds.document(connection, job.round_id, "terms")
            round_key = reserves.kept_key(connection, self._key, job.round_id)
            if not (terms and round_key) or reserves.kept_reports(connection, job.round_id) != job.reports:
                raise UnavailableError("reports were erased meanwhile, so nothing was spent; ask again")
            holding = Holding(Announcement.verify(self._key.latest_signing_key, terms), round_key)
            sizes = reports.batch_sizes(connection, job.round_id, self._shard)
            rows, batches, count = (
                np.empty((sum(sizes.values()), len(holding.terms.study.columns))),
                sorted(sizes),
                0,
            )
            for start in range(0, len(batches), _BATCHES_AT_ONCE):
                found = reports.batches(connection, batches[start : start + _BATCHES_AT_ONCE])
                part, _, refused = holding.open(each for at in sorted(found) for each in found[at].tolist())
                if refused:
                    raise InputError("a kept report no longer opens, so the store is damaged")
                rows[count : (count := count + len(part))] = part
        # A warning from numpy would tell the log something about the rows.
        with np.errstate(all="ignore"):
            return Block(study, [widened(study, rows[at : at + CHUNK]) for at in range(0, count, CHUNK)])
