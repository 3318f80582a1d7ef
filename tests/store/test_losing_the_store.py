"""A store that is away, removed, damaged, or on a machine that has vanished."""

import os
import socket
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


def test_both_ends_of_a_connection_probe_a_silent_peer(postgresql):
    with closing(Database(postgresql.new_database())) as database:
        for transaction in (database.read, database.write):
            with transaction() as connection:
                theirs = int(connection.exec_driver_sql("SHOW tcp_keepalives_idle").scalar())
                with socket.socket(fileno=os.dup(connection.connection.driver_connection.fileno())) as ours:
                    assert ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == theirs == 10
