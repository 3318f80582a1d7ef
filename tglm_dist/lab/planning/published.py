"""All that a release estimates, under the names that a plan gives them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.study.models import Model
from tglm_dist.study.questions import Place
from tglm_dist.study.study import Study

SUMMARIES = "summaries/"


class Published(NamedTuple):
    # Half of its interval. None if the release gives none.
    margin: float | None
    flagged: bool = False


def names_of(study: Study, model: Model) -> list[str]:
    """Those of its coefficients: plain for the first model, and MODEL/NAME for a later one."""
    prefix = "" if model.name == study.models[0].name else f"{model.name}/"
    return [prefix + name for name in model.coefficient_names]


def slopes_of(study: Study, model: Model) -> list[str]:
    return names_of(study, model)[model.intercept :]


def main_slopes(study: Study, model: Model) -> list[str]:
    """Its focus, or all its slopes if it has none."""
    slopes = slopes_of(study, model)
    return [slopes[at] for at in model.focus] or slopes


def find_slope(study: Study, name: str) -> tuple[int, int] | None:
    """The model's place in the study, and the regressor's in the model."""
    for index, model in enumerate(study.models):
        if name in (slopes := slopes_of(study, model)):
            return index, slopes.index(name)
    return None


def published(study: Study, estimate: Estimate) -> dict[str, Published]:
    return dict([*_coefficients(study, estimate), *_summaries(estimate)])


def widest_margins(
    study: Study, margins: Mapping[str, float]
) -> Iterator[tuple[Place, Place | None, float | None]]:
    """Of each summarised question, overall and by each other. None if noise mostly hides a figure."""
    for at in study.summarised:
        question = study.questions[at]
        stems = [f"{SUMMARIES}{question.name}[{level}]" for level in question.levels or ()]
        for by in (None, *(study.questions[each] for each in study.summarised_by if each != at)):
            groups = [f"/{by.name}[{level}]" for level in by.levels or ()] if by else [""]
            names = [stem + group for stem in stems or [SUMMARIES + question.name] for group in groups]
            yield question, by, max(margins[name] for name in names) if margins.keys() >= {*names} else None


def _coefficients(study: Study, estimate: Estimate) -> Iterator[tuple[str, Published]]:
    for model in study.models:
        fit = estimate.of(model.name)
        for name, own in zip(names_of(study, model), model.coefficient_names, strict=True):
            yield name, Published(_half((fit.intervals or {}).get(own)), own in fit.unreliable)


def _summaries(estimate: Estimate) -> Iterator[tuple[str, Published]]:
    for question, summary in estimate.summaries.items():
        if summary.levels is None:
            # A mean that noise hides is not published.
            yield SUMMARIES + question, Published(_half(summary.interval), summary.interval is None)
        for level, count in (summary.levels or {}).items():
            yield f"{SUMMARIES}{question}[{level}]", Published(_half(count.interval))
        for by, groups in summary.by.items():
            for group, answers in groups.items():
                spans = {"": answers.interval} if summary.levels is None else {}
                for level in summary.levels or ():
                    spans[f"[{level}]"] = answers.prevalences[level].interval if answers.prevalences else None
                for suffix, span in spans.items():
                    yield f"{SUMMARIES}{question}{suffix}/{by}[{group}]", Published(_half(span), span is None)


def _half(interval: tuple[float, float] | None) -> float | None:
    return None if interval is None else (interval[1] - interval[0]) / 2
