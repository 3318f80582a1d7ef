"""Running a study's mechanism on a round's reports.

A round has one budget. Its models and its summaries each get their share of ρ, and zCDP adds up. `Noise`
keeps the one account for them all, so they could not spend more than the whole even if the shares were wrong.
"""

from concurrent.futures import Executor

from tglm_dist.mechanism import closed_form
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.model_source import ModelSource
from tglm_dist.mechanism.newton import estimator
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.prior import Prior
from tglm_dist.mechanism.source import Source
from tglm_dist.mechanism.summaries import summarise
from tglm_dist.study.study import Study


def run_mechanism(
    study: Study,
    source: Source,
    seed: int | None = None,
    threads: Executor | None = None,
    prior: Prior | None = None,
) -> Estimate:
    """Spends one round's budget. No report can make it raise. A seed is for experiments, and not private.

    With `threads` the two groups are fitted at once, which pays when their rows are in different processes.
    `prior` is the one in the round's terms.
    """
    return run_with(study, source, Noise(study, sum(source.sizes), seed), threads, prior)


def run_unpaid(study: Study, source: Source, seed: int | None = None) -> Estimate:
    """As `run_mechanism`, where nobody is paid: no budget goes to the groups' own fits."""
    return _newton(study, source, Noise(study, sum(source.sizes), seed), None, None, paying=False)


def shares(study: Study) -> list[float]:
    """The part of a round's ρ for each model, and then for the summaries if there are any."""
    weights = [model.share for model in study.models] + ([study.summaries.share] if study.summaries else [])
    return [weight / sum(weights) for weight in weights]


def run_with(
    study: Study, source: Source, noise: Noise, threads: Executor | None = None, prior: Prior | None = None
) -> Estimate:
    if study.mechanism != "newton":
        return closed_form.estimate(study, source, noise)
    return _newton(study, source, noise, threads, prior, paying=True)


def _newton(
    study: Study, source: Source, noise: Noise, threads: Executor | None, prior: Prior | None, paying: bool
) -> Estimate:
    budgets = [share * noise.budget.rho for share in shares(study)]
    fits, references = {}, []
    for index, model in enumerate(study.models):
        own, paid = ModelSource(study, index, source, noise, budgets[index]), paying and index == 0
        start = prior if paid and prior and prior.releases else None
        fit, alone = estimator.estimate(
            model, own, noise, own.left, references=paid, start=start, threads=threads
        )
        fits[model.name] = fit.model_copy(update={"answered": sum(own.sizes) if model.declinable else None})
        references += alone
    return Estimate(
        **dict(fits[study.paid.name]),
        n=sum(source.sizes),
        group_coefficients=(references[0], references[1]) if paying else ({}, {}),
        privacy=noise.guarantee(),
        models=fits if len(fits) > 1 else {},
        summaries=summarise(study, source, noise, budgets[-1]) if study.summaries else {},
    )
