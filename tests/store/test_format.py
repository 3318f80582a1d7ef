import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tests.store.books import KEY
from tglm_dist import InputError
from tglm_dist.store import tables
from tglm_dist.store.database import STORE_FORMAT


def test_the_migrations_make_exactly_the_tables(books):
    with books.database.read() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, tables.metadata) == []
        assert context.get_current_revision() == str(STORE_FORMAT)


def test_a_newer_store_is_refused(books):
    books.write(
        lambda connection: connection.execute(sa.text("UPDATE alembic_version SET version_num = '99'"))
    )
    with pytest.raises(InputError, match=r"format 99.*upgrade tglm"):
        books.database.migrate(KEY.signing_key)
