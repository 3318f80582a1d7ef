import pytest
import sqlalchemy as sa

from tests.store.books import KEY
from tests.store.paid_rounds import credential, sealed_receipts
from tglm_dist import RefusedError
from tglm_dist.store import backup, payouts, rounds, settlement, studies, tables

GUARANTEED = {"guaranteed": True}


def end(books, round, how):
    if how == "cancelled":
        books.write(rounds.cancel, round.id, books.now)
    else:
        books.write(rounds.close, round.id, "closed", after_restore=True)
        books.write(settlement.end_without_release, round.id, books.now)


def restore(file, books):
    with backup.checked(file, KEY) as copy:
        backup.restore(copy, books.database, True, books.now)


def fifty_cents_each(people):
    return {("USD", person.agent_id): 50 for person in people}


@pytest.fixture
def started(books):
    """An open round that needs 5 reports and has 3."""
    study = books.study(payment=GUARANTEED | {"budget": "21"}, rounds={"min_reports": 5, "max_reports": 10})
    people, round = books.invite(3), books.open(study)
    books.admit(round, people)
    return round, people


@pytest.mark.parametrize("how", ["cancelled", "too few reports"])
def test_everyone_who_reported_gets_the_least_once(books, started, how):
    (round, people), (left, absent) = started, books.invite(2)
    books.admit(round, [left])
    books.withdraw(round, left, 2)
    assert (books.export(), sealed_receipts(books, round, people)) == ((None, {}), [b""] * 3)
    for _ in range(2):
        end(books, round, how)
    for person, sealed in zip(people, sealed_receipts(books, round, people), strict=True):
        assert credential(person).open_receipt(round.id, sealed) == (500_000, 0)
    assert sealed_receipts(books, round, [left, absent]) == [b"", b""]
    assert books.export() == (1, fifty_cents_each(people))
    books.write(payouts.confirm, 1, books.now)
    assert (books.export(), books.problems(), books.get(round).rho) == ((None, {}), [], 0)
    assert books.read(payouts.get, 1).revealing == []


def test_it_is_held_against_the_budget(books, started):
    round, _ = started
    end(books, round, "cancelled")
    assert books.read(studies.get, round.study).committed == books.get(round).total(KEY) == 1_500_000
    with pytest.raises(RefusedError, match=r"can cost 20 USD, and 19\.5 of the budget"):
        books.open(round.study)


@pytest.mark.parametrize(("payment", "reports"), [({}, 1), (GUARANTEED, 0), (GUARANTEED | {"min": "0"}, 1)])
def test_no_batch_is_made_of_nothing(books, payment, reports):
    round = books.open(books.study(payment=payment))
    books.admit(round, books.invite(reports))
    end(books, round, "cancelled")
    assert (books.export(), books.problems()) == ((None, {}), [])


@pytest.mark.parametrize("case", ["ended before the backup", "ended since", "held, then cancelled"])
def test_after_a_restore_it_is_owed_but_may_have_been_paid(books, fresh, file, started, case):
    round, people = started
    if case == "ended before the backup":
        end(books, round, "cancelled")
    backup.back_up(books.database, KEY, file)
    end(books, round, "too few reports")
    books.write(payouts.confirm, books.export()[0], books.now)
    restore(file, restored := fresh if case.startswith("held") else books)
    if case.startswith("held"):
        assert restored.export(after_restore=True) == (None, {})
        end(restored, round, "cancelled")
    with pytest.raises(RefusedError, match="may have been paid"):
        restored.export()
    assert (restored.export(after_restore=True), restored.problems()) == ((1, fifty_cents_each(people)), [])
    assert all(sealed_receipts(restored, round, people))


def test_a_doubtful_guarantee_is_not_mixed_with_other_debts(books, fresh, file, started):
    round, people = started
    settled = books.whole_round(books.study(), dict.fromkeys(people, 10**6))
    books.admit(other := books.open(books.study(payment=GUARANTEED)), people)
    backup.back_up(books.database, KEY, file)
    restore(file, fresh)
    for held in (round, other):
        end(fresh, held, "cancelled")
    new = fresh.whole_round(settled.study, dict.fromkeys(people, 10**6))
    for number, only in enumerate((settled, round, other, new), 1):
        assert fresh.export(after_restore=only is not new)[0] == number
        assert [each.id for each in fresh.read(payouts.get, number).rounds] == [only.id]
        fresh.write(payouts.confirm, number, fresh.now)


def test_a_round_that_is_known_to_have_been_released_owes_no_guarantee(books, file, started):
    round, people = started
    backup.back_up(books.database, KEY, file)
    books.admit(round, more := books.invite(2))
    books.finish(round, dict.fromkeys(people + more, 10**6))
    restore(file, books)
    assert (books.get(round).state, books.export(after_restore=True)) == ("cancelled", (None, {}))
    assert (sealed_receipts(books, round, people), books.problems()) == ([b""] * 3, [])


def test_a_held_round_that_the_operator_vouches_for_is_a_new_debt(books, fresh, file, started):
    round, people = started
    backup.back_up(books.database, KEY, file)
    restore(file, fresh)
    end(fresh, round, "too few reports")
    assert fresh.export() == (1, fifty_cents_each(people))


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (sa.update(tables.rounds).values(guaranteed=600_000), "not what its terms guarantee"),
        (sa.update(tables.rounds).values(guaranteed=None), "not what its terms guarantee"),
        (sa.delete(tables.entries).where(tables.entries.c.agent == 1), "batch 1 does not equal"),
    ],
)
def test_reconciling_finds_damage_to_a_guarantee(books, started, damage, problem):
    end(books, started[0], "cancelled")
    books.export()
    books.write(lambda connection: connection.execute(damage))
    assert any(problem in found for found in books.problems())
