"""The coordinator: adds the shards' sums, has them noised, and commits the release."""

import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import ray

from tglm_dist.cluster.actors.kept import Job
from tglm_dist.cluster.actors.worker import Worker
from tglm_dist.cluster.logs import discreet, log
from tglm_dist.errors import UnavailableError
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.run import run_follow_up, run_mechanism
from tglm_dist.mechanism.statistics import Statistic
from tglm_dist.protocol.documents import Announcement, Release, sign
from tglm_dist.protocol.states import State
from tglm_dist.store import amendments, reserves, rounds, settlement
from tglm_dist.store.keys import MasterKey, group_of
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


class ShardSource:
    """A closed round's shards, as an estimator's source of sums."""

    def __init__(
        self, shards: list[Any], count: Callable[[Any], Any], total: Callable[[Any, Statistic], Any]
    ) -> None:
        """`count` and `total` each start a call to one shard."""
        self._shards, self._total = shards, total
        sizes = [0, 0]
        for index, size in enumerate(ray.get([count(shard) for shard in shards])):
            sizes[group_of(index)] += size
        self.sizes = sizes[0], sizes[1]

    def total(self, statistic: Statistic, groups: tuple[int, ...]) -> Floats:
        asked = [shard for index, shard in enumerate(self._shards) if group_of(index) in groups]
        parts: list[Floats] = ray.get([self._total(shard, statistic) for shard in asked])
        return sum(parts[1:], start=parts[0])


class Coordinator(Worker):
    def __init__(self, database_url: str, key: MasterKey) -> None:
        super().__init__("coordinator", database_url, key)
        # Only saves work when several gateways ask at once. The store is what allows one release.
        self._settling: set[int] = set()
        self._lock = threading.Lock()

    @discreet
    def settle(self, round_id: int, shards: list[Any]) -> bool:
        """Take a closing round to its end, from whichever step it has reached. False if that is under way."""
        with self._lock:
            if round_id in self._settling:
                return False
            self._settling.add(round_id)
        try:
            self._settle(round_id, shards)
        finally:
            self._settling.discard(round_id)
        return True

    @discreet
    def draw_follow_up(self, round_id: int, study: str, parts: int, shards: list[Any]) -> Estimate:
        """For the gateway to commit or to drop, as only its witness would see a store that has gone back."""
        with self._database.read() as connection:
            job = Job(secrets.token_hex(16), round_id, reserves.kept_reports(connection, round_id), study)
        try:
            source = ShardSource(
                shards,
                lambda shard: shard.open_kept.remote(job),
                lambda shard, statistic: shard.total_kept.remote(job, statistic),
            )
            log("kept_reports_opened", round_id=round_id, reports=job.reports)
            estimate = run_follow_up(Study.model_validate_json(study), source, parts)
        finally:
            for shard in shards:
                shard.drop_kept.remote(job)
        log("follow_up_drawn", round_id=round_id)
        return estimate

    def _settle(self, round_id: int, shards: list[Any]) -> None:
        with self._database.read() as connection:
            round = rounds.get(connection, round_id)
            terms, release = (rounds.document(connection, round_id, kind) for kind in ("terms", "release"))
        if round is None or terms is None or round.state != State.CLOSING:
            return
        if round.reports < round.min_reports:
            log("too_few_reports", round_id=round_id, reports=round.reports)
            with self._database.write() as connection:
                settlement.end_without_release(connection, round_id, time.time())
            return
        log("settling_started", round_id=round_id, reports=round.reports)
        source = ShardSource(
            shards,
            lambda shard: shard.freeze.remote(round_id),
            lambda shard, statistic: shard.total.remote(round_id, statistic),
        )
        if sum(source.sizes) != round.reports:
            raise UnavailableError(f"the shards do not hold all of {round}; run `tglm ledger verify`")
        log("shards_frozen", round_id=round_id)
        if release is None:
            self._release(round, Announcement.verify(self._key.latest_signing_key, terms), source)
        ray.get([shard.pay.remote(round_id) for shard in shards])
        log("payments_committed", round_id=round_id)
        with self._database.write() as connection:
            settlement.settle(connection, self._key, round_id, time.time())
            settled = rounds.get(connection, round_id)
        log("round_settled", round_id=round_id)
        if settled and (settled.checked or 0) < (settled.sampled or 0):
            log("checks_missed", round_id=round_id, sampled=settled.sampled, checked=settled.checked)

    def _release(self, round: rounds.Round, announcement: Announcement, source: ShardSource) -> None:
        """Until the commit nothing noised has left the cluster, so a crash may start over with new noise."""
        study = announcement.terms.study
        with self._database.read() as connection:
            round_key = rounds.round_key(connection, self._key, round.id)
            corrections = amendments.corrections(connection, self._key, round.id)
        if round_key is None:
            raise UnavailableError(f"{round} was ended while it was being settled")
        with ThreadPoolExecutor(2) as threads:
            estimate = run_mechanism(study, source, threads=threads, prior=announcement.terms.prior)
        release = Release(
            **dict(estimate),
            study=study.name,
            round=round.number,
            round_id=round.id,
            terms_digest=announcement.digest.hex(),
            questionnaire=study,
            corrections=corrections,
            group_key=round_key.group_key.hex() if announcement.terms.group_commitment else None,
        )
        log("noise_drawn", round_id=round.id)
        signed, cost = sign(self._key.signers, release), cost_of(study, release.n)
        with self._database.write() as connection:
            settlement.commit_release(connection, round.id, signed, release.n, cost)
        log("release_committed", round_id=round.id)
