from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.store.books import KEY
from tglm_dist.store import agents, reports, roll, rounds, settlement


def epsilon_of(rho, delta=1e-6):
    """Canonne, Kamath and Steinke's conversion, by brute force over the Rényi order."""
    order = np.linspace(1.01, 200, 200_000)
    return (order * rho + (np.log(1 / delta) - np.log(order)) / (order - 1) + np.log1p(-1 / order)).min()


def spent(books, person):
    theirs = books.read(rounds.of_agent, person.agent_id)
    return sum(round.rho for round in theirs), sum(round.closed_form_epsilon for round in theirs)


@pytest.mark.parametrize(("margin", "third"), [(1.001, "ok"), (0.999, "privacy_cap")])
def test_spending_adds_up_over_rounds_and_studies_to_the_cap(books, margin, third):
    books.cap = reports.Cap(margin * (epsilon_of(2 * 0.024356) + 0.5), 1e-6)
    (person, other, newcomer), study = books.invite(3), books.study()
    books.whole_round(study, {person: 10**6, other: 10**6})
    assert books.admit(
        books.open(books.study(mechanism="closed-form", privacy={"epsilon": 0.5})), [person]
    ) == ["ok"]
    assert spent(books, person) == (pytest.approx(0.024356, rel=1e-4), 0.5)
    assert books.admit(books.open(study), [person, newcomer]) == [third, "ok"]


def test_concurrent_rounds_cannot_both_take_the_last_of_the_cap(books):
    books.cap = reports.Cap(1.0, 1e-6)
    people, opened = books.invite(200), [books.open(books.study()) for _ in range(6)]

    def admit(index):
        step = (-1) ** index  # In opposite orders, which would deadlock a naive lock.
        return books.admit(opened[index], people[::step])[::step]

    with ThreadPoolExecutor(6) as threads:
        outcomes = np.array(list(threads.map(admit, range(6))))
    assert (outcomes == "ok").sum(axis=0).tolist() == [1] * 200


@pytest.mark.parametrize("how", ["cancelled", "too few", "withdrawn"])
def test_what_releases_nothing_costs_nothing(books, how):
    books.cap = reports.Cap(1.0, 1e-6)
    (person,), first, second = books.invite(1), books.open(books.study()), books.open(books.study())
    assert books.admit(first, [person]) + books.admit(second, [person]) == ["ok", "privacy_cap"]
    if how == "cancelled":
        books.write(rounds.cancel, first.id, books.now)
    elif how == "too few":
        books.write(rounds.close, first.id, "closed")
        books.write(settlement.end_without_release, first.id, books.now)
    else:
        assert books.withdraw(first, person, 2) == "ok"
    assert spent(books, person) == (0, 0)
    assert books.admit(second, [person]) == ["ok"]
    assert books.problems() == []


def test_a_reissued_credential_keeps_its_ledger_and_ends_the_old_one(books):
    books.cap = reports.Cap(1.0, 1e-6)
    (old,), first, second = books.invite(1), books.open(books.study()), books.open(books.study())
    books.admit(first, [old])
    new = books.write(agents.reissue, KEY, old.label)
    assert books.admit(second, [old, new]) == ["revoked", "privacy_cap"]
    assert books.withdraw(first, old, 2) == "revoked"


def test_one_label_is_one_agent(books):
    first = books.write(agents.invite, KEY, [("ana", None), ("bo", None), ("ana", None)])
    assert first[0] == first[2] != first[1]
    assert books.write(agents.invite, KEY, [("bo", {"age": 30.0})]) == [first[1]]


def test_the_roll_totals_the_marked_budgets_and_counts_other_rounds_in_full(books):
    marked = {"name": "visits", "min": 0, "max": 30, "sensitive": True}
    keys = {"response": marked, "privacy": {"epsilon": 4.0, "sensitive_epsilon": 1.0}}
    (both, plain_only), plain = books.invite(2), books.open(books.study())
    kept, cancelled = (books.open(books.study(**keys)) for _ in range(2))
    for round, people in ((kept, [both]), (cancelled, [both]), (plain, [both, plain_only])):
        assert set(books.admit(round, people)) == {"ok"}
    books.write(rounds.cancel, cancelled.id, books.now)
    first, second = books.read(roll.page, 0, 0, books.cap)
    assert first.sensitive_epsilon_spent == pytest.approx(epsilon_of(2 * 0.024356), rel=1e-4)
    assert first.epsilon_spent > 4 and not second.HasField("sensitive_epsilon_spent")
