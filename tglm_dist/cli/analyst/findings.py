"""How the planner and the audits show their results."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.output import note, print_json, print_table
from tglm_dist.errors import InputError

if TYPE_CHECKING:
    from tglm_dist.lab.findings import Finding
    from tglm_dist.lab.incentives.audit import IncentiveAudit
    from tglm_dist.lab.incentives.pilot_audit import PilotAudit
    from tglm_dist.lab.planning.outline import Plan
    from tglm_dist.lab.privacy.audit import PrivacyAudit

Seed = Annotated[int, typer.Option(metavar="S", help="The same seed gives the same result.")]
PrivacyCost = Annotated[
    float | None,
    typer.Option(
        metavar="AMOUNT",
        help="Respondents' mean privacy cost at epsilon 1, in the study's currency. "
        "By default, a tenth of the largest payment.",
    ),
]


def check_page_path(html: Path | None, *inputs: Path | None) -> None:
    """Before the long work, so that it is not lost."""
    if html is None:
        return
    if html.is_dir() or not html.parent.is_dir():
        raise InputError(f"cannot write {html}; give --html a file in a folder that exists")
    if html.exists() and any(path and path.exists() and html.samefile(path) for path in inputs):
        raise InputError(f"{html} is one of this command's inputs; give --html another name")


def show(
    result: "Plan | IncentiveAudit | PilotAudit | PrivacyAudit",
    findings: Sequence["Finding"],
    page: Callable[[], str],
    html: Path | None,
    as_json: bool,
) -> None:
    if as_json:
        print_json(asdict(result))
    else:
        for finding in findings:
            _print(finding)
    for warning in result.warnings:
        note(_wrapped(f"Warning: {warning}"))
    if html:
        html.write_text(page(), encoding="utf-8")
        note(f"Wrote {html}.")


def _print(finding: "Finding") -> None:
    print(f"{finding.title}\n{'=' * len(finding.title)}")
    for line in finding.lines:
        print(_wrapped(f"- {line}", indent="  "))
    if finding.rows:
        print_table(finding.header, finding.rows)
    if finding.note:
        print(_wrapped(finding.note))
    print(flush=True)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)
