"""The margins that a follow-up would have, from runs on respondents made up to match what was published.

It is given a release and never a report, so it spends nothing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tglm_dist.client.operator import Operator
from tglm_dist.errors import RefusedError
from tglm_dist.lab.planning.assumptions import assumed_population
from tglm_dist.lab.planning.forecast import Forecast
from tglm_dist.lab.planning.published import slopes_of
from tglm_dist.mechanism.estimate import Summary
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.prior import as_vector
from tglm_dist.mechanism.run import run_follow_up
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.protocol.documents import FollowUp
from tglm_dist.protocol.states import ReserveEnd
from tglm_dist.results.fit import Fit
from tglm_dist.study.follow_ups import Request, check_affordable, fingerprint
from tglm_dist.study.questions import Place, Question, fold
from tglm_dist.study.rows import Floats, complete, design, offsets
from tglm_dist.study.study import Study
from tglm_dist.study.terms import PARTS, to_parts
from tglm_dist.study.walk import Walk

_MOST_RUNS, _FEWEST_RUNS = 21, 3
# Rows over all runs, and numbers in one. A larger round's margins are scaled down from that size.
_ROWS, _VALUES = 500_000, 20_000_000


@dataclass(frozen=True)
class DryRun:
    round: int
    n: int
    # Half of each 95% interval, in the median run. An estimate that noise mostly hides has none.
    margins: dict[str, float]
    # Those that one run in ten exceeds.
    unlucky_margins: dict[str, float]
    # For every estimate, the share of runs that flag it as unreliable.
    flagged: dict[str, float]
    # What the release does not say, in words.
    assumed: list[str]
    # The share that the reserve would have left.
    left: float
    # The number of the follow-up that already answers this request, at no further cost.
    repeats: int | None


def dry_run(
    operator: Operator, study: str, round: int | None, request: Request, assume: Sequence[str] = ()
) -> DryRun:
    """Refuses what the cluster would. `assume` is as for a plan, and overrides what was published."""
    number = operator.release(study, round).round
    fit, reserve = operator.result(study, number), operator.round(study, number).reserve
    own, name = request.study(fit.study), f"round {number} of '{study}'"
    if reserve is None:
        raise RefusedError("no_reserve", f"the cluster has no reserve for {name}; run `tglm ledger verify`")
    same = (
        each.estimate
        for each in fit.follow_ups
        if isinstance(each.estimate, FollowUp)
        and each.estimate.fingerprint == fingerprint(own, request.parts)
    )
    if (earlier := next(same, None)) is None:
        if reserve.ended:
            raise ReserveEnd(reserve.ended).refusal(name)
        check_affordable(name, to_parts(reserve.left), request.parts)
    n = earlier.n if earlier else reserve.reports
    found, scale, assumed = forecast(fit, own, request.parts, n, assume)
    return DryRun(
        number,
        n,
        {name: scale * margin for name, margin in found.margins.items()},
        {name: scale * margin for name, margin in found.unlucky_margins.items()},
        found.flagged,
        assumed,
        (to_parts(reserve.left) - (0 if earlier else request.parts)) / PARTS,
        earlier.number if earlier else None,
    )


def forecast(
    fit: Fit, study: Study, parts: int, n: int, assume: Sequence[str] = ()
) -> tuple[Forecast, float, list[str]]:
    """For the follow-up `study`: its runs, the factor that takes their margins to n, and what was assumed."""
    rows, described = _population(fit, assume)
    population = _widened(study, rows)
    size, releases = min(n, _VALUES // len(study.questions)), []
    for run in range(min(max(_ROWS // size, _FEWEST_RUNS), _MOST_RUNS)):
        sample = population[np.random.default_rng(run).integers(len(population), size=size)]
        releases.append(run_follow_up(study, LocalSource(study, sample, np.arange(size) % 2), parts, run))
    read = {at for model in study.models for at in (*model.needs, *model.selecting)}
    read |= {*study.summarised, *study.summarised_by}
    unknown = {
        study.questions[source].name
        for at in read
        if study.questions[at].name not in described
        for source in study.sources(at)
    }
    assumed = ["Answers are unrelated, except as the round's own models found. Related terms widen margins."]
    if names := ", ".join(sorted(unknown - described)):
        assumed.append(
            f"Nothing published says how these were answered, so they have a plan's defaults: {names}."
        )
    return Forecast(study, population, size, releases), math.sqrt(size / n), assumed


def _widened(study: Study, rows: Floats) -> Floats:
    """With the follow-up's own places. A score stays as it was drawn: its made-up items are unrelated."""
    walk = Walk(np.full((len(rows), len(study.questions)), np.nan, order="F"))
    walk.rows[:, : rows.shape[1]] = rows
    for element in study.elements:
        element.step(walk)
        if element.span.start < rows.shape[1]:
            walk.rows[:, element.span] = rows[:, element.span]
    return walk.rows


def _population(fit: Fit, assume: Sequence[str]) -> tuple[Floats, set[str]]:
    """Rows for the round's study, and the questions that they have from more than a default."""
    study, known, effects = fit.study, dict[str, list[str]](), dict[str, float]()
    summaries = {name: found for each in (*fit.follow_ups, fit) for name, found in each.summaries.items()}
    responses = {model.response.question.name: model for model in reversed(study.models)}
    for model in study.models:
        own, names = fit.estimate.of(model.name), model.coefficient_names[model.intercept :]
        for name, plain in zip(slopes_of(study, model), names, strict=True):
            effects[name] = 0.0 if plain in own.unreliable else own.coefficients[plain]
    # An arm's odds are known. A tick's own name has brackets, so each text is taken both ways.
    asked = {fold(arm.name) for arm in study.arms}
    asked |= {fold(name) for text in assume for name in (text.rpartition("=")[0], text.rpartition("[")[0])}
    for question in study.questions:
        if fold(question.name) in asked:
            known[question.name] = []
        elif question.name in summaries and question.kind != "end":
            fitted = responses.get(question.name)
            # A model's effects are added to its response, so that starts with only the spread that is left.
            is_plain = fitted and fitted.response.name == question.name
            left = fit.estimate.of(fitted.name).dispersion if fitted and is_plain else None
            known[question.name] = list(_as_assumed(question, summaries[question.name], left))

    def draw() -> Floats:
        texts = [text for texts in known.values() for text in texts]
        return assumed_population(study, [*texts, *assume], effects, np.random.default_rng(0))[0]

    rows = draw()
    for name, model in responses.items():
        own, response, inside = fit.estimate.of(model.name), model.response.question, complete(model, rows)
        if name not in known and model.response.name == name and len(inside) and not own.unreliable:
            eta = design(model, inside)[0] @ as_vector(model, own.coefficients) + offsets(model, inside)
            with np.errstate(over="ignore"):
                mean = min(float(family_of(model).mean(eta).mean()), model.response.bounds[1])
            if model.outcome.binary:
                known[name] = [f"{name}[{response.levels[1]}]={mean}"] if response.levels else []
            else:
                variance = own.dispersion or (own.overdispersion or 1) * abs(mean)
                known[name] = [_mean_and_sd(response, mean, math.sqrt(variance))]
    return draw(), {name for name, texts in known.items() if texts or fold(name) in asked}


def _as_assumed(question: Place, summary: Summary, variance: float | None) -> Iterator[str]:
    if summary.levels:
        # No level is taken for empty, as noise can make a rare one seem.
        shares = np.maximum([each.share for each in summary.levels.values()], 1e-3)
        for level, share in zip(summary.levels, shares / shares.sum(), strict=True):
            yield f"{question.name}[{level}]={share}"
    elif summary.mean is not None:
        yield _mean_and_sd(question, summary.mean, math.sqrt(variance) if variance else summary.std_deviation)
    if summary.declined and question.optional and "declined" not in map(fold, question.levels or ()):
        asked = 1 - (summary.not_asked.share if summary.not_asked else 0)
        yield f"{question.name}[declined]={min(max(summary.declined.share / max(asked, 0.01), 0), 0.99)}"


def _mean_and_sd(question: Question, mean: float, sd: float | None) -> str:
    """Moved to what the bounds allow, which noise need not respect."""
    low, high = question.bounds
    mean = min(max(mean, low + (high - low) / 1000), high - (high - low) / 1000)
    widest = math.sqrt((mean - low) * (high - mean))
    return f"{question.name}={mean}" + (f"±{min(max(sd, widest / 1000), 0.99 * widest)}" if sd else "")
