"""A table's order can follow its answers, so it must not decide which rows a sum reads."""

import numpy as np
import pytest

from tglm_dist import fit, glm
from tglm_dist.lab.privacy.witness import Witness
from tglm_dist.mechanism import model_source
from tglm_dist.mechanism.run import run_with
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.mechanism.statistics import Block
from tglm_dist.study.study_file import study_from_keys

N = 4000
SORTED = {"x": np.linspace(0, 1, N), "y": np.linspace(0, 1, N)}
KEYS = {
    "name": "sorted",
    "questions": [{"name": name, "min": 0, "max": 1} for name in SORTED],
    "models": [{"family": "linear", "formula": "y ~ x"}],
    "privacy": {"epsilon": 8.0},
}
BOUNDS = dict.fromkeys(SORTED, (0, 1))


@pytest.mark.parametrize(
    "run",
    [
        lambda: glm("y ~ x", SORTED, family="linear", bounds=BOUNDS, epsilon=8.0, seed=0),
        lambda: fit(study_from_keys(KEYS, "the study"), SORTED, seed=0),
    ],
    ids=["glm", "fit"],
)
def test_a_thinned_sum_reads_a_random_part_of_a_sorted_table(run, monkeypatch):
    thinned, means = Block.thinned, []

    def watched(block, by, seed):
        part = thinned(block, by, seed)
        if by > 1:
            means.append(np.vstack(list(part.all_rows())).mean())
        return part

    monkeypatch.setattr(model_source, "_ENOUGH", N // 4 // 60)
    monkeypatch.setattr(Block, "thinned", watched)
    run()
    # The first quarter has a mean of 1/8, and a random one 1/2 with an error of 0.02 at most.
    assert means and means == pytest.approx([0.5] * len(means), abs=0.1)


def test_the_audit_thins_both_of_its_tables_alike(monkeypatch):
    monkeypatch.setattr(model_source, "_ENOUGH", N // 4 // 60)
    study, rows = study_from_keys(KEYS, "the study"), np.column_stack(list(SORTED.values()))
    witness = Witness(study, [LocalSource(study, rows, np.arange(N) % 2) for _ in range(2)], 0, None)
    run_with(study, witness, witness)
    assert {each.moved for each in witness.measurements} == {0}
