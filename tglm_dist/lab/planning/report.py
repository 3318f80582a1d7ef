"""A plan in words, tables and charts."""

from itertools import groupby

from tglm_dist.lab.findings import Finding, amount, percent
from tglm_dist.lab.planning.plan import Need, Plan
from tglm_dist.lab.trials import predictor_unit
from tglm_dist.results.pages.page import Page, Series
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.panel import Price
from tglm_dist.study.study import Study


def findings(study: Study, plan: Plan) -> list[Finding]:
    return [_needs(study, plan), _table(study, plan), _incentives(plan), _coefficients(plan), _advice(plan)]


def plan_page(study: Study, plan: Plan) -> str:
    source = "synthetic agents" if plan.pilot_rows is None else "a pilot, and not private"
    page = Page(f"Plan: {study.name}", f"From runs of the real mechanism on {source}.").warnings(
        plan.warnings
    )
    needs, *others = findings(study, plan)
    needs.add_to(page)
    lines = []
    for label, run in groupby(
        plan.table, lambda c: f"epsilon {c.epsilon:g}" if study.privacy else "schedule"
    ):
        lines.append(Series(label, *zip(*((cell.n, cell.margin) for cell in run), strict=True)))
    target = next((need.margin for need in plan.needs if need.coefficient is None), None)
    page.lines(
        lines[:6], "agents", f"margin, {predictor_unit(study)}", log_x=True, log_y=True, reference=target
    )
    for finding in others:
        finding.add_to(page)
    return page.render()


def _needs(study: Study, plan: Plan) -> Finding:
    sizes = [cell.n for cell in plan.table]

    def agents(need: Need) -> str:
        if need.n is None:
            return "out of reach"
        if need.confirmed_margin is None:
            return f"{need.n:,} (extrapolated)"
        return f"{need.n:,} or fewer" if need.n <= min(sizes) else f"{need.n:,}"

    return Finding(
        "Agents needed",
        header=["margin of", "within", "epsilon", "agents", "its runs gave", f"at most, {plan.currency}"],
        rows=[
            [
                need.coefficient or "a prediction",
                f"±{need.margin:g}",
                "by schedule" if need.epsilon is None else f"{need.epsilon:g}",
                agents(need),
                None if need.confirmed_margin is None else f"±{figure(need.confirmed_margin, 2)}",
                None if need.cost_at_most is None else amount(need.cost_at_most),
            ]
            for need in plan.needs
        ],
        note="About 95% of errors, from sampling and privacy together, fall within a margin. A prediction is "
        f"the model's value for one agent, in {predictor_unit(study)}.",
    )


def _table(study: Study, plan: Plan) -> Finding:
    growth = "its corollary's F" if study.closed_form.schedule else "epsilon squared"
    extras = ", with the panel's base reward and fee" if any(Price.of(study.panel)) else ""
    return Finding(
        f"Precision and price, in {plan.currency}{extras}",
        header=[
            "agents",
            "epsilon",
            "margin",
            "at most",
            "on average",
            "random",
            "borrowed",
            "covered",
            "rounds",
        ],
        rows=[
            [
                cell.n,
                f"{cell.epsilon:.3g}",
                figure(cell.margin, 2),
                *map(amount, (cell.cost_at_most, cell.cost_on_average, cell.random_loss, cell.borrowed_loss)),
                percent(cell.covered),
                cell.rounds_under_cap,
            ]
            for cell in plan.table
        ],
        note="Margin: of a prediction. At most, on average: what a first round pays in all. Random, "
        "borrowed: what an agent loses with an answer anywhere in the bounds, or with somebody else's; "
        "below 0 it gains. "
        "Covered: agents whose privacy cost the minimum payment meets, if costs are exponential with mean "
        f"{amount(plan.privacy_cost)} times {growth}. Rounds: how many fit under a lifetime cap of epsilon "
        f"{plan.cap_epsilon:g} at delta {plan.cap_delta:g}.",
    )


def _incentives(plan: Plan) -> Finding:
    return Finding(
        f"Does the truth pay, with {plan.detail.n:,} agents at epsilon {plan.detail.epsilon:.3g}?",
        plan.incentives,
        note="An agent hides by giving somebody else's answer, the median, the mean or the prior's "
        "prediction. The population is the same in both rounds. `tglm audit incentives --pilot` says more.",
    )


def _coefficients(plan: Plan) -> Finding:
    detail, rows = plan.detail, []
    for name, margin in detail.margins.items():
        plain = detail.margins_without_privacy.get(name, 0.0)
        # A coefficient that the pilot cannot tell anything about has no sampling error to compare with.
        ratio = f"{margin / plain:.1f}" if plain > 1e-6 * margin else None
        rows.append([name, figure(margin, 2), figure(plain, 2) if ratio else None, ratio])
    return Finding(
        f"Coefficients, with {detail.n:,} agents at epsilon {detail.epsilon:.3g}",
        header=["coefficient", "margin", "without privacy", "ratio"],
        rows=rows,
    )


def _advice(plan: Plan) -> Finding:
    title = "What to improve"
    if plan.pilot_rows is None:
        return Finding(
            title,
            note="These agents fill their bounds and levels evenly, and follow the model. Real ones do not, "
            "and can need several times as many. A pilot shows which bounds and rare levels cost most.",
        )
    return Finding(
        title,
        plan.advice or ["No bound is far from the pilot's range, and no level is rare."],
        note=f"From a pilot of {plan.pilot_rows:,} rows, unprotected. Keep this plan as private as they are.",
    )
