"""Running a study's mechanism on a round's reports.

A round's models and its summaries each get their share of its budgets, and zCDP adds up. `Noise` keeps
the accounts for them all, so they could not spend more than the whole even if the shares were wrong.
"""

from concurrent.futures import Executor

from tglm_dist.mechanism.accounting import Cost
from tglm_dist.mechanism.estimate import Estimate, Regression
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.meter import Allowance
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


def run_follow_up(study: Study, source: Source, parts: int, seed: int | None = None) -> Estimate:
    """Spends that many millionths of each of a round's budgets. The store sees that the reserve has them."""
    return _newton(study, source, Noise(study, sum(source.sizes), seed, parts), None, None, paying=False)


def shares(study: Study) -> list[float]:
    """The part of a round's ρ for each model, and then for the summaries if there are any."""
    weights = [model.share for model in study.models] + ([study.summaries.share] if study.summaries else [])
    return [weight / sum(weights) for weight in weights]


def allowances(study: Study, cost: Cost) -> list[Allowance]:
    """The same parts of both budgets. Only those that read a marked answer share the marked answers' one."""
    reads = [{*model.needs, *model.selecting} for model in study.models] + [study.described]
    marked = [
        share * bool(study.marked & places) for share, places in zip(shares(study), reads, strict=False)
    ]
    return [
        Allowance(share * cost.rho, part and min(share * cost.rho, part / sum(marked) * cost.sensitive_rho))
        for share, part in zip(shares(study), marked, strict=True)
    ]


def run_with(
    study: Study, source: Source, noise: Noise, threads: Executor | None = None, prior: Prior | None = None
) -> Estimate:
    if closed_form := mechanism_of(study).estimator:
        return closed_form(study, source, noise)
    return _newton(study, source, noise, threads, prior, paying=True)


def _newton(
    study: Study, source: Source, noise: Noise, threads: Executor | None, prior: Prior | None, paying: bool
) -> Estimate:
    parts = allowances(study, noise.budget)
    fits, references = {}, []
    for index, model in enumerate(study.models):
        paid = paying and study.scored and index == 0
        start = prior if paid and prior and prior.releases else None
        fits[model.name], alone = estimator.estimate(
            study, index, source, noise, parts[index], references=paid, start=start, threads=threads
        )
        references += alone
    return Estimate(
        **dict(fits[study.paid.name] if fits else Regression(coefficients={})),
        n=sum(source.sizes),
        group_coefficients=(references[0], references[1]) if references else ({}, {}),
        privacy=noise.guarantee(),
        models=fits if len(fits) > 1 else {},
        summaries=summarise(study, source, noise, parts[-1]) if study.summaries else {},
    )
