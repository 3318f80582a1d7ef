"""What one agent loses by hiding its answer behind a plausible one, in a round of the real mechanism."""

import math
from dataclasses import dataclass

import numpy as np

from tglm_dist.lab.populations import as_answers
from tglm_dist.lab.responses import with_responses
from tglm_dist.lab.strategies import all_playing
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.prior import Prior, as_vector
from tglm_dist.study.rows import Floats, answered, design, offsets
from tglm_dist.study.study import Study

HIDING = ("borrowed", "median", "mean", "prediction")
CARELESS = "random"
# Agents whose payments are worked out in a round.
_PAID = 4000


@dataclass(frozen=True)
class Losses:
    """In the currency, on average over the agents who answered. A gain is a negative loss."""

    truthful_payment: float
    by_strategy: dict[str, float]


def hidden(study: Study, prior: Prior, rows: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """For each way of hiding, and for a careless answer, the rows that these agents would report.

    The prediction is the prior's, which in a later round is the last release's. Each answer is one that the
    question allows, so for a yes or no the median and the mean are the commoner answer.
    """
    model = study.paid
    reported = {name: all_playing(study, rows, name, rng) for name in ("borrowed", CARELESS)}
    given = answered(model, rows)
    x, y = design(model, rows[given])
    eta = x @ as_vector(model, prior.coefficients) + offsets(model, rows[given])
    typical = {"median": np.median(y), "mean": y.mean()} if len(y) else dict.fromkeys(("median", "mean"), 0.0)
    for name, response in (typical | {"prediction": family_of(model).mean(eta)}).items():
        answers = as_answers(study, model, np.broadcast_to(response, y.shape))
        aims = np.full(len(rows), np.nan)
        aims[given] = np.rint(answers) if study.response.levels else answers
        reported[name] = with_responses(study, model, rows, aims, rng)
    return {name: reported[name] for name in (*HIDING, CARELESS)}


def losses(trial: Trial, prior: Prior, rng: np.random.Generator) -> Losses:
    """The trial's rows are in a random order, so the first few stand for all."""
    rows = trial.rows[:_PAID]
    given, honest = answered(trial.study.paid, rows), trial.pay(prior, rows)

    def mean(amounts: Floats) -> float:
        return math.fsum(amounts[given]) / max(int(given.sum()), 1)

    tried = hidden(trial.study, prior, rows, rng)
    return Losses(mean(honest), {name: mean(honest - trial.pay(prior, each)) for name, each in tried.items()})
