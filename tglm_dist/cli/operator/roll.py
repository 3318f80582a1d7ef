"""Who is on the roll of agents, and taking a person off it."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.invitations import Label
from tglm_dist.cli.operator.operating import HERE, Dir, Round, Yes, connect
from tglm_dist.cli.output import Json, note, print_json, print_table
from tglm_dist.errors import InputError
from tglm_dist.workflows.spreadsheet import write_csv

if TYPE_CHECKING:
    from tglm_dist.client.statuses import AgentStatus

_HEADER = (
    "id",
    "agent_id",
    "enrolled",
    "reported",
    "revoked",
    "epsilon_spent",
    "epsilon_left",
    "sensitive_epsilon_spent",
)
_SHOWN = 200


def list_agents(
    study: Annotated[
        str | None, typer.Argument(metavar="[STUDY]", help="Also show who has reported in its round.")
    ] = None,
    round: Round = None,
    unanswered: Annotated[
        bool, typer.Option("--unanswered", help="Only those who have yet to report, and are not revoked.")
    ] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every respondent.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write that CSV here.")] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Show who was invited, has enrolled or reported, is revoked, and how much privacy each has left."""
    if csv and json:
        raise InputError("give either --csv or --json")
    with connect(folder) as operator:
        if study is None:
            fielded = [status.name for status in operator.studies() if status.rounds and not status.archived]
            study = fielded[0] if len(fielded) == 1 else None
        if study is None and (round or unanswered):
            raise InputError("name the study whose round you mean; see `tglm study list`")
        asked = operator.round(study, round) if study else None
        everyone = operator.agents(study, asked.round if asked else None)
        agents = (agent for agent in everyone if not (unanswered and (agent.reported or agent.revoked)))
        if csv or out:
            write_csv(out, _HEADER, map(_row, agents))
            if out and json:
                print_json({"file": str(out)})
            elif out:
                print(f"Wrote {out}.")
        elif json:
            print_json([agent.model_dump() for agent in agents])
        else:
            shown, total, reported = [], 0, 0
            for agent in agents:
                shown += [_row(agent)] * (total < _SHOWN)
                total, reported = total + 1, reported + bool(agent.reported)
            print_table([name.replace("_", " ") for name in _HEADER], shown)
            part = f", of whom {reported:,} reported in round {asked.round} of '{study}'" if asked else ""
            print(f"\nRespondents: {total:,}{part}.")
            if total > _SHOWN:
                note(f"The first {_SHOWN} are shown; add --csv for all.")


def _row(agent: "AgentStatus") -> tuple[object, ...]:
    marks = (
        {True: "yes", False: "no", None: ""}[mark] for mark in (agent.enrolled, agent.reported, agent.revoked)
    )
    epsilons = agent.epsilon_spent, agent.epsilon_left, agent.sensitive_epsilon_spent
    return agent.label, agent.agent_id, *marks, *(each and round(each, 6) for each in epsilons)


def forget(label: Label, yes: Yes = False, folder: Dir = HERE, json: Json = False) -> None:
    """Erase a person's id, attested features, reports, amounts and times of answering, for good."""
    if sys.stdin.isatty() and not (yes or json):
        typer.confirm(f"Forget {label}? This cannot be undone", abort=True, err=True)
    with connect(folder) as operator:
        agent_id = operator.forget(label)
    if json:
        print_json({"agent_id": agent_id, "forgotten": True})
    else:
        print(f"Forgot {label}. Their amounts are erased, and the books know them only as number {agent_id}.")
    note("Your backups, rosters, invitations and payout files still name them; see to those too.")
