"""The operator's commands for agents."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, connect, print_model
from tglm_dist.cli.output import Json, note, print_json, progress
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_roster
from tglm_dist.cli.spreadsheet import write_csv
from tglm_dist.errors import InputError, UnavailableError

if TYPE_CHECKING:
    from tglm_dist.client.operator import Operator
    from tglm_dist.client.statuses import Invited
    from tglm_dist.study.questions import Question

Label = Annotated[str, typer.Argument(metavar="ID", help="The agent's id, as in its row of invitations.")]

_PROGRESS_EVERY = 2000


def invite(
    count: Annotated[
        int | None, typer.Option(min=1, max=10**7, help="Invite this many. By default one.")
    ] = None,
    key: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A name for this list. Using it again gives the same invitations."),
    ] = None,
    roster: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Invite a table's people instead.")
    ] = None,
    id_column: Annotated[str, typer.Option(metavar="NAME", help="The roster's column of ids.")] = "id",
    attest: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURE", help="A roster column that agents cannot change. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to stdout.")
    ] = None,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Make one-time invitations. Someone already on a roster gets the same invitation again."""
    if (count and roster) or (attest and not roster):
        raise InputError("give either --count, or --roster with any --attest")
    if key is not None and roster:
        raise InputError("a roster's ids already make it safe to repeat; leave out --key")
    if out and out.exists():
        raise InputError(f"{out} exists, and may hold invitations not yet sent; name a new file")
    with connect(folder) as operator, _repeatable(key, bool(roster)) as key:
        columns = [_feature(operator, name) for name in attest or ()]
        table = (
            load_roster(roster, columns, id_column, skip_missing, encoding, decimal, sheet, missing)
            if roster
            else None
        )
        total = len(table.entries) if table else count or 1

        def invited() -> Iterator["Invited"]:
            people = dict(table.entries) if table else {}
            with progress() as update:
                for done, agent in enumerate(
                    operator._inviting(people if attest else list(people) or total, key)
                ):
                    if done % _PROGRESS_EVERY == 0:
                        update("Inviting", done, total)
                    yield agent

        if json and not out:
            print_json([agent.model_dump() for agent in invited()])
        elif out or roster or count:
            rows = ((agent.label, agent.agent_id, agent.invitation) for agent in invited())
            write_csv(out, ("id", "agent_id", "invitation"), rows if out else list(rows))
        else:
            (agent,) = invited()
            note(f"An invitation for {agent.label}:")
            print(agent.invitation)
    if out and json:
        print_json({"file": str(out), "invited": total})
    elif out:
        print(f"Wrote {total:,} invitations to {out}. Send each person their own, privately.")


def revoke(label: Label, folder: Dir = HERE, json: Json = False) -> None:
    """End an agent's credential. Reports already accepted are still counted and paid."""
    with connect(folder) as operator:
        operator.revoke(label)
    if json:
        print_json({"label": label, "revoked": True})
    else:
        print(f"Revoked {label}.")


def reissue(label: Label, folder: Dir = HERE, json: Json = False) -> None:
    """Replace a lost or revoked credential with a new invitation. The agent's ledgers carry on."""
    with connect(folder) as operator:
        agent = operator.reissue(label)
    if json:
        print_model(agent)
    else:
        note(f"A new invitation for {agent.label}:")
        print(agent.invitation)


@contextmanager
def _repeatable(key: str | None, has_labels: bool) -> Iterator[str | None]:
    """Makes up a key where one is needed, and shows it if the command is cut short."""
    if key is not None or has_labels:
        yield key
        return
    key = secrets.token_hex(8)
    try:
        yield key
    except (UnavailableError, OSError, KeyboardInterrupt):
        note(f"Some agents may have been made. To get those and no spare ones, repeat this with --key {key}")
        raise


def _feature(operator: "Operator", name: str) -> "Question":
    from tglm_dist.study.questions import fold

    for status in operator.studies():
        for column in () if status.archived else status.study.features:
            if fold(column.name) == fold(name):
                return column
    raise InputError(f"no study has a feature '{name}' to attest; create the study first")
