"""One model's part of a page."""

from tglm_dist.mechanism.estimate import Regression
from tglm_dist.mechanism.families import family_of
from tglm_dist.results import tabulate
from tglm_dist.results.pages.page import Interval, Page
from tglm_dist.results.pages.scales import digits_to_tell, figure
from tglm_dist.results.paper.contents import Column
from tglm_dist.study.models import Model


def intervals(model: Model, fit: Regression) -> list[Interval]:
    """The rows of its plot in a notebook. Only the levels of one term are sure to be in the same units."""
    found = tabulate.coefficients(fit)
    rows = [Interval(each.marked, each.estimate, each.low, each.high) for each in found[: model.intercept]]
    for term, places in model.terms.items():
        if reference := model.reference(term):
            rows.append(Interval(reference.name, 0.0, scale=term, reference=True))
        slopes = (found[at + model.intercept] for at in places)
        rows += [Interval(each.marked, each.estimate, each.low, each.high, term) for each in slopes]
    return rows


def add_model(page: Page, column: Column) -> None:
    """In the study's words, with all that its plot cannot be read without."""
    rows = []
    for term in column.slopes:
        if (each := term.coefficient) is None:
            rows.append(Interval(term.full_label, 0.0, scale=term.order[0], reference=True))
        else:
            label = term.full_label + tabulate.MARK * bool(each.unreliable)
            ratios = column.cells(each) if column.is_ratio else None
            rows.append(Interval(label, each.estimate, each.low, each.high, term.order[0], ratios=ratios))
    doubts = column.doubts
    notes = [
        f"{column.measure}s. In the model: {column.size}.",
        *(each for each in column.notes if each not in doubts),
    ]
    page.warnings(doubts).forest(rows).note(" ".join(notes))


def add_coefficients(page: Page, column: Column) -> None:
    """Under their names in the study file, on the link's scale."""
    model, fit = column.model, column.fit
    formula = f": {model.formula}" if model.formula else "."
    page.text(
        f"Model: {model.name}{' (a follow-up)' * bool(column.part.follow_up)}. A "
        f"{tabulate.describe(model)}{formula}"
    )
    page.text(_meaning(model)).warnings([*tabulate.doubts(fit), *fit.warnings])
    rows = []
    for each in tabulate.coefficients(fit):
        low, high = each.low or 0, each.high or 0
        value, low_end, high_end = (figure(x, digits_to_tell(low, high)) for x in (each.estimate, low, high))
        rows.append((each.marked, value, f"{low_end} to {high_end}"))
    width = 3 if fit.intervals else 2
    page.table(["Term", "Coefficient", "95% interval"][:width], [row[:width] for row in rows])
    for text in tabulate.notes(model, fit):
        page.text(text)


def _meaning(model: Model) -> str:
    family, levels = family_of(model), model.response.question.choices
    quantity = family.quantity.format(name=model.response.name, last_level=levels[-1] if levels else "")
    crossed = any(len(regressor.factors) > 1 for regressor in model.regressors)
    return (
        f"Each coefficient is the difference in {quantity} that goes with one more unit of a term, or with a "
        "level in place of the reference, when the other terms are the same. "
        + ("One named a:b is how much the difference for a changes with b. " if crossed else "")
        + (f"A coefficient of 0.1 makes {family.multiplied} about 10% higher. " if family.multiplied else "")
        + "These are associations, and need not be causes."
    )
