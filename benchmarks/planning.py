"""Whether a plan tells the truth: its margins, power and flags beside those of rounds on real surveys.

    python -m benchmarks.planning FOLDER [--part cost|tuned|held-out] [--rounds R] [--repeat N]

FOLDER has data/ and studies/, each with NAME.toml and NAME.csv. The last line is JSON, with every slope.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.accuracy_populations import Population
from benchmarks.accuracy_surveys import COST, HELD_OUT, SETTINGS, TUNED, population
from tglm_dist.lab.planning.assumptions import assumed_population
from tglm_dist.lab.planning.choices import default_repeats
from tglm_dist.lab.planning.forecast import Forecaster
from tglm_dist.study.rows import complete, design

PARTS = {"cost": COST, "tuned": TUNED, "held-out": HELD_OUT}
RESPONDENTS, PILOT = 1000, 500


def stated(study, rows, coefficients):
    """The population's shares, means and spreads, as `--assume` takes them. Nothing of what goes together."""
    texts = []
    for at, question in enumerate(study.questions):
        given = rows[~np.isnan(rows[:, at]), at]
        if question.optional:
            texts.append(f"{question.name}[declined]={1 - len(given) / len(rows):.3f}")
        if question.levels:
            shares = np.bincount(given.astype(int), minlength=len(question.levels)) / len(given)
            pairs = zip(question.levels, shares, strict=True)
            texts += [f"{question.name}[{level}]={share:.3f}" for level, share in pairs]
            continue
        spread = given.std()
        if at == study.paid.response.at and study.family == "linear":
            # A plan asks for the spread that the terms leave unexplained.
            x, y = design(study.paid, complete(study.paid, rows))
            spread *= np.std(y - x @ coefficients) / y.std()
        texts.append(f"{question.name}={given.mean():.5g}+-{spread:.2g}")
    return texts


def published(people, effects, rounds):
    """By slope: the median margin, the share of rounds that find its effect, and the share that flag it."""
    fits, found = [people.round(RESPONDENTS, seed) for seed in range(rounds)], {}
    for name, effect in effects.items():
        low, high = np.transpose([fit.intervals[name] for fit in fits])
        flagged = np.array([name in fit.unreliable for fit in fits])
        finds = (low > 0 if effect > 0 else high < 0) & ~flagged
        found[name] = float(np.median(high - low) / 2), float(finds.mean()), float(flagged.mean())
    return found


def planned(study, rows, effects, repeat):
    """The same three figures, as a line of a plan's table has them."""
    forecaster = Forecaster(rows, 0, lambda n: repeat or default_repeats(study, n), lambda: None)
    found = forecaster.forecast(study, RESPONDENTS)
    return {
        name: (found.margins[name], found.power(name, effect), found.flagged[name])
        for name, effect in effects.items()
    }


def compare(study, rows, rounds, repeat):
    people, rng = Population(study, rows), np.random.default_rng(0)
    coefficients = people.target({}).coefficients
    effects = dict(list(zip(study.coefficient_names, coefficients.tolist(), strict=True))[study.intercept :])
    real = published(people, effects, rounds)
    told = {
        "file alone": assumed_population(study, [], {}, rng)[0],
        "stated": assumed_population(study, stated(study, rows, coefficients), {}, rng)[0],
        "pilot": rows[rng.integers(len(rows), size=PILOT)],
    }
    for source, assumed in told.items():
        yield {"source": source, "planned": planned(study, assumed, effects, repeat), "published": real}


def figures(results):
    """Over all the slopes of these results."""
    plan, real = (
        np.array([slope for each in results for slope in each[key].values()])
        for key in ("planned", "published")
    )
    ratios = plan[:, 0] / real[:, 0]
    return (
        f"margin {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f}), "
        f"{np.sum(np.abs(ratios - 1) <= 0.2)} of {len(ratios)} within a fifth; "
    ) + "; ".join(
        f"{name} {plan[:, at].mean():.0%} for {real[:, at].mean():.0%}, "
        f"at worst {np.abs(plan[:, at] - real[:, at]).max():.0%} apart"
        for at, name in ((1, "power"), (2, "flags"))
    )


def power_by_band(results):
    """The planned power and the rounds', for slopes with low, middling and high planned power."""
    pairs = np.array(
        [(each["planned"][name][1], real[1]) for each in results for name, real in each["published"].items()]
    )
    bands = np.digitize(pairs[:, 0], [0.3, 0.7])
    return "; ".join(
        "{:.0%} for {:.0%} in {} slopes".format(*pairs[bands == band].mean(axis=0), np.sum(bands == band))
        for band in np.unique(bands)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=PARTS, default="cost")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=["one budget", "two budgets"])
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--repeat", type=int, help="runs for a plan; by default as many as tglm plan takes")
    given, results = parser.parse_args(), []
    print(
        f"Planned over published margins with {RESPONDENTS:,} respondents: the median slope, and the range."
    )
    print("Power is for each slope's real effect. It and flags are the plan's, for those of the rounds.")
    for setting in given.settings:
        for name, regression in PARTS[given.part].items():
            for each in compare(*population(given.folder, regression, setting), given.rounds, given.repeat):
                results.append({"survey": name, "setting": setting} | each)
                print(f"{name}, {setting}, {each['source']}: {figures([each])}", flush=True)
    for key in dict.fromkeys((each["setting"], each["source"]) for each in results):
        pooled = [each for each in results if (each["setting"], each["source"]) == key]
        print(f"All, {', '.join(key)}: {figures(pooled)}")
        print(f"    Planned power below 30%, to 70% and above: {power_by_band(pooled)}")
    print(json.dumps(results))


if __name__ == "__main__":
    main()
