"""A reserve's books: one debit for each result, and nothing given back by any return to the past."""

import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from tests.reserve.made import answers, reserved
from tests.rig.waiting import eventually
from tests.store.books import KEY, Books
from tests.store.conftest import books, file, fresh, new_url  # noqa: F401
from tests.store.test_going_back import site  # noqa: F401
from tglm_dist import RefusedError, UnavailableError
from tglm_dist.mechanism.run import run_follow_up
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.protocol.documents import verify_follow_ups
from tglm_dist.store import (
    backup,
    follow_ups,
    forgetting,
    reports,
    reserves,
    rounds,
    settlement,
    studies,
    tables,
)
from tglm_dist.store.rotation import KeyedDatabase
from tglm_dist.study.follow_ups import Request

# ruff: noqa: F811
STUDY, DAYS_90 = reserved(payment=None, privacy={"epsilon": 1.0}), 90 * 86400


def collecting(books, count=6):
    books.write(studies.create, STUDY)
    round, people = books.open(STUDY.name), books.invite(count)
    books.admit(round, people)
    return round, people


def settled(books, count=6):
    round, people = collecting(books, count)
    books.finish(round, dict.fromkeys(people, 0))
    return round, people


def drawn(books, round, share, question="age"):
    """An order, and a fresh draw for it."""
    request = Request(share, summarise=question)
    study, n = request.study(STUDY), books.read(reserves.kept_reports, round.id)
    source = LocalSource(study, answers(n), np.arange(n) % 2)
    return follow_ups.Order(round.id, study, request.parts), run_follow_up(study, source, request.parts)


def commit(books, order, estimate):
    books.write(follow_ups.commit, books.key, order, estimate, books.now)
    return books.read(follow_ups.answer, order)


def spend(books, round, share, question="age"):
    return commit(books, *drawn(books, round, share, question))


def state(books, round):
    """What is left, why it ended, and whether the key and how many reports outlast a clean-up."""
    while books.write(reports.erase_some):
        pass
    reserve, keys = books.read(reserves.get, round.id), tables.round_keys.c
    has_key = books.read(lambda c: bool(c.scalar(sa.select(keys.round).where(keys.round == round.id))))
    assert books.problems() == []
    return reserve.left, reserve.ended, has_key, books.read(reserves.kept_reports, round.id)


def restore(books, file, discard_newer=True):
    with backup.checked(file, books.key) as source:
        return backup.restore(source, books.database, discard_newer, books.now)


def test_of_racing_draws_one_is_kept_and_charged_once(books):
    round, _ = settled(books)
    draws = [drawn(books, round, 0.1) for _ in range(4)]
    assert len({estimate.model_dump_json() for _, estimate in draws}) == 4
    with ThreadPoolExecutor(4) as threads:
        assert len({each.payload for each in threads.map(lambda draw: commit(books, *draw), draws)}) == 1
    assert state(books, round) == (200_000, None, True, 6)


def test_racing_orders_never_spend_more_than_the_reserve(books):
    round, _ = settled(books)

    def attempt(draw):
        try:
            return bool(commit(books, *draw))
        except RefusedError as error:
            return error.reason

    draws = [drawn(books, round, 0.12, question) for question in ("age", "region", "sleep", "smokes")]
    with ThreadPoolExecutor(4) as threads:
        assert sorted(map(str, threads.map(attempt, draws))) == ["True", "True", *["over_reserve"] * 2]
    assert state(books, round) == (60_000, None, True, 6)


def test_a_crash_at_any_statement_leaves_neither_debit_nor_result(books):
    round, _ = settled(books)
    order, estimate = drawn(books, round, 0.3)
    for fatal in range(1, 100):
        seen = []

        def crash(*_, seen=seen, fatal=fatal):
            seen.append(1)
            if len(seen) == fatal:
                raise ZeroDivisionError

        try:
            with books.database.write() as connection:
                sa.event.listen(connection, "after_cursor_execute", crash)
                follow_ups.commit(connection, KEY, order, estimate, books.now)
            break
        except ZeroDivisionError:
            assert books.read(reserves.get, round.id).left == 300_000
            assert books.read(rounds.count_documents, round.id, "follow-up") == 0
    assert fatal > 10 and state(books, round) == (0, "spent", False, 0)


def test_nothing_is_committed_once_the_time_is_up_or_the_reports_are_erased(books):
    round, _ = settled(books)
    first, late = spend(books, round, 0.1), drawn(books, round, 0.1, "sleep")
    books.now += DAYS_90
    with pytest.raises(RefusedError, match="time was up"):
        commit(books, *late)
    books.now -= 1
    books.write(forgetting.forget_round, KEY, round.id, False)
    with pytest.raises(RefusedError, match="had the reports erased"):
        commit(books, *late)
    assert state(books, round) == (0, "erased", False, 0)
    assert books.read(follow_ups.signed, round.id) == [first]


def test_a_reserve_ends_before_its_follow_ups_outgrow_the_message_that_carries_them(books, monkeypatch):
    round, _ = settled(books)
    size = len(spend(books, round, 0.01).payload)
    monkeypatch.setattr(follow_ups, "MAX_FOLLOW_UP_BYTES", int(2.5 * size))
    lefts = [json.loads(spend(books, round, share).payload)["left"] for share in (0.02, 0.03)]
    assert lefts == [0.27, 0] and state(books, round) == (0, "spent", False, 0)


def test_a_round_with_no_release_keeps_nothing(books):
    round, _ = collecting(books)
    books.write(rounds.cancel, round.id, books.now)
    assert state(books, round) == (0, "no release", False, 0)


def test_forgetting_erases_the_kept_report_and_voids_a_draw_that_read_it(books):
    round, people = settled(books, 5)
    early = drawn(books, round, 0.1)
    books.write(forgetting.forget, KEY, people[0].label)
    with pytest.raises(UnavailableError, match="nothing was spent"):
        commit(books, *early)
    (batch,) = books.read(reports.batches, list(books.read(reports.batch_sizes, round.id, 0))).values()
    assert batch["agent"].tolist() == [each.agent_id for each in people[1:]]
    made = json.loads(spend(books, round, 0.1).payload)
    assert (made["n"], made["forgotten"], state(books, round)) == (4, 1, (200_000, None, True, 4))
    assert books.read(reports.spending, [people[0].agent_id])[0][1] == round.rho
    books.write(forgetting.forget, KEY, people[1].label)
    assert state(books, round) == (0, "too few reports", False, 0)


def test_the_stores_files_lose_a_forgotten_report_and_then_the_key(books, request):
    round, people = settled(books)
    (batch,) = books.read(reports.batches, list(books.read(reports.batch_sizes, round.id, 0))).values()
    gone, stays = (bytes(each) for each in batch["sealed"][:2])
    key = books.read(lambda connection: connection.scalar(sa.select(tables.round_keys.c.sealed)))

    def is_filed(secret):
        eventually(books.database.scrub)
        if books.database.kind == "sqlite":
            return any(
                secret in path.read_bytes() for path in request.getfixturevalue("tmp_path").glob("*.db*")
            )
        return bool(request.getfixturevalue("postgresql").files_with(books.database.url, secret))

    books.write(forgetting.forget, KEY, people[0].label)
    assert list(map(is_filed, (gone, stays, key))) == [False, True, True]
    spend(books, round, 0.3)
    assert not is_filed(key)


def test_a_backup_has_the_follow_ups_but_no_kept_report_and_a_restore_ends_the_reserve(books, fresh, file):
    round, _ = settled(books)
    first = spend(books, round, 0.1)
    backup.back_up(books.database, KEY, file)
    with closing(sqlite3.connect(file)) as copy:
        assert not copy.execute(
            "SELECT round FROM round_keys UNION SELECT round FROM report_batches"
        ).fetchall()
    second = drawn(books, round, 0.1, "sleep")
    commit(books, *second)
    with pytest.raises(RefusedError, match="follow-ups: 1, open reserves"):
        restore(books, file, discard_newer=False)
    for target in (books, fresh):
        assert restore(target, file).reserves == ["round 1 of 'habits'"]
        assert state(target, round) == (0, "restored", False, 0)
        assert target.read(follow_ups.signed, round.id) == [first]
        with pytest.raises(RefusedError, match="restored"):
            commit(target, *second)


@pytest.mark.parametrize("released", [False, True])
def test_a_round_that_was_unfinished_in_a_backup_gets_no_reserve(books, fresh, file, released):
    round, people = collecting(books)
    if released:
        books.write(rounds.close, round.id, "closed")
        books.write(settlement.commit_release, *books.draw_release(round))
    backup.back_up(books.database, KEY, file)
    restore(fresh, file)
    fresh.finish(round, dict.fromkeys(people, 0))
    assert fresh.get(round).state == "settled" and state(fresh, round) == (0, "restored", False, 0)


@pytest.mark.parametrize("since", ["nothing", "other steps", "another follow-up"])
@pytest.mark.parametrize("lost", ["a debit", "the end"])
def test_a_store_copied_back_has_no_reserve_even_if_it_has_made_up_its_steps(site, since, lost):
    with site.serving() as books:
        round, _ = settled(books)
        again = drawn(books, round, 0.2)
    copy = site.snapshot()
    with site.serving() as books:
        spend(books, round, 0.2 if lost == "a debit" else 0.3)
    site.put_back(copy)
    # What a gateway with no memory of all that would do.
    with KeyedDatabase(site.url, KEY) as unwitnessed:
        for _ in range(5 * (since != "nothing")):
            Books(unwitnessed).write(studies.update, STUDY.name, None, False)
        if since == "another follow-up":
            spend(Books(unwitnessed), round, 0.2, "sleep")
    with site.serving() as books:
        with pytest.raises(RefusedError, match="restored"):
            commit(books, *again)
        assert state(books, round) == (0, "restored", False, 0)


def test_only_a_witness_that_has_followed_the_round_and_can_be_written_lets_it_spend(site, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    with site.serving(witness_file=str(disk / "witness.json")) as books:
        round, _ = settled(books)
        spend(books, round, 0.1)
    with site.serving() as books:
        books.database.check_can_spend(round.id, False)
        shutil.rmtree(disk)
        with pytest.raises(RefusedError, match="cannot write"):
            books.database.check_can_spend(round.id, True)
    disk.mkdir()
    with site.serving() as books:
        with pytest.raises(RefusedError, match="--trust-store"):
            books.database.check_can_spend(round.id, False)
        books.database.check_can_spend(round.id, True)
        assert state(books, round) == (200_000, None, True, 6)


def test_a_rotation_keeps_the_reserve_and_signs_the_follow_ups_again(books):
    round, _ = settled(books)
    spend(books, round, 0.1)
    before, key = books.read(reserves.kept_key, KEY, round.id), KEY.rotated()
    with KeyedDatabase(books.database.url, key) as database:
        database.catch_up()
        books = Books(database, key)
        spend(books, round, 0.1, "sleep")
        release, made = (
            books.read(rounds.document, round.id, "release"),
            books.read(follow_ups.signed, round.id),
        )
        assert [len(verify_follow_ups(each, release, made)) for each in key.signing_keys] == [2, 2]
        assert books.read(reserves.kept_key, key, round.id) == before
        assert state(books, round) == (100_000, None, True, 6)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("DELETE FROM debits", "not those that its reserve was charged for"),
        ("UPDATE debits SET parts = 1000", "not those that its reserve was charged for"),
        ("DELETE FROM documents WHERE kind = 'follow-up 1'", "not those that its reserve was charged for"),
        ("UPDATE reserves SET parts = 900000", "not the one in its terms"),
        ("UPDATE reserves SET keep = 2 * keep", "another time"),
        ("UPDATE reserves SET ended = 'spent'", "key is not erased"),
        ("DELETE FROM report_batches", "is missing"),
        ("DELETE FROM round_keys", "is missing"),
    ],
)
def test_the_ledger_check_finds_a_reserve_that_does_not_add_up(tmp_path, change, problem):
    (path := tmp_path / "store.db").touch()
    with KeyedDatabase(f"sqlite:///{path}", KEY) as database:
        database.catch_up()
        books = Books(database)
        spend(books, settled(books)[0], 0.1)
        books.write(lambda connection: connection.exec_driver_sql(change))
        (found,) = books.problems()
    assert problem in found
