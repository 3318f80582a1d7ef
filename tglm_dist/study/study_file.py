"""Reading a study file."""

import tomllib
from os import PathLike
from pathlib import Path

from tglm_dist.study.study import Study


def load_study(path: str | PathLike[str]) -> Study:
    return Study.model_validate(tomllib.loads(Path(path).read_text()))
