"""`tglm audit incentives`."""

from functools import partial
from typing import Annotated

import typer

from tglm_dist.cli.analyst.findings import PrivacyCost, Seed, check_page_path, show
from tglm_dist.cli.output import Html, Json, StudyFile, progress


def incentives(
    study_file: StudyFile,
    agents: Annotated[int, typer.Option(metavar="N", help="Agents in each round.")] = 10_000,
    rounds: Annotated[int, typer.Option(metavar="N", help="Rounds behind each main figure.")] = 200,
    liars: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="The share of agents above the cost threshold, who answer at random. "
            "By default 0.001, or a schedule's alpha.",
        ),
    ] = None,
    privacy_cost: PrivacyCost = None,
    seed: Seed = 0,
    html: Html = None,
    as_json: Json = False,
) -> None:
    """Measure what agents gain by lying, and whether taking part pays."""
    from tglm_dist.lab.incentives.audit import audit_incentives
    from tglm_dist.lab.incentives.report import audit_page, findings
    from tglm_dist.study.study_file import load_study

    study = load_study(study_file)
    check_page_path(html, study_file)
    with progress() as update:
        audit = audit_incentives(
            study,
            agents,
            rounds,
            liars=liars,
            privacy_cost=privacy_cost,
            seed=seed,
            on_progress=partial(update, "Playing rounds"),
        )
    show(audit, findings(study, audit), partial(audit_page, study, audit), html, as_json)
