"""`tglm study import`: a study file from a questionnaire that was written in another tool."""

import shlex
import textwrap
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.output import Json, print_json, print_table
from tglm_dist.errors import InputError

if TYPE_CHECKING:
    from tglm_dist.importing.convert import Imported

_MOST_NAMED = 8


def import_study(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A Qualtrics .qsf, a REDCap data dictionary or an XLSForm.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="STUDY.toml", help="The file to write. It must not exist.")
    ] = None,
    part: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Import only this form, block or group. Repeatable."),
    ] = None,
    assume: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="What conditions take a field that was left out to be. Repeatable."
        ),
    ] = None,
    list_parts: Annotated[
        bool, typer.Option("--list", help="List the forms, blocks or groups, and write nothing.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a study file from a Qualtrics, REDCap or ODK questionnaire, and list what was left out."""
    from tglm_dist.importing.convert import import_form, parts_of

    if list_parts:
        parts = parts_of(file)
        if as_json:
            print_json({"parts": list(map(asdict, parts))})
        else:
            print_table(["part", "fields", "questions carried over"], map(astuple, parts))
        return
    if out is None:
        raise InputError("name the study file to write, as in --out study.toml")
    if not all("=" in each for each in assume or ()):
        raise InputError("--assume takes a name and a value, as in --assume site=2")
    assumed = {
        name.strip(): value.strip() for name, _, value in (each.partition("=") for each in assume or ())
    }
    imported = import_form(file, parts=part or (), assume=assumed, study_name=out.stem)
    try:
        with out.open("x", encoding="utf-8") as written:
            written.write(imported.text)
    except FileExistsError:
        raise InputError(f"{out} already exists, and was left as it is; choose another name") from None
    if as_json:
        print_json(
            {"path": str(out)} | {key: value for key, value in asdict(imported).items() if key != "text"}
        )
    else:
        _report(imported, out)


def _report(imported: "Imported", out: Path) -> None:
    sections = {
        "Left out": [(each.name, each.reason) for each in imported.left_out if not each.commented],
        "Commented out, for you to finish": [(e.name, e.reason) for e in imported.left_out if e.commented],
        "Changed": [(each.name, each.what) for each in imported.changes],
    }
    for title, pairs in sections.items():
        groups: dict[str, list[str]] = {}
        for name, reason in pairs:
            groups.setdefault(reason.removesuffix("."), []).append(name)
        if groups:
            print(f"{title}:")
        for reason, names in sorted(groups.items(), key=lambda group: -len(group[1])):
            more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
            said = f"{textwrap.shorten(reason, 200)}: {', '.join(names[:_MOST_NAMED])}{more}"
            print(textwrap.fill(said, 100, initial_indent="  ", subsequent_indent="      "))
        print(end="\n" * bool(groups))
    total, check = len(imported.carried) + len(imported.left_out), shlex.join(["tglm", "check", str(out)])
    print(f"Wrote {out}, with {len(imported.carried):,} of the {total:,} fields from {imported.source}.")
    print(f"Its comments say what to decide, and what was left out. Then try it with `{check}`.")
