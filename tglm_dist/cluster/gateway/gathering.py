"""When single calls have waited long enough for others to share a commit with."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")

# The calls have paused if none came in this time, and not because the gateway was too busy to take one.
PAUSE_SECONDS, _BUSY_SECONDS = 0.008, 0.002
# The most that gathering adds to a call's time, and to the memory in use.
LONGEST_SECONDS, MOST_WAITING = 0.15, 1000
# The share of the callers who may wait. The rest keep the gateway busy through a commit.
_SHARE = 0.55
# Callers come and go, so they are counted again after this many groups.
GROUPS_TO_A_COUNT = 64


class Gathering(Generic[T]):
    """Holds items by lane, and answers the fullest lane whenever enough are waiting in all.

    Larger groups cost less each. But callers send no more until they are answered, so if all of them wait,
    the gateway idles through their commit. It therefore counts them, by holding everyone until the calls
    pause, and from then on holds only a share. A lone caller waits for a pause only during a count, or
    soon after a burst. Under load the lanes take turns, and one's group is gathered while the other's is
    committed.
    """

    def __init__(self, answer: Callable[[list[T]], Awaitable[None]]) -> None:
        self._answer = answer
        self._lanes: dict[Hashable, list[T]] = defaultdict(list)
        # When each lane's first item came.
        self._since: dict[Hashable, float] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._callers, self._groups = 1, 0
        self._waiting, self._unanswered, self._has_come = 0, 0, False
        self._timer: asyncio.TimerHandle | None = None

    def add(self, lane: Hashable, item: T) -> None:
        if lane not in self._since:
            self._since[lane] = time.monotonic()
        self._lanes[lane].append(item)
        self._waiting, self._unanswered, self._has_come = self._waiting + 1, self._unanswered + 1, True
        self._callers = max(self._callers, self._unanswered)
        is_counting = self._groups >= GROUPS_TO_A_COUNT
        if self._waiting >= MOST_WAITING or (self._waiting >= _SHARE * self._callers and not is_counting):
            self._let_go(max(self._lanes, key=lambda lane: len(self._lanes[lane])))
        if self._timer is None:
            self._watch()

    def _watch(self) -> None:
        self._has_come, self._timer = False, None
        if self._lanes:
            self._timer = asyncio.get_running_loop().call_later(PAUSE_SECONDS, self._look, time.thread_time())

    def _look(self, worked: float) -> None:
        has_paused = not self._has_come and time.thread_time() - worked < _BUSY_SECONDS
        now = time.monotonic()
        if due := [lane for lane, at in self._since.items() if has_paused or now - at >= LONGEST_SECONDS]:
            # Some may be on their way, so one low count is not believed in full.
            self._callers, self._groups = max(self._unanswered, self._callers * 3 // 4), 0
            for lane in due:
                self._let_go(lane)
        self._watch()

    def _let_go(self, lane: Hashable) -> None:
        items = self._lanes.pop(lane)
        del self._since[lane]
        self._waiting, self._groups = self._waiting - len(items), self._groups + 1
        task = asyncio.create_task(self._count_off(len(items), self._answer(items)))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _count_off(self, size: int, answering: Awaitable[None]) -> None:
        try:
            await answering
        finally:
            self._unanswered -= size
