"""`tglm audit incentives`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from tglm_dist.cli.analyst.findings import PrivacyCost, Seed, check_page_path, show
from tglm_dist.cli.output import Html, Json, StudyFile, progress
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_rows


def incentives(
    context: typer.Context,
    study_file: StudyFile,
    pilot: Annotated[
        Path | None,
        typer.Option(metavar="DATA.csv", help="Rows like the real ones, in place of synthetic respondents."),
    ] = None,
    agents: Annotated[int, typer.Option(metavar="N", help="Respondents in each round.")] = 10_000,
    rounds: Annotated[
        int, typer.Option(metavar="N", help="Rounds behind each main figure. With a pilot the default is 20.")
    ] = 200,
    liars: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="The share of respondents above the cost threshold, who answer at random. "
            "By default 0.001, or a schedule's alpha.",
        ),
    ] = None,
    privacy_cost: PrivacyCost = None,
    seed: Seed = 0,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    html: Html = None,
    as_json: Json = False,
) -> None:
    """Measure what respondents gain by lying, and whether taking part pays."""
    from tglm_dist.lab.incentives import pilot_report, report
    from tglm_dist.lab.incentives.audit import audit_incentives
    from tglm_dist.lab.incentives.pilot_audit import audit_on_pilot
    from tglm_dist.study.study_file import load_study

    study = load_study(study_file)
    check_page_path(html, study_file, pilot)
    options: dict[str, Any] = {"liars": liars, "privacy_cost": privacy_cost, "seed": seed}
    if (source := context.get_parameter_source("rounds")) and source.name != "DEFAULT":
        options["rounds"] = rounds
    if pilot:
        rows = load_rows(study, pilot, skip_missing, encoding, decimal, sheet, missing)
        with progress() as update:
            found = audit_on_pilot(
                study, rows, agents, on_progress=partial(update, "Playing rounds"), **options
            )
        show(found, pilot_report.findings(found), partial(pilot_report.audit_page, found), html, as_json)
    else:
        with progress() as update:
            audit = audit_incentives(study, agents, on_progress=partial(update, "Playing rounds"), **options)
        show(audit, report.findings(study, audit), partial(report.audit_page, study, audit), html, as_json)
