"""What release 0.1.0 stored opens, whole, and its rounds can be finished, paid and checked.

Each store was left like this:
- visits 1 is settled and paid; visits 2 is settled, and its batch is exported but not confirmed.
- visits 3 is collecting, with four reports of which bob's is withdrawn. cy's is kept in its folder, unsent.
- paper 1 is cancelled; paper 2, a closed form with four reports, was closing when the server stopped.
- ann has an attested region, gone is revoked, and four invitations are unused.
"""

import json
from decimal import Decimal

import pytest

from tests.formats.saved import ANSWERS, Copy, recorded, unpacked
from tests.formats.wire import within
from tests.rig.cluster import tglm
from tglm_dist import RefusedError


@pytest.mark.parametrize(
    ("kind", "backup_of"),
    [("sqlite", None), ("postgresql", None), ("sqlite", "postgresql"), ("postgresql", "sqlite")],
)
def test_a_cluster_and_its_agents_carry_on(kind, backup_of, tmp_path, request):
    url = request.getfixturevalue("postgresql").new_database() if kind == "postgresql" else ""
    copy, source, restored = Copy(tmp_path, url), backup_of or kind, bool(backup_of)
    expected = recorded(f"{source}/expected.json")
    copy.load_agents(source)
    if restored:
        (tmp_path / "backup").write_bytes(unpacked(f"{source}/backup"))
        tglm("restore", tmp_path / "backup", "--dir", copy.folder, env=copy.environment)
    else:
        copy.load_store()
    with copy.served() as operator:
        for number, release in enumerate(expected["releases"], 1):
            assert operator.export_release("visits", number) == release
        (tmp_path / "release.json").write_text(json.dumps(release))
        assert "Valid" in tglm("round", "verify", tmp_path / "release.json", "--dir", copy.folder).stdout
        for number, payouts in enumerate(expected["batches"], 1):
            batch = operator.export_payouts(number, after_restore=restored)
            assert within([payout.model_dump() for payout in batch.payouts], payouts) == payouts
            assert batch.confirmed == (number == 1)
        operator.confirm_payouts(2)
        assert operator.round("paper", 1).state == "cancelled"
        assert operator.round("visits").state == ("held" if restored else "collecting")
        if not restored:
            _report_late(copy, expected)
        for study, reports in {"paper": 4, "visits": 3 if restored else 6}.items():
            closed = operator.close_round(study, after_restore=restored)
            assert (closed.state, operator.release(study).n) == ("settled", reports)

        with copy.agent("ann") as ann:
            account = ann.account()
            assert ann.terms("visits").attested == {"region": "south"}
        paid = {(p.study, p.round): p for p in account.payments if p.state == "settled"}
        assert len(paid) == 4 and all(payment.checked for payment in paid.values())
        assert [paid["visits", number].amount for number in (1, 2)] == list(
            map(Decimal, expected["payments"])
        )
        assert account.epsilon == pytest.approx(expected["epsilon"])
        with copy.agent("gone") as gone, pytest.raises(RefusedError, match="revoked"):
            gone.account()

        last = operator.export_payouts(after_restore=restored)
        owed = {payout.currency: payout.minor_units for payout in last.payouts if payout.label == "ann"}
        before = sum(p["minor_units"] for batch in expected["batches"] for p in batch if p["label"] == "ann")
        # Parts of a cent carry over from batch to batch.
        assert before + owed["USD"] == int(100 * sum(paid["visits", n].amount for n in (1, 2, 3)))
        assert owed["EUR"] == int(100 * paid["paper", 2].amount)
        operator.confirm_payouts(last.batch)
        books = operator.verify_ledger()
        assert (books.receipts, books.batches, books.problems) == (17 if restored else 20, 3, [])
        assert operator.open_round("visits").round == 4


def _report_late(copy, expected):
    with copy.agent("cy") as cy, copy.agent("bob") as bob:
        cy.submit("visits", ANSWERS)
        bob.submit("visits", ANSWERS)
    with copy.enrol("late", expected["invitations"][0]) as late:
        late.submit("visits", ANSWERS)
