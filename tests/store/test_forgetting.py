import pytest
import sqlalchemy as sa

from tests.store.books import KEY
from tglm_dist import RefusedError
from tglm_dist.store import agents, backup, forgetting, payouts, roll, rounds, spot_checks, tables

LABEL = "ana@example.org"


def everything(books):
    def dump(connection):
        return repr([connection.execute(sa.select(table)).all() for table in tables.metadata.tables.values()])

    return books.read(dump)


def test_a_forgotten_person_leaves_a_number_and_the_books_whole(books):
    ana, bo = books.write(agents.invite, KEY, [(LABEL, {"age": 40}), ("bo", None)])
    books.whole_round(books.study(), {ana: 1_006_000, bo: 500_000})
    books.export()
    books.write(payouts.confirm, 1, books.now)
    books.admit(round := books.open(books.study(checks={"share": 1.0})), [ana, bo])
    books.write(spot_checks.give, KEY, round.id, {ana.agent_id: 3.0, bo.agent_id: 4.0})
    assert LABEL in everything(books)

    assert books.write(forgetting.forget, KEY, LABEL) == (ana.agent_id, True)
    assert LABEL not in everything(books)
    assert books.read(agents.standings, [ana.agent_id]) == {ana.agent_id: (None, None)}
    assert len(books.read(lambda c: c.execute(sa.select(tables.true_answers)).all())) == 1
    assert (books.get(round).reports, books.admit(round, [ana], 2)) == (1, ["revoked"])
    assert [agent.label for agent in books.read(roll.page, 0, 0, books.cap)] == ["bo"]
    assert books.read(agents.labels, [ana.agent_id]) == {ana.agent_id: f"forgotten-{ana.agent_id}"}
    batch = books.read(payouts.get, 1)
    assert books.read(payouts.part_of, KEY, batch, "USD", 0)["minor_units"].tolist() == [50]
    assert books.problems() == []
    with pytest.raises(RefusedError, match="unknown_agent"):
        books.write(agents.reissue, KEY, LABEL)


@pytest.mark.parametrize("stage", ["closing", "settled", "exported", "guaranteed"])
def test_nobody_is_forgotten_while_they_are_owed(books, stage):
    people = books.invite(2)
    books.admit(round := books.open(books.study(payment={"guaranteed": True})), people)
    if stage == "guaranteed":
        books.write(rounds.cancel, round.id, books.now)
    elif stage == "closing":
        books.write(rounds.close, round.id, "closed")
    else:
        books.finish(round, dict.fromkeys(people, 10**6))
    if stage == "exported":
        books.export()
    with pytest.raises(RefusedError, match="still_owed"):
        books.write(forgetting.forget, KEY, people[0].label)


def test_a_restore_does_not_bring_them_back(books, file):
    people = books.write(agents.invite, KEY, [(LABEL, {"age": 40}), ("bo", None)])
    books.admit(round := books.open(books.study()), people)
    backup.back_up(books.database, KEY, file)
    books.write(forgetting.forget, KEY, LABEL)
    with backup.checked(file, KEY) as source:
        backup.restore(source, books.database, True, books.now)
    assert (LABEL in everything(books), books.get(round).reports, books.problems()) == (False, 1, [])


@pytest.mark.parametrize("new_url", ["sqlite"], indirect=True)
def test_the_id_leaves_sqlites_files(books, tmp_path):
    books.write(agents.invite, KEY, [(LABEL, None)])
    books.write(forgetting.forget, KEY, LABEL)
    assert books.database.scrub()
    assert not any(LABEL.encode() in file.read_bytes() for file in tmp_path.iterdir())


def test_a_list_asked_for_again_leaves_out_the_revoked_and_the_forgotten(books):
    def listed(count):
        return books.write(agents.invite, KEY, [("", None)] * count, 0, "spring")

    first, second, third = listed(3)
    books.write(agents.revoke, first.label)
    books.write(forgetting.forget, KEY, second.label)
    assert listed(3) == [third]
    assert [agent.agent_id for agent in listed(4)] == [third.agent_id, third.agent_id + 1]
