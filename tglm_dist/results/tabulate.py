"""A release's figures as rows of cells, laid out once for the terminal, CSV, pages and `Fit`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tglm_dist.mechanism.estimate import Bin, Count, Estimate, Guarantee, Regression, Summary
from tglm_dist.mechanism.families import family_of
from tglm_dist.results.pages.scales import digits_to_tell, figure
from tglm_dist.study.kinds.element import Asked, Element
from tglm_dist.study.models import Factor, Model
from tglm_dist.study.questions import Place
from tglm_dist.study.study import Study

# After the name of a coefficient whose interval cannot be trusted. No star: that means significant.
MARK = " (!)"
_SAMPLE_NOTE = (
    "Counts and means have privacy noise, so small counts mean little. The 95% intervals, of a share or a "
    "mean, allow for that noise and for sampling."
)


@dataclass(frozen=True)
class Coefficient:
    name: str
    estimate: float
    std_error: float | None
    low: float | None
    high: float | None
    unreliable: str | None

    @property
    def marked(self) -> str:
        return self.name + MARK * bool(self.unreliable)

    @property
    def is_clear(self) -> bool:
        """Whether it has an interval that leaves out zero."""
        return self.low is not None and self.high is not None and not self.low <= 0 <= self.high

    @property
    def z(self) -> float:
        return self.estimate / self.std_error if self.std_error else math.nan

    @property
    def p_value(self) -> float:
        return math.erfc(abs(self.z) / math.sqrt(2))

    @property
    def ratios(self) -> tuple[float, float | None, float | None]:
        """exp of the estimate, and of its interval's ends."""
        low, high = (None if end is None else _exp(end) for end in (self.low, self.high))
        return _exp(self.estimate), low, high


def coefficients(fit: Regression) -> list[Coefficient]:
    errors, intervals = fit.std_errors or {}, fit.intervals or {}
    found = []
    for name, value in fit.coefficients.items():
        low, high = intervals.get(name, (None, None))
        found.append(Coefficient(name, value, errors.get(name), low, high, fit.unreliable.get(name)))
    return found


def ratio_name(model: Model) -> str | None:
    return family_of(model).ratio


def ratios(model: Model, fit: Regression) -> list[tuple[str, str, str]]:
    """Name, ratio and interval of each slope. A linear model has none."""
    slopes = coefficients(fit)[model.intercept :] if ratio_name(model) else []
    found = []
    for slope in slopes:
        ratio, low, high = slope.ratios
        digits = 3 if low is None or high is None else digits_to_tell(low, high)
        span = "" if low is None or high is None else f"{figure(low, digits)} to {figure(high, digits)}"
        found.append((slope.marked, figure(ratio, digits), span))
    return found


def doubts(fit: Regression) -> list[str]:
    """A sentence for each reason to distrust an interval, with the coefficients that it applies to."""
    names: dict[str, list[str]] = {}
    for name, reason in fit.unreliable.items():
        names.setdefault(reason, []).append(name)
    return [f"{MARK.strip()} Do not rely on {', '.join(listed)}. {why}" for why, listed in names.items()]


def describe(model: Model) -> str:
    exposure = f", per unit of {model.offset.question.name}" if model.offset else ""
    subset = f", where {model.subset_text}" if model.subset_text else ""
    weighted = f", weighted by {model.weight.name}" if model.weight else ""
    return f"{family_of(model).title} regression of {model.response.name}{exposure}{subset}{weighted}"


def notes(model: Model, fit: Regression) -> list[str]:
    """What a reader of the model's table must know of whom and what it was fitted to."""
    found = []
    if fit.answered is not None:
        among = f"met the condition {model.subset_text} and " if model.subset_text else ""
        found.append(f"About {fit.answered:,} reports {among}had every answer that this model needs.")
    if names := focus(model):
        found.append(
            f"The focus was {', '.join(names)}. The privacy budget favoured "
            f"{'these' if names[1:] else 'it'}, which widens the other intervals."
        )
    return found + ([said] if (said := cuts(model, fit)) else [])


def focus(model: Model) -> list[str]:
    return [model.regressors[at].name for at in model.focus]


def cuts(model: Model, fit: Regression, called: Callable[[str], str] = "'{}'".format) -> str:
    """Where each question was cut, in words. Empty if none was."""
    questions = {factor.question.name: factor.question for factor in factors(model)}
    sentences = []
    for name, ends in fit.cut.items():
        if model.weight and name == model.weight.name:
            continue
        unit = f" {questions[name].unit}" if questions[name].unit else ""
        shown = [figure(end, max(6, digits_to_tell(*ends))) for end in ends]
        sides = [
            f"{side} {text}{unit} counts as {text}"
            for side, text, end, bound in zip(
                ("below", "above"), shown, ends, questions[name].bounds, strict=True
            )
            if end != bound
        ]
        if sides:
            sentences.append(f"{called(name)} was cut: an answer {', and one '.join(sides)}.")
    sentences += ["The estimates are for the cut answers."] * bool(sentences)
    if model.weight and model.weight.name in fit.cut:
        top = figure(fit.cut[model.weight.name][1], 6)
        sentences.append(f"{called(model.weight.name)} was trimmed: a weight above {top} counts as {top}.")
    return " ".join(sentences)


def factors(model: Model) -> list[Factor]:
    """All that it reads of a row."""
    explaining = [factor for regressor in model.regressors for factor in regressor.factors]
    return [model.response, *explaining, *filter(None, [model.offset, model.weight])]


def wording(element: Element) -> list[str]:
    """What respondents read, in the first language: its text, other versions of that, and its items."""
    versions = [f"If {each.when}: {each.text}" for each in getattr(element, "versions", ()) if each.text]
    items = [f"{each.name}: {each.text}" for each in getattr(element, "items", ()) if each.text]
    return [*filter(None, [getattr(element, "text", None)]), *versions, *items]


def guarantee(privacy: Guarantee) -> str:
    """Its kind, for people. Files for programs have `kind` itself."""
    return {
        "joint DP": "differential privacy",
        "random joint DP, under the paper's assumptions": "conditional on the paper's assumptions, and so "
        "weaker than differential privacy",
    }.get(privacy.kind, privacy.kind)


def two_budgets(study: Study, privacy: Guarantee) -> str | None:
    """Which answers have the smaller epsilon, and which do not."""
    if privacy.sensitive_epsilon is None:
        return None
    return marks(study, privacy.sensitive_epsilon, privacy.epsilon)


def marks(study: Study, sensitive_epsilon: float, epsilon: float) -> str:
    names = ", ".join(dict.fromkeys(study.questions[at].element for at in sorted(study.marked)))
    return (
        f"The marked answers ({names}) share epsilon = {sensitive_epsilon:g}, declines included. "
        f"Any other answer has only epsilon = {epsilon:g}, even if it goes with a marked one."
    )


@dataclass(frozen=True)
class SampleRow:
    """One line of the table that describes the sample: a count with its share, or a mean."""

    question: str
    answer: str
    count: int | None
    estimate: float
    low: float | None = None
    high: float | None = None
    # In the histogram, which a short table leaves out.
    is_bin: bool = False

    @property
    def cells(self) -> tuple[str, int | None, str, str]:
        """For reading: the answer, the count, the share or mean, and the interval."""
        if self.low is None or self.high is None:
            return self.answer, self.count, figure(self.estimate), ""
        values, digits = (self.estimate, self.low, self.high), digits_to_tell(self.low, self.high)
        value, low, high = (figure(each, digits) if self.count is None else f"{each:.1%}" for each in values)
        return self.answer, self.count, value, f"{low} to {high}"


def sample(study: Study, estimate: Estimate) -> list[SampleRow]:
    return [
        row
        for at, question in enumerate(study.questions)
        if question.name in estimate.summaries
        for row in _question_rows(study, at, estimate.summaries[question.name])
    ]


def short_sample(study: Study, estimate: Estimate) -> tuple[list[str], list[tuple[object, ...]]]:
    """A header and rows, without the histograms, and with each question named once."""
    rows: list[tuple[object, ...]] = []
    last = None
    for row in sample(study, estimate):
        if not row.is_bin:
            rows.append(("" if row.question == last else row.question, *row.cells))
            last = row.question
    return ["question", "answer", "count", "share or mean", "95% interval"], rows


def _question_rows(study: Study, at: int, summary: Summary) -> Iterator[SampleRow]:
    question, element = study.questions[at], study.element_at(at)
    is_tick = question.is_indicator and not question.derived

    def counted(answer: str, count: Count) -> SampleRow:
        name = element.name if is_tick else question.name
        return SampleRow(name, answer, count.count, count.share, *count.interval, isinstance(count, Bin))

    levels = list(zip(question.choices, (summary.levels or {}).values(), strict=True))
    if is_tick or at in study.ends:
        # Its text says what a 1 means, and the count of the rest would say nothing more.
        levels = [(question.text or question.name, levels[1][1])]
    for label, count in levels:
        yield counted(label, count)
    if is_tick and at + 1 < element.span.stop:
        # A tick-all is declined or skipped as a whole.
        return
    if summary.mean is not None and summary.interval:
        yield SampleRow(question.name, "mean", None, summary.mean, *summary.interval)
    if summary.std_deviation is not None:
        yield SampleRow(question.name, "standard deviation", None, summary.std_deviation)
    for each in summary.histogram or ():
        low, high = figure(each.low, 9), figure(each.high, 9)
        up_to = "to" if each.high == question.max else "to under"
        yield counted(low if each.low == each.high else f"{low} {up_to} {high}", each)
    if summary.declined:
        yield counted(lacking(question), summary.declined)
    if summary.not_asked:
        yield counted("not asked", summary.not_asked)


def lacking(place: Place) -> str:
    """The word for those who reached a place and have no number in it."""
    return "incomplete" if place.derived else "declined"


def sample_note(study: Study) -> str:
    """What a reader of the sample's table must know."""
    notes = [_SAMPLE_NOTE]
    if study.weight:
        notes.append(
            f"All are weighted by '{study.weight.name}', with counts scaled to add up to the reports."
        )
    if any(place.skippable for place in study.questions):
        notes.append("A share is of all reports, asked or not. A mean is of those with an answer.")
    for element in study.elements:
        if isinstance(element, Asked) and element.stand_in:
            said = element.said(element.stand_in)
            notes.append(f"In '{element.name}', those whose answers ruled the question out count as {said}.")
    return " ".join(notes)


def _exp(value: float) -> float:
    return math.exp(value) if value < 700 else math.inf
