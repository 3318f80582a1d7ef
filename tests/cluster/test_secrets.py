"""Nothing secret lies in the clear: in the folder, the logs, Ray's own files or the metrics."""

import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

from tests.rig.studies import make_rows
from tests.rig.waiting import eventually
from tglm_dist.store import tables


def everything(cluster):
    rays_folder = Path(cluster.server.processes()[1].environ()["HOME"])
    assert list(rays_folder.glob("session_latest/logs/worker-*"))
    files = [*cluster.folder.path.iterdir(), cluster.server.log, *rays_folder.rglob("*")]
    return b"".join(file.read_bytes() for file in files if file.is_file()) + cluster.get("/metrics").encode()


def forms_of_answer(value):
    return [struct.pack("<d", value), struct.pack(">d", value), repr(value)[:12].encode()]


def forms_of_amount(millionths):
    whole = [millionths.to_bytes(6, order) for order in ("little", "big")]
    return [*whole, str(millionths).encode(), *forms_of_answer(millionths / 1e6)]


@pytest.mark.parametrize("ending", ["close_round", "cancel_round"])
def test_secrets_are_never_in_the_clear_and_ending_erases_the_rest(cluster, ending):
    # Amounts this large have forms that cannot turn up by chance.
    study = cluster.open("linear", payment={"min": 100_000, "max": 900_000}, rounds={"max_reports": 100})
    rows, round_id = make_rows(40, family="linear"), cluster.operator.round(study).round_id
    credentials = cluster.credentials(
        {f"{study}-{i}": {"age": age} for i, age in enumerate(rows[:, 1].tolist())}
    )
    terms = cluster.announcement(study)
    reports = [c.report(terms, row, 1) for c, row in zip(credentials, rows, strict=True)]
    assert cluster.submit([*reports, credentials[0].report(terms, rows[0] + np.nan, 2)]).count("ok") == 40
    secrets = [form for value in rows[:, :2].ravel().tolist() for form in forms_of_answer(value)]
    secrets += [form for c in credentials for form in (c.secret, c.secret.hex().encode())]
    with closing(cluster.folder.open_store()) as store, store.read() as connection:
        sealed_key = connection.scalar(
            sa.select(tables.round_keys.c.sealed).where(tables.round_keys.c.round == round_id)
        )
    erasable = [sealed_key, *(report.sealed for report in reports)]

    def stored():
        # A checkpoint can move pages between two files as they are read. A few reports straddle two pages.
        before = everything(cluster)
        assert [secret for secret in secrets if secret in before] == []
        return sealed_key in before and sum(piece in before for piece in erasable) > 30

    # The search does find what is there.
    eventually(stored)

    getattr(cluster.operator, ending)(study)
    if ending == "close_round":
        amounts = [amount for amount, _ in cluster.receipts(round_id, credentials)]
        secrets += [form for amount in [*amounts, sum(amounts)] for form in forms_of_amount(amount)]
        cluster.operator.confirm_payouts(cluster.operator.export_payouts().batch)

    def erased():
        after = everything(cluster)
        return not any(piece in after for piece in erasable) and after

    after = eventually(erased)
    assert [secret for secret in secrets if secret in after] == []


def test_shards_forget_a_round_that_has_ended(cluster):
    def held():
        return sum(actor.reports for actor in cluster.operator.status().actors)

    def collecting():
        return sum(round.reports for round in cluster.operator.rounds() if round.state == "collecting")

    study = cluster.open()
    cluster.report(study, make_rows(500))
    eventually(lambda: held() >= collecting() >= 500)
    before = held()
    cluster.operator.cancel_round(study)
    eventually(lambda: held() <= before - 500)
