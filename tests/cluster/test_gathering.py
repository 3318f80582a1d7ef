"""Single calls share commits, without all waiting at once and without waiting for nothing."""

import asyncio
import pickle
from types import SimpleNamespace

import pytest

from tglm_dist.cluster.gateway import gathering
from tglm_dist.cluster.gateway.gathering import Gathering
from tglm_dist.cluster.gateway.ingest import Ingest, Lane
from tglm_dist.store.reports import Cap


def groups_of(callers, calls, lanes=2):
    """The groups, in order, when each caller sends its next call once the last is answered."""
    groups = []

    async def answer(group):
        groups.append([lane for lane, _ in group])
        await asyncio.sleep(0.001)
        for _, future in group:
            future.set_result(None)

    async def scenario():
        held, unsent = Gathering(answer), iter(range(calls))

        async def caller():
            for call in unsent:
                future = asyncio.get_running_loop().create_future()
                held.add(call % lanes, (call % lanes, future))
                await future

        await asyncio.wait_for(asyncio.gather(*(caller() for _ in range(callers))), 60)

    asyncio.run(scenario())
    return groups


def test_a_lone_call_waits_for_no_timer():
    answered = []

    async def answer(group):
        answered.extend(group)

    async def scenario():
        Gathering(answer).add("lane", "report")
        await asyncio.sleep(0)
        return list(answered)

    assert asyncio.run(scenario()) == ["report"]


@pytest.mark.parametrize("callers", [1, 3, 64, 3000])
def test_every_call_is_answered_once_in_a_group_of_its_own_lane(callers):
    groups = groups_of(callers, calls=300 + 3 * callers, lanes=4)
    assert sum(map(len, groups)) == 300 + 3 * callers
    assert all(len(set(group)) == 1 and len(group) <= gathering.MOST_WAITING for group in groups)


def test_many_callers_share_groups_and_leave_others_to_keep_the_gateway_busy():
    sizes = sorted(len(group) for group in groups_of(64, calls=5000, lanes=1))
    assert 16 <= sizes[len(sizes) // 2] <= 48


def test_calls_that_never_pause_are_still_let_go(monkeypatch):
    monkeypatch.setattr(gathering, "GROUPS_TO_A_COUNT", 0)
    monkeypatch.setattr(gathering, "MOST_WAITING", 10**9)
    groups = []

    async def answer(group):
        groups.append(group)

    async def scenario():
        held = Gathering(answer)
        while not groups:
            held.add("lane", None)
            await asyncio.sleep(0)

    asyncio.run(asyncio.wait_for(scenario(), 30))
    assert len(groups[0]) > 1


def test_only_a_full_micro_batch_is_sent_ahead_and_each_report_gets_its_own_outcome():
    calls = []

    def remote(packed):
        calls.append((pickle.loads(packed)[1], asyncio.get_running_loop().create_future()))
        return calls[-1][1]

    shard = SimpleNamespace(handle=SimpleNamespace(admit=SimpleNamespace(remote=remote)))
    ingest = Ingest(SimpleNamespace(shards=lambda _: [shard]), Cap(1, 1e-6), 10**6)

    async def scenario():
        answers, in_flight = [], []
        for mark, size in enumerate([1, 3999, 1, 4000]):
            answers.append(ingest.submit(Lane(1, 0), [(mark, 0, 0, b"")] * size))
            await asyncio.sleep(0)
            in_flight.append(len(calls))
        # The later call ends first, and the earlier one fails.
        for at in (1, 2):
            calls[at][1].set_result(bytes(report[0] for report in calls[at][0]))
            await answers[at + 1]
            await asyncio.sleep(0.01)
        calls[0][1].set_exception(OSError())
        with pytest.raises(OSError):
            await answers[0]
        await asyncio.sleep(0.01)
        return in_flight, [answer.result() for answer in answers[1:]]

    assert asyncio.run(scenario()) == ([1, 1, 2, 2], [[1] * 3999, [2], [3] * 4000])
    assert ingest.queued == 0
