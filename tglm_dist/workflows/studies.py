"""Starting a study, and what its author should know before it is fielded or changed."""

import re
import shlex
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from tglm_dist.errors import InputError
from tglm_dist.workflows.releases import comparable

if TYPE_CHECKING:
    from tglm_dist.client.operator import Operator
    from tglm_dist.client.statuses import StudyStatus
    from tglm_dist.study.study import Study


def example(template: str) -> str:
    return (files("tglm_dist.study") / "examples" / f"{template}.toml").read_text(encoding="utf-8")


def name_for(stem: str) -> str:
    """A study's name, from its file's."""
    return re.sub(r"[^\w .-]+", "-", stem).strip(" .-")[:64] or "study"


def write_new(path: Path, text: str) -> str:
    """Writes a study file that is not there yet, named as its file is. Returns that name."""
    name = name_for(path.stem)
    text = re.sub(r'^name = ".*"$', f'name = "{name}"', text, count=1, flags=re.MULTILINE)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists, and was left as it is; choose another name") from None
    return name


def cautions(study: "Study") -> list[str]:
    from tglm_dist.mechanism.claims import exposure
    from tglm_dist.mechanism.mechanisms import mechanism_of

    return list(filter(None, (mechanism_of(study).caveat, *study.cautions, exposure(study))))


def effects(operator: "Operator", status: "StudyStatus") -> Iterator[str]:
    """What the study's new form means for its next round."""
    if comparable(operator, status.study, status.rounds):
        yield "The first model is the same, so the carried prior and the pooled estimate carry on."
    elif any(round.state == "settled" for round in operator.rounds(status.name)):
        yield (
            "The first model, or a question that it uses, has changed. The next round starts from the study "
            "file's prior, and the pooled estimate starts afresh. Earlier releases stay as they are."
        )
    if status.study.rounds.every and status.next_round_at is None:
        yield f"Its schedule starts with `tglm round open {shlex.quote(status.name)}`."
