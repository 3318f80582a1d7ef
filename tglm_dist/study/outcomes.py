"""What each family accepts as its response. Its maths is in `mechanism/families`."""

from typing import Literal

from tglm_dist.study.questions import Question

FamilyName = Literal["linear", "logistic", "poisson"]

# Past this, a prior on logits or log counts puts nearly all its weight on absurd values.
MAX_CURVED_SPREAD = 10


class Outcome:
    family: FamilyName
    # Whether it is one of two levels; whether it is a count, which is whole and may have an exposure.
    binary = False
    counted = False
    # Whether a formula may take a function or a power of it.
    transformable = False

    def check(self, question: Question) -> None:
        if question.levels is not None and not (question.is_indicator and self.transformable):
            raise ValueError(
                f"a {self.family} response needs min and max, not levels; "
                f"to count its levels as numbers, give it values and write value({question.name})"
            )

    def check_prior(self, residual_sd: float | None, widest: float) -> None:
        """`widest` is the larger of the prior's spread and drift."""
        if residual_sd is not None:
            raise ValueError(f"a {self.family} response has no residual_sd; remove prior.residual_sd")
        if widest > MAX_CURVED_SPREAD:
            raise ValueError(
                f"prior.spread and prior.drift are on the link's scale; keep them to {MAX_CURVED_SPREAD}"
            )


class _Measurement(Outcome):
    family = "linear"
    transformable = True

    def check_prior(self, residual_sd: float | None, widest: float) -> None:
        """All are in the response's own units, so any size can be right."""


class _Binary(Outcome):
    family = "logistic"
    binary = True

    def check(self, question: Question) -> None:
        if question.bounds != (0, 1) or question.levels is None:
            raise ValueError('a logistic response needs two levels, such as levels = ["no", "yes"]')


class _Count(Outcome):
    family = "poisson"
    counted = True

    def check(self, question: Question) -> None:
        super().check(question)
        low, high = question.bounds
        if low < 0 or low % 1 or high % 1:
            raise ValueError("a poisson response needs whole bounds, with min at 0 or above")


OUTCOMES: dict[str, Outcome] = {each.family: each for each in (_Measurement(), _Binary(), _Count())}
