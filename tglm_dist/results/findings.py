"""What a release found, in plain sentences."""

from collections.abc import Iterator
from itertools import groupby

from tglm_dist.mechanism.families import family_of
from tglm_dist.results import prevalences, wording
from tglm_dist.results.paper.contents import Column, Part, Term
from tglm_dist.study.models import Regressor

_MOST_TERMS, _MOST_QUESTIONS, _MOST_GROUPS = 3, 3, 6


def of_model(column: Column) -> list[str]:
    """Of its focus, whatever that shows. With none, of the clearest terms whose intervals leave out zero."""
    model = column.model
    regressors = {each.name: each for each in model.regressors}
    slopes = [(term, term.coefficient) for term in column.slopes if term.coefficient]
    focus = {model.regressors[at].name for at in model.focus}
    if not column.fit.intervals:
        return ["This release has no intervals, so its error is unknown."]
    if focus or len(slopes) == 1:
        chosen = [pair for pair in slopes if pair[1].name in focus or not focus]
    else:
        chosen = [pair for pair in slopes if pair[1].is_clear and not pair[1].unreliable]
        chosen.sort(key=lambda pair: -abs(pair[1].z))
    said = [_sentence(column, term, regressors[each.name]) for term, each in chosen[:_MOST_TERMS]]
    more = len(chosen) - len(said)
    if not said:
        return ["No term shows a clear difference. That does not show that there is none."]
    return said + [f"The plot has {more} more {'of its focus' if focus else 'with a clear difference'}."] * (
        more > 0
    )


def _sentence(column: Column, term: Term, regressor: Regressor) -> str:
    study, model, coefficient = column.part.study, column.model, term.coefficient
    assert coefficient is not None
    label = wording.quoted(term.full_label)
    if coefficient.unreliable:
        return f"The estimate for {label} cannot be relied on."
    (value, span), (factor, *others) = column.cells(coefficient), regressor.factors
    asked, reference = wording.quoted(wording.question(study, factor.at)), model.reference(regressor.term)
    # In a product or beside its own square, a coefficient is not that answer's whole difference.
    terms = {each.term for each in model.regressors if factor.at in (part.at for part in each.factors)}
    is_level = factor.level is not None
    is_plain = not (others or factor.function or factor.power != 1) and len(terms) == 1
    if is_plain and (reference or factor.question.is_indicator or not is_level):
        multiplied = family_of(model).multiplied
        size = f"{value} times {multiplied}" if multiplied else f"a difference of {value} in the average"
        if reference:
            other = wording.quoted(factor.question.choices[reference.level or 0])
            text = f"On {asked}, {wording.quoted(term.label)} in place of {other} goes with {size}"
        else:
            unit = f" ({factor.question.unit})" if factor.question.unit else ""
            text = f"{asked} goes with {size}" if is_level else f"On {asked}, one more{unit} goes with {size}"
    else:
        text = f"For {label}, the {column.measure.lower()} is {value}"
    return f"{text} (95% interval {span})" + (
        "." if coefficient.is_clear else ", so there may be no difference."
    )


def of_summaries(part: Part) -> Iterator[str]:
    """Of the questions that the study is most likely about: marked ones and responses, or else the first."""
    study = part.study
    runs = {
        at: list(run) for at, run in groupby(prevalences.figures(study, part.estimate), lambda each: each.at)
    }
    responses = {model.response.at for model in study.models}
    main = [at for at in runs if at in responses or study.questions[at].sensitive]
    others = [at for at in runs if at not in (*study.summarised_by, *study.ends)]
    for at in sorted(main or others, key=lambda at: at not in responses)[:_MOST_QUESTIONS]:
        place, overall = study.questions[at], [each for each in runs[at] if not each.group]
        first = max(overall, key=lambda each: each.values[0] if each.values else 0)
        asked, (value, span) = wording.quoted(wording.question(study, at)), first.cells
        if not first.values:
            yield f"Too few answered {asked} for a figure to show through the noise."
            continue
        if first.level is None:
            text = f"The mean answer to {asked} was {value} {place.unit or ''}".rstrip()
        else:
            text = f"Of those who answered {asked}, {value} said {wording.quoted(place.choices[first.level])}"
        groups = [
            f"{wording.quoted(study.questions[each.group[0]].choices[each.group[1]])}, {each.cells[0]}"
            + f" ({each.cells[1]})" * bool(each.values)
            for each in runs[at]
            if each.group and each.level == first.level and each.group[0] == study.summarised_by[0]
        ]
        yield f"{text} (95% interval {span})." + (
            f" By {wording.quoted(wording.question(study, study.summarised_by[0]))}: {'; '.join(groups)}."
            if 0 < len(groups) <= _MOST_GROUPS
            else ""
        )
