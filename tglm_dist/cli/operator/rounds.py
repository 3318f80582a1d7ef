"""Opening, following and ending rounds."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.operating import (
    HERE,
    Dir,
    Round,
    StudyName,
    Yes,
    connect,
    print_model,
    print_rounds,
)
from tglm_dist.cli.output import Json, note, print_fit, print_json, progress
from tglm_dist.cli.reading import Sheet
from tglm_dist.errors import InputError, RefusedError
from tglm_dist.workflows.follow_ups import describe_reserve
from tglm_dist.workflows.rounds import closing_warning, describe_checks

if TYPE_CHECKING:
    from tglm_dist.client.statuses import RoundStatus


def open_round(study: StudyName, folder: Dir = HERE, json: Json = False) -> None:
    """Open a study's next round, reserving the most that it can cost. This also starts a schedule."""
    with connect(folder) as operator:
        _print(operator.open_round(study), json)


def status(study: StudyName, round: Round = None, folder: Dir = HERE, json: Json = False) -> None:
    """Show a round's state and how many reports it has."""
    with connect(folder) as operator:
        _print(operator.round(study, round), json)


def list_rounds(
    study: Annotated[str | None, typer.Argument(metavar="[STUDY]", help="Only this study's.")] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """List rounds, oldest first."""
    with connect(folder) as operator:
        rounds = operator.rounds(study)
    if json:
        print_json([round.model_dump() for round in rounds])
    else:
        print_rounds(rounds)


def close(
    study: StudyName,
    round: Round = None,
    wait: Annotated[bool, typer.Option(help="Wait until it is settled.")] = True,
    after_restore: Annotated[
        bool,
        typer.Option(
            "--after-restore",
            help="For a held round: you vouch that it was never released and holds no withdrawn report.",
        ),
    ] = False,
    only: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The panel's list of ids. Others who came by its link are left out."
        ),
    ] = None,
    id_column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Its column of ids. By default 'Participant id' or 'id'."),
    ] = None,
    sheet: Sheet = None,
    yes: Yes = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Close a round, release its model and pay its respondents. Closing again gives the same release."""
    if id_column and not only:
        raise InputError("--id-column names a column of the panel's list; give that with --only FILE")
    listed = None
    if only:
        from tglm_dist.tables.id_lists import read_list

        listed, uncounted = read_list(only, id_column, sheet)
        if uncounted:
            counts = ", ".join(f"{count:,} {status}" for status, count in uncounted.most_common())
            note(f"Not counted as listed, for their status in {only}: {counts}.")
    with connect(folder) as operator:
        before = operator.round(study, round)
        # By number from here on, so that the answer is about the round that is closed.
        round = before.round
        _warn_before_closing(before, ask=sys.stdin.isatty() and not (json or yes))
        if listed is not None:
            left_out = operator._close_with_only(study, round, listed, after_restore)
            note(f"Reports left out, as their ids are not among the {len(listed):,} listed: {left_out:,}")
        with progress() as update:
            update("Fitting and paying", 0, None)
            closed = operator.close_round(
                study, round, after_restore=after_restore, wait=math.inf if wait else 0
            )
        result = operator.result(study, closed.round) if closed.state == "settled" else None
    if json:
        print_json(closed.model_dump() | (result.estimate.model_dump() if result else {}))
    elif result:
        print(f"Round {closed.round} of '{study}' is settled.\n")
        print_fit(result.study, result.estimate)
    else:
        print_rounds([closed])
    if closed.sampled is not None and not json:
        print(describe_checks(closed))
    if closed.reserve and result and not json:
        print(describe_reserve(closed))
    if closed.state not in ("settled", "closing"):
        raise RefusedError("no_release", f"round {closed.round} of '{study}' has no release: {closed.reason}")


def cancel(study: StudyName, round: Round = None, folder: Dir = HERE, json: Json = False) -> None:
    """End a round with no release. Its reports are erased, and it pays only what the study guarantees."""
    with connect(folder) as operator:
        _print(operator.cancel_round(study, round), json)


def forget(
    study: StudyName,
    round: Annotated[int, typer.Option("--round", min=1, help="The round's number.")],
    write_off: Annotated[
        bool, typer.Option("--write-off", help="Let respondents lose what is carried to their next payout.")
    ] = False,
    yes: Yes = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Erase a paid round's amounts, times of answering and any kept reports, for good. Its release stays."""
    if sys.stdin.isatty() and not (yes or json):
        question = f"Erase what round {round} of '{study}' paid? Its batch cannot be exported again"
        with connect(folder) as operator:
            if (reserve := operator.round(study, round).reserve) and not reserve.ended:
                question += ", and its reserve ends"
        typer.confirm(question, abort=True, err=True)
    with connect(folder) as operator:
        written_off = operator.forget_round(study, round, write_off=write_off)
    if json:
        print_json({"study": study, "round": round, "forgotten": True, "written_off": written_off})
    else:
        print(f"Erased the amounts and the times of answering of round {round} of '{study}'.")
        if written_off:
            print(f"Respondents whose remainders were written off: {written_off:,}.")
    note("Your backups and payout files still have the amounts; see to those too.")


def _print(round: "RoundStatus", json: bool) -> None:
    if json:
        print_model(round)
    else:
        print_rounds([round])
        if round.sampled is not None:
            print(f"\n{describe_checks(round)}")
        if round.reserve:
            print(f"\n{describe_reserve(round)}")


def _warn_before_closing(round: "RoundStatus", ask: bool) -> None:
    if warning := closing_warning(round):
        note(f"Warning: {warning}")
        if ask:
            typer.confirm("Close it all the same?", abort=True, err=True)
