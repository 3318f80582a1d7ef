"""`tglm plan`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.analyst.findings import PrivacyCost, Seed, check_page_path, show
from tglm_dist.cli.output import Html, Json, StudyFile, note, progress
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_rows


def plan(
    study_file: StudyFile,
    pilot: Annotated[
        Path | None,
        typer.Option(metavar="DATA.csv", help="Rows like the real ones, in place of assumptions."),
    ] = None,
    precision: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]MARGIN",
            help="The 95% margin wanted for a prediction, or a coefficient (MODEL/NAME in a later model). "
            "Repeatable.",
        ),
    ] = None,
    effect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]SIZE",
            help="An effect to give the power for: a coefficient, or a ratio such as 2x. Repeatable.",
        ),
    ] = None,
    assume: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="With no pilot, what you expect: 'age=40+-12' or 'smoker[yes]=0.2'. Repeatable.",
        ),
    ] = None,
    agents: Annotated[list[int] | None, typer.Option(metavar="N", help="A size to try. Repeatable.")] = None,
    epsilon: Annotated[
        list[float] | None, typer.Option(metavar="E", help="An epsilon to try. Repeatable.")
    ] = None,
    sensitive_epsilon: Annotated[
        list[float] | None, typer.Option(metavar="E", help="One to try for the marked answers. Repeatable.")
    ] = None,
    repeat: Annotated[
        int | None, typer.Option(metavar="N", help="Runs for each line of the table. By default, 6 to 40.")
    ] = None,
    privacy_cost: PrivacyCost = None,
    cap_epsilon: Annotated[float, typer.Option(metavar="E", help="A respondent's lifetime cap.")] = 10.0,
    cap_delta: Annotated[float, typer.Option(metavar="D", help="The delta of that cap.")] = 1e-6,
    seed: Seed = 0,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    html: Html = None,
    ethics: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write a protocol for an ethics board or a preregistration: .html, .docx, .md or .tex.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Work out how many respondents a study needs, what it can find, and what it will cost."""
    from tglm_dist.lab.planning.plan import make_plan
    from tglm_dist.lab.planning.report import findings, plan_page
    from tglm_dist.results.paper.formats import DOCUMENTS, format_of
    from tglm_dist.study.study_file import load_study
    from tglm_dist.workflows.ethics import ethics_file

    study = load_study(study_file)
    check_page_path(html, study_file, pilot)
    ending = format_of(ethics, DOCUMENTS) if ethics else ""
    rows = None if pilot is None else load_rows(study, pilot, skip_missing, encoding, decimal, sheet, missing)
    with progress() as update:
        result = make_plan(
            study,
            rows,
            sizes=agents or (),
            epsilons=epsilon or (),
            sensitive_epsilons=sensitive_epsilon or (),
            targets=precision or (),
            effects=effect or (),
            assumed=assume or (),
            repeats=repeat,
            privacy_cost=privacy_cost,
            cap=(cap_epsilon, cap_delta),
            seed=seed,
            on_progress=partial(update, "Running the mechanism"),
        )
    show(result, findings(study, result), partial(plan_page, study, result), html, as_json)
    if ethics:
        ethics.write_bytes(ethics_file(study, result, ending))
        note(f"Wrote {ethics}.")
