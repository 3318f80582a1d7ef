"""The short form of `make faults`, and proof that it can fail."""

import json
import subprocess
import sys

import pytest

from tests.faults.__main__ import KINDS


def faults(*arguments):
    done = subprocess.run([sys.executable, "-m", "tests.faults", *arguments], capture_output=True, text=True)
    assert done.stdout, done.stderr
    return done, json.loads(done.stdout.splitlines()[-1])


@pytest.mark.cluster
@pytest.mark.parametrize(("kind", "least"), [("one", 5), ("several", 4), ("network", 6)])
def test_nothing_is_lost_or_doubled(kind, least):
    if why := KINDS[kind][2]():
        pytest.skip(why)
    done, counts = faults("--short", "--only", kind)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (counts["lost"], counts["paid_twice"], counts["released_twice"]) == (0, 0, 0)
    assert counts["faults"] >= least and counts["acknowledged"] > 100 and counts["raced_with_close"] > 0
    assert counts["follow_ups"] > 0 or kind == "network"
    assert counts["checked"] > 0 and counts["drawn"] > 0 and counts["guaranteed"] > 0
    assert 0 < counts["acknowledged_by_web"] < counts["acknowledged"]


@pytest.mark.cluster
def test_acknowledging_before_the_commit_is_caught():
    done, counts = faults("--acknowledge-early")
    assert counts["lost"] > 0 and done.returncode == 1
