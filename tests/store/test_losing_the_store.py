"""A store that is away, removed, damaged, or on a machine that has vanished."""

import os
import socket
import threading
from contextlib import closing

import pytest

from tests.rig.cluster import tglm
from tests.store.books import Books
from tglm_dist import UnavailableError
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.lab.throwaway import make_folder
from tglm_dist.store import studies
from tglm_dist.store.database import Database


@pytest.fixture
def folder(tmp_path):
    made = Folder(make_folder(tmp_path / "cluster"))
    with closing(made.open_store()) as store:
        Books(store).study(name="kept")
    tglm("backup", tmp_path / "backup.db", "--dir", made.path)
    return made


def restore(folder, **options):
    return tglm("restore", folder.path.with_name("backup.db"), "--dir", folder.path, **options)


def study_names(folder):
    with closing(folder.open_store()) as store:
        return Books(store).read(studies.names)


def test_a_store_that_is_gone_or_away_says_so_without_its_password(tmp_path):
    for url in (f"sqlite:///{tmp_path}/gone.db", "postgresql://tglm:hunter2@127.0.0.1:9/tglm"):
        with pytest.raises(UnavailableError, match="the store failed") as raised, Database(url).read():
            pass
        assert "hunter2" not in str(raised.value)
    assert not (tmp_path / "gone.db").exists()


@pytest.mark.parametrize("removed", ["store.db", "store.db*"])
def test_nothing_is_committed_to_a_file_that_was_removed(folder, removed):
    with closing(folder.open_store()) as store:
        (running := Books(store)).study()
        for file in list(folder.path.glob(removed)):
            file.unlink()
        with pytest.raises(UnavailableError, match="removed or replaced"):
            running.study()
        restore(folder)
        with pytest.raises(UnavailableError, match="removed or replaced"):
            running.study()
    assert study_names(folder) == ["kept"]


def test_a_damaged_store_says_how_to_restore_it(folder):
    file = folder.path / "store.db"
    file.write_bytes(file.read_bytes()[:4096].ljust(file.stat().st_size, b"\xff"))
    assert "move store.db* away" in restore(folder, succeeds=False).stderr
    for each in list(folder.path.glob("store.db*")):
        each.rename(folder.path.with_name(each.name))
    restore(folder)
    assert study_names(folder) == ["kept"]


def test_a_urls_own_options_count_but_cannot_make_commits_unsafe(postgresql):
    options = "?options=-c statement_timeout=77s -c synchronous_commit=off"
    with closing(Database(postgresql.new_database() + options)) as database, database.write() as connection:
        shown = [
            connection.exec_driver_sql(f"SHOW {n}").scalar()
            for n in ("statement_timeout", "synchronous_commit")
        ]
    assert shown == ["77s", "on"]


def test_a_wrong_database_is_not_blamed_on_the_disk(postgresql):
    with pytest.raises(UnavailableError, match=r"does not exist.*check database_url"):
        Database(postgresql.new_database() + "x").migrate(b"")


def test_a_pooler_that_refuses_the_settings_is_named():
    def refuse():
        """As PgBouncer answers a startup packet."""
        with pooler.accept()[0] as client:
            client.recv(4096)
            fields = b"SFATAL\0C08P01\0Munsupported startup parameter: options\0\0"
            client.sendall(b"E" + (len(fields) + 4).to_bytes(4) + fields)

    with socket.create_server(("127.0.0.1", 0)) as pooler:
        threading.Thread(target=refuse, daemon=True).start()
        url = f"postgresql://tglm@127.0.0.1:{pooler.getsockname()[1]}/tglm?sslmode=disable&gssencmode=disable"
        with pytest.raises(UnavailableError, match="at PostgreSQL itself"):
            Database(url).migrate(b"")


def test_sqlite_flushes_the_drives_cache_where_fsync_does_not(folder):
    with closing(folder.open_store()) as store, store.write() as connection:
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1


def test_both_ends_of_a_connection_probe_a_silent_peer(postgresql):
    with closing(Database(postgresql.new_database())) as database:
        for transaction in (database.read, database.write):
            with transaction() as connection:
                theirs = int(connection.exec_driver_sql("SHOW tcp_keepalives_idle").scalar())
                with socket.socket(fileno=os.dup(connection.connection.driver_connection.fileno())) as ours:
                    assert ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == theirs == 10
