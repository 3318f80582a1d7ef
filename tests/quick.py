"""`make test-quick` loads this plugin. It runs the tests that start no cluster, by a rule that needs no list.

Left out are those that use the fixture `cluster` or `engine`, and those marked `cluster`. One that reaches
`Server.start` or `Node.start` is skipped there. One that starts Ray another way fails until it is marked.
"""

import threading
from contextlib import suppress

import psutil
import pytest

from tests.rig.machines import Node
from tglm_dist.lab.throwaway import Server


def pytest_collection_modifyitems(config, items):
    slow = [i for i in items if i.get_closest_marker("cluster") or {"cluster", "engine"} & {*i.fixturenames}]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


def pytest_sessionstart():
    Server.start = Node.start = lambda self: pytest.skip("it starts a cluster")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    over, seen = threading.Event(), set()

    def watch():
        while not over.wait(1):
            with suppress(psutil.NoSuchProcess):
                seen.update(child.name() for child in psutil.Process().children(recursive=True))

    threading.Thread(target=watch, daemon=True).start()
    try:
        result = yield
    finally:
        over.set()
    if "raylet" in seen:
        pytest.fail("this test started Ray; mark it with @pytest.mark.cluster")
    return result
