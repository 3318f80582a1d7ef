import pytest
import sqlalchemy as sa

from tests.store.books import KEY, Books
from tests.store.test_going_back import site  # noqa: F401
from tglm_dist import RefusedError
from tglm_dist.store import agents, backup, forgetting, payouts, roll, rounds, settlement, spot_checks, tables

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


def restore(books, file, witnessed=None):
    with backup.checked(file, KEY) as source:
        backup.restore(source, books.database, True, books.now, witnessed)


def amounts(books, round):
    return books.read(
        lambda c: [a for ids, _ in settlement.owed(c, KEY, rounds.get(c, round.id)) for a in ids]
    )


def test_an_older_backup_and_then_a_newer_bring_back_nothing_that_was_forgotten(books, file):
    older, newer = file, file.with_name("newer.db")
    backup.back_up(books.database, KEY, older)
    ana, bo, cy = books.write(agents.invite, KEY, [(LABEL, {"age": 40}), ("bo", None), ("cy", None)])
    kept = books.whole_round(books.study(), {ana: 10**6, bo: 10**6})
    books.write(payouts.confirm, books.export()[0], books.now)
    gone = books.whole_round(books.study(), {bo: 10**6, cy: 10**6})
    books.write(payouts.confirm, books.export()[0], books.now)
    # Unpaid in the backup, and paid before she is forgotten.
    later = books.whole_round(books.study(), {ana: 10**6, bo: 10**6})
    books.admit(collecting := books.open(books.study()), [ana, bo])
    backup.back_up(books.database, KEY, newer)
    books.write(payouts.confirm, books.export()[0], books.now)
    books.write(forgetting.forget, KEY, LABEL)
    books.write(forgetting.forget_round, KEY, gone.id, False)

    for each in (older, newer):
        restore(books, each)
    assert LABEL not in everything(books) and books.get(collecting).reports == 1
    assert books.read(agents.standings, [ana.agent_id]) == {ana.agent_id: (None, None)}
    assert [amounts(books, round) for round in (kept, gone, later)] == [[bo.agent_id], [], [bo.agent_id]]
    assert books.problems() == []


@pytest.mark.parametrize("how", ["a copy is put in the store's place", "the store is lost"])
def test_the_witness_forgets_them_again(site, file, how):  # noqa: F811
    with site.serving() as books:
        empty = site.snapshot() if "lost" in how else None
        people = books.write(agents.invite, KEY, [(LABEL, {"age": 40}), ("bo", None)])
        books.admit(round := books.open(books.study()), people)
        backup.back_up(books.database, KEY, file)
        copy = empty or site.snapshot()
        books.write(forgetting.forget, KEY, LABEL)
    site.put_back(copy)
    if empty:
        with site.folder().open_store(witnessed=False) as store:
            restore(Books(store), file, site.folder().witness().memory)
    with site.serving() as books:
        assert (LABEL in everything(books), books.get(round).reports, books.problems()) == (False, 1, [])


def test_a_list_asked_for_again_leaves_out_the_revoked_and_the_forgotten(books):
    def listed(count):
        return books.write(agents.invite, KEY, [("", None)] * count, 0, "spring")

    first, second, third = listed(3)
    books.write(agents.revoke, first.label)
    books.write(forgetting.forget, KEY, second.label)
    assert listed(3) == [third]
    assert [agent.agent_id for agent in listed(4)] == [third.agent_id, third.agent_id + 1]
