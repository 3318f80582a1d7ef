"""Showing, exporting and checking releases."""

from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, Round, StudyName, connect
from tglm_dist.cli.output import Json, print_estimate, print_json
from tglm_dist.cli.spreadsheet import write_csv
from tglm_dist.errors import InputError

_MAX_EXPORT_BYTES = 32 * 2**20


def result(
    study: StudyName,
    round: Round = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the coefficients as CSV.")
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Show a release. With --json it comes with its signature, for `tglm round verify`."""
    with connect(folder) as operator:
        release = operator.release(study, round)
        exported = operator.export_release(study, release.round)
    if csv:
        errors, intervals, privacy = release.std_errors or {}, release.intervals or {}, release.privacy
        shared = (release.study, release.round, release.n, privacy.epsilon, privacy.delta, privacy.kind)
        header = "coefficient estimate std_error low high study round n epsilon delta guarantee"
        rows = (
            (name, value, errors.get(name), *intervals.get(name, (None, None)), *shared)
            for name, value in release.coefficients.items()
        )
        write_csv(csv, header.split(), rows, private=False)
    if json:
        print_json(exported)
    else:
        print(f"Round {release.round} of '{release.study}'\n")
        print_estimate(release)


def report(
    study: StudyName,
    round: Round = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="By default STUDY-ROUND.html.")] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Write a round's release as one page to share. It holds only what is public."""
    from tglm_dist.results.pages.round import round_page

    with connect(folder) as operator:
        last = operator.release(study, round).round
        numbers = [r.round for r in operator.rounds(study) if r.state == "settled" and r.round <= last]
        page = round_page(operator.study(study).study, [(n, operator.release(study, n)) for n in numbers])
    path = html or Path(f"{study}-{last}.html")
    path.write_text(page, "utf-8")
    if json:
        print_json({"file": str(path), "round": last})
    else:
        print(f"Wrote {path}.")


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
    from tglm_dist.protocol.documents import verify_export
    from tglm_dist.protocol.operator_credential import FILE_NAME, OperatorCredential

    # A key taken from the file itself would prove nothing.
    if key is None and not (folder / FILE_NAME).exists():
        raise InputError("give --key, the signing key that the operator publishes (`tglm status` shows it)")
    try:
        signing_key = bytes.fromhex(key or OperatorCredential.load(folder).signing_key)
    except ValueError:
        signing_key = b""
    if len(signing_key) != 32:
        raise InputError("the signing key is 64 hexadecimal digits; copy all of it")
    if file.stat().st_size > _MAX_EXPORT_BYTES:
        raise InputError(f"{file} is over 32 MiB, so it is no release; export one with `tglm round result`")
    release = verify_export(signing_key, file.read_bytes(), file)
    if json:
        print_json({"valid": True, "study": release.study, "round": release.round, "key": signing_key.hex()})
    else:
        print(f"Valid: round {release.round} of '{release.study}', signed by {signing_key.hex()}")
