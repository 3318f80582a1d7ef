"""Joining by a panel's link, on both databases and from several gateways at once."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.store.books import KEY, Books
from tglm_dist.protocol.v1 import web_pb2 as pb
from tglm_dist.store import backup, panels, studies
from tglm_dist.store.database import Database


def open_panel(books, cap=100):
    study = books.study(panel={"cap": cap})
    return books.open(study), books.write(panels.open_panel, KEY, study, None, None)


def join(books, panel, participant, key=b"key"):
    request = pb.JoinPanelRequest(participant=participant, public_key=key)
    return books.write(panels.join, KEY, panel, request, books.now)


def test_gateways_that_race_admit_an_id_once_and_keep_the_cap(books):
    round, panel = open_panel(books, cap=4)
    with ThreadPoolExecutor(6) as threads:
        rivals = list(threads.map(lambda n: join(books, panel, "same", b"%d" % n).outcome, range(6)))
        others = list(threads.map(lambda n: join(books, panel, f"id{n}").outcome, range(8)))
    assert sorted(rivals) == [pb.LINK_OUTCOME_OK] + [pb.LINK_OUTCOME_ID_TAKEN] * 5
    assert sorted(others) == [pb.LINK_OUTCOME_OK] * 3 + [pb.LINK_OUTCOME_PANEL_FULL] * 5
    assert books.read(panels.joined, round.study) == 4


def test_a_link_replaced_after_it_was_checked_admits_nobody(books):
    round, panel = open_panel(books)
    new = books.write(panels.open_panel, KEY, round.study, None, panel.serial)
    assert books.write(panels.open_panel, KEY, round.study, None, panel.serial) == new != panel
    assert join(books, panel, "late").outcome == pb.LINK_OUTCOME_DEAD


def test_a_deleted_studys_link_does_not_open_its_namesake(books):
    old = books.write(panels.open_panel, KEY, name := books.study(panel={"cap": 5}), None, None)
    books.write(studies.delete, name)
    assert (
        books.write(panels.open_panel, KEY, books.study(name=name, panel={"cap": 5}), None, None).serial
        != old.serial
    )


def test_the_list_takes_reports_out_for_good(books):
    round, panel = open_panel(books)
    people = [join(books, panel, f"id{n}").agent for n in range(4)]
    assert books.admit(round, people) == ["ok"] * 4
    assert books.write(panels.close_with_only, round.id, {"id0", "id2"}, False) == 2
    assert books.admit(round, people) == ["ok", "withdrawn"] * 2
    books.finish(round, dict.fromkeys(people[::2], 10**6))
    assert books.export()[1] == {("USD", person.agent_id): 100 for person in people[::2]}
    assert books.problems() == []


def test_a_backup_keeps_who_owns_an_id_and_where_it_may_report(books, new_url, tmp_path):
    _, panel = open_panel(books)
    person = join(books, panel, "id0").agent
    backup.back_up(books.database, KEY, tmp_path / "backup")
    with closing(Database(new_url())) as database, backup.checked(tmp_path / "backup", KEY) as saved:
        database.migrate(KEY.signing_key)
        backup.restore(saved, database, False, books.now)
        after = Books(database)
        assert join(after, panel, "id0").agent == person
        assert join(after, panel, "id0", b"other").outcome == pb.LINK_OUTCOME_ID_TAKEN
        assert after.admit(after.open(after.study()), [person]) == ["not_joined"]
