"""Whether intervals hold, and the error that privacy adds, beside AdaSSP, diffprivlib and the closed form.

    python -m benchmarks.accuracy [FOLDER] [--only populations|tiny|surveys|scaling|coverage]

FOLDER holds surveys: NAME.toml with NAME.csv. Without it, the synthetic parts run. The last line is JSON.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.accuracy_baselines import adassp, diffprivlib, maximum_likelihood
from benchmarks.accuracy_populations import resampled, tiny
from benchmarks.accuracy_worlds import KINDS, THETA, population
from tglm_dist.cli.output import note, print_table
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import design
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows

# Populations at each size. The largest needs fewest, as both methods meet the same ones.
SCALING = {10**4: 200, 10**5: 60, 10**6: 20}
COVERAGE = {10**4: 600, 10**5: 250}


def release(study, rows, rng):
    """With the noise of a real round."""
    return run_mechanism(study, LocalSource(study, rows, rng.integers(2, size=len(rows))))


def values(named):
    return np.array(list(named.values()))


def survey(path, draws, rng):
    study = load_study(path)
    rows = read_rows(study, path.with_suffix(".csv"), skip_missing=True).rows
    x, y = design(study.paid, rows)
    plain = maximum_likelihood(study, x, y)

    def error(estimates):
        errors = ((np.array(estimates) - plain.params) / plain.bse)[:, int(study.intercept) :]
        return float(np.median(np.sqrt(np.mean(errors**2, axis=1))))

    def own(**keys):
        return [release(study.model_copy(update=keys), rows, rng) for _ in range(draws)]

    newton, closed = own(mechanism="newton"), own(mechanism="closed-form")
    ends = np.array([values(estimate.intervals) for estimate in newton])
    peers = diffprivlib(study, x, y, draws)
    result = {
        "family": study.family,
        "n": len(rows),
        "newton": error([values(estimate.coefficients) for estimate in newton]),
        "adassp": error([adassp(study, x, y, rng) for _ in range(draws)])
        if study.family == "linear"
        else None,
        "diffprivlib": min(map(error, peers), default=None),
        "closed_form": error([values(estimate.coefficients) for estimate in closed]),
        "intervals_holding_statsmodels": float(
            np.mean((ends[..., 0] <= plain.params) & (plain.params <= ends[..., 1]))
        ),
    }
    first = newton[0]
    print_table(
        ["coefficient", "statsmodels", "std error", "newton", "std error"],
        zip(
            study.coefficient_names,
            plain.params.tolist(),
            plain.bse.tolist(),
            first.coefficients.values(),
            first.std_errors.values(),
            strict=True,
        ),
        f"\n{path.stem}, the first draw",
    )
    return result


def surveys(paths, draws, rng):
    if not paths:
        note("Skipping the surveys: give a folder that holds NAME.toml with NAME.csv.")
        return {}
    results = {path.stem: survey(path, draws, rng) for path in paths}
    print_table(
        [
            "survey",
            "family",
            "n",
            "newton",
            "AdaSSP",
            "diffprivlib",
            "closed form",
            "intervals hold statsmodels",
        ],
        [(name, *result.values()) for name, result in results.items()],
        f"\nDistance from statsmodels, in its HC0 standard errors (RMS over slopes, median of {draws} draws)",
    )
    return results


def scaling(rng):
    results = []
    for kind in KINDS:
        for n, repeats in SCALING.items():
            errors = []
            for _ in range(repeats):
                study, rows = population(kind, n, rng)
                private = values(release(study, rows, rng).coefficients)
                errors.append(
                    [private - THETA, maximum_likelihood(study, *design(study.paid, rows)).params - THETA]
                )
            newton, plain = np.square(errors).sum(axis=2).mean(axis=0).tolist()
            results.append(
                {"data": kind, "n": n, "newton": newton, "statsmodels": plain, "ratio": newton / plain}
            )
    header = ["data", "n", "newton", "statsmodels", "ratio"]
    print_table(header, [result.values() for result in results], "\nMean squared error against the true θ")
    return results


def coverage(rng):
    results = []
    for kind in KINDS:
        for n, repeats in COVERAGE.items():
            ends = np.array(
                [values(release(*population(kind, n, rng), rng).intervals) for _ in range(repeats)]
            )
            each = np.mean((ends[..., 0] <= THETA) & (ends[..., 1] >= THETA), axis=0)
            results.append(
                {
                    "data": kind,
                    "n": n,
                    "rounds": repeats,
                    "all": each.mean(),
                    "least": each.min(),
                    "most": each.max(),
                }
            )
    header = ["data", "n", "rounds", "all coefficients", "least covered", "most covered"]
    print_table(
        header, [result.values() for result in results], "\nShare of 95% intervals that hold the true θ"
    )
    return results


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=40, help="for each survey, and each size")
    parser.add_argument("--only", choices=["populations", "tiny", "surveys", "scaling", "coverage"])
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    studies = sorted(arguments.folder.glob("*.toml")) if arguments.folder else []
    paths = [path for path in studies if path.with_suffix(".csv").exists()]
    parts = {
        "populations": lambda: resampled(paths, arguments.draws),
        "tiny": lambda: tiny(5 * arguments.draws),
        "surveys": lambda: surveys(paths, arguments.draws, rng),
        "scaling": lambda: scaling(rng),
        "coverage": lambda: coverage(rng),
    }
    print(json.dumps({name: part() for name, part in parts.items() if arguments.only in (None, name)}))


if __name__ == "__main__":
    main()
