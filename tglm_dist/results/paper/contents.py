"""What a paper shows of a round: its release and its follow-ups, and what must be said beside them."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pydantic import TypeAdapter, ValidationError

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Regression
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.protocol.documents import FollowUp, mark_of
from tglm_dist.results import tabulate, wording
from tglm_dist.results.pages.scales import figure, span_of
from tglm_dist.study.models import Model
from tglm_dist.study.questions import Label
from tglm_dist.study.study import Study

if TYPE_CHECKING:
    from tglm_dist.results.fit import Fit

SEEDED = "Not private. The noise came from a seed, so anyone who has or guesses the seed can remove it."
INTERVALS = "The 95% intervals allow for sampling and for the noise that was added for privacy."
REHEARSAL = (
    "This is a rehearsal. Some or all of its respondents were made up, so its results are not findings."
)
# A release has this only as one of the estimator's warnings, which names the coefficients by their codes.
_NOISY = re.compile(r"Privacy noise dominates the error of (.*?)(?: and (\d+ more))?, and may hide")


@dataclass(frozen=True)
class Part:
    """A release or one follow-up, with the models of it that are shown, and whether its summaries are."""

    study: Study
    estimate: Estimate
    models: tuple[Model, ...]
    summarised: bool

    @classmethod
    def whole(cls, study: Study, estimate: Estimate) -> "Part":
        return cls(study, estimate, study.models, bool(estimate.summaries))

    @property
    def follow_up(self) -> int | None:
        return self.estimate.number if isinstance(self.estimate, FollowUp) else None

    @property
    def is_seeded(self) -> bool:
        return self.estimate.privacy.kind == "not private: seeded noise"

    @property
    def weighting(self) -> str:
        weights = wording.weights_of(self.study)
        return f"Weighted by {wording.quoted(weights)}." if weights else "Not weighted."

    @property
    def privacy(self) -> str:
        """One sentence, which holds for the round's release and its follow-ups together."""
        stated = self.estimate.privacy
        if self.is_seeded:
            return SEEDED
        if mechanism_of(self.study).conditional:
            return (
                f"ε = {stated.epsilon:g}, under assumptions that nothing checks. This is weaker than "
                "differential privacy."
            )
        marked = (
            f", and ε = {stated.sensitive_epsilon:g} for the sensitive ones"
            if stated.sensitive_epsilon
            else ""
        )
        return (
            f"Differential privacy for all of the round's results together: ε = {stated.epsilon:g} for all "
            f"of a respondent's answers{marked}, with δ = {figure(stated.delta or 0, 6)}."
        )


@dataclass(frozen=True)
class Term:
    """One row of a model's table. Rows of different models that have the same `key` stand side by side."""

    key: str
    # The question, if `label` is one of its levels.
    heading: str | None
    label: str
    # None for a reference level.
    coefficient: tabulate.Coefficient | None
    # The term as a formula writes it, and the level's place in it.
    order: tuple[str, int]

    @property
    def full_label(self) -> str:
        return f"{self.heading} – {self.label}" if self.heading else self.label


@dataclass(frozen=True)
class Column:
    """One model, as it is shown."""

    part: Part
    model: Model

    @property
    def fit(self) -> Regression:
        return self.part.estimate.of(self.model.name)

    @property
    def outcome(self) -> str:
        return wording.outcome(self.part.study, self.model)

    @property
    def is_ratio(self) -> bool:
        return bool(family_of(self.model).ratio)

    @property
    def measure(self) -> str:
        return (family_of(self.model).ratio or "coefficient").capitalize()

    @property
    def size(self) -> str:
        answered = self.fit.answered
        return f"{self.part.estimate.n:,}" if answered is None else f"about {answered:,}"

    @property
    def slopes(self) -> list[Term]:
        study, model, found = self.part.study, self.model, []
        coefficients = tabulate.coefficients(self.fit)[model.intercept :]
        for term, places in model.terms.items():
            first, *others = model.regressors[places[0]].factors
            if others or first.level is None or first.question.is_indicator:
                labels = ((at, wording.regressor(study, model.regressors[at])) for at in places)
                found += [
                    Term(coefficients[at].name, None, text, coefficients[at], (term, 0))
                    for at, text in labels
                ]
                continue
            own = {model.regressors[at].factors[0].level: coefficients[at] for at in places}
            heading, levels = wording.question(study, first.at), first.question.levels or ()
            for level, label in enumerate(first.question.choices):
                found.append(Term(f"{term}[{levels[level]}]", heading, label, own.get(level), (term, level)))
        return found

    @property
    def intercept(self) -> list[Term]:
        own = tabulate.coefficients(self.fit)[: self.model.intercept]
        return [Term(each.name, None, "Intercept", each, ("", 0)) for each in own]

    def cells(self, coefficient: tabulate.Coefficient) -> tuple[str, str]:
        """The estimate and its interval, as a ratio if the family has one."""
        plain = coefficient.estimate, coefficient.low, coefficient.high
        value, low, high = coefficient.ratios if self.is_ratio else plain
        if low is None or high is None:
            return figure(value), ""
        shown = span_of(value, low, high)
        # With fixed decimals, a small ratio would read as zero.
        if self.is_ratio and low < 0.01:
            shown = figure(value, 2), figure(low, 2), figure(high, 2)
        return shown[0], f"{shown[1]} to {shown[2]}"

    @property
    def cuts(self) -> str:
        study = self.part.study
        names = {each.question.name: each.at for each in tabulate.factors(self.model)}
        return tabulate.cuts(
            self.model, self.fit, lambda name: wording.quoted(wording.question(study, names[name]))
        )

    @property
    def doubts(self) -> list[str]:
        labels: dict[str, list[str]] = {}
        for term in (*self.slopes, *self.intercept):
            if term.coefficient and term.coefficient.unreliable:
                labels.setdefault(term.coefficient.unreliable, []).append(wording.quoted(term.full_label))
        return [
            f"{tabulate.MARK.strip()} Do not rely on {', '.join(own)}. {why}" for why, own in labels.items()
        ]

    @property
    def noise(self) -> str | None:
        if not (found := next(filter(None, map(_NOISY.match, self.fit.warnings)), None)):
            return None
        labels = [
            wording.quoted(term.full_label)
            for term in (*self.slopes, *self.intercept)
            if term.coefficient and f", {term.coefficient.name}, " in f", {found[1]}, "
        ]
        named = listed(filter(None, [*labels, found[2]])) if labels else "some estimates"
        return f"Privacy noise dominates the error of {named}, and may hide real effects."

    @property
    def notes(self) -> list[str]:
        """What its figures cannot be read without."""
        study, model = self.part.study, self.model
        among, offset = wording.subset(study, model), model.offset
        notes = [
            mark_of(self.part.estimate),
            among and f"Among those for whom {among}.",
            offset and f"Rates are per unit of {wording.quoted(wording.question(study, offset.at))}.",
            self.cuts,
            *self.doubts,
            self.noise,
            None if self.fit.intervals else "It has no intervals, so its error is unknown.",
        ]
        return [note for note in notes if note]


def parts_of(fit: "Fit") -> list[Part]:
    """The release and then its follow-ups, or the one model that the fit was narrowed to."""
    models = tuple(model for model in fit.study.models if model.name in fit.models)
    own = Part(fit.study, fit.estimate, models, bool(fit.summaries) and models == fit.study.models)
    return [own, *(Part.whole(each.study, each.estimate) for each in fit.follow_ups)]


def labelled(parts: Sequence[Part], labels: Mapping[str, str] | None) -> list[Part]:
    """With a label in place of the wording of each question or model that `labels` names."""
    if not labels:
        return list(parts)
    names = [model.name for part in parts for model in part.study.models]
    for study in (part.study for part in parts):
        for at, place in enumerate(study.questions):
            names += [place.name, study.element_at(at).name_of(at)]
    checked = {}
    for name, text in labels.items():
        if name not in names:
            close = difflib.get_close_matches(str(name)[:200], names, n=1)
            fix = f"did you mean '{close[0]}'?" if close else "use a name that `tglm check` shows"
            raise InputError(f"cannot label {name!r}, which is no question or model of this round; {fix}")
        try:
            checked[name] = wording.one_line(TypeAdapter(Label).validate_python(text))
        except ValidationError:
            raise InputError(f"the label for {name!r} must be one line of 1 to 200 characters") from None
    return [replace(part, study=wording.Labelled.of(part.study, checked)) for part in parts]


def listed(items: Iterable[str], joint: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {joint} {last}" if others else last


def columns(parts: Sequence[Part]) -> list[Column]:
    """Models of one response stand together, so that a follow-up is beside the model that it adds to."""
    every = [Column(part, model) for part in parts for model in part.models]
    responses = [each.model.response.name for each in every]
    return sorted(every, key=lambda each: responses.index(each.model.response.name))


def likelier(epsilon: float) -> str:
    """e^ε, rounded up, which is towards the weaker claim. From 10 on it has two significant digits."""
    if epsilon >= 20:
        return "e^ε"
    if (factor := math.exp(epsilon)) < 10:
        return f"{math.ceil(100 * factor) / 100:.2f}"
    step = 10 ** (math.floor(math.log10(factor)) - 1)
    return f"{math.ceil(factor / step) * step:,}"
