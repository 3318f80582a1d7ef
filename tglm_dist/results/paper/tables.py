"""A paper's tables: models side by side, and prevalences and means by group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

from tglm_dist.protocol.documents import mark_of
from tglm_dist.results import prevalences, tabulate, wording
from tglm_dist.results.paper.contents import INTERVALS, Column, Part, Term, columns
from tglm_dist.results.paper.document import Row, Table

# The columns of figures that fit across a page.
_ACROSS = 4

T = TypeVar("T")


def tables(parts: Sequence[Part]) -> list[Table]:
    found = [_models(run) for run in _runs(list(enumerate(columns(parts), 1)))]
    found += [table for part in parts if part.summarised for table in summaries(part)]
    return [replace(table, title=f"Table {at}. {table.title}") for at, table in enumerate(found, 1)]


def _runs(items: list[T]) -> Iterator[list[T]]:
    """As even as they can be."""
    count = -(-len(items) // _ACROSS)
    return (items[at * len(items) // count : (at + 1) * len(items) // count] for at in range(count))


def _stacked(value: str, span: str) -> str:
    return f"{value}\n({span})" if span else value


def _models(numbered: list[tuple[int, Column]]) -> Table:
    shown = [column for _, column in numbered]
    own = [{term.key: term for term in (*column.slopes, *column.intercept)} for column in shown]
    terms = {key: term for each in own for key, term in each.items()}
    order = [*(term.order[0] for term in terms.values() if term.order[0]), ""]
    rows = []
    for _, run in groupby(
        sorted(terms.values(), key=lambda term: (order.index(term.order[0]), term.order[1])),
        lambda term: term.order[0],
    ):
        for at, term in enumerate(run):
            rows += [Row((term.heading,), "group")] if term.heading and at == 0 else []
            cells = (_cell(column, each.get(term.key)) for column, each in zip(shown, own, strict=True))
            rows.append(Row((term.label, *cells), "level" if term.heading else "plain"))
    totals = {
        "Respondents": [f"{each.part.estimate.n:,}" for each in shown],
        "In the model": [each.size for each in shown],
    }
    if any(each.part.follow_up for each in shown):
        totals["Chosen after the round"] = ["Yes" if each.part.follow_up else "No" for each in shown]
    rows += [Row((label, *cells), "total") for label, cells in totals.items()]
    header = (
        "\n".join([f"({at})" + " Follow-up" * bool(each.part.follow_up), each.outcome, each.measure])
        for at, each in numbered
    )
    part, has_intervals = shown[0].part, bool(shown[0].fit.intervals)
    general = [INTERVALS * has_intervals, part.weighting, part.privacy]
    notes = [f"({at}) {' '.join(each.notes)}" for at, each in numbered if each.notes]
    return Table(
        "Regression estimates" + " (95% confidence intervals)" * has_intervals,
        ("", *header),
        tuple(rows),
        (" ".join(filter(None, general)), *notes),
    )


def _cell(column: Column, term: Term | None) -> str:
    if term is None or term.coefficient is None:
        return "reference" if term else ""
    value, span = column.cells(term.coefficient)
    return _stacked(value + tabulate.MARK * bool(term.coefficient.unreliable), span)


def summaries(part: Part) -> Iterator[Table]:
    """One for each question that they go by, or more if it has many levels."""
    study, every = part.study, prevalences.figures(part.study, part.estimate)
    title = "Prevalences and means (95% confidence intervals)" + ", a follow-up" * bool(part.follow_up)
    general = f"{part.estimate.n:,} respondents. {prevalences.NOTE} {part.weighting} {part.privacy}"
    general += " The numbers who answered are weighted too." * bool(study.weight)
    notes = tuple(filter(None, [general, mark_of(part.estimate)]))
    if every and not study.summarised_by:
        yield Table(title, ("", "All"), tuple(_summary_rows(part, every, [None])), notes)
    for by in study.summarised_by:
        groups: list[tuple[int, int] | None] = [
            None,
            *((by, k) for k in range(len(study.questions[by].choices))),
        ]
        for run in _runs(groups):
            yield Table(
                f"{title}, by {wording.quoted(wording.question(study, by))}",
                ("", *(study.questions[by].choices[group[1]] if group else "All" for group in run)),
                tuple(_summary_rows(part, every, run)),
                (*notes, prevalences.BY_NOTE),
            )


def _summary_rows(
    part: Part, every: list[prevalences.Figure], groups: Sequence[tuple[int, int] | None]
) -> Iterator[Row]:
    for at, run in groupby((each for each in every if each.group in groups), lambda each: each.at):
        place, found = part.study.questions[at], {(each.level, each.group): each for each in run}
        yield Row((wording.question(part.study, at),), "group")
        for level in dict.fromkeys(level for level, _ in found):
            label = "Mean" + f" ({place.unit})" * bool(place.unit) if level is None else place.choices[level]
            own = [found.get((level, group)) for group in groups]
            yield Row((label, *(_stacked(*each.cells) if each else "" for each in own)), "level")
        counts = ["" if each is None or each.answered is None else f"{each.answered:,}" for each in own]
        if any(counts) and (place.can_be_absent or any(each and each.group for each in own)):
            yield Row(("Answered, about", *counts), "level")
