"""A panel's base reward and fee."""

import pytest
from pydantic import ValidationError

from tests.rig.studies import make_study
from tglm_dist.lab.planning.plan import make_plan

PANEL = {"cap": 50, "reward": "1.00", "fee": "0.25"}


def test_the_plan_counts_them():
    def plan(panel):
        study = make_study("linear", panel=panel, payment={"budget": "300"}, rounds={"max_reports": 100})
        return make_plan(study, sizes=[200], epsilons=[1.0], repeats=2, seed=1)

    bare, priced = plan({"cap": 50}), plan(PANEL)
    assert (bare.table[0].cost_at_most, priced.table[0].cost_at_most) == (200 * 2, 200 * (1 + 2) * 1.25)
    assert priced.table[0].cost_on_average == pytest.approx(
        (200 + bare.table[0].cost_on_average) * 1.25, rel=0.05
    )
    assert ["panel.reward" in " ".join(each.warnings) for each in (bare, priced)] == [True, False]
    assert ["payment.budget" in " ".join(each.warnings) for each in (bare, priced)] == [False, True]


def test_a_fee_in_percent_is_refused():
    with pytest.raises(ValidationError, match=r"such as 0\.33 for 33%"):
        make_study(panel=PANEL | {"fee": 33})
