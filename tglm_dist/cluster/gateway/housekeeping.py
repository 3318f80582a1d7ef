"""What happens with nobody asking: deadlines, schedules, settling, pushing and erasing.

Every gateway does all of it. Each step is a transaction that checks the state first, so they do not clash,
and nothing is remembered that a restart could lose.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from tglm_dist.cluster.gateway import metrics
from tglm_dist.cluster.gateway.calls import AsyncStore
from tglm_dist.cluster.gateway.handles import Actors
from tglm_dist.cluster.gateway.routes import Routes
from tglm_dist.cluster.gateway.streams import Streams
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.logs import log, log_failure
from tglm_dist.errors import UnavailableError
from tglm_dist.protocol.states import ACTIVE, ReserveEnd, State
from tglm_dist.store import reports, reserves, rounds, studies
from tglm_dist.store.rounds import Round

_TICK_SECONDS = 0.25
_RETRY_SECONDS = 1.0
# How far back to look for rounds that ended, which also has to cover the skew between machines' clocks.
_RECENT_SECONDS = 600
_SCRUBS_PER_WARNING = 60
_REST_PER_SCRUB = 4
_ERASURE_WAITING = (
    "an erased key, id or amount may still be in the store's files; end the long transaction, backup or "
    "lagging standby that keeps it there, in any database of that server, or make room to rewrite them"
)


class Housekeeping:
    def __init__(
        self, folder: Folder, store: AsyncStore, actors: Actors, routes: Routes, streams: Streams
    ) -> None:
        self._folder, self._store, self._actors = folder, store, actors
        self._routes, self._streams = routes, streams
        self._woken = asyncio.Event()
        self._states: dict[int, State] = {}
        self._settling: dict[int, asyncio.Task[None]] = {}
        self._endings = (0, 0)
        self._obstacles: dict[str, str] = {}
        # A crash may have come between a round's end and its erasure.
        self._unscrubbed = True
        self._failed_scrubs = 0
        self.store_answers = False

    def wake(self) -> None:
        self._routes.refresh()
        self._woken.set()

    def scrub_soon(self) -> None:
        self._unscrubbed = True

    async def run(self) -> None:
        await asyncio.gather(
            _repeat(self._follow_rounds, _TICK_SECONDS, self._woken),
            _repeat(self._follow_schedules, _TICK_SECONDS),
            _repeat(self._follow_reserves, _RETRY_SECONDS),
            _repeat(self._scrub, _TICK_SECONDS),
            _repeat(self._actors.check, _RETRY_SECONDS),
        )

    async def _follow_rounds(self) -> None:
        now = time.time()
        try:
            recent = await self._store.read(rounds.recent, now - _RECENT_SECONDS)
        except Exception:
            self.store_answers = False
            raise
        if not self.store_answers:
            for latest in await self._store.read(lambda c: [rounds.find(c, n) for n in studies.names(c)]):
                if latest:
                    _measure(latest)
        self.store_answers = True
        self._routes.refresh()
        self._routes.keep_only({round.id for round in recent if round.state in ACTIVE})
        self._streams.collecting = [round for round in recent if round.collecting(now)]
        for round in recent:
            _measure(round)
            if round.state == State.CLOSING and round.id not in self._settling:
                self._settling[round.id] = asyncio.create_task(self._settle(round))
            if self._states.get(round.id) != round.state:
                await self._announce(round)
                self._states[round.id] = round.state
        before, self._states = self._states, {round.id: round.state for round in recent}
        # A restore erases the keys of the rounds that it forgets.
        self._unscrubbed |= any(state in ACTIVE and id not in self._states for id, state in before.items())
        for round in recent:
            if round.state == State.COLLECTING and not round.collecting(now):
                await self._store.write(rounds.close, round.id, "it reached its deadline")
                self.wake()

    async def _announce(self, round: Round) -> None:
        log("round_state", study=round.study, round=round.number, round_id=round.id, state=round.state)
        if round.state == State.COLLECTING:
            self._streams.opened(round)
        elif round.state not in ACTIVE:
            self._unscrubbed = True
            await self._streams.ended(round)

    async def _settle(self, round: Round) -> None:
        started = time.monotonic()
        try:
            shards = [shard.handle for shard in self._actors.shards(round.shards)]
            if await self._actors.coordinator.handle.settle.remote(round.id, shards):
                metrics.SETTLE_SECONDS.observe(time.monotonic() - started)
                self.wake()
        except Exception as error:
            log_failure("settling_failed", error, round_id=round.id)
            await asyncio.sleep(_RETRY_SECONDS)
        finally:
            del self._settling[round.id]

    async def _follow_schedules(self) -> None:
        folder = self._folder
        for name in await self._store.read(studies.due, time.time()):
            obstacle = (await self._store.read(studies.get, name)).obstacle(folder.cap)
            if obstacle is None:
                await self._store.write(
                    studies.open_scheduled, folder.key, name, folder.settings.shards, folder.cap, time.time()
                )
                self.wake()
            elif obstacle.reason not in ("round_active", self._obstacles.get(name)):
                log_failure("schedule_blocked", obstacle, study=name)
            self._obstacles[name] = obstacle.reason if obstacle else ""

    async def _follow_reserves(self) -> None:
        endings = await self._store.read(reserves.endings)
        # Whoever ended one may have crashed before its reports were erased.
        self._unscrubbed |= endings != self._endings
        self._endings = endings
        for reserve in (await self._store.read(reserves.where, reserves.KEEPING)).values():
            if reserve.is_due(time.time()):
                await self._store.write(reserves.end, reserve.round_id, ReserveEnd.EXPIRED)
                log("reserve_expired", round_id=reserve.round_id)
                self.scrub_soon()

    async def _scrub(self) -> None:
        if self._unscrubbed:
            self._unscrubbed, scrubbed = False, False
            try:
                while await self._store.write(reports.erase_some):
                    pass
                started = time.monotonic()
                scrubbed = await asyncio.to_thread(self._store.database.scrub)
            finally:
                self._unscrubbed |= not scrubbed
            self._failed_scrubs = 0 if scrubbed else self._failed_scrubs + 1
            if self._failed_scrubs % _SCRUBS_PER_WARNING == 2:
                log_failure("erasure_waiting", UnavailableError(_ERASURE_WAITING))
            # Writers wait for a rewrite, so forgetting many people in turn must leave them most of the time.
            rest = _REST_PER_SCRUB * (time.monotonic() - started)
            await asyncio.sleep(max(rest, 0 if scrubbed else 5 * _RETRY_SECONDS))


def _measure(round: Round) -> None:
    metrics.ROUND_REPORTS.labels(round.study).set(round.reports)
    for state in State:
        metrics.ROUND_STATE.labels(round.study, state).set(state == round.state)


async def _repeat(
    chore: Callable[[], Awaitable[object]], seconds: float, woken: asyncio.Event | None = None
) -> None:
    woken = woken or asyncio.Event()
    while True:
        woken.clear()
        try:
            await chore()
        except Exception as error:
            log_failure("housekeeping_failed", error, chore=chore.__name__.strip("_"))
            await asyncio.sleep(_RETRY_SECONDS)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await woken.wait()
