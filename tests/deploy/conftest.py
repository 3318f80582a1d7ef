import shutil
from contextlib import ExitStack

import pytest

from tests.deploy.containers import Engine
from tests.deploy.files import ROOT
from tests.deploy.network import obstacle
from tests.rig import postgres


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    if reason := obstacle() or (not postgres.binaries() and postgres.MISSING):
        pytest.skip(reason)
    with ExitStack() as stack:
        yield Engine(tmp_path_factory.mktemp("deploy"), stack)


@pytest.fixture(params=["current", "Debian's"])
def any_caddy(request):
    """Installing Debian's would start a service, so .ci/run only unpacks it."""
    path = shutil.which("caddy" if request.param == "current" else f"{ROOT}/build/debian-caddy/usr/bin/caddy")
    return path or pytest.skip(f"{request.param} caddy is not installed; see .ci/run")
