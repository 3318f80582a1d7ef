"""The sizes, budgets and numbers of runs that a plan covers: checked, or chosen for the study."""

from collections.abc import Sequence

from pydantic import ValidationError

from tglm_dist.errors import InputError
from tglm_dist.lab.planning.variants import with_budgets
from tglm_dist.lab.populations import MAX_VALUES
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.study.study import Study

SIZES = (300, 1000, 3000, 10_000, 30_000)
MAX_AGENTS = 1_000_000
MAX_CHOICES = 12
# Rows times coefficients in the largest default size, and in all the runs of one size, for speed.
_DEFAULT_VALUES, _WORK = 2_000_000, 320_000
_FEWEST_RUNS, _MOST_RUNS = 6, 40


def largest_size(study: Study) -> int:
    """The most respondents that a plan runs."""
    return min(MAX_AGENTS, MAX_VALUES // (4 * max(_width(study), len(study.questions) - 1)))


def checked_sizes(study: Study, sizes: Sequence[int]) -> list[int]:
    if not sizes:
        most = min(study.rounds.max_reports, SIZES[-1])
        ladder = {size for size in SIZES if size < most} | {most} if most > SIZES[0] else {most, *SIZES[:2]}
        return sorted(size for size in ladder if 2 <= size <= max(_DEFAULT_VALUES // _width(study), SIZES[0]))
    most = largest_size(study)
    if len(sizes) > MAX_CHOICES or not all(2 <= size <= most for size in sizes):
        raise InputError(
            f"a plan of this study takes up to {MAX_CHOICES} sizes, each of 2 to {most:,} respondents"
        )
    return sorted(set(sizes))


def default_repeats(study: Study, n: int) -> int:
    """Large rounds differ little in their intervals, so a few will do. Errors vary at any size."""
    work = _WORK * (30 if mechanism_of(study).conditional else 1)
    return min(max(work // (n * _width(study)), _FEWEST_RUNS), _MOST_RUNS)


def budgets(study: Study, epsilons: Sequence[float], sensitive: Sequence[float]) -> list[Study]:
    """The study at each pair of budgets. By default its smaller one is halved, kept and doubled."""
    if study.privacy is None:
        if epsilons or sensitive:
            raise InputError("this study's schedule sets epsilon from n; leave --epsilon out")
        return [study]
    if sensitive and not (study.marked or any(question.sensitive for question in study.questions)):
        raise InputError("--sensitive-epsilon is for marked questions; add sensitive = true to one first")
    if sensitive and mechanism_of(study).conditional:
        raise InputError(f'"{study.mechanism}" has one budget; leave --sensitive-epsilon out')
    whole, marked = study.privacy.epsilon, study.privacy.sensitive_epsilon
    pairs: list[tuple[float, float | None]]
    if sensitive:
        pairs = [(each, small) for each in sorted({*epsilons} or {whole}) for small in sorted({*sensitive})]
    elif epsilons:
        # An epsilon that is no larger than the marked answers' own covers them by itself.
        pairs = [(each, marked if marked and marked < each else None) for each in sorted({*epsilons})]
    else:
        pairs = [(whole, marked * by) if marked else (whole * by, None) for by in (0.5, 1, 2)]
    if len(pairs) > MAX_CHOICES:
        raise InputError(f"a plan takes up to {MAX_CHOICES} epsilons")
    studies = []
    for epsilon, small in pairs:
        try:
            studies.append(with_budgets(study, epsilon, small))
        except ValidationError as error:
            if epsilons or sensitive:
                cause = error.errors()[0]["msg"].lower().removeprefix("value error, ")
                what = f"epsilon {epsilon:g}" + (
                    "" if small is None else f" with {small:g} for marked answers"
                )
                raise InputError(f"{what} cannot be used: {cause}") from None
    return studies


def _width(study: Study) -> int:
    return max(sum(len(model.coefficient_names) for model in study.models), 1)
