"""The `tglm` command."""

import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from tglm_dist.cli.agent import commands as agent
from tglm_dist.cli.analyst import (
    audit_incentives,
    audit_privacy,
    check,
    console,
    fit,
    fleet,
    plan,
    preview,
    simulate,
    study_import,
    study_new,
    study_prior,
)
from tglm_dist.cli.operator import (
    checks,
    cluster,
    follow_ups,
    host,
    invitations,
    links,
    payouts,
    releases,
    roll,
    rounds,
    studies,
)
from tglm_dist.cli.output import note
from tglm_dist.errors import TglmError

app = typer.Typer(
    help="Private regression on sensitive answers, with payments designed to reward the truth.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # The pretty tracebacks can print local variables, and those hold answers.
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"tglm {version('tglm-dist')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _group(name: str, summary: str, /, **commands: Callable[..., None]) -> None:
    group = typer.Typer(help=summary, no_args_is_help=True, rich_markup_mode=None)
    for command_name, command in commands.items():
        group.command(command_name)(command)
    app.add_typer(group, name=name)


for _command in (
    console.console,
    simulate.demo,
    plan.plan,
    check.check,
    fit.fit,
    simulate.simulate,
    cluster.init,
    cluster.serve,
    host.host,
    cluster.status,
    cluster.backup,
    cluster.restore,
    fleet.fleet,
):
    app.command()(_command)

_group(
    "study",
    "Write, create and follow studies.",
    new=study_new.new,
    **{"import": study_import.import_study},
    prior=study_prior.prior,
    preview=preview.preview,
    create=studies.create,
    list=studies.list_studies,
    show=studies.show,
    update=studies.update,
    amend=studies.amend,
    archive=studies.archive,
    delete=studies.delete,
)
_group(
    "audit",
    "Check a study's privacy and incentives by experiment.",
    privacy=audit_privacy.privacy,
    incentives=audit_incentives.incentives,
)
_group(
    "agents",
    "Invite and list respondents, and end or replace their credentials.",
    invite=invitations.invite,
    list=roll.list_agents,
    panel=links.panel,
    revoke=invitations.revoke,
    reissue=invitations.reissue,
    forget=roll.forget,
)
_group(
    "round",
    "Open and close rounds, and share their releases.",
    open=rounds.open_round,
    status=rounds.status,
    list=rounds.list_rounds,
    close=rounds.close,
    cancel=rounds.cancel,
    forget=rounds.forget,
    analyse=follow_ups.analyse,
    erase=follow_ups.erase,
    result=releases.result,
    report=releases.report,
    verify=releases.verify,
)
_group("checks", "Check some answers against your own records.", sample=checks.sample, give=checks.give)
_group("payouts", "Export what is owed, and mark it as paid.", export=payouts.export, confirm=payouts.confirm)
_group("ledger", "Check the books.", verify=payouts.verify)
_group("keys", "Look after the master key.", rotate=cluster.rotate)
_group("certs", "Look after the server's certificate.", renew=cluster.renew)
_group(
    "agent",
    "Take part as a respondent, from a terminal.",
    enrol=agent.enrol,
    submit=agent.submit,
    withdraw=agent.withdraw,
    payment=agent.payment,
    account=agent.account,
    watch=agent.watch,
)


def main() -> None:
    # So that SIGTERM unwinds like Ctrl-C, and leaves no process or scratch file behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Otherwise gRPC writes a line of its own for every failed handshake, which anyone can cause.
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    # Children import nothing from the current folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tglm")
    except TglmError as error:
        note(f"error: {error}")
        sys.exit(1)
    except UnicodeEncodeError:
        note("error: an argument is not valid text; check that the terminal uses UTF-8")
        sys.exit(1)
    except Exception as error:
        if _is_out_of_memory(error):
            note(
                "error: out of memory; close other programs, or use fewer rows or a machine with more memory"
            )
        elif isinstance(error, OSError):
            note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        else:
            raise
        sys.exit(1)


def _is_out_of_memory(error: Exception) -> bool:
    """It may also be loading a library or starting a thread that finds none left."""
    signs = ("failed to map segment", "cannot allocate memory", "can't start new thread", "bad_alloc")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)
