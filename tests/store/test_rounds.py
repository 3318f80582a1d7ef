import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from tests.store.books import KEY
from tglm_dist import RefusedError
from tglm_dist.protocol.refusals import name_of
from tglm_dist.store import reports, rounds, settlement, studies, tables
from tglm_dist.store.database import among


def test_the_deadline_holds_before_anything_has_closed_the_round(books):
    round, (early, late) = books.open(books.study(rounds={"duration": "1h"})), books.invite(2)
    books.now += 3599
    assert books.admit(round, [early]) == ["ok"]
    books.now += 1
    assert books.admit(round, [early, late]) == ["ok", "round_closed"]
    assert books.withdraw(round, early, 2) == "round_closed"


def test_racing_batches_never_pass_the_maximum(books):
    round, people = books.open(books.study(rounds={"max_reports": 50})), books.invite(160)
    with ThreadPoolExecutor(8) as threads:
        outcomes = [
            o for part in threads.map(lambda i: books.admit(round, people[i::8]), range(8)) for o in part
        ]
    assert (outcomes.count("ok"), books.get(round).reports, books.get(round).state) == (50, 50, "closing")
    assert books.problems() == []


@pytest.mark.parametrize("new_url", ["postgresql"], indirect=True)
@pytest.mark.parametrize(
    ("meanwhile", "outcomes", "stored"),
    [
        (lambda books, round, others: books.admit(round, others[:1]), ["ok", "ok"], 3),
        (lambda books, round, others: books.admit(round, others), ["ok", "round_closed"], 5),
        (lambda books, round, _: books.write(rounds.close, round.id, "closed"), ["round_closed"] * 2, 0),
    ],
    ids=["another shard commits", "the round nearly fills", "it closes"],
)
def test_a_batch_in_hand_holds_up_nobody_and_still_counts_exactly(books, meanwhile, outcomes, stored):
    round, people = books.open(books.study(rounds={"max_reports": 5})), books.invite(6)
    waiting = [lambda: meanwhile(books, round, people[2:])]

    def fault(*_):
        """Runs inside the first batch's transaction, and would wait for ever if that held the round."""
        while waiting:
            ThreadPoolExecutor(1).submit(waiting.pop()).result(60)

    batch = [(person.agent_id, person.serial, 1, b"sealed") for person in people[:2]]
    admitted = books.write(reports.admit, round.id, 1, batch, fault, books.cap, books.now)
    assert list(map(name_of, admitted.outcomes)) == outcomes
    assert (books.get(round).reports, books.problems()) == (stored, [])


def test_a_budget_too_small_for_the_default_size_is_refused_at_once(books):
    with pytest.raises(RefusedError, match=r"no round could open.*set max_reports = 2500 under \[rounds\]"):
        books.study(payment={"budget": "5000"})
    assert books.read(studies.names) == []
    assert books.open(books.study(payment={"budget": "5000"}, rounds={"max_reports": 2500})).number == 1


def test_a_withdrawal_removes_one_report_even_one_still_on_its_way(books):
    round, (leaving, staying, delayed) = books.open(books.study()), books.invite(3)
    books.admit(round, [leaving, staying])
    assert [books.withdraw(round, person, 2) for person in (leaving, leaving, delayed)] == ["ok"] * 3
    assert books.admit(round, [leaving, staying, delayed]) == ["withdrawn", "ok", "withdrawn"]
    assert (books.get(round).reports, books.problems()) == (1, [])


def test_a_schedule_keeps_its_beat_and_skips_what_it_missed(books):
    study = books.study(rounds={"every": "1d", "duration": "1h"})
    first = books.open(study)

    def tick(days):
        now = first.opened_at + days * 86400
        books.write(studies.open_scheduled, KEY, study, 2, books.cap, now)
        stored = books.read(studies.get, study)
        books.write(rounds.cancel, stored.rounds[-1].id, now)
        return len(stored.rounds), (stored.next_round_at - first.opened_at) / 86400

    assert [tick(days) for days in (0.9, 0.99, 1.2, 1.3, 4.25, 5.75)] == [
        (1, 1),
        (1, 1),
        (2, 2),
        (2, 2),
        (3, 5),
        (4, 6.75),
    ]


def test_a_round_with_no_duration_lasts_until_the_next_is_due(books):
    first = books.open(study := books.study(rounds={"every": 100}))
    books.write(rounds.cancel, first.id, books.now)
    books.now += 120
    assert books.open(study).closes_at == first.opened_at + 200


def test_of_several_coordinators_one_releases(books):
    round, people = books.open(books.study()), books.invite(10)
    books.admit(round, people)
    books.write(rounds.close, round.id, "closed")
    drawn = [books.draw_release(round) for _ in range(4)]
    assert len({release[1].payload for release in drawn}) == 4

    def commit(release):
        books.write(settlement.commit_release, *release)
        return books.read(rounds.document, round.id, "release").payload

    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(commit, drawn))) == 1


def test_a_release_drawn_before_a_cancellation_is_dropped(books):
    round, people = books.open(books.study()), books.invite(2)
    books.admit(round, people)
    books.write(rounds.close, round.id, "closed")
    drawn = books.draw_release(round)
    books.write(rounds.cancel, round.id, books.now)
    books.write(settlement.commit_release, *drawn)
    books.pay(round, dict.fromkeys(people, 10**6))
    assert books.read(rounds.document, round.id, "release") is None
    assert books.read(settlement.receipts, KEY, round.id, [person.agent_id for person in people]) == {}


def test_the_reports_stay_until_each_has_its_payment(books):
    round, people = books.open(books.study()), books.invite(3)
    books.admit(round, people)
    with pytest.raises(RuntimeError, match="do not cover"):
        books.finish(round, dict.fromkeys(people[:2], 10**6))
    assert books.read(rounds.round_key, KEY, round.id) is not None


def test_a_round_reserves_its_worst_case_against_the_budget(books):
    study, people = books.study(payment={"budget": 26}, rounds={"max_reports": 10}), books.invite(4)
    books.write(rounds.cancel, books.open(study).id, books.now)
    books.whole_round(study, dict.fromkeys(people[:3], 500_000))
    assert books.read(studies.get, study).committed == 6 * 10**6
    books.whole_round(study, dict.fromkeys(people, 500_000))
    # What was really paid is secret, so it has no say in whether the next round opens.
    with pytest.raises(RefusedError, match=r"can cost 20 USD, and 12 of the budget is left"):
        books.open(study)
    with pytest.raises(RefusedError, match="14 USD is already committed"):
        books.write(studies.update, study, 14 * 10**6 - 1, None)
    books.write(studies.update, study, 34 * 10**6, None)
    assert books.open(study).number == 4


def test_one_statement_can_have_two_lists_of_ids(books):
    ids, column = [person.agent_id for person in books.invite(3)], tables.agents.c.id
    both = sa.select(column).where(among(column, ids[:2]), among(column, ids[1:]))
    assert books.read(lambda connection: connection.scalars(both).all()) == [ids[1]]


def test_relays_that_ask_at_once_share_one_opened_copy_of_the_payments(books, monkeypatch):
    amounts = {person: 500_000 + place for place, person in enumerate(books.invite(600))}
    round = books.get(books.whole_round(books.study(), amounts))
    opened, together, openings, real = settlement.OpenedRound(), threading.Barrier(4), [], settlement._open
    monkeypatch.setattr(settlement, "_open", lambda *arguments: openings.append(1) or real(*arguments))

    def ask(connection):
        together.wait(60)
        found = opened.receipts(connection, KEY, round, [person.agent_id for person in amounts])
        return {agent: amount for agent, (amount, _) in found.items()}

    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(books.read, [ask] * 4))
    assert answers == [{person.agent_id: amount for person, amount in amounts.items()}] * 4
    assert len(openings) == 1
