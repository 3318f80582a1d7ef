"""Running a study's mechanism on a round's reports."""

from tglm_dist.mechanism import closed_form
from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.newton import estimator
from tglm_dist.mechanism.noise import Noise
from tglm_dist.mechanism.source import Source
from tglm_dist.study.study import Study


def run_mechanism(study: Study, source: Source, seed: int | None = None) -> Estimate:
    """Spends one round's budget. No report can make it raise. A seed is for experiments, and is not private."""
    noise = Noise(study, sum(source.sizes), seed)
    if study.mechanism == "newton":
        return estimator.estimate(study, source, noise)
    return closed_form.estimate(study, source, noise)
