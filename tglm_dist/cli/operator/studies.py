"""Creating and following studies."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.operating import (
    HERE,
    Dir,
    StudyName,
    Yes,
    command,
    connect,
    print_model,
    print_rounds,
)
from tglm_dist.cli.output import Json, StudyFile, note, print_json, print_table
from tglm_dist.errors import InputError
from tglm_dist.workflows.figures import about, money, when
from tglm_dist.workflows.releases import comparable
from tglm_dist.workflows.studies import cautions, effects

if TYPE_CHECKING:
    from tglm_dist.client.statuses import StudyStatus

_ROUNDS_SHOWN = 6


def create(file: StudyFile, folder: Dir = HERE, json: Json = False) -> None:
    """Create a study on the cluster."""
    from tglm_dist.study.study_file import load_study

    study = load_study(file)
    with connect(folder) as operator:
        status = operator.create_study(study)
    for text in cautions(study):
        note(text)
    if json:
        print_model(status)
    else:
        print(f"Created '{status.name}'.")
        opening = f"Next: {command(folder, 'round', 'open', status.name)}"
        print(f"No round can open yet: {status.blocked}." if status.blocked else opening)


def update(
    study: StudyName,
    file: Annotated[
        Path | None, typer.Option(metavar="STUDY.toml", help="Its new form, for the rounds to come.")
    ] = None,
    budget: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The most that it may pay in all.")
    ] = None,
    paused: Annotated[
        bool | None, typer.Option("--pause/--resume", help="Stop or restart its schedule.")
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Change a study between rounds, change its budget, or pause or resume its schedule."""
    if budget is None and paused is None and file is None:
        raise InputError("say what to change: --file, --budget, --pause or --resume")
    with connect(folder) as operator:
        status = operator.update_study(study, budget=budget, paused=paused, file=file)
        if file:
            for text in (*status.study.cautions, *effects(operator, status)):
                note(text)
    if json:
        print_model(status)
    else:
        _print_studies([status])


def amend(
    study: StudyName,
    file: Annotated[Path, typer.Option(metavar="STUDY.toml", help="The study file, with them mended.")],
    yes: Yes = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Mend typing mistakes during a round, on the record. No answer's meaning may change."""
    from tglm_dist.study.mending import changes
    from tglm_dist.study.study_file import load_study

    mended = load_study(file)
    with connect(folder) as operator:
        found = changes(operator.study(study).study, mended)
        for change in found:
            note(f"{change.where}\n  was: {change.before}\n  now: {change.after}")
        if found and sys.stdin.isatty() and not (yes or json):
            typer.confirm("Does every answer still mean what it did?", abort=True, err=True)
        operator.amend_study(study, mended)
    if json:
        print_json({"name": study, "changes": [change._asdict() for change in found]})
    elif found:
        print(f"Mended '{study}'. Respondents can see what changed, and the release will list it.")
    else:
        print(f"'{study}' already has this wording.")


def delete(study: StudyName, folder: Dir = HERE, json: Json = False) -> None:
    """Remove a study that has had no round."""
    with connect(folder) as operator:
        operator.delete_study(study)
    if json:
        print_json({"name": study, "deleted": True})
    else:
        print(f"Deleted '{study}'.")


def archive(
    study: StudyName,
    undo: Annotated[bool, typer.Option("--undo", help="Bring it back.")] = False,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Put a study away. Its releases and payments stay, and it opens no more rounds."""
    with connect(folder) as operator:
        status = operator.update_study(study, archived=not undo)
    if json:
        print_model(status)
    else:
        print(f"'{study}' is back." if undo else f"Archived '{study}'. Its releases and payments stay.")


def list_studies(folder: Dir = HERE, json: Json = False) -> None:
    """List the studies, with their budgets and schedules."""
    with connect(folder) as operator:
        studies = operator.studies()
    if json:
        print_json([study.model_dump() for study in studies])
    else:
        _print_studies(studies)


def show(study: StudyName, folder: Dir = HERE, json: Json = False) -> None:
    """Show a study: its rounds, its coefficients over them, and a pooled estimate that costs no privacy."""
    from tglm_dist.mechanism.pooling import pool
    from tglm_dist.results.tabulate import MARK

    with connect(folder) as operator:
        status, rounds = operator.study(study), operator.rounds(study)
        releases = [operator.release(study, round.round) for round in rounds if round.state == "settled"]
        current = dict(comparable(operator, status.study, status.rounds))
    pooled = pool(list(current.values())) if current and status.study.models else None
    if json:
        shown = {"round", "n", "coefficients", "std_errors", "intervals", "unreliable"}
        history = [release.model_dump(include=shown) for release in releases]
        print_json({**status.model_dump(), "releases": history, "pooled": pooled and pooled.model_dump()})
        return
    _print_studies([status])
    if status.blocked:
        print(f"\nThe next round cannot open yet: {status.blocked}.")
    if rounds:
        print()
        print_rounds(rounds)
    if pooled:
        recent = [release for release in releases if release.round in current][-_ROUNDS_SHOWN:]
        doubted = {name for release in current.values() for name in release.unreliable}
        intervals = {
            name: f"{low:.4g} to {high:.4g}" for name, (low, high) in (pooled.intervals or {}).items()
        }
        rows = (
            (
                name + MARK * (name in doubted),
                *(release.coefficients[name] for release in recent),
                value,
                intervals.get(name),
            )
            for name, value in pooled.coefficients.items()
        )
        print()
        print_table(("coefficient", *(f"round {r.round}" for r in recent), "pooled", "95% interval"), rows)
        print(f"\n{pooled.note}")
        if doubted:
            print(f"{MARK.strip()} Unreliable in one of these rounds or more; the round's result says why.")
    if status.study.models and len(current) < len(releases):
        print("\nRounds from before the first model was changed are not pooled.")


def _print_studies(studies: list["StudyStatus"]) -> None:
    rows = (
        (
            status.name,
            status.study.family if status.study.models else "no model",
            status.rounds,
            about(status.paid, status.study.payment.currency),
            *(money(amount, status.study.payment.currency) for amount in (status.committed, status.budget)),
            "archived" if status.archived else "paused" if status.paused else when(status.next_round_at),
        )
        for status in studies
    )
    print_table(("study", "family", "rounds", "paid", "committed", "budget", "next round"), rows)
