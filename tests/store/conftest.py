from contextlib import closing

import pytest

from tests.store.books import KEY, Books
from tglm_dist.store.database import Database


@pytest.fixture(params=["sqlite", "postgresql"])
def new_url(request, tmp_path):
    """Makes empty databases of one kind."""

    def new_file():
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.db"
        path.touch()
        return f"sqlite:///{path}"

    return new_file if request.param == "sqlite" else request.getfixturevalue("postgresql").new_database


@pytest.fixture
def file(tmp_path):
    """Where a backup can go."""
    (tmp_path / "backups").mkdir()
    return tmp_path / "backups" / "backup.db"


@pytest.fixture
def fresh(new_url):
    """A second store, as after the first was lost."""
    with closing(Database(new_url())) as database:
        database.migrate(KEY.signing_key)
        yield Books(database)


@pytest.fixture
def books(new_url):
    with closing(Database(new_url())) as database:
        database.migrate(KEY.signing_key)
        yield Books(database)
