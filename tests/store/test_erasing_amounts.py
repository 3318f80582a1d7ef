"""After forgetting, the store is the same whatever the amounts were, and the books add up."""

import pytest
import sqlalchemy as sa

from tests.store.books import KEY
from tests.store.paid_rounds import credential
from tglm_dist import RefusedError
from tglm_dist.cluster.gateway import accounts
from tglm_dist.protocol.refusals import name_of
from tglm_dist.store import backup, forgetting, payouts, reports, rounds, settlement, tables

NOON = 1_800_000_000_000


def pay_out(books, after_restore=False):
    number, paid = books.export(after_restore)
    books.write(forgetting.confirm_and_finish, KEY, number, books.now)
    return {agent: units for (_, agent), units in paid.items()}


def money(books):
    """All of it that the master key opens."""

    def read(connection):
        everything = rounds.where(connection)
        pages = [list(settlement.payments(connection, KEY, round.id)) for round in everything]
        return (
            [[(agents.tolist(), amounts.tolist()) for agents, amounts in its] for its in pages],
            [round.total(KEY) for round in everything],
            sorted((number, lines.tolist()) for number, _, _, lines in payouts.parts(connection, KEY)),
        )

    return books.read(read)


def times(books, agent):
    query = sa.select(tables.entries.c.sequence, tables.entries.c.batch).where(
        tables.entries.c.agent == agent
    )
    return set(books.read(lambda connection: list(map(tuple, connection.execute(query)))))


def two_batches(books, secret):
    """Ana's first amount shares a batch with another round, and its remainder goes into the next."""
    (ana, bo), name = books.invite(2), books.study()
    first = books.whole_round(name, {ana: secret, bo: 700_000})
    books.whole_round(name, {ana: 1_001_000, bo: 805_000})
    pay_out(books)
    books.whole_round(name, {ana: 1_002_000, bo: 907_000})
    pay_out(books)
    return ana, bo, first


@pytest.mark.parametrize("whom", ["person", "round"])
def test_nothing_that_is_left_depends_on_the_amount(books, fresh, whom):
    left = []
    for store, secret in ((books, 1_543_763), (fresh, 608_999)):
        ana, _, first = two_batches(store, secret)
        before = money(store)
        if whom == "person":
            assert store.write(forgetting.forget, KEY, ana.label).written_off
        else:
            assert store.write(forgetting.forget_round, KEY, first.id, True) == 2
        assert store.problems() == []
        left.append((before, money(store)))
    (one, one_after), (other, other_after) = left
    assert one != other and one_after == other_after


def test_the_others_keep_their_amounts_and_remainders(books):
    ana, bo, first = two_batches(books, 1_543_763)
    books.write(forgetting.forget, KEY, ana.label)
    assert books.get(first).total(KEY) == 700_000
    (cy,) = books.invite(1)
    books.whole_round(first.study, {bo: 508_000, cy: 500_000})
    # Bo has earned 2.92 in all, and had 1.50 and 0.91.
    assert (pay_out(books), books.problems()) == ({bo.agent_id: 51, cy.agent_id: 50}, [])


@pytest.mark.parametrize("whom", ["person", "round"])
@pytest.mark.parametrize("ending", ["settled", "guaranteed"])
def test_the_times_of_answering_and_withdrawing_go_and_the_privacy_spent_stays(books, whom, ending):
    (ana, bo, cy), round = books.invite(3), books.open(books.study(payment={"guaranteed": True}))
    books.admit(round, [ana, bo, cy], NOON)
    books.withdraw(round, cy, NOON + 1)
    if ending == "settled":
        books.finish(round, {ana: 10**6, bo: 10**6})
    else:
        books.write(rounds.cancel, round.id, books.now)
    pay_out(books)
    spent = books.read(reports.spending, [ana.agent_id])
    if whom == "person":
        assert not any(books.write(forgetting.forget, KEY, each.label).written_off for each in (ana, cy))
    else:
        assert books.write(forgetting.forget_round, KEY, round.id, False) == 0
        assert (books.admit(round, [ana], NOON), books.withdraw(round, ana, 1)) == (["ok"], "round_closed")
    assert times(books, ana.agent_id) == times(books, cy.agent_id) == {(2**63 - 1, None)}
    assert (books.read(reports.spending, [ana.agent_id]), books.problems()) == (spent, [])
    assert books.export() == (None, {})


def test_a_round_is_forgotten_only_once_it_is_paid_and_nothing_is_lost_unasked(books):
    (ana, bo), name = books.invite(2), books.study()
    books.admit(round := books.open(name), [ana, bo])

    def refused(reason):
        before = money(books)
        with pytest.raises(RefusedError, match=reason):
            books.write(forgetting.forget_round, KEY, round.id, False)
        assert money(books) == before

    refused("has not ended")
    books.finish(round, {ana: 1_006_000, bo: 500_000})
    refused("yet to be paid")
    books.export()
    refused("yet to be paid")
    pay_out(books)
    books.whole_round(name, {ana: 10**6, bo: 10**6})
    books.export()
    refused("batch 2 has remainders")
    pay_out(books)
    refused("1 of the respondents .* --write-off")
    assert [books.write(forgetting.forget_round, KEY, round.id, True) for _ in range(2)] == [1, 0]
    with pytest.raises(RefusedError, match="erased"):
        books.read(payouts.again, 1, False)


def test_a_round_of_whole_units_goes_without_touching_remainders_or_later_batches(books):
    (ana, bo), name = books.invite(2), books.study()
    books.whole_round(name, {ana: 1_006_000, bo: 500_000})
    round = books.whole_round(name, {ana: 1_230_000, bo: 500_000})
    pay_out(books)
    books.whole_round(name, {ana: 1_004_000, bo: 500_000})
    owed = books.export()
    assert books.write(forgetting.forget_round, KEY, round.id, False) == 0
    assert (books.export(), owed[1]["USD", ana.agent_id], books.problems()) == (owed, 101, [])


@pytest.mark.parametrize("whom", ["person", "round"])
@pytest.mark.parametrize("stage", ["collecting", "released", "settled", "exported", "confirmed"])
def test_a_restore_does_not_bring_the_amounts_back(books, file, whom, stage):
    ana, bo = books.invite(2)
    amounts, round = {ana: 1_540_000, bo: 500_000}, books.open(books.study())

    def release():
        books.write(rounds.close, round.id, "closed")
        books.write(settlement.commit_release, *books.draw_release(round))

    def settle():
        books.pay(round, amounts)
        books.write(settlement.settle, KEY, round.id, books.now)

    steps = {"collecting": lambda: books.admit(round, amounts, NOON), "released": release, "settled": settle}
    for name, step in (steps | {"exported": books.export, "confirmed": lambda: pay_out(books)}).items():
        step()
        if name == stage:
            backup.back_up(books.database, KEY, file)
    if whom == "person":
        books.write(forgetting.forget, KEY, ana.label)
    else:
        books.write(forgetting.forget_round, KEY, round.id, False)
    with backup.checked(file, KEY) as source:
        backup.restore(source, books.database, True, books.now)
    if stage == "released":
        settle()
    # These have to wait for their batch.
    if stage == "released" or (stage, whom) == ("exported", "round"):
        if stage == "released" and whom == "round":
            books.write(forgetting.finish, KEY)
        else:
            assert pay_out(books, after_restore=True)[bo.agent_id] == 50
    assert "154" not in repr(money(books)) and books.problems() == []
    assert times(books, ana.agent_id) == {(2**63 - 1, None)}
    assert ("USD", ana.agent_id) not in books.export(after_restore=True)[1]


def test_someone_whom_an_earlier_version_forgot_is_erased_with_the_next_confirmation(books):
    ana, _, _ = two_batches(books, 1_543_763)
    books.write(forgetting.erase, KEY, [ana.agent_id])
    assert "1543763" in repr(money(books))
    books.write(forgetting.confirm_and_finish, KEY, 2, books.now)
    assert "1543763" not in repr(money(books)) and books.problems() == []


def test_an_agent_is_told_of_the_erasure_and_an_earlier_one_gets_no_entry_that_it_would_refuse(books):
    ana, _, first = two_batches(books, 1_543_763)
    books.write(forgetting.forget_round, KEY, first.id, True)
    asked, unasked = (books.read(accounts.account, KEY, credential(ana), each) for each in (True, False))
    assert [bool(entry.sealed_receipt) for entry in asked.entries] == [False, True, True]
    assert [entry.number for entry in unasked.entries] == [2, 3]
    (reply,) = books.read(accounts.receipts, KEY, first.id, [credential(ana)], settlement.OpenedRound())
    assert name_of(reply.outcome) == "erased"


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (tables.entries.update().values(batch=None), "someone who was not forgotten"),
        (tables.payout_batches.update().values(erased=True), "batch 1 does not equal"),
    ],
)
def test_reconciling_does_not_take_a_mark_for_an_erasure(books, damage, problem):
    two_batches(books, 1_543_763)
    books.write(lambda connection: connection.execute(damage))
    assert any(problem in found for found in books.problems())
