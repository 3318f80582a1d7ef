"""From a cluster that has just been started to its first link."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING

from tglm_dist.errors import UnavailableError

if TYPE_CHECKING:
    from tglm_dist.client.diagnosis import Problem
    from tglm_dist.client.operator import Operator
    from tglm_dist.study.study import Study

_LABEL = "first-link"


def trial() -> "Study":
    """Two questions that pay nothing, with an open link."""
    from importlib.resources import as_file, files

    from tglm_dist.study.study_file import load_study

    with as_file(files(__package__) / "trial.toml") as path:
        return load_study(path)


def await_health(operator: "Operator", seconds: float) -> bool:
    give_up = time.monotonic() + seconds
    while time.monotonic() < give_up:
        with suppress(UnavailableError):
            if operator.status().healthy:
                return True
        time.sleep(1)
    return False


def await_page(operator: "Operator", seconds: float) -> "list[Problem]":
    """What is still wrong once links work, or the time is up."""
    from tglm_dist.client.diagnosis import diagnose

    give_up = time.monotonic() + seconds
    while True:
        problems = diagnose(operator.status())
        if not any(each.breaks_links for each in problems) or time.monotonic() >= give_up:
            return problems
        time.sleep(2)


def first_link(operator: "Operator", study: "Study | None") -> str | None:
    """To `study`, or else to the trial unless there are other studies. Asking again gives the same link.

    Only a study's first round is ever opened, since each round spends money and privacy.
    """
    if study is None:
        study = trial()
        if any((each.name, each.study.title) != (study.name, study.title) for each in operator.studies()):
            return None
    # This can be repeated, and refuses another form of a study that is there.
    if not operator.create_study(study).rounds:
        operator.open_round(study.name)
    elif operator.round(study.name).state != "collecting":
        return None
    if study.panel and study.panel.open:
        return operator.panel(study.name).link
    return operator.invite(_LABEL, link_to=study.name)[0].link
