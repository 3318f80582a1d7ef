import signal
import subprocess
import sys
from contextlib import closing

import pytest
import sqlalchemy as sa
from cryptography.exceptions import InvalidTag

from tests.rig.studies import make_rows
from tests.store.books import KEY, Books
from tests.store.paid_rounds import PaidRound
from tglm_dist import InputError, RefusedError
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.lab.throwaway import make_folder
from tglm_dist.protocol.documents import Announcement, verify_release
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.store import agents, backup, payouts, rotation, rounds, settlement, tables
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.rotation import KeyedDatabase, Superseded

NEW = MasterKey(bytes(range(64)))


@pytest.fixture
def rotated(books):
    """Brings the store under NEW, and gives its books."""
    with KeyedDatabase(books.database.url, NEW) as database:

        def rotate():
            database.catch_up()
            return Books(database, NEW)

        yield rotate


def fill(books):
    """Something in every sealed column, and a round left open."""
    people = books.write(agents.invite, KEY, [(name, {"age": 40}) for name in ("ana", "bo", "cy")])
    paid = PaidRound(books, books.study(payment={"lottery": 1.0}))
    paid.report(people, make_rows(3))
    paid.finish()
    books.admit(collecting := books.open(books.study()), people)
    return people, paid.round, collecting, books.export()


def test_the_old_key_opens_nothing_and_the_books_carry_on(books, rotated):
    people, _, collecting, exported = fill(books)
    books = rotated()
    for column, bound_to in rotation.SEALED.items():
        query = sa.select(column.table, column.label("value")).where(column.is_not(None))
        rows = books.read(lambda connection, query=query: connection.execute(query).all())
        assert rows, column
        for row in rows:
            NEW.vault.open(row.value, bound_to(row))
            with pytest.raises(InvalidTag):
                KEY.vault.open(row.value, bound_to(row))
    assert books.export() == exported
    books.write(payouts.confirm, 1, books.now)
    books.finish(collecting, dict.fromkeys(people, 1_000_000))
    assert (set(books.export()[1].values()), books.problems()) == ({100}, [])


def test_every_binary_column_is_sealed_again_or_is_not_under_the_master_key():
    binary = {c for t in tables.metadata.tables.values() for c in t.c if isinstance(c.type, sa.LargeBinary)}
    assert {str(column) for column in binary - set(rotation.SEALED)} == {
        *("cluster.signing_key", "cluster.latest_signing_key", "documents.payload", "documents.signature"),
        *("entries.digest", "invitation_lists.agents", "invitations.public_key", "panel_members.public_key"),
        "pictures.content",
        # Under a round's key.
        *("report_batches.reports", "true_answers.tag", "true_answers.sealed"),
    }


def test_documents_of_any_age_verify_under_either_key_and_trust_only_moves_on(books, rotated):
    _, settled, *_ = fill(books)
    before = books.read(rounds.document, settled.id, "release")
    books = rotated()
    later = books.read(rounds.document, books.open(books.study()).id, "terms")
    first, second = NEW.signing_keys
    for key in (first, second):
        assert verify_release(key, books.read(rounds.document, settled.id, "release")).round_id == settled.id
        assert Announcement.verify(key, later).terms.successor_of(key) == second
    earlier = Announcement.verify(second, books.read(rounds.document, settled.id, "terms")).terms
    assert earlier.successor_of(second) == second
    # All that whoever has the old key can make.
    verify_release(first, before)
    with pytest.raises(RefusedError, match="bad_signature"):
        verify_release(second, before)


def test_credentials_stay_until_they_are_reissued_and_the_old_key_cannot_make_new_ones(books, rotated):
    (old,) = books.invite(1)
    books = rotated()
    assert NEW.credential(*old[:2]) == KEY.credential(*old[:2])
    assert NEW.link(*old[:2], "s") == KEY.link(*old[:2], "s")
    for new in (books.write(agents.reissue, NEW, old.label), *books.invite(1)):
        for derived in ("credential", "invitation"):
            assert getattr(NEW, derived)(*new[:2]) != getattr(KEY, derived)(*new[:2])
        assert NEW.link(*new[:2], "s").code != KEY.link(*new[:2], "s").code
        assert NEW.rotated().credential(*new[:2]) == NEW.credential(*new[:2])


def test_a_process_with_the_old_key_commits_nothing(books, rotated):
    people, _, collecting, _ = fill(books)
    books.write(rounds.close, collecting.id, "closed")
    books.write(settlement.commit_release, *books.draw_release(collecting))
    with KeyedDatabase(books.database.url, KEY) as database:
        stale, books = Books(database), rotated()
        for late in (lambda: stale.pay(collecting, dict.fromkeys(people, 10**6)), stale.problems):
            with pytest.raises(Superseded):
                late()
        with pytest.raises(InputError, match=r"use the newest master\.key"):
            database.catch_up()
    books.finish(collecting, dict.fromkeys(people, 10**6))
    assert books.problems() == []


def test_a_backup_from_before_restores_as_nothing_newer_had_happened(books, rotated, file):
    *_, exported = fill(books)
    backup.back_up(books.database, KEY, file)
    books = rotated()
    with backup.checked(file, NEW) as source:
        backup.restore(source, books.database, False, books.now)
    assert (books.export(after_restore=True), books.problems()) == (exported, [])


def test_a_planted_document_is_not_countersigned(books, rotated):
    fill(books)
    books.write(lambda connection: connection.execute(tables.documents.update().values(payload=b"{}")))
    with pytest.raises(InputError, match="has been changed"):
        rotated()


@pytest.fixture
def path(books, tmp_path):
    """A cluster's folder for the books."""
    path = make_folder(tmp_path / "cluster", database_url=books.database.url)
    (path / "master.key").write_text(KEY.as_text())
    return path


def test_a_rotation_that_could_not_finish_does_not_start(books, path):
    fill(books)
    books.write(lambda connection: connection.execute(tables.agents.update().values(attested=bytes(40))))
    with pytest.raises(InputError, match="is damaged"):
        Folder(path).rotate_keys()
    assert (path / "master.key").read_text() == KEY.as_text()


_KILLED = """
import os, sys
from pathlib import Path
from tglm_dist.cluster.hosting import folder
from tglm_dist.protocol import operator_credential
from tglm_dist.store import rotation

module, name, calls = globals()[sys.argv[2]], sys.argv[3], int(sys.argv[4])
real = getattr(module, name)

def dying(*arguments):
    global calls
    if not (calls := calls - 1):
        os.kill(os.getpid(), 9)
    return real(*arguments)

setattr(module, name, dying)
folder.Folder(Path(sys.argv[1])).rotate_keys()
"""


@pytest.mark.parametrize(
    ("moment", "generations"),
    [
        (("folder", "write_private", 1), 1),
        (("rotation", "_replace", 4), 2),
        (("operator_credential", "write_private", 1), 2),
    ],
    ids=["before the key is written", "with half of the store sealed again", "before operator.json"],
)
def test_a_rotation_survives_a_kill(books, path, moment, generations):
    *_, exported = fill(books)
    killed = subprocess.run([sys.executable, "-c", _KILLED, path, *map(str, moment)])
    assert killed.returncode == -signal.SIGKILL
    for expected in (generations, generations + 1):
        folder = Folder(path)
        with closing(folder.open_store()) as store:
            after = Books(store, folder.key)
            assert (len(folder.key.signers), after.export(), after.problems()) == (expected, exported, [])
        assert len(OperatorCredential.load(path).signing_keys) == expected
        folder.rotate_keys()
    assert OperatorCredential.load(path).signing_keys[1:] == [
        key.hex() for key in folder.key.signing_keys[1:]
    ]
