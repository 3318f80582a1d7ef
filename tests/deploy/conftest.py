from contextlib import ExitStack

import pytest

from tests.deploy.containers import Engine
from tests.deploy.network import obstacle
from tests.rig import postgres


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    if reason := obstacle() or (not postgres.binaries() and postgres.MISSING):
        pytest.skip(reason)
    with ExitStack() as stack:
        yield Engine(tmp_path_factory.mktemp("deploy"), stack)
