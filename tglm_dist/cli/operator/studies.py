"""Creating and following studies."""

from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, StudyName, connect, print_model, print_rounds
from tglm_dist.cli.output import Json, StudyFile, money, note, print_json, print_table, when
from tglm_dist.errors import InputError

if TYPE_CHECKING:
    from tglm_dist.client.statuses import StudyStatus

_ROUNDS_SHOWN = 6


def create(file: StudyFile, folder: Dir = HERE, json: Json = False) -> None:
    """Create a study on the cluster. Only its budget can change afterwards."""
    from tglm_dist.mechanism.schedules import caveat
    from tglm_dist.study.study_file import load_study

    study = load_study(file)
    with connect(folder) as operator:
        status = operator.create_study(study)
    if text := caveat(study):
        note(text)
    if json:
        print_model(status)
    else:
        print(f"Created '{status.name}'.")
        print(f"No round can open yet: {status.blocked}." if status.blocked else "Next: tglm round open")


def update(
    study: StudyName,
    budget: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The most that it may pay in all.")
    ] = None,
    paused: Annotated[
        bool | None, typer.Option("--pause/--resume", help="Stop or restart its schedule.")
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Change a study's budget, or pause or resume its schedule."""
    if budget is None and paused is None:
        raise InputError("say what to change: --budget, --pause or --resume")
    with connect(folder) as operator:
        status = operator.update_study(study, budget=budget, paused=paused)
    if json:
        print_model(status)
    else:
        _print_studies([status])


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

    with connect(folder) as operator:
        status, rounds = operator.study(study), operator.rounds(study)
        releases = [operator.release(study, round.round) for round in rounds if round.state == "settled"]
    pooled = pool(releases) if releases else None
    if json:
        shown = {"round", "n", "coefficients", "std_errors", "intervals"}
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
        recent = releases[-_ROUNDS_SHOWN:]
        intervals = {
            name: f"{low:.4g} to {high:.4g}" for name, (low, high) in (pooled.intervals or {}).items()
        }
        rows = (
            (name, *(release.coefficients[name] for release in recent), value, intervals.get(name))
            for name, value in pooled.coefficients.items()
        )
        print()
        print_table(("coefficient", *(f"round {r.round}" for r in recent), "pooled", "95% interval"), rows)
        print(f"\n{pooled.note}")


def _print_studies(studies: list["StudyStatus"]) -> None:
    rows = (
        (
            status.name,
            status.study.family,
            status.rounds,
            *(
                money(amount, status.study.payment.currency)
                for amount in (status.paid, status.committed, status.budget)
            ),
            "paused" if status.paused else when(status.next_round_at),
        )
        for status in studies
    )
    print_table(("study", "family", "rounds", "paid", "committed", "budget", "next round"), rows)
