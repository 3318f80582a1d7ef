"""Spending a round's reserve, and giving it up."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, Round, StudyName, Yes, command, connect, print_model
from tglm_dist.cli.output import Json, note, print_fit, print_json, print_table, progress
from tglm_dist.errors import InputError
from tglm_dist.workflows.follow_ups import describe_reserve

if TYPE_CHECKING:
    from tglm_dist.lab.planning.follow_ups import DryRun


def analyse(
    study: StudyName,
    share: Annotated[float, typer.Option(help="What it spends, as a share of the round's whole budget.")],
    family: Annotated[str | None, typer.Option(metavar="NAME", help="linear, logistic or poisson.")] = None,
    formula: Annotated[str | None, typer.Option(metavar="TEXT", help='Such as "smokes ~ age + sex".')] = None,
    focus: Annotated[
        list[str] | None, typer.Option(metavar="TERM", help="A term that matters most. Can be repeated.")
    ] = None,
    subset: Annotated[str | None, typer.Option(metavar="CONDITION", help='Such as "age >= 30".')] = None,
    exposure: Annotated[str | None, typer.Option(metavar="QUESTION", help="Makes a count a rate.")] = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="The model's name.")] = None,
    cut: Annotated[bool, typer.Option(help="Let long tails be cut.")] = True,
    summarise: Annotated[
        list[str] | None, typer.Option(metavar="QUESTION", help="In place of a model. Can be repeated.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="QUESTION", help="Also summarise for each of its levels.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the margins to expect, and spend nothing.")
    ] = False,
    assume: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="For --dry-run, as in `tglm plan`.")
    ] = None,
    trust_store: Annotated[
        bool,
        typer.Option(
            "--trust-store", help="After losing the witness: you vouch that the store never went back."
        ),
    ] = False,
    round: Round = None,
    yes: Yes = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Fit one more model to a closed round, from its reserve. Asking again gives the same result for free."""
    from tglm_dist.study.follow_ups import Request

    request = Request(
        share, family, formula, focus or (), subset, exposure, name, cut, summarise or (), by or ()
    )
    if assume and not dry_run:
        raise InputError("--assume goes with --dry-run; a real follow-up reads the reports")
    with connect(folder) as operator:
        number = operator.release(study, round).round
        if dry_run:
            from tglm_dist.lab.planning import follow_ups

            with progress() as update:
                update("Trying it on made-up respondents", 0, None)
                expected = follow_ups.dry_run(operator, study, number, request, assume or ())
            return print_json(asdict(expected)) if json else _print_dry_run(study, expected)
        before = operator.result(study, number)
        if sys.stdin.isatty() and not (yes or json):
            # A mistake in the request comes before the question.
            request.study(before.study)
            question = (
                f"Spend {share:g} of the budget of round {number} of '{study}', and publish the result?"
            )
            typer.confirm(question, abort=True, err=True)
        with progress() as update:
            update("Fitting", 0, None)
            fit = operator.analyse(study, number, trust_store=trust_store, **asdict(request))
        exported, status = operator.export_release(study, number), operator.round(study, number)
    if any(each.estimate == fit.estimate for each in before.follow_ups):
        note("This was asked for before, so it is the same result, and nothing more was spent.")
    if json:
        return print_json(exported["follow_ups"][fit.estimate.model_dump()["number"] - 1])
    print(f"Round {number} of '{study}'\n")
    print_fit(fit.study, fit.estimate)
    print(f"\n{describe_reserve(status)}")
    return note(
        f"It is now part of the release: {command(folder, 'round', 'result', study, '--round', number)}"
    )


def _print_dry_run(study: str, expected: "DryRun") -> None:
    print(
        f"Dry run on round {expected.round} of '{study}', with {expected.n:,} reports. Nothing was spent.\n"
    )
    margins = expected.margins, expected.unlucky_margins
    rows = (
        (name, *(f"±{each[name]:.2g}" if name in each else "hidden" for each in margins), f"{flagged:.0%}")
        for name, flagged in expected.flagged.items()
    )
    print_table(("estimate", "95% margin", "if unlucky", "chance of a flag"), rows)
    print("", *expected.assumed, "Use --assume to say what you know of a question.", sep="\n")
    if expected.repeats:
        print(f"Follow-up {expected.repeats} is this very request, so asking for it costs nothing.")
    else:
        print(f"It would leave {expected.left:g} of the round's budget in the reserve.")


def erase(
    study: StudyName,
    round: Annotated[int, typer.Option("--round", min=1, help="The round's number.")],
    yes: Yes = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Erase the reports that a round keeps for follow-ups, and give up the rest of its reserve."""
    if sys.stdin.isatty() and not (yes or json):
        question = f"Erase the reports of round {round} of '{study}'? It can have no follow-up after that"
        typer.confirm(question, abort=True, err=True)
    with connect(folder) as operator:
        status = operator.erase_reports(study, round)
    if json:
        print_model(status)
    else:
        print(describe_reserve(status) or "It had no reserve, so its reports were erased when it ended.")
        note("A backup from while the round was open still has them; see to those too.")
