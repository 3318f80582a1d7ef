"""What privacy costs in respondents, and whether intervals hold, on real surveys.

    python -m benchmarks.accuracy FOLDER [--only cost|tuned|held-out] [--sizes N ...] [--rounds R]

FOLDER has data/ and studies/, each with NAME.toml and NAME.csv. The last line is JSON.
"""

import argparse
import json
from pathlib import Path

from benchmarks.accuracy_populations import Population, Rounds
from benchmarks.accuracy_surveys import COST, HELD_OUT, SETTINGS, TUNED, population
from tglm_dist.cli.output import print_table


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


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["cost", "tuned", "held-out"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[300, 1000, 3000, 20_000])
    parser.add_argument("--rounds", type=int, default=100)
    given = parser.parse_args()
    parts = {
        "cost": lambda: resampled(given.folder, COST, given.sizes, given.rounds),
        "tuned": lambda: resampled(given.folder, TUNED, given.sizes, given.rounds),
        "held-out": lambda: resampled(given.folder, HELD_OUT, given.sizes, given.rounds),
    }
    print(json.dumps({name: part() for name, part in parts.items() if given.only in (None, name)}))


if __name__ == "__main__":
    main()
