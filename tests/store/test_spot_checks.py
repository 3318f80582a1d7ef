import struct
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
import sqlalchemy as sa

from tests.rig.studies import make_rows, make_study
from tests.store.books import KEY
from tests.store.paid_rounds import PaidRound, credential
from tglm_dist import InputError, RefusedError
from tglm_dist.cluster.gateway import accounts
from tglm_dist.protocol.receipts import Verdict, counts
from tglm_dist.store import agents, backup, rounds, settlement, studies, tables
from tglm_dist.store.keys import RoundKey
from tglm_dist.store.spot_checks import Sample

EVERYONE = {"share": 1.0, "tolerance": 1.0, "stake": "1"}


def stored(books):
    return books.read(lambda connection: connection.execute(sa.select(tables.true_answers)).all())


def test_the_sample_has_its_share_and_is_apart_from_the_groups_and_other_rounds():
    study, ids = make_study(checks={"share": 0.1}), range(1, 20_001)
    keys = [RoundKey(bytes([n]) * 32) for n in (1, 2)]
    first, second = (set(Sample(1, study, key).tags(ids)) for key in keys)
    # Each within four standard deviations of its binomial's mean.
    assert abs(len(first) - 2000) < 170 and abs(len(first & second) - 200) < 57
    assert abs(sum(keys[0].router(2).shard_of(agent) for agent in first) - len(first) / 2) < 90
    assert abs(len(first & set(Sample(1, study, RoundKey(keys[0].group_key)).tags(ids))) - 200) < 57


def test_nothing_that_an_agent_does_moves_the_sample_or_shows_it(books):
    people, round = books.invite(80), PaidRound(books, books.study(checks={"share": 0.5}))
    ahead = [agent.agent_id for agent in round.sample()]
    assert 0 < len(ahead) < 80
    round.give({person.agent_id: 19.0 for person in people})
    assert len(stored(books)) == len(ahead)
    round.report(people, make_rows(80))
    assert {books.withdraw(round.round, person, 2) for person in people[:40]} == {"ok"}
    round.report(people[:40], make_rows(40, 1), sequence=3)
    assert round.sample() == [(agent, True, True) for agent in ahead]
    assert len({books.read(accounts.account, KEY, credential(p)).ByteSize() for p in people}) == 1


def test_a_report_that_is_off_loses_the_stake_and_its_agent_can_check_that(books):
    people, round = books.invite(4), PaidRound(books, books.study(checks=EVERYONE))
    right, near, off, unknown = people
    round.give({right.agent_id: 9.0})
    round.give({right.agent_id: 3.0, near.agent_id: 4.0, off.agent_id: 5.0})
    round.report(people, np.tile([3.0, 40, 1], (4, 1)))
    round.finish()
    paid = round.payments()
    assert [(p.spot_check, p.true_answer, p.checked) for p in paid.values()] == [
        ("right", 3, True),
        ("right", 4, True),
        ("off", 5, True),
        ("not checked", None, True),
    ]
    assert {(p.checks_promised, p.checks_made) for p in paid.values()} == {(4, 3)}
    # The same report earns the same in one group, and the stake is 1 of the range from 0.5 to 2.
    assert all(Decimal("1.5") <= paid[person].amount <= 2 for person in (right, near, unknown))
    assert Decimal("0.5") <= paid[off].amount <= 1
    assert {len(sealed) for sealed in round.receipts(people)} == {37 + 45}
    assert books.problems() == []


def test_declining_is_no_way_round_a_check(books):
    visits = {"name": "visits", "min": 0, "max": 20, "optional": True}
    people, round = books.invite(2), PaidRound(books, books.study(checks=EVERYONE, response=visits))
    round.give({people[0].agent_id: 0.0})
    round.report(people, np.tile([np.nan, 40, 1], (2, 1)))
    round.finish()
    assert [(p.spot_check, p.amount, p.checked) for p in round.payments().values()] == [
        ("off", Decimal("0.5"), True),
        ("not checked", Decimal("0.5"), True),
    ]


def test_a_false_verdict_is_noticed(books):
    (ana, bo), round = books.invite(2), PaidRound(books, books.study(checks=EVERYONE))
    round.give({ana.agent_id: 3.0})
    round.report([ana, bo], np.tile([3.0, 40, 1], (2, 1)))
    round.finish()
    for person, sealed in zip((ana, bo), round.receipts([ana, bo]), strict=True):
        own = credential(person)
        amount, group = own.open_receipt(round.round.id, sealed)
        details = replace(own.open_details(round.terms, sealed), verdict=Verdict.OFF)
        packed = details.own_part(round.terms.study) + counts(2, 1)
        assert round.check(person, own.seal_receipt(round.round.id, amount - 10**6, group, packed)).mismatch


@pytest.mark.parametrize("ending", ["settled", "cancelled"])
def test_true_answers_are_sealed_alike_and_erased_with_the_round(books, ending):
    people, round = books.invite(3), PaidRound(books, books.study("linear", checks=EVERYONE))
    truths = {
        person.agent_id: truth for person, truth in zip(people, (0.0, 7.123456789, -1e300), strict=True)
    }
    round.give(truths)
    round.report(people, make_rows(3, family="linear"))
    assert [len(row.sealed) for row in stored(books)] == [36] * 3
    assert not any(struct.pack("<d", 7.123456789) in row.sealed for row in stored(books))
    if ending == "cancelled":
        books.write(rounds.cancel, round.round.id, books.now)
    else:
        round.finish()
        # All that the master key still opens.
        left = books.read(lambda c: [own for *_, own in settlement.details(c, KEY, books.get(round.round))])
        assert len(left) == 3 and not any(struct.pack("<d", 7.123456789) in own for own in left)
        assert round.payments()[people[1]].true_answer == 7.123456789
    assert (stored(books), books.problems()) == ([], [])
    with pytest.raises(RefusedError, match="erased"):
        round.sample()


def test_true_answers_are_refused_after_the_close_or_unread_and_are_never_quoted(books):
    (ana, bo), round = books.invite(2), PaidRound(books, books.study("logistic", checks={"share": 1.0}))
    for wrong in (0.625, 2.0, -1.0, np.inf, np.nan):
        with pytest.raises(InputError, match="not a finite number or a level") as refused:
            round.give({ana.agent_id: 1.0, bo.agent_id: wrong})
        assert str(wrong) not in str(refused.value)
    books.write(rounds.close, round.round.id, "it reached its deadline")
    with pytest.raises(RefusedError, match="has closed"):
        round.give({ana.agent_id: 1.0})
    assert stored(books) == []
    with pytest.raises(RefusedError, match=r"add \[checks\]"):
        PaidRound(books, books.study()).sample()


def test_a_revoked_agent_is_listed_only_with_a_report(books):
    (ana, bo), round = books.invite(2), PaidRound(books, books.study(checks=EVERYONE))
    round.report([ana], make_rows(1))
    for person in (ana, bo):
        books.write(agents.revoke, person.label)
    assert round.sample() == [(ana.agent_id, True, False)]


def test_a_restore_keeps_the_sample_and_does_not_drop_true_answers_unasked(books, fresh, file):
    people, round = books.invite(60), PaidRound(books, books.study(checks={"share": 0.5}))
    round.report(people, make_rows(60))
    first, *rest = before = round.sample()
    round.give({first.agent_id: 3.0})
    backup.back_up(books.database, KEY, file)
    round.give({rest[0].agent_id: 3.0})
    with backup.checked(file, KEY) as copy:
        with pytest.raises(RefusedError, match="true answers: 1"):
            backup.restore(copy, books.database, False, books.now)
        backup.restore(copy, fresh.database, False, fresh.now)
    round.books = fresh
    assert round.sample() == [first._replace(given=True), *rest]
    round.give({agent.agent_id: 3.0 for agent in rest})
    round.finish()
    checked = [person.agent_id for person, paid in round.payments().items() if paid.true_answer == 3]
    assert sorted(checked) == [agent.agent_id for agent in before]


def test_a_round_keeps_the_checks_of_its_own_terms(books):
    (ana, bo), round = books.invite(2), PaidRound(books, name := books.study(checks=EVERYONE))
    round.give({ana.agent_id: 19.0})
    round.report([ana, bo], make_rows(2))
    round.finish()
    books.write(studies.update, name, None, None, make_study(name=name))
    assert (round.payments()[ana].spot_check, books.problems()) == ("off", [])


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (sa.update(tables.rounds).values(checked=2), "checks that it counts"),
        (sa.update(tables.rounds).values(sampled=None), "lack the lottery or the checks"),
        (sa.update(tables.payment_blocks).values(details=None), "has been changed"),
    ],
)
def test_reconciling_finds_damage_to_the_checks(books, damage, problem):
    people, round = books.invite(2), PaidRound(books, books.study(checks=EVERYONE))
    round.give({people[0].agent_id: 19.0})
    round.report(people, make_rows(2))
    round.finish()
    books.write(lambda connection: connection.execute(damage))
    assert any(problem in found for found in books.problems())


def test_reconciling_finds_a_stake_that_was_not_taken(books, monkeypatch):
    monkeypatch.setattr(
        "tglm_dist.cluster.actors.paying.payments", lambda *a, **_: np.full(len(a[4]), 10**6 + 10_000)
    )
    people, round = books.invite(2), PaidRound(books, name := books.study(checks=EVERYONE))
    round.give({people[0].agent_id: 19.0})
    round.report(people, make_rows(2))
    round.finish()
    assert books.problems() == [f"round 1 of '{name}': a report that failed its check has kept the stake"]
