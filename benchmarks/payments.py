"""Whether the truth pays: on real and made populations, in one that moves, and in the audit's worlds.

    python -m benchmarks.payments [FOLDER] [--runs 6] [--only hiding moving audit limits speed]

FOLDER holds surveys: each NAME.toml with its NAME.csv. Figures are in percent of the payment range.
A line that misses its target says so.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from benchmarks.payments_limits import FAMILIES, example, limits, speed
from benchmarks.payments_worlds import made, moving, surveys, with_terms
from tglm_dist.lab.incentives.audit import audit_incentives
from tglm_dist.lab.incentives.hiding import HIDING, losses
from tglm_dist.lab.pilots import from_pilot, with_fit
from tglm_dist.lab.planning.samples import Pilot
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.prior import first_prior, next_prior

AGENTS, PILOT = 20_000, 1000
MOST_GAIN, LEAST_CHECKED_LOSS, LEAST_MOVING_LOSS, LEAST_KEPT = 0.3, 1.0, 2.0, 0.75
ROUNDS = ("first", "from a pilot", "second", "third")


def shares(trial, study, prior, rng):
    """What each hiding answer loses. Terms of payment do not steer a fit, so one trial serves them all."""
    lost = losses(replace(trial, study=study), prior, rng).by_strategy
    return [100 * lost[name] / float(study.payment.max - study.payment.min) for name in HIDING]


def play_rounds(study, rows, rng, found):
    """Adds the losses to `found`, by the terms and the round."""
    robust = with_terms(study, "robust")
    terms = {"standard": with_terms(study, "standard"), "robust": robust}
    terms["checked"] = with_terms(study, "robust", checks={"share": 0.1})

    def draw(n):
        return rows[rng.integers(len(rows), size=n)]

    def play(when, prior):
        trial = Trial.run(robust, draw(AGENTS), int(rng.integers(2**62)), prior(robust))
        for name, each in terms.items():
            found[name, when].append(shares(trial, each, prior(each), rng))
        return trial.estimate

    known, releases = from_pilot(robust, Pilot(robust, draw(PILOT), rng), AGENTS, rng), []
    play("from a pilot", lambda each: first_prior(with_fit(each, known)))
    # The third round is the first with a learnt drift, and learns it from one move.
    for when in ("first", "second", "third"):
        releases.append(play(when, lambda each: next_prior(each, *releases)))


def hiding(options, rng):
    print(f"The most that a hiding answer gains, in {options.runs} runs with {AGENTS:,} reports.")
    print(f"Each cell has the rounds: {', '.join(ROUNDS)}. Below 0, every one of {', '.join(HIDING)} loses.")
    print(f"{'':22}{'standard rule':>32}{'robust rule':>32}{'and a tenth checked':>32}")
    real = list(surveys(options.folder)) if options.folder else []
    if not real:
        print("No folder of surveys was given, so these are made populations alone.")
    for study, rows in chain(real, made(rng)):
        found = defaultdict(list)
        for _ in range(options.runs):
            play_rounds(study, rows, rng, found)
        gains = {key: -np.mean(runs, axis=0).min() for key, runs in found.items()}
        cells = [gains[name, when] for name in ("standard", "robust", "checked") for when in ROUNDS]
        met = max(cells[5:8]) <= MOST_GAIN and max(cells[8:]) <= -LEAST_CHECKED_LOSS
        yield f"{study.name:22}" + "".join(f"{cell:+z8.2f}" for cell in cells), met


def in_motion(options, rng):
    print("A borrowed answer's loss in rounds 2 to 8, where the model moves by half a residual deviation.")
    for d in (2, 4, 11):
        found = []
        for _ in range(4 * options.runs):
            (study, rounds), releases = moving(rng, AGENTS, d), []
            study = with_terms(study, "robust")
            for rows in islice(rounds, 8):
                prior = next_prior(study, *releases)
                trial = Trial.run(study, rows, int(rng.integers(2**62)), prior)
                releases.append(trial.estimate)
                found.append(shares(trial, study, prior, rng)[HIDING.index("borrowed")])
        means = np.reshape(found, (-1, 8)).mean(axis=0)
        cells = "".join(f"{mean:z8.2f}" for mean in means[1:])
        yield f"{f'{d} coefficients':22}{cells}", means[4:].min() >= LEAST_MOVING_LOSS


def audit(options, rng):
    print("First-round losses in the audit, in percent of the payment: standard rule, then robust rule.")
    for family in FAMILIES:
        found = [
            audit_incentives(with_terms(example(family), rule), rounds=40, liar_shares=()).first_round
            for rule in ("standard", "robust")
        ]
        before, after = (
            {row.strategy: 100 * row.share_of_payment.value for row in each.deviations} for each in found
        )
        names = ("random", "borrowed", "aimed")
        cells = "".join(f"{name:>10} {before[name]:4.1f}, {after[name]:4.1f}" for name in names)
        cells += f"; best response gains {100 * found[1].best_gain.value:.3f}"
        yield f"{family:10}{cells}", all(after[name] >= LEAST_KEPT * before[name] for name in names)


def main():
    parts = {"hiding": hiding, "moving": in_motion, "audit": audit, "limits": limits, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--runs", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        for line, met in parts[name](options, np.random.default_rng(options.seed)):
            print(line + "  MISSED" * (not met), flush=True)
        print()


if __name__ == "__main__":
    main()
