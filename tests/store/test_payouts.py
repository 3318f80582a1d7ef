import random
from collections import Counter

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from tglm_dist.store import pages, payouts, settlement, tables


@pytest.mark.parametrize("small_pages", [False, True])
def test_batches_pay_whole_minor_units_and_carry_the_rest(books, monkeypatch, small_pages):
    if small_pages:
        monkeypatch.setattr(payouts, "_PART", 97)
        monkeypatch.setattr(settlement, "_ROWS_TO_A_PAGE", 1)
    units = {"USD": 10_000, "JPY": 1_000_000, "KWD": 1000}
    by_currency = [(currency, books.study(payment={"currency": currency})) for currency in [*units, "USD"]]
    people, rng, earned, paid = books.invite(1100), random.Random(0), Counter(), Counter()
    for expected in (1, 2, 3):
        for currency, study in rng.sample(by_currency, 3):
            amounts = {person: rng.randint(500_000, 2_000_000) for person in rng.sample(people, 700)}
            books.whole_round(study, amounts)
            earned.update({(currency, person.agent_id): amount for person, amount in amounts.items()})
        number, lines = books.export()
        assert number == expected and (len(books.read(payouts.get, number).parts) > 3) == small_pages
        books.write(payouts.confirm, number, books.now)
        paid.update(lines)
        assert paid == +Counter({who: amount // units[who[0]] for who, amount in earned.items()})
    assert (books.export(), books.problems()) == ((None, {}), [])


def test_an_unconfirmed_batch_is_exported_again_and_never_grows(books):
    study, (ana, bo) = books.study(), books.invite(2)
    books.whole_round(study, {ana: 1_006_000, bo: 500_000})
    first = books.export()
    books.whole_round(study, {ana: 1_006_000, bo: 500_000})
    assert books.export() == first == (1, {("USD", ana.agent_id): 100, ("USD", bo.agent_id): 50})
    for _ in range(2):
        books.write(payouts.confirm, 1, books.now)
    assert books.export() == (2, {("USD", ana.agent_id): 101, ("USD", bo.agent_id): 50})


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (sa.delete(tables.entries).where(tables.entries.c.agent == 1), "not those who reported"),
        (sa.delete(tables.payment_blocks), "not those who reported"),
        (sa.update(tables.payment_blocks).values(shard=1), "has been changed"),
        (sa.update(tables.documents).values(signature=bytes(64)), "has been changed"),
        (sa.update(tables.rounds).values(payout_batch=None), "batch 1 does not equal"),
        (sa.delete(tables.payout_lines), "batch 1 does not equal"),
        (sa.delete(tables.report_batches), "is missing"),
        (sa.update(tables.rounds).values(state="cancelled"), "not erased"),
        (sa.update(tables.studies).values(budget=1), "over its budget"),
    ],
)
def test_reconciling_finds_damage(books, damage, problem):
    study, people = books.study(), books.invite(3)
    books.whole_round(study, dict.fromkeys(people, 10**6))
    books.export()
    books.admit(books.open(study), people)
    assert books.problems() == []
    books.write(lambda connection: connection.execute(damage))
    assert any(problem in found for found in books.problems())


def test_reconciling_finds_a_payment_out_of_range_and_does_not_quote_it(books):
    books.whole_round(study := books.study(), dict(zip(books.invite(2), (10**6, 2_000_001), strict=True)))
    assert books.problems() == [f"round 1 of '{study}': a receipt is outside the range of payment"]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.tuples(st.dictionaries(st.integers(1, 40), st.integers(0, 9)), st.integers(1, 6))))
def test_pages_add_up_as_whole_lists_would(streams):
    def paged(amounts, size):
        rows = np.array(sorted(amounts.items()), np.int64).reshape(-1, 2)
        return (tuple(rows[start : start + size].T) for start in range(0, len(rows) + 1, size))

    expected = Counter()
    for amounts, _ in streams:
        expected.update(amounts)
    found = [
        pair for page in pages.added([paged(*each) for each in streams]) for pair in zip(*page, strict=True)
    ]
    assert found == sorted(expected.items())


def test_a_missing_part_of_a_batch_is_found(books, monkeypatch):
    monkeypatch.setattr(payouts, "_PART", 2)
    books.whole_round(books.study(), dict.fromkeys(books.invite(5), 10**6))
    books.export()
    books.write(lambda c: c.execute(sa.delete(tables.payout_lines).where(tables.payout_lines.c.part == 2)))
    assert books.problems() == ["batch 1 does not equal its rounds' receipts and the remainders"]
