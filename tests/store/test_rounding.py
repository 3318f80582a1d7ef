"""Amounts in whole minor units, from really sealed reports."""

import pytest

from tests.payments.independent_payment import rounded, rounding_draw
from tests.rig.studies import make_rows
from tests.store.books import KEY
from tests.store.paid_rounds import PaidRound, credential
from tglm_dist.mechanism.payments import earnings
from tglm_dist.protocol.documents import verify_release
from tglm_dist.store import rounds, studies

pytestmark = pytest.mark.parametrize("new_url", ["sqlite"], indirect=True)


def earned(round, person, group):
    release = verify_release(KEY.signing_key, round.books.read(rounds.document, round.round.id, "release"))
    (exact,) = earnings(round.terms.study, round.terms.prior, release, group, round.kept[person].row[None])
    return int(exact), rounding_draw(release.group_key, person.agent_id)


@pytest.mark.parametrize(("currency", "unit"), [("USD", 10_000), ("JPY", 10**6), ("KWD", 1000)])
def test_a_discreet_report_is_rounded_and_an_earlier_agents_is_paid_as_before(books, currency, unit):
    name = books.study(payment={"currency": currency, "min": 5, "max": 200})
    people, round, rows = books.invite(40), PaidRound(books, name), make_rows(40)
    round.report(people[:20], rows[:20])
    round.report(people[20:], rows[20:], discreet=False)
    round.finish()
    assert (round.terms.format, round.terms.rounding_unit, books.problems()) == (1, unit, [])
    for at, (person, paid) in enumerate(round.payments().items()):
        exact, draw = earned(round, person, paid.group)
        due = rounded(exact, draw, unit, 5 * 10**6, 200 * 10**6) if at < 20 else exact
        assert paid.checked and abs(paid.amount * 10**6 - due) <= (at >= 20)


def test_an_agent_notices_rounding_the_other_way_or_none(books):
    people, round = books.invite(10), PaidRound(books, books.study())
    round.report(people, make_rows(10))
    round.finish()
    for person, sealed in zip(people, round.receipts(people), strict=True):
        amount, group = credential(person).open_receipt(round.round.id, sealed)
        for wrong in {amount - 10_000, amount + 10_000, earned(round, person, group)[0]} - {amount}:
            assert round.check(person, credential(person).seal_receipt(round.round.id, wrong, group)).mismatch


def test_terms_that_were_signed_without_rounding_pay_as_before(books, monkeypatch):
    monkeypatch.setattr(studies, "_rounding_unit", lambda study: None)
    people, round = books.invite(10), PaidRound(books, books.study())
    round.report(people, make_rows(10))
    round.finish()
    paid = round.payments().values()
    assert all(each.checked for each in paid) and any(each.amount * 100 % 1 for each in paid)
