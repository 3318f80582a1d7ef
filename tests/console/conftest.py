import pytest

from tests.console.browsing import Client
from tests.web.page.conftest import browser, visit  # noqa: F401
from tglm_dist.console.serving import serving
from tglm_dist.workflows.studies import example, write_new


@pytest.fixture
def console(tmp_path):
    """With no cluster, and the questionnaire's template as q.toml."""
    write_new(tmp_path / "q.toml", example("questionnaire"))
    with serving(tmp_path) as served:
        client = Client(served.address)
        client.ticket, client.file = served.ticket, tmp_path / "q.toml"
        yield client
