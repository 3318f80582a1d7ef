"""What, in a pilot, costs a study the most precision: loose bounds, tight bounds and rare levels."""

from contextlib import suppress

import numpy as np
from pydantic import ValidationError

from tglm_dist.lab.findings import percent
from tglm_dist.lab.planning.samples import plain_fit
from tglm_dist.lab.planning.variants import edited
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.prior import as_vector, first_prior, link_unit
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.questions import Question
from tglm_dist.study.rows import Floats, asked, complete, design
from tglm_dist.study.study import Study

# Each set of tighter bounds costs a run of the mechanism for every repeat.
MAX_LOOSE = 3
_LOOSE_BELOW = 0.5
_RARE_BELOW = 0.05
_CLAMPED_ABOVE = 0.01
_DECLINED_ABOVE = 0.1


def tightened(study: Study, rows: Floats) -> list[tuple[Question, Study]]:
    """For the columns that fill least of their bounds, the study with bounds around 99% of the pilot."""
    found = []
    for index, column in enumerate(study.columns):
        low, high = column.bounds
        values = np.clip(_given(rows[:, index]), low, high)
        if index not in study.paid.needs or not len(values):
            continue
        least, most = np.quantile(values, [0.005, 0.995], method="nearest").tolist()
        used = (most - least) / (high - low)
        if column.kind == "number" and 0 < used < _LOOSE_BELOW:
            # Such bounds may not suit the prior, and then there is nothing to try.
            with suppress(ValidationError):
                variant = edited(study, {column.name: {"min": least, "max": most}})
                found.append((used, variant.questions[index], variant))
    return [(column, variant) for _, column, variant in sorted(found, key=lambda entry: entry[0])[:MAX_LOOSE]]


def loose_bounds(study: Study, margin: float, tried: list[tuple[Question, float]]) -> list[str]:
    """`tried` has each tightened column with the margin that it gave."""
    declared = {column.name: column for column in study.columns}
    advice = []
    for column, tighter in sorted(tried, key=lambda entry: entry[1]):
        effect = (
            f"Bounds that tight would cut the margin by {1 - tighter / margin:.0%}, but clamp the rest, "
            "which changes the question. Take new bounds from public knowledge, not from these respondents."
            if tighter < 0.9 * margin
            else "That costs little: bounds that tight did not cut the margin by a tenth."
        )
        advice.append(
            f"'{column.name}' has bounds {_span(declared[column.name])}, and 99% of the pilot is within "
            f"{_span(column)}. {effect}"
        )
    return advice


def thin_columns(study: Study, rows: Floats) -> list[str]:
    """Columns that tell the model little, the worst first."""
    found = []
    used = {at for model in study.models for at in model.needs} or range(len(study.questions))
    reached = asked(study, rows)
    for at in sorted(set(used) - set(study.ends)):
        column, values = study.questions[at], _given(rows[:, at])
        (low, high), name = column.bounds, f"'{column.name}'"
        declined = np.isnan(rows[reached[:, at], at]).sum() / max(reached[:, at].sum(), 1)
        if column.optional and declined > _DECLINED_ABOVE:
            text = f"Of those asked {name}, {percent(declined)} declined. Its models lose those reports."
            found.append((1 - declined, text))
        if not len(values):
            continue
        if column.levels is not None:
            shares = np.bincount(values.astype(np.int64), minlength=len(column.levels)) / len(values)
            found += _rare_levels(
                name,
                column.levels,
                shares,
                is_response=any(at == model.response.at for model in study.models),
            )
        elif np.ptp(np.clip(values, low, high)) == 0:
            found.append((0.0, f"{name} has one value in the pilot, so its margins here mean nothing."))
        elif (clamped := float(np.mean((values < low) | (values > high)))) > _CLAMPED_ABOVE:
            text = f"{percent(clamped)} of {name} is clamped to its bounds. The margins leave out that bias."
            found.append((1 - clamped, text))
    return [text for _, text in sorted(found)]


def better_prior(study: Study, rows: Floats) -> list[str]:
    """`[prior]` keys that suit the pilot, if the study's prior is far from it."""
    if mechanism_of(study).ball or study.prior.fit:
        return []
    family, prior, theta = family_of(study.paid), first_prior(study), plain_fit(study, rows)
    x, y = design(study.paid, complete(study.paid, rows))
    missed = np.mean(x @ (theta - as_vector(study.paid, prior.coefficients)))
    low, high = family.plausible(*study.paid.response.bounds)
    keys = [f"mean = {_rounded(y.mean())}"] if abs(missed) > (study.prior.spread or (high - low) / 6) else []
    residual_sd = float(np.std(y - x @ theta))
    if family.free_dispersion and residual_sd and not 0.5 < residual_sd / link_unit(prior.dispersion) < 2:
        keys += [f"{key} = {_rounded(residual_sd)}" for key in ("residual_sd", "spread")]
    if not keys:
        return []
    return [
        "The prior is far from the pilot, which weakens the reward for a truthful answer. Something like "
        f"{', '.join(keys)} in [prior] would fit, but a study file is public: use figures that are too. "
        "If the pilot may be published, `tglm study prior` writes its whole fit."
    ]


def _rare_levels(
    name: str, levels: tuple[str, ...], shares: Floats, is_response: bool
) -> list[tuple[float, str]]:
    found = []
    for level, share in zip(levels, shares.tolist(), strict=True):
        if share == 0:
            found.append(
                (0.0, f"Nobody in the pilot has {name} = '{level}', so its margins here mean nothing.")
            )
        elif share < min(_RARE_BELOW, 0.5 / len(levels)):
            fix = (
                "Every margin rests on those few."
                if is_response
                else "It is the reference for every other level; put a common one first."
                if level == levels[0]
                else "Merge it with another level, or recruit more such respondents."
            )
            found.append((share, f"Only {percent(share)} of the pilot has {name} = '{level}'. {fix}"))
    return found


def _given(answers: Floats) -> Floats:
    return answers[~np.isnan(answers)]


def _rounded(value: float) -> str:
    """To two digits, as TOML."""
    return f"{float(f'{value:.2g}'):g}"


def _span(column: Question) -> str:
    return " to ".join(map(figure, column.bounds))
