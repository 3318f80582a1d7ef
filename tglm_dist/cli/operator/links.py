"""The command for a panel's link, and what the other commands need for links."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, StudyName, connect, print_model
from tglm_dist.cli.output import Json, note
from tglm_dist.errors import InputError
from tglm_dist.workflows.links import panel_caution

if TYPE_CHECKING:
    from tglm_dist.client.operator import Operator
    from tglm_dist.study.study import Study

LinkedStudy = Annotated[
    str | None, typer.Option(metavar="NAME", help="The study that a link opens, if there are several.")
]


def panel(
    study: StudyName,
    cap: Annotated[int | None, typer.Option(min=1, help="Change how many ids the link admits.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="End the link and make another. Those who joined carry on.")
    ] = False,
    qr: Annotated[
        Path | None, typer.Option(metavar="FILE.svg", help="For an open link: also draw its QR code.")
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Give the one link by which a panel, such as Prolific, sends its participants, or a flyer's."""
    if qr and (qr.suffix.lower() not in (".svg", ".png") or not qr.parent.is_dir()):
        raise InputError("--qr names an .svg or a .png file, in a folder that exists")
    with connect(folder) as operator:
        terms = operator.study(study).study
        is_open = bool(terms.panel and terms.panel.open)
        if qr and not is_open:
            raise InputError("only an open link works from a QR code; set open = true under [panel]")
        status = operator.panel(study, cap=cap, replace=replace)
    if qr:
        import segno

        segno.make(status.link, error="m", micro=False).save(str(qr), scale=10, light="#fff")
    if caution := panel_caution(terms, status):
        note(caution)
    if json:
        print_model(status)
        return
    fill = ", with its placeholder for the participant's id in place of ID" if "=ID#" in status.link else ""
    use = "Anyone can use this link" if is_open else f"Give the panel this whole link{fill}"
    note(f"{status.joined:,} of at most {status.cap:,} ids have joined. {use}:")
    print(status.link)


def linked_study(operator: "Operator", name: str | None) -> "Study":
    if name is not None:
        return operator.study(name).study
    studies = operator.studies()
    if not studies:
        raise InputError("a link opens a study, and there is none yet; run `tglm study create FILE` first")
    if len(studies) > 1:
        raise InputError(f"a link opens one study, and there are {len(studies):,}; name it with --study")
    return studies[0].study


def check_new_files(*paths: Path | None) -> None:
    """Before anyone is invited, so that a mistake here makes no spare agents."""
    named = [path for path in paths if path]
    for path in named:
        if path.exists():
            raise InputError(f"{path} exists, and may hold invitations not yet sent; name a new file")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}; make it, or name another place")
    if len({path.resolve() for path in named}) < len(named):
        raise InputError("--out and --qr name one file; give each its own")
