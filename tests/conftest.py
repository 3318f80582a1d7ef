import os

import pytest

from tests.rig import postgres
from tests.rig.cluster import Cluster
from tglm_dist.lab.throwaway import throwaway_cluster


@pytest.fixture(scope="session")
def cluster():
    """One served cluster for all tests that do it no harm. Each brings a study of its own."""
    with throwaway_cluster(lifetime_epsilon=3.0, agent_calls_per_second=200, shards=4) as server:
        yield Cluster(server)


@pytest.fixture(scope="session")
def postgresql():
    if not postgres.binaries():
        pytest.skip(postgres.MISSING)
    with postgres.running_postgres() as server:
        yield server


def pytest_sessionfinish(session):
    """CI installs everything, so there a skipped test is a hole. The real surveys cannot be installed."""
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped", [])
    if any("surveys" not in str(report.longrepr) for report in skipped) and os.environ.get(
        "TESTS_MUST_ALL_RUN"
    ):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
