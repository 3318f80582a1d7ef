"""A whole round in one process, for trying a study out on a table."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Guarantee
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.payments import payments
from tglm_dist.mechanism.prior import as_vector, first_prior
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.schedules import caveat
from tglm_dist.mechanism.source import BOTH, LocalSource
from tglm_dist.results.summary import summary
from tglm_dist.study.rows import Floats, design
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

_WIDTH = 78


@dataclass(frozen=True)
class Fit:
    """What a first round on a table would release, and what it would pay."""

    study: Study = field(repr=False)
    estimate: Estimate
    # count, min, max and total, in the currency. The guarantee does not cover them: do not publish them.
    payments: dict[str, Any] = field(repr=False)
    # Rows left out for a missing answer.
    skipped: int = 0

    @property
    def n(self) -> int:
        return self.estimate.n

    @property
    def coefficients(self) -> dict[str, float]:
        """In the study's units, on the usual link, with each feature's first level as its reference."""
        return self.estimate.coefficients

    @property
    def std_errors(self) -> dict[str, float] | None:
        """Sampling and privacy noise together. The closed forms have none."""
        return self.estimate.std_errors

    @property
    def intervals(self) -> dict[str, tuple[float, float]] | None:
        """95% confidence intervals. The closed forms have none."""
        return self.estimate.intervals

    @property
    def warnings(self) -> list[str]:
        return self.estimate.warnings

    @property
    def privacy(self) -> Guarantee:
        return self.estimate.privacy

    def predict(self, data: object) -> Floats:
        """The mean response for each row of a table of features. They are clamped, as in the fit."""
        # The reader asks for a response, so the first feature stands in that place.
        asked = self.study.model_copy(update={"questions": self.study.features})
        features = read_rows(asked, data).rows
        x, _ = design(self.study.paid, np.column_stack([np.zeros(len(features)), features]))
        return family_of(self.study.paid).mean(x @ as_vector(self.study.paid, self.coefficients))

    def summary(self) -> str:
        """A table in the manner of statsmodels'. It holds only what a round would release."""
        privacy, table = self.privacy, _table(self.estimate)
        facts = {
            "Study": self.study.name,
            "Dep. Variable": self.study.response.name,
            "Family": self.study.family,
            "Mechanism": self.study.mechanism,
            "No. Observations": f"{self.n:,}",
            "Guarantee": privacy.kind,
            "Epsilon": f"{privacy.epsilon:g}" + (f" (delta {privacy.delta:g})" if privacy.delta else ""),
        }
        width = max(len(table[0]), _WIDTH)
        notes = [f"Warning: {text}" for text in (caveat(self.study), *self.warnings) if text]
        lines = ["Private GLM Results".center(width).rstrip(), "=" * width]
        lines += [f"{label + ':':<20}{value}" for label, value in facts.items()]
        lines += ["=" * width, table[0], "-" * width, *table[1:], "=" * width]
        return "\n".join(lines + [textwrap.fill(note, width) for note in notes])


def fit(
    study: Study | str | PathLike[str],
    data: object,
    *,
    seed: int | None = None,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Fit:
    """Runs the study's mechanism on a CSV or .xlsx file, a pandas or Polars frame, or a mapping of columns.

    Each call spends the study's epsilon again. A seed makes the result repeatable, and so not private.
    The other arguments are the commands' options for reading a table.
    """
    if isinstance(study, str | PathLike):
        study = load_study(study)
    elif not isinstance(study, Study):
        raise InputError("the study is the path of a study file, or what load_study returns")
    table = read_rows(study, data, skip_missing=skip_missing, encoding=encoding, decimal=decimal, sheet=sheet)
    estimate, line = next(rounds(study, table.rows, seed))
    return Fit(study, estimate, line["payments"], table.skipped)


def rounds(study: Study, rows: Floats, seed: int | None) -> Iterator[tuple[Estimate, dict[str, Any]]]:
    """Endless first rounds on the same rows, each with new groups and new noise, and each one's summary."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError("the seed must be a whole number, 0 or more")
    if len(rows) < study.rounds.min_reports:
        raise InputError(
            f"a round needs {study.rounds.min_reports:,} reports, and the table has {len(rows):,}; "
            "add rows, or lower rounds.min_reports"
        )
    rng, prior = np.random.default_rng(seed), first_prior(study)
    while True:
        groups = rng.integers(2, size=len(rows))
        noise_seed = None if seed is None else int(rng.integers(2**62))
        estimate = run_mechanism(study, LocalSource(study, rows, groups), noise_seed)
        paid = [payments(study, prior, estimate, group, rows[groups == group]) for group in BOTH]
        yield estimate, summary(estimate, np.concatenate(paid))


def _table(estimate: Estimate) -> list[str]:
    """A header, and a line for each coefficient."""
    cells = [["", "coef"], *([name, f"{value:.4g}"] for name, value in estimate.coefficients.items())]
    if estimate.std_errors and estimate.intervals:
        cells[0] += ["std err", "z", "P>|z|", "[0.025", "0.975]"]
        for row, (name, value) in zip(cells[1:], estimate.coefficients.items(), strict=True):
            error, (low, high) = estimate.std_errors[name], estimate.intervals[name]
            z = value / error if error else math.nan
            row += [
                f"{error:.3g}",
                f"{z:.2f}",
                f"{math.erfc(abs(z) / math.sqrt(2)):.3f}",
                f"{low:.4g}",
                f"{high:.4g}",
            ]
    names = max(len(row[0]) for row in cells)
    return [row[0].ljust(names) + "".join(f" {cell:>10}" for cell in row[1:]) for row in cells]
