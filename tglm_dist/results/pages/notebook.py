"""A fit in a notebook: a table for each model, with its plot in a column. It brings no style sheet."""

from collections.abc import Sequence

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.results import tabulate
from tglm_dist.results.pages.charts import forest
from tglm_dist.results.pages.models import intervals
from tglm_dist.results.pages.page import render
from tglm_dist.study.models import Model
from tglm_dist.study.study import Study


def notebook_html(study: Study, models: Sequence[Model], estimate: Estimate) -> str:
    shown = []
    for model in models:
        fit = estimate.of(model.name)
        notes = [*tabulate.notes(model, fit), *tabulate.doubts(fit), *fit.warnings]
        shown.append(
            {
                "title": f"A private {tabulate.describe(model)}",
                "runs": forest(intervals(model, fit)),
                "p_values": {
                    each.marked: f"{each.p_value:.3f}"
                    for each in tabulate.coefficients(fit)
                    if each.std_error
                },
                "ratio_name": tabulate.ratio_name(model),
                "ratios": {
                    name: f"{ratio} ({span})" if span else ratio
                    for name, ratio, span in tabulate.ratios(model, fit)
                },
                "notes": notes,
            }
        )
    limit = mechanism_of(study).caveat or tabulate.two_budgets(study, estimate.privacy)
    return render(
        "notebook.html",
        models=shown,
        n=f"{estimate.n:,}",
        privacy=estimate.privacy,
        guarantee=tabulate.guarantee(estimate.privacy),
        caveat=limit,
    )
