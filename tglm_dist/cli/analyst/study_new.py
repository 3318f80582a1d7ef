"""`tglm study new`: a commented study file to start from."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from tglm_dist.cli.output import Json, print_json
from tglm_dist.errors import InputError
from tglm_dist.workflows.studies import example, write_new


def new(
    path: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The file to write. It must not exist.")],
    family: Annotated[
        Literal["linear", "logistic", "poisson"],
        typer.Option(case_sensitive=False, help="For a measurement, a yes or no, or a count."),
    ] = "linear",
    questionnaire: Annotated[
        bool,
        typer.Option(
            "--questionnaire",
            help="A longer example in two languages, with paths, a score and an experiment.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a commented study file for a family, or a whole questionnaire, ready to edit."""
    if path.name.lower() in ("linear", "logistic", "poisson"):
        raise InputError(f"give a file name, and the family as an option: study.toml --family {path.name}")
    if path.name.lower() == "questionnaire":
        raise InputError("give a file name, and then the option: study.toml --questionnaire")
    if questionnaire and family != "linear":
        raise InputError("the questionnaire has models of its own; leave out --family")
    template, family = ("questionnaire", "logistic") if questionnaire else (family, family)
    name = write_new(path, example(template))
    if as_json:
        print_json({"path": str(path), "name": name, "family": family})
    else:
        check = shlex.join(["tglm", "check", str(path)])
        print(f"Wrote {path}. Edit its questions and terms, then try it with `{check}`.")
