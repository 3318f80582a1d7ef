"""Running a study's mechanism on a round's reports."""

from tglm_dist.mechanism import closed_form
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.newton import estimator
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import Source
from tglm_dist.study.study import Study


def run_mechanism(study: Study, source: Source, seed: int | None = None) -> Estimate:
    """Spends one round's budget. No report can make it raise. A seed is for experiments, and not private."""
    return run_with(study, source, Noise(study, sum(source.sizes), seed))


def run_with(study: Study, source: Source, noise: Noise) -> Estimate:
    estimate = estimator.estimate if study.mechanism == "newton" else closed_form.estimate
    return estimate(study, source, noise)
