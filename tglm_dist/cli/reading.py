"""The options and the reporting that all commands share when they read a table."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tglm_dist.cli.output import note, progress

if TYPE_CHECKING:
    from tglm_dist.study.questions import Question
    from tglm_dist.study.rows import Floats
    from tglm_dist.study.study import Study
    from tglm_dist.tables.reader import Roster, Table

SkipMissing = Annotated[
    bool, typer.Option("--skip-missing", help="Skip and count rows with a missing answer, rather than stop.")
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The table's encoding, such as cp1252, if it is unclear."
    ),
]
DecimalMark = Annotated[
    Literal[".", ","] | None, typer.Option("--decimal", help="The table's decimal mark, if it is unclear.")
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook, if several fit.")
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        "--missing",
        metavar="CODES",
        help="What stands for no answer, such as 999,Refused, or age=99 for one question. Repeatable.",
    ),
]


def load_table(
    study: "Study",
    path: Path,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    missing: list[str] | None = None,
) -> "Table":
    """Reads with a progress bar, and says on stderr what was skipped or assumed."""
    from tglm_dist.tables.reader import read_rows

    with progress() as update:
        table = read_rows(
            study,
            path,
            skip_missing=skip_missing,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
            missing=_codes(missing),
            on_progress=partial(update, "Reading"),
        )
    _report(len(table.rows), table.skipped, table.notes)
    return table


def load_rows(
    study: "Study",
    path: Path,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    missing: list[str] | None = None,
) -> "Floats":
    """The rows to run a study on. It also says how many values the study will clamp."""
    table = load_table(study, path, skip_missing, encoding, decimal, sheet, missing)
    for text in table.clamping:
        note(text)
    return table.rows


def load_roster(
    path: Path,
    attested: Sequence["Question"],
    id_column: str = "id",
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    missing: list[str] | None = None,
) -> "Roster":
    from tglm_dist.tables.reader import read_roster

    with progress() as update:
        roster = read_roster(
            path,
            attested,
            id_column=id_column,
            skip_missing=skip_missing,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
            missing=_codes(missing),
            on_progress=partial(update, "Reading"),
        )
    _report(len(roster.entries), roster.skipped, roster.notes)
    return roster


def _codes(options: list[str] | None) -> list[str]:
    """Commas part the codes, as in age=98,99. One before a space and a word belongs to a phrase."""
    codes = []
    for option in options or ():
        name, equals, listed = option.rpartition("=")
        phrases = re.split(r",(?! +[^\W\d])", listed)
        codes += [name + equals + code.strip() for code in phrases]
    return codes


def _report(kept: int, skipped: int, notes: list[str]) -> None:
    if skipped:
        note(f"Skipped {skipped:,} of {kept + skipped:,} rows for a missing answer.")
    for text in notes:
        note(text)
