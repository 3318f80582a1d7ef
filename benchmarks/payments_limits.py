"""For benchmarks/payments.py: what lying gains once the assumptions fail, and how fast payments are."""

import time
from importlib.resources import as_file, files

import numpy as np

from benchmarks.payments_worlds import study_of, with_terms
from tglm_dist.lab.populations import draw_population
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.payments import payment_range, payments
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import as_vector, first_prior, next_prior
from tglm_dist.study.rows import design
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study

FAMILIES = ("linear", "logistic", "poisson")
AGENTS, ROUNDS, PAID = 10_000, 30, 2000


def example(family):
    """A template's first model, with one budget of ε = 1, no lottery, and the response first."""
    with as_file(files("tglm_dist.study") / "examples" / f"{family}.toml") as path:
        study = load_study(path)
    response = study.paid.response.at
    needed = [response, *(at for at in study.paid.needs if at != response)]
    questions = [study.questions[at].model_dump() | {"optional": False} for at in needed]
    models = [{"family": family, "formula": study.paid.formula}]
    keys = {"questions": questions, "models": models, "summaries": None, "privacy": {"epsilon": 1.0}}
    keys["payment"] = study.payment.model_dump() | {"rule": study.payment.rule, "lottery": None}
    return Study.model_validate(study.model_dump() | keys)


def seconds_for_a_million(family, mechanism, rng):
    """CPU time at 11 coefficients, in a first round and in a later one."""
    features = [{"min": -1, "max": 1}] * 10
    study = study_of("speed", family, example(family).response.model_dump(), features)
    study = with_terms(study, "robust" if mechanism == "newton" else "standard", mechanism=mechanism)
    rows = draw_population(study, 1_000_000, rng).rows
    estimate = Trial.run(study, rows[:50_000], 0).estimate
    for prior in (first_prior(study), next_prior(study, estimate)):
        start = time.process_time()
        payments(study, prior, estimate, 0, rows)
        yield time.process_time() - start


def aimed(study, prior, rows, theta):
    """The same agents, each with the answer whose q is nearest to what `theta` predicts."""
    predict, (x, _) = predictor(study, prior, AGENTS), design(study.paid, rows)
    low, high = study.response.bounds
    grid = np.linspace(low, high, 61) if study.family == "linear" else np.arange(low, high + 1)
    misses = [np.abs(predict.own(x, np.full(len(x), y)) - predict.peer(x, theta)) for y in grid]
    return np.column_stack([grid[np.argmin(misses, axis=0)], rows[:, 1:]])


def gains(study, rng):
    population = draw_population(study, AGENTS, rng)
    rows, some, prior = population.rows, population.rows[:PAID], first_prior(study)
    seed = int(rng.integers(2**62))
    trial = Trial.run(study, rows, seed)
    honest = trial.pay(prior, some).mean()

    agreed = np.column_stack([np.full(AGENTS, study.response.bounds[0]), rows[:, 1:]])
    theta = as_vector(study.paid, population.coefficients)
    known = aimed(study, prior, some, theta)
    # With made-up features, everyone can send the one report that scores best against the true model.
    p, q = predictor(study, prior, AGENTS).both(*design(study.paid, known), theta)
    invented = np.tile(known[(p - 2 * p * q + q * q).argmin()], (PAID, 1))

    later_prior = next_prior(study, trial.estimate)
    later = Trial.run(
        study, draw_population(study, AGENTS, rng, population.coefficients).rows, seed + 1, later_prior
    )
    again = later.rows[:PAID]
    at_release = aimed(study, later_prior, again, as_vector(study.paid, trial.estimate.coefficients))
    return {
        "everyone gives the lowest answer": Trial.run(study, agreed, seed).pay(prior, agreed[:PAID]).mean()
        - honest,
        "someone knows the true model in the first round": trial.pay(prior, known).mean() - honest,
        "nothing drifts, and someone aims at the last release": (
            later.pay(later_prior, at_release) - later.pay(later_prior, again)
        ).mean(),
        "someone knows the true model, and makes up their features": trial.pay(prior, invented).mean()
        - honest,
    }


def limits(options, rng):
    print(
        f"Gains where the assumptions fail, on the example studies, in {ROUNDS} rounds of {AGENTS:,} reports."
    )
    for family in FAMILIES:
        study = example(family)
        least, most = payment_range(study)
        runs = [gains(study, rng) for _ in range(ROUNDS)]
        for case in runs[0]:
            shares = np.array([run[case] for run in runs]) * 1e8 / (most - least)
            yield (
                f"{family}, {case}: {shares.mean():+z.1f} ± {2 * shares.std(ddof=1) / ROUNDS**0.5:.1f}",
                True,
            )


def speed(options, rng):
    print("CPU seconds to pay a million reports.")
    for mechanism in ("newton", "closed-form"):
        for family in FAMILIES:
            first, later = seconds_for_a_million(family, mechanism, rng)
            yield f"{mechanism}, {family}: {first:.2f} in a first round, {later:.2f} in a later one", True
