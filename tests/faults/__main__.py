"""Kill parts of a cluster under load, and count what was lost. The last line is JSON."""

import argparse
import itertools
import json
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.faults.targets import one_machine, several_machines
from tests.faults.trial import UNRELEASED, run_trial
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
MUST_BE_ZERO = ("lost", "paid_twice", "released_twice", "paid_uncounted", "paid_wrongly", "ledger_problems")


def plan(rng, closing, collecting, each):
    """A round for each fault and step. The first rounds also get `each` of every fault while collecting."""
    at_steps = list(itertools.product(closing, (*STEPS, *UNRELEASED)))
    rng.shuffle(at_steps)
    at_random = list(collecting) * each
    rng.shuffle(at_random)
    return [(first, *second) for first, second in itertools.zip_longest(at_random, at_steps)]


def on_one_machine(target, options, rng):
    if options.acknowledge_early:
        return [("shard", None, None)] * 2
    if not target.small_disk:
        print("Skipped the full disk: mounting a small one needs root.", file=sys.stderr)
    disk = [("disk", None, None), (None, "disk", "noise_drawn"), (None, "disk", "release_committed")]
    if options.short:
        rounds = [("shard", "coordinator", "release_committed"), ("gateway", "shard", "shards_frozen")]
        rounds += [(None, "cluster", "shard_paid"), (None, "coordinator", "too_few_reports")]
        return [*rounds, *disk[: bool(target.small_disk)]]
    faults = ("shard", "coordinator", "gateway", "cluster")
    return plan(rng, faults, faults, 3) + (disk if target.small_disk else [])


def on_several_machines(target, options, rng):
    if options.short:
        rounds = [("node", "postgres", "noise_drawn"), ("postgres", "node", "release_committed")]
        return [*rounds, (None, "postgres", "cancelling")]
    return plan(
        rng, ("node", "postgres", "gateway"), ("shard", "coordinator", "gateway", "node", "postgres"), 2
    )


def main():
    parser = argparse.ArgumentParser(prog="make faults", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="decides the faults' order, moments and victims")
    parser.add_argument("--short", action="store_true", help="about ten faults")
    parser.add_argument("--only", choices=("one", "several"), help="one kind of cluster only")
    parser.add_argument("--acknowledge-early", action="store_true", help="plant a bug, which must be found")
    options = parser.parse_args()
    kinds = {"one": (one_machine, on_one_machine), "several": (several_machines, on_several_machines)}
    if not postgres.binaries():
        print(f"Skipped several machines: {postgres.MISSING}.", file=sys.stderr)
    if options.acknowledge_early or not postgres.binaries():
        del kinds["several"]
    counts, rng = Counter(), random.Random(options.seed)
    for name, (running, planned) in kinds.items():
        if options.only not in (None, name):
            continue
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
                counts.update(run_trial(target, path, trap, planned(target, options, rng), race=race))
    print(
        json.dumps(
            {
                key: counts[key]
                for key in (
                    "faults",
                    "acknowledged",
                    "acknowledged_by_web",
                    "checked",
                    "drawn",
                    "guaranteed",
                    *MUST_BE_ZERO,
                    "raced_with_close",
                )
            }
        )
    )
    return any(counts[key] for key in MUST_BE_ZERO)


if __name__ == "__main__":
    sys.exit(main())
