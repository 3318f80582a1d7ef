"""`tglm study new`: a commented study file to start from."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from tglm_dist.cli.output import Json, print_json
from tglm_dist.errors import InputError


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
    import re
    from importlib.resources import files

    if path.name.lower() in ("linear", "logistic", "poisson"):
        raise InputError(f"give a file name, and the family as an option: study.toml --family {path.name}")
    if path.name.lower() == "questionnaire":
        raise InputError("give a file name, and then the option: study.toml --questionnaire")
    if questionnaire and family != "linear":
        raise InputError("the questionnaire has models of its own; leave out --family")
    template, family = ("questionnaire", "logistic") if questionnaire else (family, family)
    example = (files("tglm_dist.study") / "examples" / f"{template}.toml").read_text(encoding="utf-8")
    name = re.sub(r"[^\w .-]+", "-", path.stem).strip(" .-")[:64] or "study"
    text = re.sub(r'^name = ".*"$', f'name = "{name}"', example, count=1, flags=re.MULTILINE)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists, and was left as it is; choose another name") from None
    if as_json:
        print_json({"path": str(path), "name": name, "family": family})
    else:
        check = shlex.join(["tglm", "check", str(path)])
        print(f"Wrote {path}. Edit its questions and terms, then try it with `{check}`.")
