"""The studies and the populations that `tglm demo` uses."""

from dataclasses import replace
from importlib.resources import as_file, files

import numpy as np

from tglm_dist.lab.populations import Population, draw_population
from tglm_dist.mechanism.prior import as_vector
from tglm_dist.study.rows import answered, design, follow
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study

_TRUTH = {"intercept": 8.6, "work_hours": -0.025, "age": -0.012, "shift[evening]": -0.5, "shift[night]": -1.1}
_NAPS = {"intercept": 1.5, "shift[evening]": 0.3, "shift[night]": 0.9, "log(age)": -0.4}
# Made up, like those above.
_USE = {"intercept": -0.8, "stress": 0.7, "age": -0.03, "alone[yes]": 0.3}
_HELP = {"intercept": 2.6, "introduction[supportive]": 0.3, "age": 0.005}
_COPING = {"intercept": -2.0, "stress": 1.0}


def demo_population(agents: int, rng: np.random.Generator) -> tuple[Study, Population]:
    study = _example("linear")
    return study, draw_population(study, agents, rng, _TRUTH, others={"naps": _NAPS})


def questionnaire_population(agents: int, rng: np.random.Generator) -> tuple[Study, Population]:
    study = _example("questionnaire")
    population = draw_population(study, agents, rng, _USE, others={"help": _HELP, "coping": _COPING})
    # A normal draw would crowd the middle of the five levels. This has the same mean, and spreads over them.
    rows, model = population.rows, study.models[1]
    (at,), inside = study.sources(model.response.at), answered(model, rows)
    mean = design(model, rows[inside])[0] @ as_vector(model, _HELP)
    rows[inside, at] = rng.binomial(4, (mean - 1) / 4)
    return study, replace(population, rows=follow(study, rows))


def _example(name: str) -> Study:
    with as_file(files("tglm_dist.study") / "examples" / f"{name}.toml") as path:
        return load_study(path)
