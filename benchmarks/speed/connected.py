"""Agents with the real client, each with its own folder, connection and receipt stream."""

import asyncio
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import psutil

from benchmarks.speed.load import make_rows, make_study
from tglm_dist import AsyncAgent, Operator
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.cluster.serve import allow_many_files
from tglm_dist.lab.throwaway import throwaway_cluster
from tglm_dist.protocol import addresses


def measure(count):
    with throwaway_cluster() as server, Operator(server.folder, patience=120) as operator:
        study = operator.create_study(make_study("connected")).study
        operator.open_round(study.name)
        names = [column.name for column in study.columns]
        people = [
            (
                agent.invitation,
                server.folder.with_name(agent.label),
                dict(zip(names, [["no", "yes"][int(y)], *x], strict=True)),
            )
            for agent, (y, *x) in zip(operator.invite(count), make_rows(count).tolist(), strict=True)
        ]
        gateway, started = psutil.Process(server.process.pid), time.time()
        idle = gateway.memory_info().rss
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            halves = [pool.submit(_take_part, study.name, people[half::2]) for half in (0, 1)]
            while operator.status().streams < count and not any(half.done() for half in halves):
                time.sleep(0.5)
            _, port = addresses.split(Settings.load(server.folder / "settings.toml").listen)
            connections = sum(bool(c.raddr) and c.laddr.port == port for c in gateway.net_connections())
            memory, closing = gateway.memory_info().rss - idle, time.time()
            operator.close_round(study.name)
            paid = [moment for half in halves for moment in half.result()]
    return {
        "agents": count,
        "connections": connections,
        "paid_and_checked": len(paid),
        "seconds_to_enrol_report_and_connect": closing - started,
        "seconds_from_close_to_last_checked_receipt": max(paid) - closing,
        "gateway_bytes_per_connection": memory / count,
    }


def _take_part(study, people):
    async def one(arriving, invitation, home, answers):
        async with arriving:
            agent = await AsyncAgent.enrol(invitation, home, patience=300)
            await agent.submit(study, answers)
        async with agent:
            assert (await agent.payment(study, wait=900)).checked
            return time.time()

    async def everyone():
        arriving = asyncio.Semaphore(32)
        return await asyncio.gather(*(one(arriving, *person) for person in people))

    allow_many_files()
    return asyncio.run(everyone())
