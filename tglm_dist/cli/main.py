"""The `tglm` command."""

import sys

import typer

from tglm_dist.cli import audit_incentives, check, plan, study_new
from tglm_dist.cli.output import note
from tglm_dist.errors import TglmError

app = typer.Typer(
    help="Private regression on sensitive answers, with payments under which the truth pays best.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # The pretty tracebacks can print local variables, and those hold answers.
    pretty_exceptions_enable=False,
)


def _group(name: str, summary: str) -> typer.Typer:
    group = typer.Typer(help=summary, no_args_is_help=True, rich_markup_mode=None)
    app.add_typer(group, name=name)
    return group


study = _group("study", "Write, create and follow studies.")
audit = _group("audit", "Check a study's privacy and incentives by experiment.")

app.command()(check.check)
app.command()(plan.plan)
audit.command()(audit_incentives.incentives)
study.command()(study_new.new)


def main() -> None:
    try:
        app(prog_name="tglm")
    except TglmError as error:
        note(f"error: {error}")
        sys.exit(1)
    except OSError as error:
        note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)
