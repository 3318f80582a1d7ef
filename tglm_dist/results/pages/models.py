"""One model's part of a page."""

from tglm_dist.mechanism.estimate import Regression
from tglm_dist.mechanism.families import family_of
from tglm_dist.results import tabulate
from tglm_dist.results.pages.page import Interval, Page
from tglm_dist.study.models import Model


def intervals(model: Model, fit: Regression) -> list[Interval]:
    """The rows of its plot. The levels of one term are in the same units. Different terms seldom are."""
    found = tabulate.coefficients(fit)
    rows = [Interval(each.marked, each.estimate, each.low, each.high) for each in found[: model.intercept]]
    for term, places in model.terms.items():
        if reference := model.reference(term):
            rows.append(Interval(reference.name, 0.0, scale=term, reference=True))
        slopes = (found[at + model.intercept] for at in places)
        rows += [Interval(each.marked, each.estimate, each.low, each.high, term) for each in slopes]
    return rows


def add_model(page: Page, model: Model, fit: Regression) -> None:
    if model.formula:
        page.text(f"A {tabulate.describe(model)}: {model.formula}")
    page.text(_meaning(model)).warnings([*tabulate.doubts(fit), *fit.warnings]).forest(intervals(model, fit))
    if fit.intervals:
        note = (
            "Bars are 95% intervals, which cover both sampling and the noise added for privacy. A hollow dot "
            "marks one that includes zero. Each term has its own scale, so compare figures, not lengths."
        )
    else:
        note = "This release has no intervals, so its error is unknown. Each term has its own scale."
    page.note(note)
    for text in tabulate.notes(model, fit):
        page.text(text)
    if name := tabulate.ratio_name(model):
        page.table(["Coefficient", name.capitalize(), "95% interval"], tabulate.ratios(model, fit))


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
