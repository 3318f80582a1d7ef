"""Noticing a store that went back in time, by keeping outside it how far it had come.

There are no false alarms: only committed marks are remembered, marks never fall, and a store is compared
only with what was remembered before the look at it began. A kill can only leave the witness behind.

Nothing that was shown is missed: each step is on the witness's disk before the transaction that made it or
saw it returns. Only the count of reports is written lazily.

Marks alone would miss an earlier copy that had made up its steps elsewhere before this gateway looked. So
reserves are also compared by their debits, which only a store that went back can lack.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel

from tglm_dist.errors import InputError, RefusedError, TglmError, UnavailableError
from tglm_dist.files import locked, parse_versioned, write_private
from tglm_dist.store import forgetting, recovery, reserves, timeline
from tglm_dist.store.journal import Place
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.recovery import Memory, Restored
from tglm_dist.store.rotation import KeyedDatabase

_MOST_ROUNDS = 1000
_LAZY_SECONDS = 1.0


class _File(BaseModel):
    format: Literal[1] = 1
    signing_key: str
    memory: Memory
    # How far a SQLite store's own file had come, without its journal.
    filed: Place = (0, 0)


class Witness:
    """A memory and its file, which processes may share. If that cannot be written, the memory still works."""

    def __init__(self, path: Path, signing_key: bytes, on_unwritable: Callable[[TglmError], None]) -> None:
        self._path, self._signing_key, self._on_unwritable = path, signing_key.hex(), on_unwritable
        found = self._load()
        self.memory, self.filed = found.memory, found.filed
        self._saved, self._tried_at, self._failing = self.memory.mark, -_LAZY_SECONDS, False
        self._lock = threading.Lock()

    def learn(self, seen: Memory | None = None, *, flush: bool = False) -> None:
        """`seen` must have been committed."""
        with self._lock:
            if seen:
                self.memory = self.memory.merged(seen, _MOST_ROUNDS)
            mark = self.memory.mark
            is_urgent = flush or (mark[:2] != self._saved[:2] and (seen or not self._failing))
            if mark != self._saved and (is_urgent or time.monotonic() - self._tried_at >= _LAZY_SECONDS):
                self._save()

    def learn_filed(self, place: Place) -> None:
        with self._lock:
            if place > self.filed:
                self.filed = place
                self._save()

    def exchange(self) -> bool:
        """Writes the file, and takes in what other gateways have written there. False if it cannot."""
        with self._lock:
            self._save()
            if not self._failing:
                self.memory = self.memory.merged(self._load().memory, _MOST_ROUNDS)
            return not self._failing

    def _load(self) -> _File:
        try:
            found = parse_versioned(_File, self._path.read_bytes(), self._path)
        except FileNotFoundError:
            return _File(signing_key=self._signing_key, memory=Memory())
        except InputError as error:
            raise InputError(f"{error}, or remove it if the store is the latest that there was") from None
        if found.signing_key != self._signing_key:
            raise InputError(f"{self._path} belongs to another cluster; give each its own witness_file")
        return found

    def _save(self) -> None:
        self._tried_at = time.monotonic()
        try:
            with locked(self._path.parent.resolve(strict=True)):
                file = self._load()
                file.memory = file.memory.merged(self.memory, _MOST_ROUNDS)
                file.filed = max(file.filed, self.filed)
                write_private(self._path, file.model_dump_json())
        except (OSError, InputError) as error:
            if not self._failing:
                self._on_unwritable(
                    InputError(
                        f"cannot write {self._path} ({getattr(error, 'strerror', error)}), so a store that "
                        "goes back in time while this gateway is down may pass unnoticed; set witness_file "
                        "to a path on a writable disk"
                    )
                )
            self._failing = True
        else:
            self._saved, self._failing = self.memory.mark, False


class WitnessedDatabase(KeyedDatabase):
    """No transaction runs on a store that went back in time, until it has been held as a restore would."""

    def __init__(
        self, url: str, key: MasterKey, witness: Witness, on_held: Callable[[Restored], None]
    ) -> None:
        super().__init__(url, key)
        self._witness, self._on_held = witness, on_held

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self._checked(super().read) as (connection, mark):
            self._witness.learn(self._news(connection, mark))
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        with self._checked(super().write) as (connection, _):
            yield connection
            news = self._news(connection, timeline.look(connection).mark)
        self._witness.learn(news)

    def check_can_spend(self, round_id: int, trust_store: bool) -> None:
        """Refuses a follow-up unless this witness would know of an earlier one, and will remember this."""
        if not self._witness.exchange():
            raise RefusedError(
                "no_witness",
                "the gateway cannot write its witness, so an earlier copy of the store could give spent "
                "budget back; set witness_file to a path on a writable disk, and restart it",
            )
        if not (trust_store or round_id in self._witness.memory.watched):
            raise RefusedError(
                "no_witness",
                "the gateway's witness_file is newer than the round, so it cannot tell if the store is an "
                "earlier copy that lacks some follow-ups. Put the earlier file back and restart, or pass "
                "--trust-store if you know that the store has never been put back",
            )

    def scrub(self) -> bool:
        with self._checked(super().read) as (_, mark):
            pass
        scrubbed = super().scrub()
        if scrubbed and self.kind == "sqlite":
            self._witness.learn_filed(mark[:2])
        return scrubbed

    def close(self) -> None:
        with suppress(UnavailableError), self.read():
            pass
        self._witness.learn(flush=True)
        super().close()

    @contextmanager
    def _checked(
        self, begin: Callable[[], AbstractContextManager[sa.Connection]]
    ) -> Iterator[tuple[sa.Connection, timeline.Mark]]:
        for _ in range(3):
            memory = self._witness.memory
            with begin() as connection:
                look = timeline.look(connection)
                if not (_went_back(connection, memory, look) or memory.revived(look)):
                    yield connection, look.mark
                    return
            self._hold(memory)
        raise UnavailableError("the store keeps going back in time; check that database_url names one server")

    def _hold(self, memory: Memory) -> None:
        with super().write() as connection:
            recovery.lock_everything(connection)
            # Another thread or gateway may have been first.
            look = timeline.look(connection)
            # A round that is back in the era in which it ended shows that nobody has held this store.
            is_unheld = memory.revived(look) and look.mark.era == memory.mark.era
            if is_unheld or _went_back(connection, memory, look):
                held = forgetting.hold(
                    connection, self.key, memory, "the store went back in time", time.time()
                )
            elif memory.revived(look):
                held = recovery.end_again(connection, memory, time.time())
            else:
                return
        self._on_held(held)
        if self.kind == "sqlite":
            # Or a kill would leave an earlier file under a later journal, which the next start refuses.
            super().scrub()

    def _news(self, connection: sa.Connection, mark: timeline.Mark) -> Memory | None:
        known = self._witness.memory.mark
        if mark[:2] > known[:2]:
            return Memory.of(connection, mark, _MOST_ROUNDS)
        return Memory(mark=mark) if mark > known else None


def _went_back(connection: sa.Connection, memory: Memory, look: timeline.Look) -> bool:
    return memory.is_ahead_of(look) or reserves.has_come_back(connection, memory.spending)
