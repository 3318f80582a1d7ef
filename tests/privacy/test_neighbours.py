"""The audit's pairs of tables, for every kind of question."""

from functools import cache

import numpy as np
import pytest

from tests.payments.studies import FAMILIES, make_study
from tests.privacy.studies import BRANCHING
from tglm_dist.lab.privacy.neighbours import worst_cases
from tglm_dist.study.rows import answered, faults
from tglm_dist.study.study import Study

NAMES = [place.name for place in BRANCHING.questions]


@cache
def branching(seed):
    return pairs_of(BRANCHING, seed)


def pairs_of(study, seed):
    pairs = worst_cases(study, 300, np.random.default_rng(seed))
    for pair in pairs:
        assert np.flatnonzero(~np.isclose(*pair.tables, equal_nan=True).all(axis=1)).tolist() == [0]
        assert not any(faults(study, table) for table in pair.tables)
    return pairs


def differing(pair):
    """The two reports, by name."""
    return [dict(zip(NAMES, table[0], strict=True)) for table in pair.tables]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_plain_studys_neighbours_are_at_the_corners(family):
    study = make_study(family)
    low, high = np.array([place.bounds for place in study.questions]).T
    opposite, outlier, *_ = (np.array(pair.tables)[:, 0].tolist() for pair in pairs_of(study, 0))
    assert opposite == [[*high], [low[0], *high[1:]]]
    assert outlier == [[*high], [high[0], *low[1:]]]


@pytest.mark.parametrize("seed", range(3))
def test_marked_neighbours_reach_scores_declines_and_paths_and_change_nothing_else(seed):
    pairs = {pair.name: pair for pair in branching(seed) if pair.marked_only}
    for one, other in map(differing, pairs.values()):
        assert all(one[name] == other[name] for name in ("age", "too_young", "region", "arm"))
    one, other = differing(pairs["opposite answers"])
    assert (one["distress"], other["distress"], one["units"]) == (4, 0, 50)
    # At 0 the next question is not asked, and the report would leave the model.
    assert 0 < other["units"] < 3
    assert (one["low"], one["calm"]) == (2, 0)
    assert np.isnan(differing(pairs["answer or decline"])[1]["drinks"])
    one, other = differing(pairs["another path"])
    assert (one["drinks"], other["drinks"]) == (1, 0) and np.isnan(other["units"])


@pytest.mark.parametrize("seed", range(3))
def test_every_model_has_a_crowd_and_a_report_that_opposes_itself_in_it(seed):
    pairs = branching(seed)
    for model in BRANCHING.models:
        assert all(answered(model, pair.tables[0]).sum() > 10 for pair in pairs)
        rows = (np.array(pair.tables)[:, 0] for pair in pairs if pair.name.startswith("opposite"))
        gap = max(np.ptp(each[:, model.response.at]) for each in rows if answered(model, each).all())
        # Not quite all of it for age, as the youngest are screened out.
        assert gap > 0.8 * np.ptp(model.response.bounds)
    (screened,) = (pair for pair in pairs if pair.name == "another path" and not pair.marked_only)
    one, other = np.array(screened.tables)[:, :1]
    assert sum(answered(model, one) != answered(model, other) for model in BRANCHING.models) >= 2


def test_a_study_with_summaries_alone_has_neighbours_for_both_budgets():
    keys = BRANCHING.model_dump(mode="json", exclude={"models", "payment"})
    pairs = pairs_of(Study.model_validate(keys), 0)
    for marked_only in (True, False):
        names = {pair.name for pair in pairs if pair.marked_only == marked_only}
        assert {"lone outlier", "answer or decline"} <= names
