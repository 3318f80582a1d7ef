"""The operator's commands for agents."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.links import LinkedStudy, check_new_files, linked_study
from tglm_dist.cli.operator.operating import HERE, Dir, connect
from tglm_dist.cli.output import Json, note, print_json, progress
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_roster
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.workflows.links import attestable, check_fits_a_sheet, write_invited

if TYPE_CHECKING:
    from tglm_dist.client.statuses import Invited

Label = Annotated[
    str, typer.Argument(metavar="ID", help="The respondent's id, as in its row of invitations.")
]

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
        typer.Option(metavar="FEATURE", help="A roster column that respondents cannot change. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to stdout.")
    ] = None,
    links: Annotated[
        bool, typer.Option("--links", help="Give each person a link to answer in a browser.")
    ] = False,
    study: LinkedStudy = None,
    qr: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the links as an HTML sheet of QR codes to print."),
    ] = None,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Make links, or one-time invitations. Someone already on a roster gets the same one again."""
    if (count and roster) or (attest and not roster):
        raise InputError("give either --count, or --roster with any --attest")
    if key is not None and roster:
        raise InputError("a roster's ids already make it safe to repeat; leave out --key")
    check_new_files(out, qr)
    with connect(folder) as operator, _repeatable(key, bool(roster)) as key:
        linked = linked_study(operator, study) if links or study or qr else None
        link_to, kind = (linked.name, "link") if linked else (None, "invitation")
        columns = [attestable(operator, name) for name in attest or ()]
        table = (
            load_roster(roster, columns, id_column, skip_missing, encoding, decimal, sheet, missing)
            if roster
            else None
        )
        total = len(table.entries) if table else count or 1
        if qr:
            check_fits_a_sheet(total)

        def invited() -> Iterator["Invited"]:
            people = dict(table.entries) if table else {}
            with progress() as update:
                for done, agent in enumerate(
                    operator._inviting(people if attest else list(people) or total, key, link_to)
                ):
                    if done % _PROGRESS_EVERY == 0:
                        update("Inviting", done, total)
                    yield agent

        agents: Iterable[Invited] = invited()
        if qr and linked:
            from tglm_dist.workflows.qr_sheet import write_sheet

            write_sheet(qr, linked, agents := list(agents))
            note(f"Wrote {total:,} QR codes to {qr}. Print it from a browser, and cut it into cards.")
        if json and not out:
            print_json([agent.model_dump(exclude_none=True) for agent in agents])
        elif out or roster or count:
            write_invited(out, kind, agents)
        else:
            (agent,) = agents
            note(f"{'A link' if linked else 'An invitation'} for {agent.label}:")
            print(agent.link or agent.invitation)
    if out and json:
        print_json({"file": str(out), "invited": total})
    elif out:
        print(f"Wrote {total:,} {kind}s to {out}. Send each person their own, privately.")


def revoke(label: Label, folder: Dir = HERE, json: Json = False) -> None:
    """End a respondent's credential. Reports from an invitation still count; a panel id's do not."""
    with connect(folder) as operator:
        operator.revoke(label)
    if json:
        print_json({"label": label, "revoked": True})
    else:
        print(f"Revoked {label}.")


def reissue(
    label: Label,
    link: Annotated[bool, typer.Option("--link", help="Give a link for a browser.")] = False,
    study: LinkedStudy = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Replace a lost or revoked credential with a new invitation or link. Their ledgers carry on."""
    with connect(folder) as operator:
        agent = operator.reissue(label, link_to=linked_study(operator, study).name if link or study else None)
    if json:
        print_json(agent.model_dump(exclude_none=True))
    else:
        note(
            "Earlier reports under this id still count. If someone else sent one, the owner can withdraw it."
        )
        note(f"A new {'link' if agent.link else 'invitation'} for {agent.label}:")
        print(agent.link or agent.invitation)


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
        note(f"Some invitations may exist. To get those and no spare ones, repeat this with --key {key}")
        raise
