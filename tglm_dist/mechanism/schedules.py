"""For callers that do not use `mechanism_of` yet."""

from tglm_dist.mechanism.closed_form.schedules import radius, schedule, total_epsilon
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.study.study import Study

__all__ = ["caveat", "radius", "schedule", "total_epsilon"]


def caveat(study: Study) -> str | None:
    return mechanism_of(study).caveat
