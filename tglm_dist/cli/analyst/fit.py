"""`tglm fit`."""

from itertools import islice
from typing import Annotated

import typer

from tglm_dist.cli.output import (
    DataFile,
    Json,
    StudyFile,
    note,
    print_fit,
    print_json,
    print_table,
    progress,
)
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_rows


def fit(
    study_file: StudyFile,
    data: DataFile,
    repeat: Annotated[
        int, typer.Option(metavar="N", min=1, max=100_000, help="Runs, each with new groups and new noise.")
    ] = 1,
    seed: Annotated[
        int | None, typer.Option(metavar="S", min=0, help="Makes the result repeatable, and so not private.")
    ] = None,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    as_json: Json = False,
) -> None:
    """Try a study on a table: a round's mechanism and payments, in one process.

    With --json it prints one line for each run. The guarantee does not cover the payments shown.
    """
    from tglm_dist.mechanism.mechanisms import mechanism_of
    from tglm_dist.results.fitting import rounds
    from tglm_dist.study.study_file import load_study

    study = load_study(study_file)
    for text in filter(None, (mechanism_of(study).caveat, *study.cautions)):
        note(text)
    rows = load_rows(study, data, skip_missing, encoding, decimal, sheet, missing)
    runs: list[dict[str, float]] = []
    with progress() as update:
        for done, (estimate, line) in enumerate(islice(rounds(study, rows, seed), repeat), 1):
            if as_json:
                print_json(line)
            else:
                runs.append(estimate.coefficients)
            update("Fitting", done, repeat)
    if repeat > 1 and seed is None:
        note("The guarantee is for one run. Publishing several spends epsilon again for each.")
    if as_json:
        return
    if repeat > 1 and study.models:
        _print_spread(runs)
    print_fit(study, estimate)
    paid, currency = line["payments"], study.payment.currency
    if study.pays:
        each = f"{paid['min']:,.6g}" + f" to {paid['max']:,.6g}" * study.scored
        print(f"Payments: {each} {currency} each, {paid['total']:,.2f} in all.")


def _print_spread(runs: list[dict[str, float]]) -> None:
    from statistics import median, stdev

    columns = {name: [run[name] for run in runs] for name in runs[0]}
    rows = [
        (name, median(values), stdev(values), min(values), max(values)) for name, values in columns.items()
    ]
    print_table(["coefficient", "median", "sd", "least", "most"], rows, f"Over {len(runs):,} runs")
    print("\nThe last run")
