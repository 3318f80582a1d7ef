"""Many agents at once against a running cluster. They keep credentials, but no ledgers of their own."""

import math
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from tglm_dist.client.operator import Operator
from tglm_dist.errors import InputError, TglmError
from tglm_dist.files import parse_versioned, replacing, write_private
from tglm_dist.lab import crew
from tglm_dist.protocol import arms
from tglm_dist.protocol.credentials import read_invitation
from tglm_dist.protocol.documents import Announcement, Hex32
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.protocol.rehearsal import synthetic_label
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

Progress = Callable[[str, int, int | None], None]

# Agents to a task: enough to keep the calls in flight, and few enough for a progress bar to move.
_SHARE = 8000
_AGENTS_TO_A_ROW, _SPARE = 10, 20


class _Identity(BaseModel):
    format: Literal[1] = 1
    signing_key: Hex32
    name: str
    seed: Hex32


@dataclass(frozen=True)
class Stage:
    """How one stage went. `per_second` includes the agents' own sealing and opening."""

    outcomes: dict[str, int]
    seconds: float
    per_second: float
    latency_ms: dict[str, float]


class Fleet:
    def __init__(
        self,
        cluster: Path,
        home: Path,
        *,
        processes: int = 2,
        batch: int = 1000,
        concurrency: int | None = None,
        address: str | None = None,
        operator_address: str | None = None,
        progress: Progress = lambda stage, done, total: None,
    ) -> None:
        credential = OperatorCredential.load(cluster)
        self._file, self._progress = home / "credentials.npy", progress
        self._identity = _identity(home, credential.signing_key)
        self.credentials = self._load()
        self.operator = Operator(cluster, address=operator_address, patience=120)
        self.link = crew.Link(
            address or read_invitation(self.operator.invite([self._label(0)])[0].invitation).address,
            credential.ca_certificate.encode(),
            bytes.fromhex(credential.signing_keys[-1]),
            batch,
            concurrency or max(4, 256 // batch),
        )
        self.stages: dict[str, Stage] = {}
        # A study with arms enrols in several goes, which count as one stage.
        self._enrolments = crew.Tally()
        self._sent = np.empty(0, crew.SENT)
        # The credential that each row was last sent with.
        self._senders = self.credentials
        # gRPC does not survive a fork.
        self._pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), crew.begin)
        # The pool starts processes as it is given tasks. From this thread, Ctrl-C cannot cut a start short,
        # and they inherit a mask that keeps it from them too.
        self._starter = ThreadPoolExecutor(1, initializer=_block_interrupts)

    @property
    def seed(self) -> int:
        """For drawing this fleet's population, the same in every round."""
        return int(self._identity.name, 16)

    def enrol(self, agents: int) -> None:
        """Bring the fleet up to this many."""
        seed = bytes.fromhex(self._identity.seed)

        def tasks() -> Iterator[tuple[Any, ...]]:
            for start in range(len(self.credentials), agents, _SHARE):
                labels = map(self._label, range(start, min(start + _SHARE, agents)))
                yield seed, [agent.invitation for agent in self.operator.invite(labels)]

        if agents > len(self.credentials):
            new = self._run("enrol", crew.enrol, tasks(), agents - len(self.credentials))
            self.credentials = np.concatenate([self.credentials, new])
            with replacing(self._file) as scratch, scratch.open("wb") as file:
                np.save(file, self.credentials)

    def public_round(self, round_id: int) -> pb.GetRoundResponse:
        return pb.GetRoundResponse.FromString(self._start(crew.public_round, round_id).result())

    def submit(self, round_id: int, rows: Floats) -> NDArray[np.bool_]:
        """An agent reports each row: agent i row i, unless there are arms. Returns which were accepted."""
        signed = self.public_round(round_id).terms
        study = Announcement.verify(self.link.signing_key, signed).terms.study
        self._senders = (
            self._in_their_arms(study, round_id, rows) if study.arms else self.credentials[: len(rows)]
        )
        tasks = _shares(signed.SerializeToString(), self._senders, rows)
        self._sent = self._run("submit", crew.submit, tasks, len(rows))
        return self._sent["accepted"]

    def _in_their_arms(self, study: Study, round_id: int, rows: Floats) -> NDArray[Any]:
        """For each row, an agent that drew its arms, since its answers belong to those.

        Nobody can choose an arm, so more agents are enrolled than will report.
        """
        waiting: dict[tuple[int, ...], list[int]] = {}
        for index, own in enumerate(rows[:, [arm.span.start for arm in study.arms]].astype(int).tolist()):
            waiting.setdefault(tuple(own), []).append(index)
        if (self.credentials["arm_key"] == np.void(32)).any():
            self.credentials = self.credentials[:0]
        chosen, tried = np.empty(len(rows), np.int64), 0
        while expected := max((len(left) / _chance(study, own) for own, left in waiting.items()), default=0):
            if tried + expected > _AGENTS_TO_A_ROW * len(rows) + _SHARE:
                raise InputError(
                    "the cluster draws each respondent's arms, and would seldom draw those of these rows; "
                    "set assigned to the odds that the table has, or use tglm fit"
                )
            self.enrol(end := tried + math.ceil(expected) + _SPARE)
            for index, (agent_id, *_, key) in enumerate(self.credentials[tried:end].tolist(), tried):
                if left := waiting.get(tuple(arms.draw(study, key, agent_id, round_id).values())):
                    chosen[left.pop()] = index
            tried = end
        return self.credentials[chosen]

    def collect(self, round_id: int, rows: Floats, accepted: NDArray[np.bool_]) -> NDArray[np.int64]:
        """The checked payment for each accepted report of the last `submit`, in millionths."""
        while (public := self.public_round(round_id)).state == pb.ROUND_STATE_COLLECTING:
            time.sleep(0.1)  # A gateway remembers for a moment that a round is collecting.
        each = self._senders, rows, self._sent["key"]
        tasks = _shares(public.SerializeToString(), *(values[accepted] for values in each))
        return (
            self._run("collect", crew.collect, tasks, int(accepted.sum()))
            if accepted.any()
            else np.empty(0, np.int64)
        )

    def _run(
        self, stage: str, work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], total: int
    ) -> NDArray[Any]:
        title = {"enrol": "Enrolling", "submit": "Reporting", "collect": "Checking receipts"}[stage]
        self._progress(title, 0, total)
        started, parts, tally = time.perf_counter(), [], crew.Tally()
        if stage == "enrol":
            tally, total = self._enrolments, total + self._enrolments.outcomes.total()
            started -= self.stages[stage].seconds if stage in self.stages else 0
        try:
            for future in [self._start(work, *task) for task in tasks]:
                part, counted = future.result()
                parts.append(part)
                tally.outcomes += counted.outcomes
                tally.seconds += counted.seconds
                self._progress(title, tally.outcomes.total(), total)
        except BrokenProcessPool:
            raise TglmError("one of the fleet's processes died; check memory, and run it again") from None
        seconds = time.perf_counter() - started
        latency = {f"p{share}": 1000 * float(np.percentile(tally.seconds, share)) for share in (50, 90, 99)}
        self.stages[stage] = Stage(dict(tally.outcomes), seconds, total / seconds, latency)
        return np.concatenate(parts)

    def _start(self, work: Callable[..., Any], *task: object) -> Future[Any]:
        return self._starter.submit(lambda: self._pool.submit(work, self.link, *task)).result()

    def _label(self, index: int) -> str:
        return synthetic_label(self._identity.name, index + 1)

    def _load(self) -> NDArray[Any]:
        try:
            saved = np.load(self._file)
            # Earlier releases kept no arm keys.
            credentials = np.zeros(len(saved), crew.CREDENTIAL)
            for name in {"agent_id", "serial", "secret", *(saved.dtype.names or ())}:
                np.copyto(credentials[name], saved[name], casting="no")
            return credentials
        except (FileNotFoundError, ValueError, TypeError, EOFError, IndexError):
            # The file only saves time: enrolling again gives the same credentials.
            return np.empty(0, crew.CREDENTIAL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._starter.shutdown()
        # They may be deep in retries, and hold nothing that needs saving.
        for process in list(self._pool._processes.values()):
            process.kill()
        self._pool.shutdown(cancel_futures=True)
        self.operator.close()


def _chance(study: Study, levels: tuple[int, ...]) -> float:
    return math.prod(arm.assigned[at] / sum(arm.assigned) for arm, at in zip(study.arms, levels, strict=True))


def _shares(shared: bytes, *by_agent: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    count = len(by_agent[0])
    size = max(1000, min(_SHARE, -(-count // 4)))
    for start in range(0, count, size):
        yield shared, *(values[start : start + size] for values in by_agent)


def _block_interrupts() -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _identity(home: Path, signing_key: str) -> _Identity:
    file = home / "fleet.json"
    if not file.exists():
        home.mkdir(0o700, parents=True, exist_ok=True)
        new = _Identity(signing_key=signing_key, name=os.urandom(4).hex(), seed=os.urandom(32).hex())
        write_private(file, new.model_dump_json())
    identity = parse_versioned(_Identity, file.read_bytes(), file)
    if identity.signing_key != signing_key:
        raise InputError(f"the fleet in {home} belongs to another cluster; name another folder with --home")
    return identity
