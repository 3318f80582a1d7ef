"""Marginal effects at one stated set of answers. An average over respondents would need their rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Summary
from tglm_dist.results import wording
from tglm_dist.results.inference import Inference
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.cells import CellError, Levels
from tglm_dist.study.expressions import Scope
from tglm_dist.study.questions import Place
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.study.walk import Walk

# A slope is taken over this share of its question's range.
_STEP = 1e-6


def marginal_effects(
    study: Study, inference: Inference, summaries: Mapping[str, Summary], at: Mapping[str, object]
) -> Any:
    """A number's is the slope of the mean. A level's is the change in the mean from the reference level."""
    import pandas

    model = inference.model
    row, said = _answers(study, inference, summaries, at)
    names, pairs, steps = [], [], []
    for place_at in dict.fromkeys(each.at for regressor in model.regressors for each in regressor.factors):
        place, label = study.questions[place_at], wording.question(study, place_at)
        if place.levels:
            base = model.reference(place.name) if place.name in model.terms else None
            first = (base.level or 0) if base else 0
            moves = [
                (f"{to} - {place.levels[first]}", first, k) for k, to in enumerate(place.levels) if k != first
            ]
            ends = [(contrast, float(one), float(other)) for contrast, one, other in moves]
        else:
            low, high = inference.fit.cut.get(place.name, place.bounds)
            step = _STEP * (high - low)
            ends = [("dY/dX", max(row[place_at] - step, low), min(row[place_at] + step, high))]
        for contrast, one, other in ends:
            pairs.append(np.tile(row, (2, 1)))
            pairs[-1][:, place_at] = one, other
            names.append((place.name, contrast, label))
            steps.append(1.0 if place.levels else other - one)
    (means, gradients), over = inference.means(np.vstack(pairs)), np.array(steps)
    tests = inference.contrasts(
        (means[1::2] - means[::2]) / over, (gradients[1::2] - gradients[::2]) / over[:, None]
    )
    terms, contrasts, labels = zip(*names, strict=True)
    lows, highs = tests.conf_int().T
    columns = {"term": terms, "contrast": contrasts, "estimate": tests.effect, "std.error": tests.sd}
    columns |= {"statistic": tests.tvalue, "p.value": tests.pvalue, "conf.low": lows, "conf.high": highs}
    return pandas.DataFrame(columns).assign(at=said, label=labels, unreliable=tests.unreliable)


def _answers(
    study: Study, inference: Inference, summaries: Mapping[str, Summary], at: Mapping[str, object]
) -> tuple[Floats, str]:
    """The row (places,), and where each value that the model reads came from."""
    model, cut = inference.model, inference.fit.cut
    if not isinstance(at, Mapping):
        raise InputError('at is a mapping of questions to answers, such as {"age": 40}')
    try:
        given = {Scope(study.questions).one(str(name)): value for name, value in at.items()}
    except ValueError as error:
        raise InputError(f"at: {error}") from None
    needed = model.predictors
    row, origins = np.full(len(study.questions), np.nan), {}
    for index, place in enumerate(study.questions):
        ends, summary = cut.get(place.name, place.bounds), summaries.get(place.name)
        is_tied = place.derived and not {*given, *needed}.isdisjoint(study.sources(index))
        if index in given:
            row[index], origins[index] = _given(place, given[index], ends), "given"
            continue
        if place.derived and (is_tied or summary is None):
            walk = Walk(row[None].copy())
            study.element_at(index).step(walk)
            row[index], origins[index] = np.clip(walk.rows[0, index], *ends), "from the other answers"
        if np.isnan(row[index]) and summary and summary.levels and summary.answered != 0:
            counts = [each.count for each in summary.levels.values()]
            row[index], origins[index] = np.argmax(counts), "the most common answer"
        elif np.isnan(row[index]) and summary and summary.mean is not None:
            row[index] = np.clip(summary.mean, *ends)
            origins[index] = "the released mean" if row[index] == summary.mean else "the cut nearest the mean"
    if lacking := [study.questions[each] for each in needed if np.isnan(row[each])]:
        example = {each.name: each.levels[0] if each.levels else sum(each.bounds) / 2 for each in lacking}
        raise InputError(
            f"the release has no typical answer for {', '.join(example)}; say where to take the effects, "
            f"as in at={example}"
        )
    places = ((study.questions[each], float(row[each]), origins[each]) for each in needed)
    return row, "; ".join(
        f"{place.name} = {place.levels[int(value)] if place.levels else figure(value, 6)} ({origin})"
        for place, value, origin in places
    )


def _given(place: Place, value: Any, ends: tuple[float, float]) -> float:
    try:
        number = Levels(place.levels, place.labels).index(value) if place.levels else float(value)
    except (CellError, TypeError, ValueError, OverflowError):
        number = None
    if number is None or not ends[0] <= number <= ends[1]:
        allowed = f"a number from {ends[0]:g} to {ends[1]:g}, the range that the model was fitted to"
        raise InputError(
            f"at: '{place.name}' must be {f'one of {list(place.levels[:12])}' if place.levels else allowed}"
        )
    return number
