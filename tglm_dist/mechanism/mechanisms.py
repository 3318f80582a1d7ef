"""All that other code may ask about a study's mechanism. Nothing else imports `closed_form`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tglm_dist.mechanism import closed_form
from tglm_dist.mechanism.closed_form import schedules
from tglm_dist.mechanism.closed_form.beliefs import Ball
from tglm_dist.mechanism.closed_form.corollary import Corollary
from tglm_dist.study.study import Study

if TYPE_CHECKING:
    from tglm_dist.mechanism.estimate import Estimate
    from tglm_dist.mechanism.source import Source


@dataclass(frozen=True)
class Mechanism:
    """Where it departs from the default mechanism, for which every optional part is None."""

    study: Study
    # What its guarantee rests on, if that does not hold for all reports.
    caveat: str | None = None
    estimator: "Callable[[Study, Source, closed_form.LaplaceNoise], Estimate] | None" = None
    # Its own prior and predictions, if it keeps the coefficients in a ball around zero.
    ball: Ball | None = None
    # What sets ε and the payments from a round's size, if the study's terms do not.
    schedule: Corollary | None = None

    @property
    def conditional(self) -> bool:
        """Whether its guarantee is a pure ε under the `caveat`, and not zCDP for any reports."""
        return self.caveat is not None

    def epsilon(self, n: int) -> float:
        """What a round with n reports spends."""
        return schedules.total_epsilon(self.study, n)


def mechanism_of(study: Study) -> Mechanism:
    if study.mechanism == "newton":
        return Mechanism(study)
    schedule = Corollary(study) if study.closed_form.schedule else None
    return Mechanism(study, schedules.caveat(study), closed_form.estimate, Ball(study), schedule)
