"""A whole round in one process, for trying a study out on a table."""

from collections.abc import Iterator
from os import PathLike
from typing import Any, Literal

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import BOTH, LocalSource
from tglm_dist.results.fit import Fit
from tglm_dist.results.summary import summary
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import as_study
from tglm_dist.tables.codes import Missing
from tglm_dist.tables.reader import read_rows, warn_of


def fit(
    study: Study | str | PathLike[str],
    data: object,
    *,
    seed: int | None = None,
    skip_missing: bool = False,
    missing: Missing = (),
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Fit:
    """Runs the study's mechanism on a file, a pandas or Polars frame, or a mapping of columns.

    Each call spends the study's epsilon again. A seed makes the result repeatable, and so not private.
    The other arguments are the commands' options for reading a table.
    """
    study = as_study(study)
    table = read_rows(
        study,
        data,
        skip_missing=skip_missing,
        missing=missing,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    warn_of(table)
    estimate, line = next(rounds(study, table.rows, seed))
    return Fit(study, estimate, line["payments"], table.skipped)


def rounds(study: Study, rows: Floats, seed: int | None) -> Iterator[tuple[Estimate, dict[str, Any]]]:
    """Endless first rounds on the same rows, each with new groups and new noise, and each one's summary."""
    check_seed(seed)
    if len(rows) < study.rounds.min_reports:
        raise InputError(
            f"a round needs {study.rounds.min_reports:,} reports, and the table has {len(rows):,}; "
            "add rows, or lower rounds.min_reports"
        )
    rng, prior = np.random.default_rng(seed), first_prior(study)
    while True:
        groups = rng.integers(2, size=len(rows))
        noise_seed = None if seed is None else int(rng.integers(2**62))
        estimate = run_mechanism(study, LocalSource(study, rows, groups), noise_seed, prior=prior)
        paid = [payments(study, prior, estimate, group, rows[groups == group]) for group in BOTH]
        yield estimate, summary(estimate, np.concatenate(paid))


def check_seed(seed: object) -> None:
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError("the seed must be a whole number, 0 or more")
