import hashlib
import hmac
import math
import struct
from decimal import Decimal

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tests.rig.studies import make_rows
from tests.store.books import KEY
from tests.store.paid_rounds import PaidRound, credential
from tglm_dist.protocol import lottery
from tglm_dist.store import agents, backup, payouts, rounds

LOTTERY = {"lottery": 1.0}


@pytest.mark.parametrize("discreet", [True, False])
def test_each_agent_gets_the_least_or_the_most_by_a_draw_that_the_terms_fix(books, discreet):
    people, round = books.invite(100), PaidRound(books, books.study(payment=LOTTERY))
    round.report(people, make_rows(100), discreet=discreet)
    round.finish()
    modulus, floor = int(round.terms.lottery_key, 16), 1 / (1 + math.e)
    for person, sealed in zip(people, round.receipts(people), strict=True):
        ticket, paid = (
            credential(person).open_details(round.terms, sealed).ticket,
            round.check(person, sealed),
        )
        if discreet:
            key = hmac.digest(round.kept[person].truth_key, b"tglm/v1/key/ticket\0" + bytes(24), "sha256")
            ticket = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).decryptor().update(ticket)
        message = b"tglm/v1/draw\0" + struct.pack(">QQq", person.agent_id, round.round.id, 0)
        assert (
            pow(int.from_bytes(ticket), 65537, modulus).to_bytes(256)[-32:]
            == hashlib.sha256(message).digest()
        )
        assert paid.draw == pytest.approx(int(hashlib.sha256(ticket).hexdigest(), 16) / 2**256, abs=2e-16)
        assert paid.checked and len(sealed) == 37 + 256 and floor <= paid.chance <= 1 - floor
        assert paid.amount == (2 if paid.draw < paid.chance else Decimal("0.5"))
    assert books.problems() == []
    assert set(books.export()[1].values()) == {50, 200}
    assert books.read(payouts.get, 1).revealing == []


def test_neither_another_report_nor_a_reissue_nor_a_restore_draws_again(books, fresh, file):
    people, round = books.invite(6), PaidRound(books, books.study(payment=LOTTERY))
    round.report(people, make_rows(6))
    backup.back_up(books.database, KEY, file)
    first_reports = dict(round.kept)
    for person in people:
        books.withdraw(round.round, person, 2)
    reissued = [books.write(agents.reissue, KEY, person.label) for person in people]
    round.kept.clear()
    round.report(reissued, make_rows(6, seed=1), sequence=3)
    round.finish()
    draws = {person.agent_id: paid.draw for person, paid in round.payments().items()}
    with backup.checked(file, KEY) as copy:
        backup.restore(copy, fresh.database, False, fresh.now)
    round.books, round.kept = fresh, first_reports
    round.finish()
    assert {person.agent_id: paid.draw for person, paid in round.payments().items()} == draws
    assert len(set(draws.values())) == 6


def test_paying_again_from_a_backup_of_the_release_gives_the_same_amounts(books, fresh, file):
    people, round = books.invite(20), PaidRound(books, books.study(payment=LOTTERY, checks={"share": 1.0}))
    round.give({person.agent_id: 1.0 for person in people[:15]})
    round.report(people, make_rows(20))
    round.release()
    backup.back_up(books.database, KEY, file)
    round.pay()
    paid = round.payments()
    with backup.checked(file, KEY) as copy:
        backup.restore(copy, fresh.database, False, fresh.now)
    round.books = fresh
    round.pay()
    assert round.payments() == paid and all(each.checked for each in paid.values())
    assert fresh.problems() == [] and fresh.read(rounds.round_key, KEY, round.round.id) is None


def test_an_agent_notices_another_ticket_or_the_other_amount(books):
    (ana, bo), round = books.invite(2), PaidRound(books, books.study(payment=LOTTERY))
    round.report([ana, bo], make_rows(2))
    round.finish()
    own, (sealed, other) = credential(ana), round.receipts([ana, bo])
    (amount, group), ticket = (
        own.open_receipt(round.round.id, sealed),
        own.open_details(round.terms, sealed).ticket,
    )
    assert round.check(ana, own.seal_receipt(round.round.id, amount, group, ticket)).checked
    for wrong in (2_500_000 - amount, 1_000_000):
        assert round.check(ana, own.seal_receipt(round.round.id, wrong, group, ticket)).mismatch
    for wrong in (
        credential(bo).open_details(round.terms, other).ticket,
        lottery.Drum(lottery.new_key()).ticket(ana.agent_id, round.round.id),
    ):
        assert round.check(ana, own.seal_receipt(round.round.id, amount, group, wrong)).mismatch


def test_without_the_reports_key_a_draw_is_neither_seen_nor_doubted(books):
    people, round = books.invite(2), PaidRound(books, books.study(payment=LOTTERY))
    round.report(people, make_rows(2))
    round.finish()
    paid = round.check(people[0], round.receipts(people)[0], kept=False)
    assert (paid.draw, paid.checked, paid.mismatch) == (None, False, False)


@pytest.mark.parametrize("amount", [500_000, 1_000_000, 2_000_000])
def test_reconciling_finds_amounts_that_ignore_the_draws(books, monkeypatch, amount):
    monkeypatch.setattr(
        "tglm_dist.cluster.actors.paying.payments", lambda *a, **_: np.full(len(a[4]), amount)
    )
    # At this epsilon nearly every draw decides the amount by itself.
    people, round = books.invite(60), PaidRound(books, name := books.study(payment={"lottery": 0.01}))
    # Only its agent can hold a masked draw to its amount.
    round.report(people, make_rows(60), discreet=amount == 1_000_000)
    round.finish()
    assert books.problems() == [f"round 1 of '{name}': a receipt is not what its draw can give"]


def test_a_round_without_a_lottery_has_the_short_receipt_and_a_batch_that_reveals(books):
    people, round = books.invite(2), PaidRound(books, name := books.study())
    round.report(people, make_rows(2))
    round.finish()
    books.export()
    assert b"lottery" not in books.read(rounds.document, round.round.id, "terms").payload
    assert [len(sealed) for sealed in round.receipts(people)] == [37, 37]
    assert books.read(payouts.get, 1).revealing == [name]
