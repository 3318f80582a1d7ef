"""`tglm audit privacy`."""

from functools import partial
from typing import Annotated

import typer

from tglm_dist.cli.analyst.findings import check_page_path, show
from tglm_dist.cli.output import Html, Json, StudyFile, progress


def privacy(
    study_file: StudyFile,
    agents: Annotated[int, typer.Option(metavar="N", help="Reports in each table.")] = 2000,
    runs: Annotated[int, typer.Option(metavar="N", help="Runs of the mechanism on each table.")] = 300,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Use repeatable noise in place of the real samplers.")
    ] = None,
    html: Html = None,
    as_json: Json = False,
) -> None:
    """Attack the mechanism on worst-case neighbouring tables, for a lower bound on epsilon.

    With two budgets it tests each. It exits with 1 if a claim of the study's is refuted.
    """
    from tglm_dist.lab.privacy.audit import audit_privacy
    from tglm_dist.lab.privacy.report import audit_page, findings
    from tglm_dist.study.study_file import load_study

    study = load_study(study_file)
    check_page_path(html, study_file)
    with progress() as update:
        audit = audit_privacy(study, agents, runs, seed=seed, on_progress=partial(update, "Attacking"))
    show(audit, findings(audit), partial(audit_page, audit), html, as_json)
    if not audit.passed:
        raise typer.Exit(1)
