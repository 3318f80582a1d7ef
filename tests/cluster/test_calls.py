"""The gateway's queues are bounded, even when its store stalls and its callers give up."""

import asyncio
import gc
import threading
import tracemalloc

import pytest

from tests.store.books import KEY
from tglm_dist.cluster.gateway import calls
from tglm_dist.cluster.gateway.ingest import Ingest
from tglm_dist.cluster.gateway.routes import Routes
from tglm_dist.cluster.gateway.screen import Screen
from tglm_dist.cluster.gateway.submissions import Submissions
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store.database import Database


def test_abandoned_calls_stay_counted_and_are_never_run(tmp_path, monkeypatch):
    monkeypatch.setattr(calls, "MAX_WAITING_FOR_STORE", 5)
    (tmp_path / "store.db").touch()
    store, stalled, ran = calls.AsyncStore(Database(f"sqlite:///{tmp_path}/store.db")), threading.Event(), []

    async def scenario():
        first = asyncio.create_task(store.write(lambda _: stalled.wait(30)))
        for _ in range(4):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(store.write(ran.append), 0.01)
        with pytest.raises(calls.Exhausted):
            await store.write(ran.append)
        stalled.set()
        await first
        return await store.write(lambda _: "served again")

    assert (asyncio.run(scenario()), ran) == ("served again", [])


@pytest.mark.parametrize("size", [8000, 10**6])
def test_reports_whose_callers_gave_up_are_not_kept_behind_a_stalled_store(tmp_path, size):
    (tmp_path / "store.db").touch()
    store, stalled = calls.AsyncStore(Database(f"sqlite:///{tmp_path}/store.db"), 1), threading.Event()
    submissions = Submissions(Screen(KEY, store, 20), store, Routes(store, KEY), Ingest(None, None, 1000))

    async def scenario():
        first = asyncio.create_task(store.read(lambda _: stalled.wait(30)))
        tracemalloc.start()
        try:
            unproven = (pb.SubmitRequest(sealed=bytes(size)) for _ in range(50))
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*map(submissions.single, unproven)), 0.3)
            await asyncio.sleep(0.1)
            gc.collect()
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
            stalled.set()
            await first

    assert asyncio.run(scenario()) < 50 * size
