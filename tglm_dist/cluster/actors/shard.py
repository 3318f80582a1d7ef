"""The shard: opens, validates and commits reports, answers sums, and pays. Rows never leave it.

Every method is safe to repeat, because Ray may run again a call that it reported as failed.
"""

import pickle
import threading
import time

import numpy as np
import ray

import tglm_dist.mechanism.newton.estimator  # noqa: F401  Or a close waits while its sums are imported.
from tglm_dist.cluster.actors.holding import Holding
from tglm_dist.cluster.actors.kept import Job, Kept
from tglm_dist.cluster.actors.paying import ended, pay
from tglm_dist.cluster.actors.sheets import Sheet
from tglm_dist.cluster.actors.worker import Worker
from tglm_dist.cluster.logs import discreet, log, log_failure
from tglm_dist.mechanism.statistics import Block, Statistic
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.refusals import Outcome
from tglm_dist.protocol.states import ACTIVE
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import reports, rounds
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.rotation import Superseded
from tglm_dist.study.rows import Floats

_TIDY_SECONDS = 1.0
# Rebuilding gives way to new reports after this many.
_REOPEN_AT_ONCE = 2000


class Shard(Worker):
    def __init__(self, index: int, database_url: str, key: MasterKey) -> None:
        super().__init__(f"shard-{index}", database_url, key)
        self._index = index
        self._holdings: dict[int, Holding] = {}
        self._kept = Kept(self._database, key, index)
        # One thread opens or commits at a time: more would only fight over the interpreter.
        self._working = threading.Lock()
        threading.Thread(target=self._keep_tidy, daemon=True).start()

    @ray.method(concurrency_group="ingest")
    @discreet
    def admit(self, packed: bytes) -> bytes:
        """From a gateway's pickle of `_admit`'s arguments to a byte for each outcome."""
        return bytes(self._admit(*pickle.loads(packed)))

    def _admit(self, round_id: int, batch: list[reports.Report], cap: reports.Cap) -> list[Outcome]:
        """Returns only after the commit, which is what makes an acknowledgement true."""
        with self._working:
            if (holding := self._holding(round_id)) is None:
                with self._database.read() as connection:
                    return reports.recall(connection, round_id, batch)
            rows, is_discreet, refused = holding.open((agent, at, sealed) for agent, _, at, sealed in batch)
            refused = holding.in_other_arms(rows, (report[0] for report in batch), self._key) | refused

            def fault(index: int, sealed_attested: bytes | None) -> Outcome | None:
                if sealed_attested is None or index in refused:
                    return refused.get(index)
                attested = self._key.open_attested(batch[index][0], sealed_attested)
                return pb.OUTCOME_ATTESTED_MISMATCH if holding.contradicts(rows[index], attested) else None

            with self._database.write() as connection:
                admitted = reports.admit(connection, round_id, self._index, batch, fault, cap, time.time())
            if admitted.stored:
                agents = np.array([batch[index][0] for index in admitted.stored], np.int64)
                holding.keep(admitted.batch, agents, rows[admitted.stored], is_discreet[admitted.stored])
            return admitted.outcomes

    @discreet
    def freeze(self, round_id: int) -> int:
        """Match the store, now that the round has closed. Returns the number of reports."""
        return len(self._freeze(round_id)[1])

    @discreet
    def total(self, round_id: int, statistic: Statistic) -> Floats:
        return self._frozen(round_id)[1].total(statistic)

    @discreet
    def pay(self, round_id: int) -> None:
        """From the release in the store, so that no payment can follow from one that was not committed."""
        sheets, _ = self._frozen(round_id)
        pay(self._database, self._key, self._held(round_id).terms, self._index, sheets)
        log("shard_paid", shard=self._index, round_id=round_id)

    @discreet
    def open_kept(self, job: Job) -> int:
        """For a follow-up. Returns the number of reports."""
        return len(self._kept.block(job))

    @discreet
    def total_kept(self, job: Job, statistic: Statistic) -> Floats:
        return self._kept.block(job).total(statistic)

    def drop_kept(self, job: Job) -> None:
        self._kept.drop(job)

    def _holding(self, round_id: int) -> Holding | None:
        """None once the round's key is erased."""
        if (holding := self._holdings.get(round_id)) is not None:
            return holding
        with self._database.read() as connection:
            terms = rounds.document(connection, round_id, "terms")
            round_key = rounds.round_key(connection, self._key, round_id)
        if terms is None or round_key is None:
            return None
        holding = Holding(Announcement.verify(self._key.latest_signing_key, terms), round_key)
        return self._holdings.setdefault(round_id, holding)

    def _held(self, round_id: int) -> Holding:
        if (holding := self._holding(round_id)) is None:
            raise ended()
        return holding

    def _frozen(self, round_id: int) -> tuple[list[Sheet], Block]:
        return self._held(round_id).frozen or self._freeze(round_id)

    def _freeze(self, round_id: int) -> tuple[list[Sheet], Block]:
        holding = self._held(round_id)
        sizes = self._catch_up(holding)
        with self._working:
            if holding.lacks(sizes):
                raise ended()
            return holding.freeze(sizes)

    def _catch_up(self, holding: Holding) -> dict[int, int]:
        """Open what the store has and this process lacks. Returns the size of each of the store's batches."""
        with self._database.read() as connection:
            sizes = reports.batch_sizes(connection, holding.terms.round_id, self._index)
        lacking = holding.lacks(sizes)
        while lacking:
            part: dict[int, int] = {}
            count = 0
            while lacking and count < _REOPEN_AT_ONCE:
                batch = lacking.pop()
                part[batch] = sizes[batch]
                count += sizes[batch]
            with self._working, self._database.read() as connection:
                for batch, records in reports.batches(connection, holding.lacks(part)).items():
                    holding.reopen(batch, records)
            time.sleep(0.001)  # Python's locks are not fair.
        return sizes

    def _keep_tidy(self) -> None:
        """Rebuild after a restart, ahead of the close that needs it. Forget each round once it has ended."""
        rebuilt = False
        while True:
            try:
                self._kept.tidy()
                held = set(self._holdings)
                with self._database.read() as connection:
                    active = [
                        r.id
                        for r in rounds.recent(connection, time.time())
                        if r.state in ACTIVE and self._index < r.shards
                    ]
                for round_id in held.difference(active):
                    del self._holdings[round_id]
                if active and not rebuilt:
                    self._rebuild(active)
                rebuilt = True
            except Superseded as error:
                # Gateways with the new key have actors of their own, so nothing would ever end these.
                if self._holdings:
                    log_failure("shard_superseded", error, shard=self._index)
                self._holdings.clear()
                self._kept.clear()
            except Exception as error:
                log_failure("shard_tidying_failed", error, shard=self._index)
            time.sleep(_TIDY_SECONDS)

    def _rebuild(self, round_ids: list[int]) -> None:
        started = time.monotonic()
        for round_id in round_ids:
            if (holding := self._holding(round_id)) is not None:
                self._catch_up(holding)
        seconds = round(time.monotonic() - started, 3)
        log("shard_rebuilt", shard=self._index, reports=self._reports(), seconds=seconds)

    def _reports(self) -> int:
        return sum(map(len, list(self._holdings.values()))) + len(self._kept)
