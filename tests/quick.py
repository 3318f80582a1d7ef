"""`make test-quick` loads this plugin. It leaves out what starts a cluster, PostgreSQL or a browser.

That goes by a test's fixtures, and by the marks `cluster` and `slow`. One that reaches `Server.start` or
`Node.start` is skipped there. One that starts Ray another way fails until it is marked.
"""

import threading
from contextlib import suppress

import psutil
import pytest

from tests.rig.machines import Node
from tglm_dist.lab.throwaway import Server

SLOW_FIXTURES = {"cluster", "engine", "postgresql", "browser"}


def is_slow(item):
    # The store's tests ask for PostgreSQL by a parameter.
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    on_postgresql = any(isinstance(value, str) and value == "postgresql" for value in parameters)
    marks = {mark.name for mark in item.iter_markers()}
    return on_postgresql or marks & {"cluster", "slow"} or SLOW_FIXTURES & {*item.fixturenames}


def pytest_collection_modifyitems(config, items):
    slow = [item for item in items if is_slow(item)]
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
