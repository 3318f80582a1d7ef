import itertools

import pytest

from tests.rig.web import Door

_sources = itertools.count(1)


@pytest.fixture
def door(cluster):
    """From an address of its own, so that tests do not use up each other's joins."""
    return Door(cluster.folder.settings.web_url, source=f"127.7.0.{next(_sources)}")
