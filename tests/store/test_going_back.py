"""An earlier copy put in the store's place, by any means but `tglm restore`."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from tests.store.books import KEY, Books
from tglm_dist import InputError, RefusedError
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.lab.throwaway import make_folder
from tglm_dist.store import agents, backup, payouts, rounds, studies
from tglm_dist.store.database import Database


class Site:
    """A store, the folders of its gateways, and snapshots as a disk or a database server would take them."""

    def __init__(self, path, url, request):
        self.path, self.url = path, url
        self.postgresql = request.getfixturevalue("postgresql") if url.startswith("postgresql") else None

    def folder(self, name="gateway", **settings):
        if not (self.path / name).exists():
            make_folder(self.path / name, database_url=self.url, **settings)
            (self.path / name / "master.key").write_text(bytes(range(32)).hex())
        return Folder(self.path / name)

    @contextmanager
    def serving(self, name="gateway", **settings):
        with closing(self.folder(name, **settings).open_store()) as store:
            yield Books(store)

    def snapshot(self):
        if self.postgresql:
            copy = self.postgresql.new_database()
            self._clone(self.url, copy)
        else:
            self._clone(self.url, copy := f"sqlite:///{self.path}/snapshot.db")
        return copy

    def put_back(self, copy):
        self._clone(copy, self.url)

    def _clone(self, source, target):
        if not self.postgresql:
            ends = [sqlite3.connect(url.removeprefix("sqlite:///")) for url in (source, target)]
            with closing(ends[0]), closing(ends[1]):
                return ends[0].backup(ends[1])
        (server, source), (_, target) = source.rsplit("/", 1), target.rsplit("/", 1)
        commands = (
            f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{source}'",
            f"DROP DATABASE {target} WITH (FORCE)",
            f"CREATE DATABASE {target} TEMPLATE {source}",
        )
        return self.postgresql.client("psql", f"{server}/postgres", *(f"--command={c}" for c in commands))


@pytest.fixture
def site(tmp_path, new_url, request):
    return Site(tmp_path, new_url(), request)


def alarms(caplog):
    return [record.fields for record in caplog.records if record.msg == "store_went_back"]


def collecting(books, **changes):
    round, people = books.open(books.study(**changes)), books.invite(3)
    books.admit(round, people)
    return round, dict.fromkeys(people, 10**6)


@pytest.mark.parametrize("running", [False, True])
def test_nothing_is_released_paid_or_numbered_twice(site, caplog, running):
    with site.serving() as books:
        (owed, amounts), (released, later), (cancelled, _) = (collecting(books) for _ in range(3))
        unfinished, _ = collecting(books, rounds={"every": "1d"})
        books.finish(owed, amounts)
        copy = site.snapshot()
        books.finish(released, later)
        books.write(rounds.cancel, cancelled.id, books.now)
        books.write(payouts.confirm, books.export()[0], books.now)
        (forgotten,) = books.invite(1)
        if running:
            site.put_back(copy)
            books.write(rounds.close, released.id, "closed", after_restore=True)
    if not running:
        site.put_back(copy)
    with site.serving() as books:
        found = [(r.state, r.rho) for r in map(books.get, (released, cancelled, unfinished))]
        assert found == [("cancelled", released.rho), ("cancelled", 0), ("held", unfinished.rho)]
        with pytest.raises(RefusedError, match="may have been paid since"):
            books.export()
        assert books.read(studies.get, unfinished.study).paused
        assert books.invite(1)[0].agent_id > forgotten.agent_id
        assert books.problems() == []
    (alarm,) = alarms(caplog)
    assert [alarm[k] for k in ("cancelled", "ended", "held")] == [
        [str(released)],
        [str(cancelled)],
        [str(unfinished)],
    ]


CHANGES = {
    "report": lambda books, round, people: books.admit(round, people[2:]),
    "withdrawal": lambda books, round, people: books.withdraw(round, people[0], 2),
    "close": lambda books, round, people: books.write(rounds.close, round.id, "closed"),
    "opening": lambda books, round, people: books.open(books.study()),
    "invitation": lambda books, round, people: books.invite(1),
    "revocation": lambda books, round, people: books.write(agents.revoke, people[0].label),
    "reissue": lambda books, round, people: books.write(agents.reissue, KEY, people[0].label),
    "export": lambda books, round, people: books.export(),
}


def test_any_one_forgotten_change_is_noticed_and_none_is_no_alarm(site, caplog):
    with site.serving() as books:
        books.finish(*collecting(books))
        round, people = books.open(books.study()), books.invite(3)
        books.admit(round, people[:2])
    copy, witness = site.snapshot(), site.folder().path / "witness.json"
    then = witness.read_bytes()
    for name, change in {**CHANGES, "nothing": lambda *_: None}.items():
        with site.serving() as books:
            change(books, round, people)
        site.put_back(copy)
        with site.serving() as books:
            assert (name, books.get(round).state) == (name, "collecting" if name == "nothing" else "held")
        site.put_back(copy)
        witness.write_bytes(then)
    assert len(alarms(caplog)) == len(CHANGES)


def test_a_release_that_an_actor_committed_is_remembered_before_it_can_be_shown(site):
    with site.serving() as gateway, closing(Database(site.url)) as actors:
        round, amounts = collecting(gateway)
        gateway.write(rounds.close, round.id, "closed")
        copy = site.snapshot()
        Books(actors).finish(round, amounts)
        with gateway.database.read():
            # As a kill at this moment would leave it.
            shutil.copytree(site.folder().path, site.path / "killed")
    site.put_back(copy)
    with site.serving("killed") as books:
        assert books.get(round).state == "cancelled"


def test_no_alarm_from_a_witness_left_behind_or_a_transaction_that_failed(site, caplog):
    with site.serving() as books:
        witness = site.folder().path / "witness.json"
        round, amounts = collecting(books)
        behind = witness.read_bytes()
        books.withdraw(round, next(iter(amounts)), 2)
        with pytest.raises(ZeroDivisionError):
            books.write(lambda connection: rounds.cancel(connection, round.id, 0) or 1 / 0)
    for content in (witness.read_bytes(), behind):
        witness.write_bytes(content)
        with site.serving() as books:
            assert books.get(round).state == "collecting"
    assert alarms(caplog) == []


def test_no_alarm_among_busy_gateways(site, caplog):
    def work(books):
        round, amounts = collecting(books)
        for sequence in range(2, 12, 2):
            for person in amounts:
                assert books.withdraw(round, person, sequence) == "ok"
                assert books.admit(round, [person], sequence + 1) == ["ok"]
                assert books.get(round).state == "collecting"
        books.write(rounds.cancel, round.id, books.now)

    with site.serving() as a, site.serving() as b, site.serving("other") as c, ThreadPoolExecutor(5) as pool:
        list(pool.map(work, (a, a, b, c, c)))
    assert alarms(caplog) == []


def test_going_back_is_dealt_with_once_and_a_late_gateway_adds_what_it_knows(site, caplog):
    with site.serving() as books:
        (released, amounts), (unfinished, _) = collecting(books), collecting(books)
        copy = site.snapshot()
        books.invite(1)
    with site.serving("late") as books:
        books.finish(released, amounts)
    site.put_back(copy)
    with site.serving() as books:
        assert books.get(released).state == "held"
        books.write(rounds.close, unfinished.id, "closed", after_restore=True)
        new, _ = collecting(books)
    with site.serving("late") as books:
        assert [books.get(r).state for r in (released, unfinished, new)] == [
            "cancelled",
            "closing",
            "collecting",
        ]


def test_a_store_that_caught_up_unnoticed_is_held_by_the_gateway_that_knows_better(site):
    with site.serving() as books:
        books.finish(*collecting(books))
        released, amounts = collecting(books)
        copy = site.snapshot()
    with site.serving("late") as books:
        books.finish(released, amounts)
        books.write(payouts.confirm, books.export()[0], books.now)
    site.put_back(copy)
    with site.serving() as books:
        for _ in range(10):
            books.study()
    with site.serving("late") as books:
        assert books.get(released).state == "cancelled"
        with pytest.raises(RefusedError, match="may have been paid since"):
            books.export()


@contextmanager
def serving_until_killed(path):
    """Leaves the folder, and the journal in it, as SIGKILL would."""
    with closing(Folder(path).open_store()) as store:
        yield Books(store)
        killed = shutil.copytree(path, path.with_name("killed"))
    shutil.rmtree(path)
    killed.rename(path)


@pytest.fixture
def cluster_folder(tmp_path):
    path = make_folder(tmp_path / "cluster")
    (path / "master.key").write_text(bytes(range(32)).hex())
    return path


@pytest.mark.parametrize("earlier", ["copy", "backup"])
def test_a_killed_servers_journal_does_not_hide_an_earlier_file(cluster_folder, file, earlier):
    with serving_until_killed(cluster_folder) as books:
        books.finish(*collecting(books))
        assert books.database.scrub()
        if earlier == "backup":
            backup.back_up(books.database, KEY, file)
        else:
            shutil.copyfile(cluster_folder / "store.db", file)
        books.write(payouts.confirm, books.export()[0], books.now)
        assert books.database.scrub()
        books.invite(1)
    shutil.copyfile(file, cluster_folder / "store.db")
    if earlier == "backup":
        (cluster_folder / "witness.json").unlink()
    for witnessed in (True, False):
        with pytest.raises(InputError, match=r"earlier copy.*move store\.db-wal and store\.db-shm away"):
            Folder(cluster_folder).open_store(witnessed=witnessed)
    for name in ("store.db-wal", "store.db-shm"):
        (cluster_folder / name).unlink()
    for _ in range(2):
        with serving_until_killed(cluster_folder) as books, pytest.raises(RefusedError, match="paid since"):
            books.export()


def test_a_files_own_journal_is_kept_after_a_kill_and_in_a_copy(cluster_folder, tmp_path, caplog):
    with serving_until_killed(cluster_folder) as books:
        round, _ = collecting(books)
    shutil.copytree(cluster_folder, tmp_path / "copy", ignore=shutil.ignore_patterns("witness.json"))
    for _ in range(2):
        with serving_until_killed(cluster_folder) as books:
            assert books.database.scrub()
            books.invite(1)
            assert (books.get(round).state, alarms(caplog)) == ("collecting", [])
    shutil.copytree(tmp_path / "copy", cluster_folder, dirs_exist_ok=True)
    with serving_until_killed(cluster_folder) as books:
        assert (books.get(round).state, books.get(round).reports) == ("held", 3)


def test_a_restore_is_no_alarm_and_uses_the_witness_when_the_store_is_lost(site, fresh, file, caplog):
    with site.serving() as books:
        round, _ = collecting(books)
        backup.back_up(books.database, KEY, file)
        books.write(rounds.cancel, round.id, books.now)
        with backup.checked(file, KEY) as source, closing(Database(site.url)) as elsewhere:
            backup.restore(source, fresh.database, False, 0, site.folder().witness().memory)
            backup.restore(source, elsewhere, True, 0)
        assert books.get(round).state == fresh.get(round).state == "cancelled"
    assert alarms(caplog) == []


def test_a_backup_or_a_dump_put_in_its_place_needs_no_witness(site):
    with site.serving() as books:
        round, _ = collecting(books)
        if not site.postgresql:
            backup.back_up(books.database, KEY, site.path / "backup.db")
    if site.postgresql:
        site.postgresql.client("psql", site.url, "--command=VACUUM FULL")
        with site.serving("vacuumed") as books:
            assert books.get(round).state == "collecting"
        dump = site.postgresql.client("pg_dump", site.url, "--format=custom")
        site.postgresql.client("pg_restore", site.url, "--clean", input=dump)
    else:
        shutil.copyfile(site.path / "backup.db", site.url.removeprefix("sqlite:///"))
    with site.serving("new") as books:
        assert books.get(round).state == "held"


def test_a_witness_that_cannot_be_written_says_so_once_and_works_from_memory(site, caplog):
    with site.serving(witness_file="absent/witness.json") as books:
        round, amounts = collecting(books)
        copy = site.snapshot()
        books.finish(round, amounts)
        site.put_back(copy)
        assert books.get(round).state == "cancelled"
    assert [record.msg for record in caplog.records] == ["witness_unwritable", "store_went_back"]


def test_another_clusters_witness_is_refused(tmp_path):
    first, second = (Folder(make_folder(tmp_path / n, witness_file=str(tmp_path / "w.json"))) for n in "ab")
    first.open_store().close()
    with pytest.raises(InputError, match="belongs to another cluster"):
        second.open_store()


def test_a_damaged_witness_is_not_taken_for_an_empty_one(tmp_path):
    folder = Folder(make_folder(tmp_path / "cluster"))
    (folder.path / "witness.json").write_text('{"format": 1, "memory": "')
    with pytest.raises(InputError, match=r"witness\.json is damaged.*remove it"):
        folder.open_store()
