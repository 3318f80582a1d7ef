"""Changes to a study, against its budget and against a restore."""

import pytest

from tests.rig.studies import make_study
from tests.store.books import KEY
from tests.store.test_backups import restore
from tglm_dist import RefusedError
from tglm_dist.store import backup, studies

STRICTER = make_study(name="sleep", privacy={"epsilon": 0.1, "delta": 1e-6})


@pytest.mark.parametrize("change", [{"study": STRICTER}, {"archived": True}], ids=["mended", "archived"])
def test_a_restore_does_not_undo_a_change_unawares(books, file, change):
    books.study(name="sleep")
    backup.back_up(books.database, KEY, file)
    restore(books, file)
    books.write(studies.update, "sleep", None, None, **change)
    with pytest.raises(RefusedError, match="studies or budgets: 1"):
        restore(books, file)
    restore(books, file, discard_newer=True)
    stored = books.read(studies.get, "sleep")
    assert (stored.study.privacy.epsilon, stored.archived) == (1, False)


def test_a_budget_does_not_pass_into_another_currency(books):
    payment = {"currency": "JPY", "min": "50", "max": "200", "budget": "900000"}
    books.study(name="sleep", payment=payment, rounds={"max_reports": 4500})
    dollars = make_study(name="sleep")
    with pytest.raises(RefusedError, match="budget is in JPY; give one in USD"):
        books.write(studies.update, "sleep", None, None, dollars)
    books.write(studies.update, "sleep", 6000 * 10**6, None, dollars)
    stored = books.read(studies.get, "sleep")
    assert (stored.study.payment.currency, stored.budget) == ("USD", 6000 * 10**6)
