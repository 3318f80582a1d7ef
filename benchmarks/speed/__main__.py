"""The cluster's speed and memory, each beside its baseline in the same run. The last line is JSON."""

import argparse
import json
import statistics
import sys
import time
from collections import Counter, defaultdict
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import psutil

from benchmarks.speed import baselines, connected, load, panel, web
from tests.rig import postgres
from tglm_dist import Operator
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.lab.throwaway import free_addresses, start_child, throwaway_cluster
from tglm_dist.protocol.v1 import agent_pb2 as pb

# The echo and the gateway each get whichever suits them best. A bare server cancels calls past 1,000.
IN_FLIGHT = (64, 256, 1000)
SINGLE_CALLS = 15_000
QUESTIONNAIRE = Path(str(files("tglm_dist") / "study" / "examples" / "questionnaire.toml"))
ROLES = ("gateway", "shard", "coordinator")


@contextmanager
def sealed_round(n, features=10, **settings):
    """A new cluster with default settings but for these, an open round, and its load."""
    with throwaway_cluster(**settings) as server, Operator(server.folder) as operator:
        folder, rows = Folder(server.folder), load.make_rows(n, features)
        operator.create_study(load.make_study("speed", features))
        round_id = operator.open_round("speed").round_id
        yield server, folder, operator, *load.seal(folder, round_id, load.add_agents(folder, n), rows)


def by_role(server, measure):
    """Summed over the gateway, the shards, the coordinator, and the rest, which are Ray's own."""
    totals = Counter()
    for process in server.processes():
        name = process.name().removeprefix("ray::").partition(".")[0].lower()
        role = (
            "gateway"
            if process.pid == server.process.pid
            else name
            if name in ("shard", "coordinator")
            else "ray"
        )
        totals[role] += measure(process)
    return totals


def memory(server, field):
    """The sum of processes' peaks is at least the peak of their sum."""

    def kilobytes(process):
        lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        return sum(int(line.split()[1]) for line in lines if line.startswith(field))

    return by_role(server, lambda process: 1024 * kilobytes(process))


def whole_round(n, features=10, **settings):
    figures = {"reports": n}

    @contextmanager
    def stage(name):
        before, started = by_role(server, cpu_seconds), time.perf_counter()
        yield
        figures[f"{name}_seconds"] = time.perf_counter() - started
        used = by_role(server, cpu_seconds) - before
        figures.update({f"{name}_cpu_microseconds_{role}": 1e6 * used[role] / n for role in ROLES})
        print(f"{name} of {n:,} took {figures[f'{name}_seconds']:.1f} s", file=sys.stderr)

    with sealed_round(n, features, **settings) as (server, folder, operator, reports, asks):
        idle = memory(server, "VmRSS")
        opens = baselines.hpke_opens_per_second(features + 1)
        with stage("ingest"):
            ingest = load.send_batches(folder, "SubmitBatch", reports, n)
        stored = load.stored_bytes(folder)
        with stage("close"):
            assert operator.close_round("speed").state == "settled"
        with stage("receipts"):
            receipts = load.send_batches(folder, "GetReceiptBatch", asks, n)
        grown = memory(server, "VmHWM") - idle
        with stage("export"):
            assert sum(1 for _ in operator._exporting(None, False)[1]) == n
        with stage("verify"):
            assert operator.release("speed").n == n and not operator.verify_ledger().problems
        after_books = memory(server, "VmHWM") - idle
    # Before and after, so that a slow moment cannot flatter the ratio.
    opens = max(opens, baselines.hpke_opens_per_second(features + 1))
    return figures | {
        "ingest_seconds": ingest,
        "receipts_seconds": receipts,
        "reports_per_second": n / ingest,
        "hpke_opens_per_second": opens,
        "hpke_opens_per_second_on_two_cores": baselines.hpke_opens_per_second_on_two_cores(features + 1),
        "statsmodels_seconds": baselines.statsmodels_seconds(load.make_rows(n, features)),
        "receipts_per_second": n / receipts,
        "microseconds_per_report": 1e6 * (ingest + figures["close_seconds"] + receipts) / n,
        "bytes_per_report": grown.total() / n,
        **{f"bytes_per_report_{role}": grown[role] / n for role in ROLES},
        "bytes_per_report_with_export_and_verify": after_books.total() / n,
        "store_bytes_per_report": stored / n,
    }


def on_postgresql(n):
    if not postgres.binaries():
        print(f"Skipped: {postgres.MISSING}.")
        return {}
    with postgres.running_postgres() as server:
        return whole_round(n, database_url=server.new_database())


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


@contextmanager
def cpu_per_call(process, microseconds):
    before = cpu_seconds(process)
    yield
    microseconds.append(1e6 * (cpu_seconds(process) - before) / SINGLE_CALLS)


def single_calls(repeats=3):
    """The echo and the gateway's two doors take turns, with the same certificate and like reports."""
    turns = IN_FLIGHT * repeats
    with sealed_round(2 * len(turns) * SINGLE_CALLS, **web.over_tls()) as (server, folder, _, batches, _):
        reports = [
            item.SerializeToString()
            for raw in batches
            for item in pb.SubmitBatchRequest.FromString(raw).items
        ]
        (address,), ca = free_addresses(1), folder.ca_certificate
        echo = start_child([sys.executable, baselines.__file__, address, str(folder.path / "server.pem")])
        echoes, submits, posts, cpu = (defaultdict(list) for _ in range(4))
        gateway, fsyncs = psutil.Process(server.process.pid), []
        try:
            for turn, in_flight in enumerate(turns):
                part = reports[2 * turn :: 2 * len(turns)]
                echoes[in_flight].append(len(part) / load.send(address, ca, "/bare/Echo", part, in_flight)[0])
                with cpu_per_call(gateway, cpu["grpc"]):
                    seconds, replies = load.send(
                        folder.settings.listen, ca, "/tglm.v1.AgentService/Submit", part, in_flight
                    )
                assert {pb.SubmitResponse.FromString(raw).outcome for raw in replies} == {pb.OUTCOME_OK}
                submits[in_flight].append(len(part) / seconds)
                others = reports[2 * turn + 1 :: 2 * len(turns)]
                part = [web.as_request(pb.SubmitRequest.FromString(raw)) for raw in others]
                with cpu_per_call(gateway, cpu["web"]):
                    posts[in_flight].append(
                        len(part) / web.send(folder.settings.web_listen, ca, part, in_flight)
                    )
                fsyncs += baselines.fsync_seconds(folder.path)
        finally:
            echo.kill()
    figures = {f"gateway_microseconds_per_{name}_call": statistics.median(v) for name, v in cpu.items()}
    hundredths = statistics.quantiles(fsyncs, n=100)
    figures |= {f"fsync_milliseconds_p{share}": 1000 * hundredths[share - 1] for share in (50, 99)}
    for name, rates in (("reports", submits), ("web_reports", posts), ("echoes", echoes)):
        medians = {f"{name}_per_second_with_{k}_in_flight": statistics.median(v) for k, v in rates.items()}
        figures |= {f"{name}_per_second": max(medians.values()), **medians}
    return figures


def rebuild(n):
    """From SIGKILL until the new shard holds all its reports again."""
    with sealed_round(n) as (_, folder, operator, reports, _):
        load.send_batches(folder, "SubmitBatch", reports, n)
        old, started = operator.status().actors[1], time.perf_counter()
        psutil.Process(old.pid).kill()
        while (new := operator.status().actors[1]).pid == old.pid or new.reports < old.reports:
            time.sleep(0.1)
        return {"reports": old.reports, "seconds": time.perf_counter() - started}


def main():
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--reports", type=int, default=10**6, help="the large round; the rest scale with it")
    parser.add_argument("--only", nargs="+", metavar="PART", help="run some parts, and print no ratios")
    parser.add_argument("--study", type=Path, default=QUESTIONNAIRE, help="what the panel's people answer")
    parser.add_argument("--memory", type=float, default=2, help="the cap on the panel's cluster, in GB")
    options = parser.parse_args()
    n = options.reports
    parts = {
        "small": lambda: whole_round(n // 10),
        "large": lambda: whole_round(n),
        "single": single_calls,
        "panel": lambda: panel.measure(options.study, n // 500, int(options.memory * 1e9)),
        "postgresql": lambda: on_postgresql(n // 5),
        "rebuild": lambda: rebuild(n // 5),
        "wide": lambda: whole_round(n // 10, features=100),
        "connected": lambda: connected.measure(n // 200),
    }
    figures = {}
    for name in options.only or parts:
        figures[name] = {key: round(value, 2) for key, value in parts[name]().items()}
        print(
            name, *(f"  {key:45}{value:>14,}" for key, value in figures[name].items()), sep="\n", flush=True
        )
    if not options.only:
        small, large, single = figures["small"], figures["large"], figures["single"]
        ratios = {
            "batch_ingest": large["reports_per_second"] / large["hpke_opens_per_second"],
            "single_ingest": single["reports_per_second"] / single["echoes_per_second"],
            "single_ingest_64": single["reports_per_second_with_64_in_flight"]
            / single["echoes_per_second_with_64_in_flight"],
            "web_ingest": single["web_reports_per_second"] / single["reports_per_second"],
            "close": large["close_seconds"] / large["statsmodels_seconds"],
            "bytes_per_report": large["bytes_per_report"],
            "growth": large["microseconds_per_report"] / small["microseconds_per_report"],
        }
        print(json.dumps({key: round(value, 3) for key, value in ratios.items()} | {"figures": figures}))


if __name__ == "__main__":
    main()
