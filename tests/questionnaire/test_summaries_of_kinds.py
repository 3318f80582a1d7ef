"""Summaries of paths, ticks, grids, scores and arms."""

import numpy as np
import pandas as pd
import pytest

from tests.questionnaire.random_forms import random_answers, random_keys
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import Block
from tglm_dist.mechanism.summaries import Tallies, tallies
from tglm_dist.study import rows
from tglm_dist.study.study import Study

QUESTIONS = [
    {"name": "age", "min": 10, "max": 50},
    {"name": "young", "end_if": "age < 18"},
    {"name": "arm", "levels": ["a", "b"], "assigned": [1, 3]},
    {"name": "drinks", "levels": ["no", "yes"], "optional": True, "sensitive": True},
    {"name": "units", "min": 0, "max": 50, "show_if": 'drinks == "yes"', "otherwise": 0},
    {
        "name": "why",
        "levels": ["taste", "stress"],
        "multiple": True,
        "optional": True,
        "show_if": "units > 0",
    },
    {"name": "mood", "levels": [0, 1, 2], "items": ["low", "calm"], "optional": True},
    {"name": "distress", "sum": ["mood"], "reversed": ["calm"]},
]


def summarised(n, epsilon, seed):
    privacy = {"epsilon": epsilon, "sensitive_epsilon": 0.9 * epsilon}
    study = Study.model_validate({"name": "s", "privacy": privacy, "questions": QUESTIONS, "summaries": {}})
    answers = random_answers(study, np.random.default_rng(0), n)
    source = LocalSource(study, rows.clamp(study, answers), np.arange(n) % 2)
    frame = pd.DataFrame(answers, columns=[place.name for place in study.questions])
    return run_mechanism(study, source, seed).summaries, frame


def expected(frame):
    """Worked out from the answers as drawn, with no walk."""
    adults = frame[frame.age >= 18]
    drinkers, young = adults[adults.drinks == 1], len(frame) - len(adults)
    return {
        ("young", "yes"): young,
        ("arm", "b"): (frame.arm == 1).sum(),
        ("drinks", "declined"): adults.drinks.isna().sum(),
        ("drinks", "not_asked"): young,
        ("units", "not_asked"): young + adults.drinks.isna().sum(),
        ("why[stress]", "yes"): (drinkers["why[stress]"] == 1).sum(),
        ("why[taste]", "declined"): drinkers["why[taste]"].isna().sum(),
        ("why[taste]", "not_asked"): len(frame) - len(drinkers),
        ("low", "declined"): adults.low.isna().sum(),
        ("calm", "2"): (adults.calm == 2).sum(),
        ("distress", "declined"): (adults.low + adults.calm).isna().sum(),
    }


def count(summaries, name, cell):
    return (summaries[name].levels or {}).get(cell) or getattr(summaries[name], cell)


def test_with_almost_no_noise_they_are_the_samples():
    found, frame = summarised(4000, 100.0, 0)
    for key, truth in expected(frame).items():
        assert count(found, *key).count == pytest.approx(truth, abs=4), key
    adults = frame[frame.age >= 18]
    assert found["units"].mean == pytest.approx((adults.units * adults.drinks).mean(), abs=0.1)
    assert found["distress"].mean == pytest.approx((adults.low + 2 - adults.calm).mean(), abs=0.01)
    assert (found["age"].not_asked, found["arm"].not_asked, found["units"].declined) == (None, None, None)


def test_noisy_counts_add_up_agree_within_a_question_and_cover():
    covered = []
    for seed in range(30):
        found, frame = summarised(500, 1.0, seed)
        for each in found.values():
            cells = [*(each.histogram or each.levels.values()), each.declined, each.not_asked]
            assert sum(cell.count for cell in cells if cell) == 500
        taste, stress = found["why[taste]"], found["why[stress]"]
        assert (taste.declined, taste.not_asked) == (stress.declined, stress.not_asked)
        assert found["low"].not_asked == found["calm"].not_asked
        for key, truth in expected(frame).items():
            low, high = count(found, *key).interval
            covered.append(low <= truth / 500 <= high)
    assert np.mean(covered) > 0.92


@pytest.mark.parametrize("seed", range(5))
def test_one_report_moves_them_by_at_most_the_diameter_and_marked_answers_move_no_unmarked_cell(seed):
    rng = np.random.default_rng(seed)
    study = Study.model_validate(random_keys(rng) | {"summaries": {}})
    every, answers = tallies(study), random_answers(study, rng, 60)
    terms = np.array([Block(study, row[None]).total(every) for row in rows.clamp(study, answers)])
    assert np.linalg.norm(terms[:, None] - terms, axis=2).max() <= every.diameter + 1e-6
    unmarked = Tallies(tuple(cells for cells in every.cells if cells.at not in study.marked))
    block = Block(study, rows.clamp(study, answers))
    assert block.view(0, blind=True).total(unmarked).tolist() == block.total(unmarked).tolist()
