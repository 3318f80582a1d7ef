"""Long work, which runs beside the pages and says how far it has come."""

import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tglm_dist.console.words import explained
from tglm_dist.errors import InputError, TglmError

_MOST_RUNNING, _MOST_KEPT = 4, 40
_STOP_SECONDS = 45

_log = logging.getLogger(__name__)


class _Stopped(BaseException):
    """Unwinds a job as Ctrl-C does a command."""


@dataclass
class Job:
    # What it is, and of which study. Only one of each runs at a time.
    key: tuple[str, str]
    title: str
    # The page that shows its result.
    then: str
    can_stop: bool
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    # The address of the form that started it, and what was typed there.
    form: str = ""
    typed: dict[str, str] = field(default_factory=dict)
    stage: str = "Starting"
    done: int = 0
    total: int | None = None
    result: Any = None
    error: str = ""
    stopping: bool = False
    over: threading.Event = field(default_factory=threading.Event)

    def progress(self, stage: str, done: int, total: int | None) -> None:
        if self.stopping:
            raise _Stopped
        self.stage, self.done, self.total = stage, done, total

    def run(self, work: Callable[["Job"], Any]) -> None:
        try:
            self.result = work(self)
        except _Stopped:
            self.error = "You stopped it."
        except (TglmError, OSError, MemoryError) as error:
            self.error = explained(error)
        except Exception:
            _log.exception("%s failed", self.key[0])
            self.error = "It failed for a reason that tglm did not foresee. The terminal has the details."
        finally:
            self.over.set()


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[tuple[str, str], Job] = {}
        self._lock = threading.Lock()

    def start(self, job: Job, work: Callable[[Job], Any]) -> Job:
        """Or else the same job that is still running, so that a second click starts nothing."""
        with self._lock:
            running = self.running()
            if same := next((each for each in running if each.key == job.key), None):
                return same
            if len(running) >= _MOST_RUNNING:
                raise InputError(f"{_MOST_RUNNING} pieces of work are running; wait for one to finish")
            self._jobs.pop(job.key, None)
            self._jobs[job.key] = job
            if len(self._jobs) > _MOST_KEPT:
                del self._jobs[next(key for key, each in self._jobs.items() if each.over.is_set())]
        threading.Thread(target=job.run, args=[work], daemon=True).start()
        return job

    def running(self) -> list[Job]:
        return [job for job in list(self._jobs.values()) if not job.over.is_set()]

    def latest(self, kind: str, of: str) -> Job | None:
        return self._jobs.get((kind, of))

    def result(self, kind: str, of: str) -> Any:
        return job.result if (job := self.latest(kind, of)) else None

    def forget(self, *kinds: str) -> None:
        """The results of those that are over."""
        with self._lock:
            self._jobs = {
                key: job for key, job in self._jobs.items() if key[0] not in kinds or not job.over.is_set()
            }

    def find(self, id: str) -> Job | None:
        return next((job for job in list(self._jobs.values()) if job.id == id), None)

    def stop(self) -> None:
        """A round that is closing needs no waiting for: the cluster finishes it."""
        stoppable = [job for job in self.running() if job.can_stop]
        for job in stoppable:
            job.stopping = True
        for job in stoppable:
            job.over.wait(_STOP_SECONDS)
