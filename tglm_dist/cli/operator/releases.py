"""Showing, exporting and checking releases."""

from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, Round, StudyName, connect
from tglm_dist.cli.output import Json, note, print_fit, print_json
from tglm_dist.errors import InputError, RefusedError
from tglm_dist.workflows.releases import (
    about_the_round,
    is_rehearsal,
    report_page,
    write_coefficients,
    write_summaries,
)


def result(
    study: StudyName,
    round: Round = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the coefficients as CSV.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The model for --csv. By default the first.")
    ] = None,
    follow_up: Annotated[
        int | None, typer.Option(min=1, metavar="NUMBER", help="That follow-up, in place of the release.")
    ] = None,
    summaries: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the summaries as CSV.")
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Show a release. With --json it comes with its signature, for `tglm round verify`."""
    with connect(folder) as operator:
        number = operator.release(study, round).round
        fit, exported = operator.result(study, number), operator.export_release(study, number)
    if follow_up:
        if follow_up > len(fit.follow_ups):
            raise InputError(f"round {number} has no follow-up {follow_up}; it has had {len(fit.follow_ups)}")
        fit, exported = fit.follow_ups[follow_up - 1], exported["follow_ups"][follow_up - 1]
    if (csv or model) and not fit.models:
        raise InputError("this round has no model, and so no coefficients; use --summaries FILE")
    if model is not None and (model not in fit.models or not csv):
        raise InputError(f"--model goes with --csv, and is one of {', '.join(map(repr, fit.models))}")
    if summaries and not fit.summaries:
        raise InputError("this round has no summaries; add [summaries] to the study for its next round")
    shared = about_the_round(fit, number)
    if csv:
        write_coefficients(csv, fit, model or fit.study.paid.name, shared)
    if summaries:
        write_summaries(summaries, fit, shared)
    if json:
        print_json(exported)
    else:
        print(f"Round {number} of '{study}'\n")
        print_fit(fit.study, fit.estimate)
        for later in fit.follow_ups:
            print()
            print_fit(later.study, later.estimate)


def report(
    study: StudyName,
    round: Round = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="By default STUDY-ROUND.html.")] = None,
    save: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="For a paper: tables and methods (.docx, .tex, .md), the forest plot (.svg) or the tidy "
            "table (.csv). Repeatable.",
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TEXT", help="A short label to show for a question or a model. Repeatable."
        ),
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Write a round's release as a page to share, and as files for a paper. All of it is public."""
    from tglm_dist.results.paper.formats import format_of, render

    saved, labels = save or [], dict(map(_name_and_label, label or []))
    endings = [format_of(each) for each in saved]
    with connect(folder) as operator:
        last = operator.release(study, round).round
        fit, rehearsed = operator.result(study, last), is_rehearsal(operator, study, last)
        page = report_page(operator, study, last, rehearsed, labels)
    path = html or Path(f"{study}-{last}.html")
    path.write_text(page, "utf-8")
    for each, ending in zip(saved, endings, strict=True):
        each.write_bytes(render(fit, ending, labels, rehearsed))
    if json:
        print_json({"file": str(path), "round": last, "saved": list(map(str, saved))})
    else:
        print(f"Wrote {', '.join(map(str, [path, *saved]))}.")


def _name_and_label(given: str) -> tuple[str, str]:
    # A name can have an equals sign inside its brackets, as I(age >= 50) does.
    for at, character in enumerate(given):
        name = given[:at]
        if character == "=" and sum(map(name.count, "([")) <= sum(map(name.count, ")]")):
            return name.strip(), given[at + 1 :]
    raise InputError(f"--label takes NAME=TEXT, such as age=Age, and not {given!r}")


def verify(
    file: Annotated[Path, typer.Argument(metavar="RELEASE.json", help="From `tglm round result --json`.")],
    key: Annotated[
        str | None,
        typer.Option(metavar="HEX", help="The cluster's signing key. By default the one in --dir."),
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Check an exported release's signature, with no network."""
    from tglm_dist.protocol.documents import FollowUp, mark_of
    from tglm_dist.protocol.exports import read_with_follow_ups
    from tglm_dist.protocol.operator_credential import FILE_NAME, OperatorCredential

    # A key taken from the file itself would prove nothing.
    if key is None and not (folder / FILE_NAME).exists():
        raise InputError("give --key, the signing key that the operator publishes (`tglm status` shows it)")
    is_latest = True
    *earlier, key = [key] if key else OperatorCredential.load(folder).signing_keys
    while True:
        try:
            (release, later), signing_key = read_with_follow_ups(file, key), bytes.fromhex(key)
            break
        except RefusedError:
            if not earlier:
                raise
            key = earlier.pop()
            is_latest = False
    if not is_latest:
        note("It was exported before the keys were rotated. If this key has leaked, export it again.")
    made = [release] if isinstance(release, FollowUp) else later
    if json:
        found = {"valid": True, "study": release.study, "round": release.round, "key": signing_key.hex()}
        alone = {"chosen_after_round": True} if isinstance(release, FollowUp) else {}
        print_json(found | alone | ({"follow_ups": [each.number for each in made]} if made else {}))
    else:
        print(f"Valid: round {release.round} of '{release.study}', signed by {signing_key.hex()}")
        for each in made:
            print(f"Valid: {mark_of(each)}")
