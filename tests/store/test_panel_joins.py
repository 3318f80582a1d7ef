"""Joining by a panel's link, on both databases and from several gateways at once."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.store.books import KEY, Books
from tglm_dist.protocol.links import open_id
from tglm_dist.protocol.v1 import web_pb2 as pb
from tglm_dist.store import agents, backup, forgetting, panels, studies
from tglm_dist.store.database import Database


def open_panel(books, cap=100, **changes):
    study = books.study(**{"panel": {"cap": cap}} | changes)
    return books.open(study), books.write(panels.open_panel, KEY, study, None, None)


def join(books, panel, participant, key=b"key", **more):
    request = pb.JoinPanelRequest(participant=participant, public_key=key, **more)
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


def test_a_revoked_id_gives_up_its_place_in_the_round(books):
    round, panel = open_panel(books, rounds={"max_reports": 4})
    invented, real, late = (join(books, panel, name).agent for name in ("invented", "real", "late"))
    invited, another = books.invite(2)
    assert books.admit(round, [invented, real, invited]) == ["ok"] * 3
    for person in (invented, invited):
        books.write(panels.revoke, person.label)
    assert books.get(round).reports == 2
    assert books.admit(round, [invented, late, another]) == ["revoked", "ok", "ok"]
    books.finish(round, dict.fromkeys([real, late, invited, another], 10**6))
    assert books.problems() == []


def test_coming_back_enrols_nobody(books):
    round, panel = open_panel(books)
    person = join(books, panel, "id0").agent
    assert join(books, panel, "id0", returning=True).agent == person
    books.write(forgetting.forget, KEY, "id0")
    assert join(books, panel, "id0", returning=True).outcome == pb.LINK_OUTCOME_NOT_MEMBER
    assert books.read(panels.joined, round.study) == 0


def test_reports_from_before_a_reissue_are_told_from_later_ones(books):
    ended, panel = open_panel(books)
    people = [join(books, panel, name).agent for name in ("taken", "other")]
    books.admit(ended, people)
    books.finish(ended, dict.fromkeys(people, 10**6))
    books.admit(round := books.open(ended.study), people)
    owner = books.write(agents.reissue, KEY, "taken")
    assert [books.read(agents.inherited, each.agent_id) for each in people] == [{ended.id, round.id}, set()]
    assert [books.withdraw(round, owner, 5), *books.admit(round, [owner], 6)] == ["ok", "ok"]
    assert books.read(agents.inherited, owner.agent_id) == {ended.id}


def test_an_open_link_gives_each_key_its_own_id_up_to_the_cap(books):
    _, panel = open_panel(books, panel={"cap": 2, "open": True})
    assert join(books, panel, "someone-else").outcome == pb.LINK_OUTCOME_BAD_ID
    assert join(books, panel, open_id(b"a"), b"b").outcome == pb.LINK_OUTCOME_BAD_ID
    outcomes = [join(books, panel, open_id(key), key).outcome for key in (b"a", b"b", b"c", b"a")]
    assert outcomes == [pb.LINK_OUTCOME_OK] * 2 + [pb.LINK_OUTCOME_PANEL_FULL, pb.LINK_OUTCOME_OK]
