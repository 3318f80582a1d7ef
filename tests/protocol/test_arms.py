"""The draw of an experiment's arms."""

import json
from collections import Counter
from pathlib import Path

from scipy.stats import chisquare

from tglm_dist.protocol.arms import draw
from tglm_dist.store.keys import MasterKey
from tglm_dist.study.study import Study

VECTORS = json.loads((Path(__file__).parents[2] / "proto" / "arm-vectors.json").read_text())
ARMS = [each | {"levels": list("abc"[: len(each["assigned"])])} for each in VECTORS["questions"]]
STUDY = Study.model_validate(
    {
        "name": "arms",
        "privacy": {"epsilon": 1.0},
        "payment": {"currency": "USD", "min": 1, "max": 2},
        "questions": [*ARMS, {"name": "y", "min": 0, "max": 1}],
        "models": [{"family": "linear", "formula": "y ~ arm"}],
    }
)
KEY = MasterKey(bytes(range(32)))


def test_the_vectors():
    for case in VECTORS["cases"]:
        assert (
            draw(STUDY, bytes.fromhex(VECTORS["arm_key"]), case["agent_id"], case["round_id"]) == case["arms"]
        )


def test_arms_have_their_odds_and_are_independent_across_questions_and_rounds():
    def arms(agent):
        first, second = (draw(STUDY, KEY.arm_key(agent), agent, round_id) for round_id in (1, 2))
        return *first.values(), second["arm"]

    seen, one, other = Counter(map(arms, range(4000))), (0.25, 0.75), (0.2, 0.5, 0.3)
    cells = [(a, b, c) for a in range(2) for b in range(3) for c in range(2)]
    expected = [4000 * one[a] * other[b] * one[c] for a, b, c in cells]
    assert chisquare([seen[cell] for cell in cells], expected).pvalue > 0.001


def test_a_rotation_draws_nothing_again():
    assert KEY.rotated().arm_key(7) == KEY.arm_key(7) != KEY.arm_key(8)
