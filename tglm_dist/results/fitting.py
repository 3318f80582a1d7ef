"""A whole round in one process, for trying a study out on a table."""

from collections.abc import Iterator
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.payments import Amounts, payments
from tglm_dist.mechanism.prior import Prior, first_prior, next_prior, same_model
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import BOTH, LocalSource
from tglm_dist.results.fit import Fit
from tglm_dist.results.paying import Paying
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
    after: Fit | None = None,
    seed: int | None = None,
    skip_missing: bool = False,
    missing: Missing = (),
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Fit:
    """Runs the study's mechanism on a file, a pandas or Polars frame, or a mapping of columns.

    `study` is the path of a study file, or what `load_study` returned. Each call spends the study's epsilon
    again. A `seed` makes the result repeatable, and so not private. With `after`, the round has the prior
    that a cluster would carry over from that fit and those before it.

    `missing` gives the codes that stand for no answer, as `[999, "age=99"]` or `{"age": [98, 99]}`.
    `skip_missing` leaves out the rows that lack a required answer. `encoding`, `decimal` and `sheet` settle
    how a file is read where that is unclear. Notes about the table come as warnings, which the guarantee does
    not cover.
    """
    study = as_study(study)
    earlier = _chain(study, after)
    options: dict[str, Any] = {"skip_missing": skip_missing, "missing": missing, "decimal": decimal}
    file_options: dict[str, Any] = {"encoding": encoding, "sheet": sheet}
    table = read_rows(study, data, **options, **file_options)
    warn_of(table)
    prior = next_prior(study, *earlier)
    estimate, groups, paid = next(_played(study, prior, table.rows, seed, len(earlier)))
    truths = table.rows[:, study.paid.response.at].copy() if study.checks else np.empty(0)
    paying = Paying(prior, groups, truths, options | {"missing": table.reading.codes}, file_options)
    line = summary(estimate, paid)
    return Fit(
        study,
        estimate,
        line["payments"],
        table.skipped,
        _earlier=earlier,
        _paying=paying,
        _reading=table.reading,
    )


def _chain(study: Study, after: Fit | None) -> tuple[Estimate, ...]:
    if after is None:
        return ()
    if not isinstance(after, Fit):
        raise InputError("after is what an earlier call of fit returned, or None for a first round")
    if (study.models or after.study.models) and not same_model(study.paid, after.study.paid):
        raise InputError("after is a fit of another model; give one with the same family, response and terms")
    return (*after._earlier, after.estimate)


def rounds(study: Study, rows: Floats, seed: int | None) -> Iterator[tuple[Estimate, dict[str, Any]]]:
    """Endless first rounds on the same rows, each with new groups and new noise, and each one's summary."""
    for estimate, _, paid in _played(study, first_prior(study), rows, seed, 0):
        yield estimate, summary(estimate, paid)


def _played(
    study: Study, prior: Prior, rows: Floats, seed: int | None, earlier: int
) -> Iterator[tuple[Estimate, NDArray[np.int64], Amounts]]:
    """Each round's release, its agents' groups, and the payments. No check finds a report off."""
    check_seed(seed)
    if len(rows) < study.rounds.min_reports:
        raise InputError(
            f"a round needs {study.rounds.min_reports:,} reports, and the table has {len(rows):,}; "
            "add rows, or lower rounds.min_reports"
        )
    # A chain of rounds with one seed must not repeat its noise, or it would seem not to move at all.
    rng = np.random.default_rng([seed, earlier] if earlier and seed is not None else seed)
    while True:
        groups = rng.integers(2, size=len(rows))
        noise_seed = None if seed is None else int(rng.integers(2**62))
        estimate = run_mechanism(study, LocalSource(study, rows, groups), noise_seed, prior=prior)
        paid = []
        for group in BOTH:
            members = rows[groups == group]
            draws = rng.random(len(members)) if study.payment.lottery else None
            paid.append(payments(study, prior, estimate, group, members, draws=draws))
        yield estimate, groups, np.concatenate(paid)


def check_seed(seed: object) -> None:
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError("the seed must be a whole number, 0 or more")
