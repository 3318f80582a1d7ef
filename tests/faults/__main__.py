"""Kill, cut off and freeze parts of a cluster under load, and count what was lost. The last line is JSON."""

import argparse
import itertools
import json
import random
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.faults.networked import networked, obstacle
from tests.faults.targets import one_machine, several_machines
from tests.faults.trial import FOLLOW_UP_STEPS, UNRELEASED, run_trial
from tests.rig import postgres

# The log events between the steps of closing.
STEPS = (
    "settling_started",
    "shards_frozen",
    "noise_drawn",
    "release_committed",
    "shard_paid",
    "payments_committed",
    "round_settled",
)
COUNTED = (
    "faults",
    "acknowledged",
    "acknowledged_by_web",
    "checked",
    "drawn",
    "guaranteed",
    "raced_with_close",
    "follow_ups",
)
MUST_BE_ZERO = (
    "lost",
    "paid_twice",
    "released_twice",
    "paid_uncounted",
    "paid_wrongly",
    "ledger_problems",
    "followed_up_twice",
    "charged_wrongly",
)


def plan(rng, closing, collecting, each):
    """A round for each fault and step. `each` of every fault while collecting are dealt out over them.

    Each fault also strikes at each step of a follow-up.
    """
    at_steps = list(itertools.product(closing, (*STEPS, *UNRELEASED)))
    rng.shuffle(at_steps)
    at_random = list(collecting) * each
    rng.shuffle(at_random)
    rounds = [(" ".join(at_random[at :: len(at_steps)]), *step) for at, step in enumerate(at_steps)]
    # Among the rounds, so that the kept reports live through those faults too.
    for fault, step in itertools.product(closing, FOLLOW_UP_STEPS):
        rounds.insert(rng.randrange(len(rounds)), (None, fault, step))
    return rounds


def on_one_machine(target, options, rng):
    if options.acknowledge_early:
        return [("shard", None, None)] * 2
    if not target.small_disk:
        print("Skipped the full disk: mounting a small one needs root.", file=sys.stderr)
    disk = [("disk", None, None), (None, "disk", "noise_drawn"), (None, "disk", "release_committed")]
    disk.append((None, "disk", "follow_up_drawn"))
    if options.short:
        rounds = [("shard", "coordinator", "release_committed"), ("gateway", "shard", "shards_frozen")]
        rounds += [(None, "cluster", "shard_paid"), (None, "coordinator", "too_few_reports")]
        rounds += [(None, "coordinator", "follow_up_drawn"), (None, "gateway", "follow_up_committed")]
        return [*rounds, *disk[: bool(target.small_disk)]]
    faults = ("shard", "coordinator", "gateway", "cluster")
    return plan(rng, faults, faults + faults[:2] * 3, 4) + (disk if target.small_disk else [])


def on_several_machines(target, options, rng):
    if options.short:
        rounds = [("node", "postgres", "noise_drawn"), ("postgres", "node", "release_committed")]
        return [*rounds, (None, "postgres", "cancelling"), (None, "postgres", "follow_up_drawn")]
    return plan(
        rng, ("node", "postgres", "gateway"), ("shard", "coordinator", "gateway", "node", "postgres"), 2
    )


def on_a_network(target, options, rng):
    brief = (
        "cut_from_store",
        "cut_gateway_from_workers",
        "delay",
        "freeze_gateway",
        "freeze_store",
        "step_clock",
    )
    replacing = ("cut_worker_until_replaced", "freeze_worker_until_replaced")
    if options.short:
        rounds = [("cut_from_store", "freeze_worker_until_replaced", "noise_drawn")]
        return [*rounds, ("delay", "step_clock", "shard_paid"), ("step_clock", "freeze_store", "cancelling")]
    return plan(rng, brief + replacing, brief * 9 + replacing, 2)


KINDS = {
    "one": (one_machine, on_one_machine, lambda: None),
    "several": (
        several_machines,
        on_several_machines,
        lambda: None if postgres.binaries() else postgres.MISSING,
    ),
    "network": (networked, on_a_network, lambda: obstacle() if postgres.binaries() else postgres.MISSING),
}


def run_apart(kind):
    """In a process of its own. A cluster on a network also gets a namespace, and so touches none outside."""
    command = [sys.executable, "-m", "tests.faults", *sys.argv[1:], "--only", kind, "--isolated"]
    if kind == "network":
        command = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "faults", *command]
    if not (printed := subprocess.run(command, stdout=subprocess.PIPE).stdout):
        sys.exit(f"The run '{kind}' did not finish.")
    print(kind, printed.decode().splitlines()[-1], file=sys.stderr)
    counts = json.loads(printed.splitlines()[-1])
    return {f"fault {name}": count for name, count in counts.pop("by_kind").items()} | counts


def run(kind, options):
    (running, planned, _), rng = KINDS[kind], random.Random(options.seed)
    with tempfile.TemporaryDirectory(prefix="tglm-faults-") as scratch:
        path = Path(scratch)
        (trap := path / "trap").mkdir()
        environment = {
            "PYTHONPATH": str(Path(__file__).with_name("trap")),
            "FAULTS_TRAP": str(trap),
            "FAULTS_ACKNOWLEDGE_EARLY": "yes" * options.acknowledge_early,
        }
        with running(path, environment, rng) as target:
            # With the planted bug, closing waits for the late commits, so that only a kill can lose any.
            race = not options.acknowledge_early
            steps = [
                each
                for each in planned(target, options, rng)
                if each[2] in FOLLOW_UP_STEPS or not options.follow_ups
            ]
            return run_trial(target, path, trap, steps, race=race)


def main():
    parser = argparse.ArgumentParser(prog="make faults", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="decides the faults' order, moments and victims")
    parser.add_argument("--short", action="store_true", help="about twenty faults")
    parser.add_argument("--only", choices=KINDS, help="one kind of cluster only")
    parser.add_argument("--follow-ups", action="store_true", help="only the faults during follow-ups")
    parser.add_argument("--acknowledge-early", action="store_true", help="plant a bug, which must be found")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    # So that what was started is stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options, counts = parser.parse_args(), Counter()
    kinds = []
    for kind in ["one"] if options.acknowledge_early else [options.only] if options.only else KINDS:
        if why := KINDS[kind][2]():
            print(f"Skipped '{kind}': {why}.", file=sys.stderr)
        else:
            kinds.append(kind)
    # A cluster on a network mostly waits, so the others run beside it.
    with ThreadPoolExecutor(2) as threads:
        runs = [run(options.only, options)] if options.isolated else threads.map(run_apart, kinds[::-1])
        for found in runs:
            counts.update(found)
    by_kind = {key.removeprefix("fault "): counts[key] for key in sorted(counts) if key.startswith("fault ")}
    print(json.dumps({key: counts[key] for key in (*COUNTED, *MUST_BE_ZERO)} | {"by_kind": by_kind}))
    return any(counts[key] for key in MUST_BE_ZERO)


if __name__ == "__main__":
    sys.exit(main())
