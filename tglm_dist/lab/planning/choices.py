"""The sizes, epsilons and targets that a plan covers: checked, or chosen for the study."""

import math
from collections.abc import Sequence

from pydantic import ValidationError

from tglm_dist.errors import InputError
from tglm_dist.lab.planning.forecast import later_names
from tglm_dist.lab.populations import MAX_VALUES
from tglm_dist.study.questions import fold
from tglm_dist.study.study import Study
from tglm_dist.study.terms import PrivacyTerms

SIZES = (1000, 3000, 10_000, 30_000, 100_000)
MAX_AGENTS = 1_000_000
MAX_CHOICES = 12
# Rows times coefficients in the largest default size. It keeps a wide study's plan quick.
_DEFAULT_VALUES = 2_000_000


def largest_size(study: Study) -> int:
    """The most agents that a plan runs."""
    return min(MAX_AGENTS, MAX_VALUES // (4 * max(len(study.coefficient_names), len(study.questions) - 1)))


def checked_sizes(study: Study, sizes: Sequence[int]) -> list[int]:
    d = len(study.coefficient_names)
    if not sizes:
        most = min(study.rounds.max_reports, SIZES[-1])
        ladder = {size for size in SIZES if size < most} | {most} if most > SIZES[1] else {most // 3, most}
        return sorted(size for size in ladder if 2 <= size <= _DEFAULT_VALUES // d)
    most = largest_size(study)
    if len(sizes) > MAX_CHOICES or not all(2 <= size <= most for size in sizes):
        raise InputError(
            f"a plan of this study takes up to {MAX_CHOICES} sizes, each of 2 to {most:,} agents"
        )
    return sorted(set(sizes))


def variants(study: Study, epsilons: Sequence[float]) -> list[Study]:
    """The study at each epsilon: by default its own, half that and twice that."""
    if study.privacy is None:
        if epsilons:
            raise InputError("this study's schedule sets epsilon from n; leave --epsilon out")
        return [study]
    if len(epsilons) > MAX_CHOICES:
        raise InputError(f"a plan takes up to {MAX_CHOICES} epsilons")
    studies = []
    for epsilon in sorted(set(epsilons)) or [study.privacy.epsilon * factor for factor in (0.5, 1, 2)]:
        try:
            terms = PrivacyTerms(epsilon=epsilon, delta=study.privacy.delta)
        except ValidationError as error:
            if epsilons:
                raise InputError(
                    f"epsilon {epsilon:g} cannot be used: {error.errors()[0]['msg'].lower()}"
                ) from None
        else:
            studies.append(study.model_copy(update={"privacy": terms}))
    return studies


def read_target(study: Study, text: str) -> tuple[str | None, float]:
    """Reads "0.05", a margin for an agent's linear predictor, or "age=0.01", one for a coefficient."""
    name, equals, number = text.rpartition("=")
    try:
        margin = float(number)
    except ValueError:
        margin = math.nan
    if not 1e-30 <= margin <= 1e30:
        raise InputError(f"{text!r} is not a precision; give a positive margin, such as 0.05 or NAME=0.01")
    if not equals:
        return None, margin
    names = {fold(known): known for known in (*study.coefficient_names, *later_names(study))}
    if fold(name) not in names:
        raise InputError(f"{name!r} is not a coefficient; choose from {', '.join(names.values())}")
    return names[fold(name)], margin
