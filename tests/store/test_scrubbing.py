"""What was erased is in none of the database's files. test_erasure.py has what PostgreSQL can hold back."""

import random
import re
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.formats.saved import SECOND
from tests.rig.waiting import eventually
from tests.store.books import KEY
from tglm_dist.store import agents, forgetting, payouts, tables, tombstones
from tglm_dist.store.database import Database, insert_many

on_sqlite = pytest.mark.parametrize("new_url", ["sqlite"], indirect=True)


def bytes_of(database):
    file = Path(database.url.removeprefix("sqlite:///"))
    return b"".join(each.read_bytes() for each in file.parent.glob(f"{file.name}*"))


@on_sqlite
def test_no_copy_of_an_id_stays_in_the_free_space_of_a_page(books):
    rng = random.Random(0)
    labels = [f"id-{rng.getrandbits(96):024x}" for _ in range(20_000)]
    invited = books.write(agents.invite, KEY, [(label, None) for label in labels])
    # All but one at once, to save time.
    gone = rng.sample(invited, 10_000)
    books.write(forgetting.erase, KEY, [agent.agent_id for agent in gone[1:]])
    books.write(forgetting.forget, KEY, gone[0].label)
    assert books.database.scrub()
    found = {label.decode() for label in re.findall(rb"id-[0-9a-f]{24}", bytes_of(books.database))}
    assert found & set(labels) == set(labels) - {agent.label for agent in gone}
    assert books.read(lambda c: c.scalar(sa.select(tables.timeline.c.stale_rows))) is None


@on_sqlite
def test_no_copy_of_a_key_stays_either(books):
    keys = tables.round_keys
    delete = keys.delete().where(keys.c.round == sa.bindparam("id"))
    # Without the rewrite, a copy stays in only some of these.
    for rng in map(random.Random, range(20)):
        sealed = {rng.getrandbits(53): rng.randbytes(rng.choice([60, 300])) for _ in range(200)}
        gone = rng.sample(sorted(sealed), 130)
        books.write(sa.Connection.execute, keys.delete())
        books.write(insert_many, keys, list(sealed.items()))
        books.write(sa.Connection.execute, delete, [{"id": each} for each in gone])
        assert books.database.scrub()
        everything = bytes_of(books.database)
        assert {each for each, key in sealed.items() if key[-16:] in everything} == sealed.keys() - gone


@pytest.mark.parametrize("new_url", ["postgresql"], indirect=True)
def test_an_id_and_what_held_an_amount_leave_postgresqls_files(books, postgresql):
    ana, bo = books.write(agents.invite, KEY, [("ana@example.org", {"age": 40}), ("bo@example.org", None)])
    books.whole_round(books.study(), {ana: 10**6, bo: 10**6})
    books.write(payouts.confirm, books.export()[0], books.now)
    columns = tables.agents.c.attested, tables.payment_blocks.c.sealed, tables.payout_lines.c.sealed
    secrets = [books.read(lambda c, x=x: c.scalar(sa.select(x).where(x.is_not(None)))) for x in columns]
    secrets.append(ana.label.encode())
    assert all(postgresql.files_with(books.database.url, secret) for secret in secrets)
    books.write(forgetting.forget, KEY, ana.label)
    eventually(books.database.scrub)
    assert not any(postgresql.files_with(books.database.url, secret) for secret in secrets)
    assert postgresql.files_with(books.database.url, bo.label.encode())


def test_an_upgrade_keeps_those_whom_the_release_forgot_and_has_the_files_rewritten(tmp_path):
    (file := tmp_path / "store.db").write_bytes(SECOND.unpacked("sqlite/store.db"))
    with Database(f"sqlite:///{file}") as database:
        database.migrate(bytes.fromhex(SECOND.recorded("cluster/operator.json")["signing_key"]))
        with database.read() as connection:
            assert tombstones.agents(connection) == [SECOND.recorded("sqlite/expected.json")["forgotten"]]
            assert connection.scalar(sa.select(tables.timeline.c.stale_rows)) is not None
