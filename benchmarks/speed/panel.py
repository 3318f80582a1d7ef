"""A whole study on a small machine, in which a panel sends everyone within two minutes."""

import asyncio
import gc
import ipaddress
import itertools
import json
import ssl
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import tomlkit
import uvloop

from benchmarks.speed.memory_cap import memory_cap
from benchmarks.speed.phone import Phone
from benchmarks.speed.web import over_tls
from tglm_dist import Operator
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.limits import allow_many_files
from tglm_dist.cluster.hosting.scratch import scratch_folder
from tglm_dist.lab.populations import draw_population
from tglm_dist.lab.throwaway import Server, make_folder
from tglm_dist.protocol import arms
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.links import Link
from tglm_dist.store import rounds
from tglm_dist.study.rows import follow

ARRIVING_SECONDS = 120
# Far quicker than people are, so that the first are sending while the last arrive.
READING_SECONDS, ANSWERING_SECONDS, STAYING_SECONDS = 5, 30, 10


def measure(study_file, people, limit):
    allow_many_files()
    is_timing = threading.Event()
    with (
        memory_cap(limit) as cap,
        scratch_folder(short=False) as scratch,
        _peak_memory(cap, is_timing) as peak,
    ):
        path = make_folder(Path(scratch, "cluster"), **over_tls())
        server = Server(path, Path(scratch, "serve.log"), prefix=cap.prefix)

        def tglm(*words):
            command = [*cap.prefix, sys.executable, "-m", "tglm_dist", *words, "--dir", str(path), "--json"]
            return json.loads(subprocess.run(command, cwd=scratch, stdout=subprocess.PIPE, check=True).stdout)

        try:
            server.start()
            with Operator(path) as operator:
                name = tglm("study", "create", str(_for_a_panel(study_file, people, scratch)))["study"][
                    "name"
                ]
                link = Link.read(operator.panel(name).link)
                announcement = _announcement(Folder(path), operator.open_round(name).round_id)
                gateway = psutil.Process(server.process.pid)
                before = sum(gateway.cpu_times()[:2])
                is_timing.set()
                waits = uvloop.run(_everyone(Folder(path), link, announcement, people))
                is_timing.clear()
                used = sum(gateway.cpu_times()[:2]) - before
                started = time.perf_counter()
                tglm("round", "close", name)
                closing_seconds = time.perf_counter() - started
                tglm("round", "report", name, "--save", str(Path(scratch, "paper.docx")))
                if announcement.terms.study.pays:
                    tglm("payouts", "export", "--out", str(Path(scratch, "payouts.csv")))
                assert operator.release(name).n == people and not operator.verify_ledger().problems
                restarts = sum(actor.restarts for actor in operator.status().actors)
        finally:
            server.stop()
        kills = cap.kills()
    return {
        "people": people,
        **{
            f"{name}_milliseconds_p{share}": 1000 * float(np.percentile(seconds, share))
            for name, seconds in waits.items()
            for share in (50, 99)
        },
        "gateway_cpu_milliseconds_per_person": 1000 * used / people,
        "close_command_seconds": closing_seconds,
        "memory_cap_megabytes": limit / 1e6,
        "peak_memory_megabytes": max(peak) / 1e6,
        "killed_for_memory": kills,
        "actors_restarted": restarts,
    }


def _for_a_panel(study_file, people, scratch):
    study, copy = tomlkit.parse(study_file.read_text()), Path(scratch, "study.toml")
    study["panel"] = {"cap": people}
    copy.write_text(tomlkit.dumps(study))
    return copy


def _announcement(folder, round_id):
    with closing(folder.open_store()) as store, store.read() as connection:
        return Announcement.verify(folder.key.signing_key, rounds.document(connection, round_id, "terms"))


async def _everyone(folder, link, announcement, people):
    """Seconds that each person waited, at each of the three steps that wait for the server."""
    study, rng, waits = announcement.terms.study, np.random.default_rng(0), defaultdict(list)
    tls = ssl.create_default_context(cadata=folder.ca_certificate.decode())
    # As a browser offers. A machine's own first choice can be P-384, which costs six times as much.
    tls.set_ecdh_curve("X25519")
    rows, arrivals = draw_population(study, people, rng).rows, rng.uniform(0, ARRIVING_SECONDS, people)
    loop = asyncio.get_running_loop()

    async def timed(name, step, since=None):
        since = since or loop.time()
        await step
        waits[name].append(loop.time() - since)

    async def one(index, arrival):
        source = str(ipaddress.ip_address("127.1.0.1") + index)
        phone = Phone(folder.settings.web_listen, source, tls, link, f"{index:024x}")
        await asyncio.sleep(arrival - loop.time())
        # From when they were due, so that falling behind cannot hide a wait.
        await timed("first_screen", phone.first_screen(), arrival)
        await phone.linger(READING_SECONDS)
        await timed("first_question", phone.agree())
        await phone.linger(ANSWERING_SECONDS)
        drawn = arms.draw(study, phone.arm_key, phone.credential.agent_id, announcement.terms.round_id)
        await timed("confirmation", phone.send(announcement, _in_arms(study, rows[index], drawn)))
        await phone.linger(STAYING_SECONDS)
        phone.leave()

    gc.disable()
    try:
        await asyncio.gather(*(one(index, loop.time() + 1 + at) for index, at in enumerate(arrivals)))
    finally:
        gc.enable()
    return waits


def _in_arms(study, row, drawn):
    for arm in study.arms:
        row[arm.span] = drawn[arm.name]
    return follow(study, row[None])[0]


@contextmanager
def _peak_memory(cap, is_timing):
    """Samples of what the capped processes hold. The cap itself may not count their libraries' code."""
    samples, over = [], threading.Event()

    def held(pid):
        with suppress(OSError):
            lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
            return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("Pss:"))
        return 0

    def watch():
        for turn in itertools.count():
            if over.wait(0.25):
                return
            # Reading a process's map holds it up, so it is read seldom while people are waiting.
            if turn % 20 == 0 or not is_timing.is_set():
                samples.append(sum(map(held, cap.processes())))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield samples
    finally:
        over.set()
        watcher.join()
