import os
import subprocess
import time

import pytest

from tests.store.books import KEY
from tglm_dist import InputError, RefusedError, UnavailableError
from tglm_dist.cluster.gateway import accounts
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents, backup, payouts, reports, rounds, settlement, studies, tables
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.settlement import OpenedRound


def restore(books, file, *, discard_newer=False):
    books.now += 1000
    with backup.checked(file, KEY) as source:
        return backup.restore(source, books.database, discard_newer, books.now)


def contents(books):
    return {
        t.name: set(books.read(lambda c, t=t: c.execute(t.select()).all()))
        for t in tables.metadata.tables.values()
        if t is not tables.timeline
    }


def test_a_backup_comes_back_whole(books, fresh, file):
    books.whole_round(books.study(), dict.fromkeys(books.invite(5), 1_234_567))
    books.write(payouts.confirm, books.export()[0], books.now)
    backup.back_up(books.database, KEY, file)
    assert [(path, path.stat().st_mode & 0o077) for path in file.parent.iterdir()] == [(file, 0)]
    assert restore(fresh, file).held == []
    assert contents(fresh) == contents(books)


def test_a_round_that_may_have_been_released_is_held(books, fresh, file):
    study, people = books.study(rounds={"every": "1d"}), books.invite(3)
    round = books.open(study)
    books.admit(round, people[:2])
    backup.back_up(books.database, KEY, file)
    assert restore(fresh, file).held == [f"round 1 of '{study}'"]
    assert fresh.admit(round, people[2:]) == ["round_restored"]
    assert fresh.read(studies.due, fresh.now + 10**6) == []
    with pytest.raises(RefusedError, match="privacy twice"):
        fresh.write(rounds.close, round.id, "closed")
    fresh.write(rounds.cancel, round.id, fresh.now)
    assert fresh.read(rounds.of_agent, people[0].agent_id)[0].rho == round.rho > 0


def test_a_round_known_to_have_been_released_can_never_be_again(books, file):
    round, people = books.open(books.study()), books.invite(2)
    books.admit(round, people)
    backup.back_up(books.database, KEY, file)
    books.finish(round, dict.fromkeys(people, 10**6))
    before = contents(books)
    with pytest.raises(RefusedError, match="releases: 1"):
        restore(books, file)
    assert contents(books) == before
    for _ in range(2):
        restored = restore(books, file, discard_newer=True)
        assert (restored.held, restored.cancelled) == ([], [str(round)])
    assert books.read(studies.get, round.study).committed == 2 * 2_000_000
    books.write(rounds.close, round.id, "closed", after_restore=True)
    assert (books.get(round).state, books.get(round).rho) == ("cancelled", round.rho)


def test_what_a_backup_owes_is_not_exported_unawares(books, fresh, file):
    study, amounts = books.study(), dict.fromkeys(books.invite(2), 1_005_000)
    books.whole_round(study, amounts)
    books.admit(unfinished := books.open(study), amounts)
    backup.back_up(books.database, KEY, file)
    forgotten = books.export()
    restore(fresh, file)
    fresh.finish(unfinished, amounts)
    with pytest.raises(RefusedError, match="may have been paid since"):
        fresh.export()
    assert fresh.export(after_restore=True) == forgotten
    with pytest.raises(RefusedError, match="may have been paid since"):
        fresh.read(payouts.again, 1, False)
    fresh.write(payouts.confirm, 1, fresh.now)
    assert fresh.read(payouts.again, 1, False) == 1
    assert set(fresh.export()[1].values()) == {101}
    forgotten, again, new = (
        b.read(payouts.get, n).fingerprint for b, n in ((books, 1), (fresh, 1), (fresh, 2))
    )
    assert forgotten == again != new


def test_a_withdrawal_is_not_undone_unawares_even_if_the_count_is_the_same(books, file):
    round, (leaving, staying, late) = books.open(books.study()), books.invite(3)
    books.admit(round, [leaving, staying])
    backup.back_up(books.database, KEY, file)
    books.withdraw(round, leaving, 2)
    books.admit(round, [late])
    with pytest.raises(RefusedError, match="reports and withdrawals: 2"):
        restore(books, file)
    restore(books, file, discard_newer=True)
    # Its report may have been released, so the agent must not be told that it is out.
    assert books.withdraw(round, late, 2) == "round_restored"
    assert books.admit(round, [leaving, staying]) == ["withdrawn", "ok"]
    books.finish(round, {staying: 10**6})
    assert (books.get(round).reports, books.problems()) == (1, [])


@pytest.mark.parametrize("sequence", [1, 5])
@pytest.mark.parametrize("released", [False, True])
def test_a_withdrawal_since_the_backup_stays_in_force(books, file, sequence, released):
    round, (leaving, *staying) = books.open(books.study()), books.invite(3)
    books.admit(round, [leaving, *staying])
    backup.back_up(books.database, KEY, file)
    books.withdraw(round, leaving, sequence)
    if released:
        books.finish(round, dict.fromkeys(staying, 10**6))
    restore(books, file, discard_newer=True)
    assert books.read(rounds.of_agent, leaving.agent_id) == []
    assert books.withdraw(round, leaving, sequence) == "ok"
    assert (books.get(round).reports, books.problems()) == (2, [])


@pytest.mark.parametrize("released", [False, True])
def test_a_report_that_was_replaced_since_the_backup_is_kept_only_to_charge_for_it(books, file, released):
    round, (person, other) = books.open(books.study()), books.invite(2)
    books.admit(round, [person, other])
    backup.back_up(books.database, KEY, file)
    books.withdraw(round, person, 2)
    books.admit(round, [person], 3)
    if released:
        books.finish(round, dict.fromkeys([person, other], 10**6))
    restore(books, file, discard_newer=True)
    assert [r.state for r in books.read(rounds.of_agent, person.agent_id)] == ["cancelled"] * released
    assert books.problems() == []


def test_no_agent_is_told_that_a_round_in_doubt_cost_it_nothing(books, file):
    round, (returning, late, other) = books.open(books.study()), books.invite(3)
    books.withdraw(round, returning, 1)
    books.admit(round, [other], 2)
    backup.back_up(books.database, KEY, file)
    books.admit(round, [returning, late, other], 2)
    books.finish(round, dict.fromkeys([returning, late, other], 10**6))
    restore(books, file, discard_newer=True)
    assert books.withdraw(round, returning, 1) == "ok"
    assert books.withdraw(round, returning, 3) == "round_restored"
    resent = [(late.agent_id, late.serial, 2, b"sealed")]
    assert books.read(reports.recall, round.id, resent) == [pb.OUTCOME_ROUND_RESTORED]
    assert books.read(reports.recall, round.id + 1, resent) == [pb.OUTCOME_UNKNOWN_ROUND]
    asking = [KEY.credential(other.agent_id, other.serial)]
    (receipt,) = books.read(accounts.receipts, KEY, round.id, asking, OpenedRound())
    assert receipt.outcome == pb.OUTCOME_ROUND_RESTORED
    books.write(rounds.cancel, (ordinary := books.open(round.study)).id, books.now)
    assert books.read(reports.recall, ordinary.id, resent) == [pb.OUTCOME_ROUND_CLOSED]


@pytest.mark.parametrize("ending", ["cancelled", "too few reports"])
def test_a_round_that_agents_wrote_off_since_the_backup_stays_ended(books, file, ending):
    round, people = books.open(books.study(rounds={"min_reports": 3})), books.invite(3)
    books.admit(round, people)
    backup.back_up(books.database, KEY, file)
    if ending == "cancelled":
        books.write(rounds.cancel, round.id, books.now)
    else:
        books.withdraw(round, people[0], 2)
        books.write(rounds.close, round.id, "closed")
        books.write(settlement.end_without_release, round.id, books.now)
    for _ in range(2):
        restored = restore(books, file, discard_newer=True)
        books.write(rounds.close, round.id, "closed", after_restore=True)
        assert (books.get(round).state, books.get(round).rho) == (ending, 0)
        assert (restored.held, restored.cancelled, restored.ended) == ([], [], [str(round)])
    assert books.read(rounds.round_key, KEY, round.id) is None
    assert books.problems() == []


def test_a_held_round_that_was_cancelled_stays_cancelled_and_charged(books, file):
    books.admit(round := books.open(books.study()), books.invite(2))
    backup.back_up(books.database, KEY, file)
    restore(books, file)
    books.write(rounds.cancel, round.id, books.now)
    restore(books, file, discard_newer=True)
    assert (books.get(round).state, books.get(round).rho) == ("cancelled", round.rho)


@pytest.mark.parametrize("lost", [False, True])
def test_no_id_is_given_twice_across_restores(books, fresh, file, lost):
    given = books.invite(3)
    backup.back_up(books.database, KEY, file)
    given += books.invite(1000)
    # A clock that is wrong must not matter while the later store is there to ask.
    store, books.now, fresh.now = fresh if lost else books, -1000, time.time()
    for _ in range(2):
        restore(store, file, discard_newer=True)
        given += (later := store.invite(1000))
        assert len({agent.agent_id // 256 for agent in later}) == 4
        store.now -= 1000
    assert len({agent.agent_id for agent in given}) == len({agent.label for agent in given}) == 3003
    assert max(agent.agent_id for agent in given) < 10**15 < 2**53
    store.whole_round(store.study(), dict.fromkeys([given[0], given[-1]], 10**6))
    assert store.export()[1] == {("USD", given[0].agent_id): 100, ("USD", given[-1].agent_id): 100}


def test_a_thiefs_report_that_was_withdrawn_since_the_backup_stays_out(books, file):
    round, (stolen,) = books.open(books.study()), books.invite(1)
    books.admit(round, [stolen], 2**63 - 1)
    backup.back_up(books.database, KEY, file)
    books.withdraw(round, books.write(agents.reissue, KEY, stolen.label), 5)
    restore(books, file, discard_newer=True)
    assert (books.get(round).reports, books.problems()) == (0, [])


def test_budgets_and_attested_features_are_not_undone_unawares(books, file):
    study = books.study(payment={"budget": "600"}, rounds={"max_reports": 300})
    books.write(agents.invite, KEY, [("someone", None)])
    backup.back_up(books.database, KEY, file)
    books.write(studies.update, study, 4 * 10**6, None)
    books.write(agents.invite, KEY, [("someone", {"age": 40})])
    with pytest.raises(RefusedError, match="attested features: 1, new or changed studies or budgets: 1"):
        restore(books, file)


def test_an_invitation_used_since_the_backup_stays_used(books, file):
    (person,) = books.invite(1)
    backup.back_up(books.database, KEY, file)
    proof = pb.Proof(agent_id=person.agent_id, serial=person.serial)
    mine, theirs = (pb.EnrolRequest(proof=proof, public_key=key) for key in (b"mine", b"theirs"))
    books.write(agents.enrol, [mine])
    restore(books, file)
    assert books.write(agents.enrol, [theirs, mine]) == [pb.OUTCOME_USED_INVITATION, pb.OUTCOME_OK]


@pytest.mark.skipif(os.geteuid() != 0, reason="mounting a small disk needs root")
def test_a_backup_that_runs_out_of_space_fails_and_leaves_nothing(books, file):
    books.invite(20_000)
    backup.back_up(books.database, KEY, file)
    subprocess.run(
        ["mount", "-t", "tmpfs", "-o", f"size={file.stat().st_size * 8 // 5}", "tmpfs", file.parent],
        check=True,
    )
    try:
        with pytest.raises(UnavailableError, match="free"):
            backup.back_up(books.database, KEY, file)
        assert list(file.parent.iterdir()) == []
    finally:
        subprocess.run(["umount", "--lazy", file.parent], check=True)


def test_a_bad_backup_is_refused(books, file):
    backup.back_up(books.database, KEY, file)
    with pytest.raises(InputError, match="exists"):
        backup.back_up(books.database, KEY, file)
    with pytest.raises(InputError, match="another master key"), backup.checked(file, MasterKey(bytes(32))):
        pass
    for content in (file.read_bytes()[:20_000], b"", b"id,name\n"):
        file.write_bytes(content)
        with pytest.raises(InputError, match="not a whole backup"):
            restore(books, file)
