"""Synthetic respondents, to try a study with."""

import tempfile
from pathlib import Path

import numpy as np

from tglm_dist.errors import RefusedError
from tglm_dist.lab.fleet import Fleet, Progress
from tglm_dist.lab.populations import draw_population
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


def draw_crowd(
    study: Study, fleet: Fleet, count: int, rng: np.random.Generator
) -> tuple[Floats, dict[str, float]]:
    """Rows, and the first model's true coefficients, which are the same in each of this fleet's rounds."""
    truth = draw_population(study, 1, np.random.default_rng(fleet.seed)).coefficients
    return draw_population(study, count, rng, truth).rows, truth


def add_crowd(cluster: Path, name: str, round: int, count: int, progress: Progress) -> int:
    """A new fleet reports truthfully in an open round. Returns how many reports were accepted."""
    with tempfile.TemporaryDirectory() as home, Fleet(cluster, Path(home), progress=progress) as fleet:
        study, status = fleet.operator.study(name).study, fleet.operator.round(name, round)
        if status.state != "collecting":
            raise RefusedError("round_closed", f"round {round} is {status.state}; open another first")
        rows, _ = draw_crowd(study, fleet, count, np.random.default_rng())
        fleet.enrol(count)
        return int(fleet.submit(status.round_id, rows).sum())
