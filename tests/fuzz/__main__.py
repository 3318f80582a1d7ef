"""`make fuzz`: a bounded, coverage-guided run of each target, in a process of its own."""

import argparse
import io
import logging
import multiprocessing
import os
import random
import re
import sys
import warnings
from contextlib import redirect_stderr
from pathlib import Path

import atheris

# Inputs that reached new code are kept here, so that each run carries on from the last.
WORK = Path("build/fuzz")
_LIMITS = ("-max_len=8192", "-timeout=20", "-rss_limit_mb=2048")
_VALUE = re.compile(rb'"[^"\n]*"|-?\d[\d.e+-]*|true|false|null')
_AWKWARD = [
    b"9" * 4400,
    *b"0 -1 1 2 0.5 1e-15 1e15 -1e15 1e308 1e999 5e-324 nan NaN inf true null [] {} [[]]".split(),
    *(b"%d" % number for number in (2**31, 2**63, 2**64, 10**400)),
    *(b'"%b"' % text for text in (b"", b" ", b"NaN", b"1e999999", rb"\u0000", rb"\ud800", rb"\u007f")),
]


def mutate(data, most, seed):
    """Changed bytes seldom leave JSON or TOML valid, so half of the changes replace a whole value."""
    rng, values = random.Random(seed), list(_VALUE.finditer(data))
    if not values or rng.random() < 0.5:
        return atheris.Mutate(data, most)
    old, new = rng.choice(values), rng.choice([rng.choice(_AWKWARD), rng.choice(values)[0]])
    return (data[: old.start()] + new + data[old.end() :])[:most]


def fuzz(name, target, seconds):
    """Never returns: libFuzzer ends the process."""
    with (WORK / f"{name}.log").open("w") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    logging.disable()
    warnings.simplefilter("ignore")
    (corpus := WORK / name).mkdir(exist_ok=True)
    for number, seed in enumerate(target.seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", f"-artifact_prefix={WORK}/{name}-", *_LIMITS]
    atheris.Setup([name, str(corpus), *options], target.run, custom_mutator=mutate)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="make fuzz ARGS=", description=__doc__)
    parser.add_argument("targets", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=int, default=20, help="for each target")
    asked = parser.parse_args()
    if asked.seconds < 1:
        parser.error("--seconds is at least 1")
    # It names each module on stderr.
    with (
        redirect_stderr(io.StringIO()),
        atheris.instrument_imports(["tglm_dist"], enable_loader_override=False),
    ):
        from tests.fuzz.targets import TARGETS
    if unknown := set(asked.targets) - TARGETS.keys():
        parser.error(f"no target {', '.join(unknown)}; choose from {', '.join(TARGETS)}")
    WORK.mkdir(parents=True, exist_ok=True)
    failed = False
    for name in asked.targets or TARGETS:
        # Forked, since instrumenting takes seconds. No target starts gRPC's threads.
        run = multiprocessing.get_context("fork").Process(
            target=fuzz, args=(name, TARGETS[name], asked.seconds)
        )
        run.start()
        run.join()
        printed = (WORK / f"{name}.log").read_text(errors="replace")
        if run.exitcode:
            failed = True
            lines = [line[:300] for line in printed.splitlines() if not line.startswith(("#", "INFO"))]
            print(f"{name}: FAILED", *lines[-40:], sep="\n  ", flush=True)
        else:
            runs, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", printed)[-1]
            print(f"{name}: {int(runs):,} inputs, {int(edges):,} edges, nothing found", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
