"""An erased key is in none of PostgreSQL's tables or their files, or else scrubbing says so."""

from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from tests.rig.waiting import eventually
from tests.store.books import KEY, Books
from tglm_dist.store import rounds, tables
from tglm_dist.store.database import Database


@pytest.fixture
def admin_url(postgresql):
    return postgresql.new_database()


@pytest.fixture
def admin(admin_url):
    with psycopg.connect(admin_url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def database(admin, admin_url):
    """Reached as an ordinary role that owns it, which cannot see what other roles are doing."""
    name = admin.info.dbname
    admin.execute(f"CREATE ROLE {name} LOGIN")
    admin.execute(f"ALTER DATABASE {name} OWNER TO {name}")
    with closing(Database(admin_url.replace("//tglm@", f"//{name}@"))) as database:
        yield database


@pytest.fixture
def books(database):
    database.migrate(KEY.signing_key)
    return Books(database)


def sealed_key(admin, round_id):
    return admin.execute("SELECT sealed FROM round_keys WHERE round = %s", [round_id]).fetchone()[0]


def test_analyze_copies_no_key_and_no_report(books, admin, admin_url, postgresql):
    people, (first, second) = books.invite(4), (books.open(books.study()) for _ in range(2))
    for person in people:
        books.admit(first, [person])
    erased, kept = sealed_key(admin, first.id), sealed_key(admin, second.id)
    admin.execute("ANALYZE")
    books.write(rounds.cancel, first.id, books.now)
    eventually(books.database.scrub)
    assert postgresql.files_with(admin_url, erased) == []
    assert len(postgresql.files_with(admin_url, kept)) == 1
    sampled = {n for (n,) in admin.execute("SELECT attname FROM pg_stats WHERE tablename = 'report_batches'")}
    assert sampled == {"id", "round", "shard", "size"}


def test_every_binary_column_is_public_or_kept_out_of_the_statistics(books, admin):
    query = """
        SELECT relname || '.' || attname FROM pg_attribute JOIN pg_class ON oid = attrelid
        WHERE relname = ANY(%s) AND atttypid = 'bytea'::regtype AND attstattarget IS DISTINCT FROM 0
    """
    assert {name for (name,) in admin.execute(query, [list(tables.metadata.tables)])} == {
        "cluster.signing_key",
        "cluster.latest_signing_key",
        "documents.payload",
        "documents.signature",
        "entries.digest",
        "invitation_lists.agents",
        "invitations.public_key",
        "panel_members.public_key",
        "pictures.content",
    }


def test_what_was_copied_under_format_1_is_removed(database, admin, admin_url, postgresql):
    keys = [KEY.vault.seal(bytes(32), b"") for _ in range(2)]
    with database.write() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "tglm_dist.store:migrations")
        command.upgrade(config, "1")
        connection.execute(
            tables.round_keys.insert(), [{"round": n, "sealed": k} for n, k in enumerate(keys)]
        )
        connection.execute(sa.text("ANALYZE round_keys"))
        connection.execute(tables.round_keys.delete())
    query = "SELECT count(*) FROM pg_stats WHERE tablename = 'round_keys' AND attname = 'sealed'"
    assert admin.execute(query).fetchone() == (1,)
    assert len(postgresql.files_with(admin_url, keys[0])) == 2
    database.migrate(KEY.signing_key)
    assert admin.execute(query).fetchone() == (0,)
    eventually(database.scrub)
    assert postgresql.files_with(admin_url, keys[0]) == []


@pytest.mark.parametrize("obstacle", ["another role's snapshot", "a write in another database"])
def test_scrubbing_fails_for_as_long_as_the_key_stays(books, admin, admin_url, postgresql, obstacle):
    round = books.open(books.study())
    sealed, writes = sealed_key(admin, round.id), "write" in obstacle
    with psycopg.connect(postgresql.new_database() if writes else admin_url) as other:
        other.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        other.execute("CREATE TABLE unrelated ()" if writes else "SELECT 1")
        books.write(rounds.cancel, round.id, books.now)
        assert not books.database.scrub()
        assert postgresql.files_with(admin_url, sealed) != []
    # A server is seldom idle, and a transaction that began later keeps nothing.
    with psycopg.connect(admin_url) as later:
        later.execute("CREATE TABLE later ()")
        eventually(books.database.scrub)
    assert postgresql.files_with(admin_url, sealed) == []


def test_scrubbing_fails_for_a_role_that_postgresql_silently_skips(books, admin):
    name = admin.info.dbname
    books.write(rounds.cancel, books.open(books.study()).id, books.now)
    admin.execute(f"ALTER DATABASE {name} OWNER TO tglm")
    admin.execute("ALTER TABLE round_keys OWNER TO tglm")
    assert not books.database.scrub()
