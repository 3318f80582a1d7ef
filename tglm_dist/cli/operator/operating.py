"""What the operator's commands share."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.output import pasteable, print_json, print_table
from tglm_dist.workflows.figures import when

if TYPE_CHECKING:
    from pydantic import BaseModel

    from tglm_dist.client.diagnosis import Problem
    from tglm_dist.client.operator import Operator
    from tglm_dist.client.statuses import RoundStatus

HERE = Path()

Dir = Annotated[Path, typer.Option("--dir", envvar="TGLM_DIR", metavar="DIR", help="The cluster's folder.")]
StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="The study's name.")]
Round = Annotated[
    int | None, typer.Option("--round", min=1, help="The round's number. By default the latest.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Go ahead without asking, even on a terminal.")]


def command(folder: Path, *words: object) -> str:
    """One that can be pasted where this one was typed."""
    return pasteable(words, "--dir", folder, Path(os.environ.get("TGLM_DIR", HERE)))


def connect(folder: Path, patience: float = 10) -> "Operator":
    from tglm_dist.client.operator import Operator

    return Operator(folder, address=os.environ.get("TGLM_OPERATOR_ADDRESS"), patience=patience)


def print_model(model: "BaseModel") -> None:
    print_json(model.model_dump())


def describe_problem(problem: "Problem") -> str:
    kind = "Problem" if problem.breaks_links else "Warning"
    return f"{kind} with the {problem.part}: {problem.cause}\n  Fix: {problem.fix}"


def print_rounds(rounds: Iterable["RoundStatus"]) -> None:
    rows = (
        (r.study, r.round, r.state, r.reports, when(r.opened_at), when(r.ended_at or r.closes_at), r.reason)
        for r in rounds
    )
    print_table(("study", "round", "state", "reports", "opened", "ends", "why"), rows)
