"""The study and the population that `tglm demo` uses."""

from importlib.resources import as_file, files

import numpy as np

from tglm_dist.lab.populations import Population, draw_population
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study

_TRUTH = {"intercept": 8.6, "work_hours": -0.025, "age": -0.012, "shift[evening]": -0.5, "shift[night]": -1.1}
_NAPS = {"intercept": 1.5, "shift[evening]": 0.3, "shift[night]": 0.9, "log(age)": -0.4}


def demo_population(agents: int, rng: np.random.Generator) -> tuple[Study, Population]:
    with as_file(files("tglm_dist.study") / "examples/linear.toml") as path:
        study = load_study(path)
    return study, draw_population(study, agents, rng, _TRUTH, others={"naps": _NAPS})
