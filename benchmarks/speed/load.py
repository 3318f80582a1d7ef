"""Load that is sealed in advance, and a client that does nothing but send it."""

import asyncio
import gc
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import grpc
import numpy as np

from tglm_dist.cluster.gateway.intake import MAX_BYTES_IN_HAND, weight_of
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents, rounds
from tglm_dist.study.study import Study

BATCH = 2000


def make_study(name, features=10):
    return Study.model_validate(
        {
            "name": name,
            "family": "logistic",
            "privacy": {"epsilon": 1.0, "delta": 1e-6},
            "payment": {"currency": "USD", "min": "0.5", "max": "2"},
            # Above any load here, so that closing starts when the clock does.
            "rounds": {"max_reports": 10**8},
            "response": {"name": "y", "levels": ["no", "yes"]},
            "features": [{"name": f"x{index}", "min": -3, "max": 3} for index in range(features)],
        }
    )


def make_rows(n, features=10):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, features)).clip(-3, 3)
    eta = 0.3 + x @ rng.normal(size=features) / np.sqrt(features)
    return np.column_stack([rng.random(n) < 1 / (1 + np.exp(-eta)), x])


def add_agents(folder: Folder, n):
    """Straight into the store, as enrolment is no part of a round. Shuffled, as people arrive."""
    added = []
    with closing(folder.open_store()) as store:
        for start in range(0, n, 50_000):
            with store.write() as connection:
                invited = agents.invite(connection, folder.key, [("", None)] * min(50_000, n - start))
            added += [(agent.agent_id, agent.serial) for agent in invited]
        store.scrub()
    return np.random.default_rng(0).permutation(np.array(added))


def stored_bytes(folder: Folder):
    """SQLite's with its journal, and PostgreSQL's without."""
    if not folder.settings.database_url:
        return sum(file.stat().st_size for file in folder.path.glob("store.db*"))
    with closing(folder.open_store()) as store, store.read() as connection:
        return connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar()


def seal(folder: Folder, round_id, people, rows):
    """Serialised batches of reports, and of the requests for their receipts."""
    with closing(folder.open_store()) as store, store.read() as connection:
        terms = rounds.document(connection, round_id, "terms").SerializeToString()
    parts = [
        (folder.key, terms, people[i : i + BATCH], rows[i : i + BATCH]) for i in range(0, len(rows), BATCH)
    ]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return tuple(zip(*pool.map(_seal_batch, parts), strict=True))


def _seal_batch(part):
    key, terms, people, rows = part
    announcement = Announcement.verify(key.signing_key, pb.Signed.FromString(terms))
    round_id, credentials = (
        announcement.terms.round_id,
        [key.credential(*person) for person in people.tolist()],
    )
    reports = [c.report(announcement, row, 1) for c, row in zip(credentials, rows, strict=False)]
    asks = [pb.GetReceiptRequest(proof=c.proof(b"receipt", round_id), round_id=round_id) for c in credentials]
    batches = pb.SubmitBatchRequest(items=reports), pb.GetReceiptBatchRequest(items=asks[: len(rows)])
    return tuple(batch.SerializeToString() for batch in batches)


def send(address, ca_certificate, method, requests, in_flight):
    """Seconds until the last reply, and the replies."""

    async def run():
        credentials, options = grpc.ssl_channel_credentials(ca_certificate), [("grpc.enable_http_proxy", 0)]
        async with grpc.aio.secure_channel(address, credentials, options) as channel:
            await channel.channel_ready()
            call, unsent, replies = channel.unary_unary(method), iter(requests), []

            async def keep_sending():
                for request in unsent:
                    replies.append(await call(request, timeout=300))

            started = time.perf_counter()
            await asyncio.gather(*(keep_sending() for _ in range(in_flight)))
            return time.perf_counter() - started, replies

    # Or the client would spend its time scanning whatever else the benchmark has loaded.
    gc.disable()
    try:
        return asyncio.run(run())
    finally:
        gc.enable()


def send_batches(folder: Folder, method, requests, n):
    """Seconds for all n items, each of which has to succeed."""
    path = f"/tglm.v1.AgentService/{method}"
    # Fewer of a wide study's, which the gateway would refuse as too many bytes in hand.
    in_flight = min(16, MAX_BYTES_IN_HAND // weight_of(len(requests[0]), BATCH))
    seconds, replies = send(folder.settings.listen, folder.ca_certificate, path, requests, in_flight)
    reply = getattr(pb, f"{method}Response")
    assert sum(item.outcome == pb.OUTCOME_OK for raw in replies for item in reply.FromString(raw).items) == n
    return seconds
