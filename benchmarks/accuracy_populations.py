"""Whether intervals hold on real and skewed populations, in rounds of the size that studies have.

A population is a table, clamped to its study's bounds. A round draws n rows from it with replacement, and
each slope's 95% interval is held against the whole table's maximum-likelihood fit.
"""

import numpy as np

from benchmarks.accuracy_baselines import maximum_likelihood
from benchmarks.accuracy_worlds import SKEWED, skewed, small
from tglm_dist.cli.output import print_table
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import clamp, design
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

SIZES, TINY_SIZES = (1000, 3000, 20_000), (100, 300)


def populations(paths):
    for path in paths:
        study = load_study(path)
        rows = clamp(study, read_rows(study, path.with_suffix(".csv"), skip_missing=True).rows)
        yield path.stem, study, rows
        if study.response.name == "log_wage":
            in_dollars = study.model_dump() | {"response": {"name": "wage", "min": 0, "max": 20_000}}
            wages = np.column_stack([np.exp(rows[:, 0]), rows[:, 1:]])
            yield f"{path.stem}, in dollars", Study.model_validate(in_dollars), wages
    for kind in SKEWED:
        yield kind, *skewed(kind, 200_000, np.random.default_rng(0))


def rounds(name, study, rows, sizes, draws):
    x, y = design(study.paid, rows)
    whole, slopes = maximum_likelihood(study, x, y), slice(int(study.intercept), None)
    names, truth = study.coefficient_names[slopes], whole.params[slopes]
    for n in sizes:
        sampling = whole.bse[slopes] * np.sqrt(len(rows) / n)
        errors, missed, flagged, widths, warned = [], [], [], [], []
        for draw in range(draws):
            rng = np.random.default_rng([n, draw])
            drawn = rng.integers(len(rows), size=n)
            fit = run_mechanism(study, LocalSource(study, rows[drawn], rng.integers(2, size=n)), draw)
            plain = maximum_likelihood(study, x[drawn], y[drawn], whole.params).params[slopes]
            low, high = np.array([fit.intervals[each] for each in names]).T
            added = (np.array([fit.coefficients[each] for each in names]) - plain) / sampling
            errors.append(np.sqrt(np.mean(added**2)))
            missed.append((truth < low) | (truth > high))
            flagged.append([each in fit.unreliable for each in names])
            widths.append([fit.std_errors[each] for each in names] / sampling)
            warned.append(bool(fit.warnings))
        yield {
            "population": name,
            "n": n,
            "covered": 1 - float(np.mean(missed)),
            "worst_unflagged_misses": float((np.array(missed) & ~np.array(flagged)).mean(axis=0).max()),
            "flagged": float(np.mean(flagged)),
            "width": float(np.median(widths)),
            "error": float(np.median(errors)),
            "warned": float(np.mean(warned)),
        }


def _shown(results, draws):
    print_table(
        [
            "population",
            "n",
            "covered",
            "worst slope's unflagged misses",
            "flagged",
            "width",
            "error",
            "warned",
        ],
        [result.values() for result in results],
        f"\nSlopes' 95% intervals over {draws} rounds. Width and privacy's error are relative to sampling's",
    )
    return results


def resampled(paths, draws):
    return _shown([row for each in populations(paths) for row in rounds(*each, SIZES, draws)], draws)


def tiny(draws):
    families = ("linear", "logistic", "poisson")
    tables = [(family, *small(family, 50_000, np.random.default_rng(0))) for family in families]
    return _shown([row for each in tables for row in rounds(*each, TINY_SIZES, draws)], draws)
