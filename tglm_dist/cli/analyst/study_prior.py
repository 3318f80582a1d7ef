"""`tglm study prior`: a first prior from what is already known."""

from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.analyst.findings import Seed
from tglm_dist.cli.output import Json, StudyFile, note, print_json
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_rows
from tglm_dist.errors import InputError

_AGENTS = 10_000


def prior(
    study_file: StudyFile,
    pilot: Annotated[
        Path | None,
        typer.Option(metavar="DATA.csv", help="Rows like the real ones, whose exact fit may be published."),
    ] = None,
    release: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A release of the same model, from `tglm round result --json`."),
    ] = None,
    key: Annotated[
        str | None, typer.Option(metavar="HEX", help="The signing key, to check the release's signature.")
    ] = None,
    agents: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=2,
            max=1_000_000,
            help=f"With a pilot: about how many will answer. By default {_AGENTS:,}, or max_reports if less.",
        ),
    ] = None,
    seed: Seed = 0,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    as_json: Json = False,
) -> None:
    """Write a first prior into a study file, from a pilot or an earlier release.

    The study file is public, and a pilot's fit goes into it with no noise.
    """
    from tglm_dist.lab.pilots import from_pilot, from_release, with_fit
    from tglm_dist.lab.planning.samples import Pilot
    from tglm_dist.lab.trials import generator
    from tglm_dist.mechanism.mechanisms import mechanism_of
    from tglm_dist.mechanism.prior import same_model
    from tglm_dist.protocol.exports import read_export
    from tglm_dist.study.prior_table import load_without_fit, write_fit

    if (pilot is None) == (release is None):
        raise InputError("give either --pilot DATA or --release FILE")
    if (key and pilot) or (agents and release):
        raise InputError("--key goes with --release, and --agents with --pilot; leave the other out")
    study, rng = with_fit(load_without_fit(study_file), None), generator(seed)
    if not study.scored:
        raise InputError("a prior is for scoring payments, and this study's do not depend on the answers")
    if mechanism_of(study).ball:
        raise InputError(f'the prior of "{study.mechanism}" is centred on zero; use the mechanism "newton"')
    if release:
        found = read_export(release, key)
        other = found.questionnaire
        if list(found.coefficients) != study.coefficient_names or (
            other and not same_model(study.paid, other.paid)
        ):
            raise InputError(
                f"{release} is a release of another model; give one with the same family, response and terms"
            )
        known = from_release(study, found)
        warning = "A study file is public: every respondent gets it, and with it this release's first model."
    else:
        assert pilot is not None
        rows = load_rows(study, pilot, skip_missing, encoding, decimal, sheet, missing)
        n = agents or min(study.rounds.max_reports, _AGENTS)
        known = from_pilot(study, Pilot(study, rows, rng), n, rng)
        warning = (
            "A study file is public, and this one holds the pilot's exact fit, which can reveal a person's "
            "answers. Unless the pilot may be published, remove [prior.fit] before you use or share the file."
        )
    write_fit(study_file, with_fit(study, known))
    note(f"Warning: {warning}")
    if as_json:
        print_json({"path": str(study_file), "fit": known.model_dump(mode="json"), "warnings": [warning]})
    else:
        print(f"Wrote [prior.fit] into {study_file}. `tglm audit incentives --pilot` shows what it changes.")
