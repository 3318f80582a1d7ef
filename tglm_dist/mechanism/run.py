"""Running a study's mechanism on a round's reports."""

from concurrent.futures import Executor

from tglm_dist.mechanism import closed_form
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.newton import estimator
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import Source
from tglm_dist.study.study import Study


def run_mechanism(
    study: Study, source: Source, seed: int | None = None, threads: Executor | None = None
) -> Estimate:
    """Spends one round's budget. No report can make it raise. A seed is for experiments, and not private.

    With `threads` the two groups are fitted at once, which pays when their rows are in different processes.
    """
    return run_with(study, source, Noise(study, sum(source.sizes), seed), threads)


def run_with(study: Study, source: Source, noise: Noise, threads: Executor | None = None) -> Estimate:
    if study.mechanism == "newton":
        return estimator.estimate(study, source, noise, threads)
    return closed_form.estimate(study, source, noise)
