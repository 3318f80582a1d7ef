"""Prevalences and means among those who answered, overall and by group, as rows."""

from collections.abc import Iterator
from dataclasses import dataclass

from tglm_dist.mechanism.estimate import Answers, Count, Estimate, Prevalence, Summary
from tglm_dist.results.pages.scales import span_of
from tglm_dist.study.questions import fold
from tglm_dist.study.study import Study

HIDDEN = "too few to tell"
NOTE = (
    "Percentages and means are of those who answered. Their 95% intervals allow for sampling and for the "
    "privacy noise, and the numbers who answered have noise too."
)
BY_NOTE = "Each group has noise of its own, so the groups need not average to the whole."


@dataclass(frozen=True)
class Figure:
    """One level's prevalence, or with no level a mean."""

    at: int
    level: int | None
    # The place that it goes by, and the group's level there. None for everyone.
    group: tuple[int, int] | None
    answered: int | None
    # The estimate and its interval's ends. None where noise hides it.
    values: tuple[float, float, float] | None

    @property
    def cells(self) -> tuple[str, str]:
        if self.values is None:
            return HIDDEN, ""
        value, low, high = span_of(*self.values) if self.level is None else map("{:.1%}".format, self.values)
        return value, f"{low} to {high}"

    def codes(self, study: Study) -> tuple[str, str, str, str]:
        """The question, the answer, the question that it goes by, and the group."""
        place = study.questions[self.at]
        answer = "mean" if self.level is None else (place.levels or ())[self.level]
        if self.group is None:
            return place.name, answer, "", ""
        by = study.questions[self.group[0]]
        return place.name, answer, by.name, (by.levels or ())[self.group[1]]


def figures(study: Study, estimate: Estimate) -> list[Figure]:
    found: list[Figure] = []
    for at, place in enumerate(study.questions):
        if summary := estimate.summaries.get(place.name):
            found += _of(study, at, None, summary)
            for by in study.summarised_by:
                for level, answers in enumerate(summary.by.get(study.questions[by].name, {}).values()):
                    found += _of(study, at, (by, level), answers)
    return found


def _of(study: Study, at: int, group: tuple[int, int] | None, answers: Answers) -> Iterator[Figure]:
    levels = study.questions[at].levels
    if not levels:
        mean = None if answers.mean is None or not answers.interval else (answers.mean, *answers.interval)
        yield Figure(at, None, group, answers.answered, mean)
        return
    shares: dict[str, Prevalence] | dict[str, Count] = answers.prevalences or {}
    if isinstance(answers, Summary) and answers.answered is None:
        # An earlier release has shares of all reports, which are the same only if all had to answer.
        if answers.declined or answers.not_asked:
            return
        shares = answers.levels or {}
    # The share of "no" would say nothing more.
    first = int(tuple(map(fold, levels)) == ("no", "yes"))
    for index, level in enumerate(levels[first:], first):
        share = shares.get(level)
        yield Figure(at, index, group, answers.answered, (share.share, *share.interval) if share else None)


def short_table(study: Study, estimate: Estimate) -> tuple[list[str], list[tuple[object, ...]]]:
    """A header, and rows for the questions of which this says more than the sample's table does."""
    rows: list[tuple[object, ...]] = []
    last = None
    for each in figures(study, estimate):
        place = study.questions[each.at]
        name, summary = place.name, estimate.summaries[place.name]
        if summary.by or (summary.levels and (summary.declined or summary.not_asked)):
            answer, among = "mean" if each.level is None else place.choices[each.level], "all"
            if each.group:
                by = study.questions[each.group[0]]
                among = f"{by.name}[{by.choices[each.group[1]]}]"
            rows.append(("" if name == last else name, among, answer, each.answered, *each.cells))
            last = name
    return ["question", "among", "answer", "answered", "share or mean", "95% interval"], rows
