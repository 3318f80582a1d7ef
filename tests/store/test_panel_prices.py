"""A panel's base reward and fee, in the budget."""

import pytest

from tests.rig.studies import make_study
from tests.store.books import KEY
from tglm_dist import RefusedError
from tglm_dist.store import panels, rounds, studies

# With payments of up to 2, a report costs up to (1 + 2) * 1.25.
PANEL = {"cap": 5, "reward": "1.00", "fee": "0.25"}


def committed(books, study):
    return books.read(studies.get, study).committed / 10**6


def test_a_round_reserves_them_and_keeps_the_base_reward_if_it_is_cancelled(books):
    study = books.study(panel=PANEL, rounds={"max_reports": 10}, payment={"budget": "37.49"})
    with pytest.raises(RefusedError, match=r"can cost 37\.5 USD with the panel's reward and fee"):
        books.open(study)
    books.write(studies.update, study, 100 * 10**6, None)
    people, round = books.invite(4), books.open(study)
    assert committed(books, study) == 37.5
    books.admit(round, people)
    books.write(rounds.cancel, round.id, books.now)
    assert committed(books, study) == 4 * 1.25
    books.whole_round(study, dict.fromkeys(people, 10**6))
    assert committed(books, study) == 4 * 1.25 + 4 * 3.75
    assert books.problems() == []


def test_a_new_price_waits_for_the_next_round_and_leaves_earlier_ones_alone(books):
    study = books.study(panel=PANEL)
    books.write(panels.open_panel, KEY, study, None, None)
    dearer = make_study(name=study, panel=PANEL | {"reward": "3"})
    books.admit(round := books.open(study), people := books.invite(2))
    with pytest.raises(RefusedError, match="round_active"):
        books.write(studies.update, study, None, None, dearer)
    books.finish(round, dict.fromkeys(people, 10**6))
    books.write(studies.update, study, None, None, dearer)
    assert (committed(books, study), books.read(panels.get, study).reward) == (2 * 3.75, 3 * 10**6)
