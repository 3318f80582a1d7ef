"""What privacy costs in respondents, and whether intervals hold, on real surveys.

    python -m benchmarks.accuracy FOLDER [--only cost|tuned|held-out|peers] [--sizes N ...] [--rounds R]

FOLDER has data/ and studies/, each with NAME.toml and NAME.csv. The last line is JSON.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy_baselines import adassp, diffprivlib, maximum_likelihood
from benchmarks.accuracy_populations import Population, Rounds
from benchmarks.accuracy_surveys import COST, HELD_OUT, SETTINGS, TUNED, population
from tglm_dist.cli.output import print_table
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.study.rows import design
from tglm_dist.study.study_file import load_study
from tglm_dist.tables.reader import read_rows


def resampled(folder, regressions, sizes, rounds):
    results = []
    for name, regression in regressions.items():
        for setting in SETTINGS:
            people = Population(*population(folder, regression, setting))
            for n in sizes:
                figures = Rounds(people, n, range(rounds)).figures()
                results.append({"survey": name, "setting": setting, "n": n} | figures)
    header = [key.replace("_", " ") for key in results[0]]
    print_table(header, [each.values() for each in results], f"\nSlopes' 95% intervals over {rounds} rounds")
    return results


def beside_peers(path, draws, rng):
    """On a whole survey, with the noise of a real round. Nothing is cut, since the peers cannot."""
    study = load_study(path)
    study = study.model_copy(update={"models": (replace(study.paid, cut=False),)})
    rows = read_rows(study, path.with_suffix(".csv"), skip_missing=True).rows
    x, y = design(study.paid, rows)
    plain = maximum_likelihood(study, x, y)

    def error(estimates):
        errors = ((np.array(estimates) - plain.params) / plain.bse)[:, int(study.intercept) :]
        return float(np.median(np.sqrt(np.mean(errors**2, axis=1))))

    def own(mechanism):
        changed = study.model_copy(update={"mechanism": mechanism})
        sources = (LocalSource(changed, rows, rng.integers(2, size=len(rows))) for _ in range(draws))
        return error([list(run_mechanism(changed, each).coefficients.values()) for each in sources])

    linear = study.family == "linear"
    return {
        "survey": path.stem,
        "n": len(rows),
        "newton": own("newton"),
        "adassp": error([adassp(study, x, y, rng) for _ in range(draws)]) if linear else None,
        "diffprivlib": min(map(error, diffprivlib(study, x, y, draws)), default=None),
        "closed_form": own("closed-form"),
    }


def peers(folder, draws):
    rng = np.random.default_rng(0)
    results = [beside_peers(path, draws, rng) for path in sorted(folder.glob("data/*.toml"))]
    title = f"\nDistance from statsmodels, in its HC0 errors (RMS over slopes, median of {draws} draws)"
    print_table(list(results[0]), [each.values() for each in results], title)
    return results


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["cost", "tuned", "held-out", "peers"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[300, 1000, 3000, 20_000])
    parser.add_argument("--rounds", type=int, default=100)
    given = parser.parse_args()
    parts = {
        "cost": lambda: resampled(given.folder, COST, given.sizes, given.rounds),
        "tuned": lambda: resampled(given.folder, TUNED, given.sizes, given.rounds),
        "held-out": lambda: resampled(given.folder, HELD_OUT, given.sizes, given.rounds),
        "peers": lambda: peers(given.folder, given.rounds),
    }
    print(json.dumps({name: part() for name, part in parts.items() if given.only in (None, name)}))


if __name__ == "__main__":
    main()
