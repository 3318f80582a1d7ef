"""A plan in words, tables and charts."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

from tglm_dist.lab.findings import Finding, amount, percent
from tglm_dist.lab.planning.forecast import POWER
from tglm_dist.lab.planning.outline import Cell, Detail, Need, Plan
from tglm_dist.lab.planning.published import SUMMARIES, find_slope, widest_margins
from tglm_dist.lab.trials import predictor_unit
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.results.pages.page import Page, Series
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.panel import Price
from tglm_dist.study.study import Study

_TRADES = {
    "marking": "Marking weakens the protection of every unmarked answer, and fewer rounds fit under the cap.",
    "focus": "A focus widens the other intervals.",
    "fewer terms": "Dropping a control changes what the coefficient means, unless it was assigned at random.",
}


def findings(study: Study, plan: Plan) -> list[Finding]:
    found = [
        _assumptions(plan),
        _needs(study, plan),
        _precision(study, plan),
        _remedies(plan),
        _coefficients(plan),
        _summaries(study, plan),
        _weights(plan),
        _price(study, plan),
        _incentives(plan),
        _advice(plan),
    ]
    return [finding for finding in found if finding.lines or finding.rows]


def plan_page(study: Study, plan: Plan) -> str:
    source = "assumed answers" if plan.pilot_rows is None else "a pilot, and not private"
    page = Page(f"Plan: {study.name}", f"From runs of the real mechanism on {source}.")
    page.warnings(plan.warnings)
    lead, lines = plan.detail.coefficient, []
    shown = [cell for cell in plan.table if cell.margins.get(lead)]
    for label, run in groupby(
        shown, lambda cell: f"epsilon {_budgets(cell)}" if study.privacy else "schedule"
    ):
        lines.append(Series(label, *zip(*((cell.n, cell.margins[lead]) for cell in run), strict=True)))
    target, charted = (
        next((need.margin for need in plan.needs if need.coefficient == lead), None),
        _needs(study, plan),
    )
    for finding in findings(study, plan):
        finding.add_to(page)
        if lines and finding == charted:
            page.lines(
                lines[:6], "respondents", f"margin of {lead}", log_x=True, log_y=True, reference=target
            )
    return page.render()


def _table(title: str, rows: Sequence[Mapping[str, object]], note: str = "") -> Finding:
    """Without the columns that no row fills."""
    header = [name for name in (rows[0] if rows else ()) if any(row[name] is not None for row in rows)]
    return Finding(title, header=header, rows=[[row[name] for name in header] for row in rows], note=note)


def _budgets(part: Cell | Need | Detail) -> str:
    if part.epsilon is None:
        return "by schedule"
    return f"{part.epsilon:.3g}" + (
        f" ({part.sensitive_epsilon:.3g} marked)" if part.sensitive_epsilon else ""
    )


def _margin(margin: float | None) -> str | None:
    return None if margin is None else f"±{figure(margin, 2)}"


def _chance(share: float | None) -> str | None:
    return None if share is None else f"{share:.0%}"


def _cost(cost: float | None) -> str | None:
    return None if cost is None else f"{cost:,.1f}" if cost < 20 else figure(cost, 2)


def _where(plan: Plan) -> str:
    return f"{plan.detail.n:,} respondents at epsilon {_budgets(plan.detail)}"


def _assumptions(plan: Plan) -> Finding:
    return Finding(
        "What this plan assumes",
        plan.assumptions,
        note="Every figure below rests on these. Bounds do not say how rare a level is or how much an answer "
        "varies, so what you did not state is a guess, and a margin can be several times too wide or too "
        "narrow. Say what you expect, as in --assume 'age=40+-12' --assume 'smoker[yes]=0.2'. The plan also "
        "assumes that terms do not go together, and that a number's mean and spread tell its tail. Only "
        "--pilot can correct that.",
    )


def _needs(study: Study, plan: Plan) -> Finding:
    def respondents(need: Need) -> str:
        if need.n is None:
            return "out of reach"
        if need.confirmed_margin is None:
            return f"{need.n:,} (extrapolated)"
        return f"{need.n:,} or fewer" if need.n <= plan.table[0].n else f"{need.n:,}"

    def target(need: Need) -> str:
        if not need.effect:
            return f"±{need.margin:g}"
        index, _ = find_slope(study, need.coefficient or "") or (0, 0)
        is_ratio = family_of(study.models[index]).ratio and abs(need.effect) < 10
        ratio = f" ({figure(math.exp(need.effect))}x)" if is_ratio else ""
        return f"{POWER:.0%} power for {figure(need.effect)}{ratio}"

    rows = [
        {
            "for": need.coefficient or "a prediction",
            "target": target(need),
            "epsilon": _budgets(need),
            "respondents": respondents(need),
            "margin": _margin(need.confirmed_margin),
            "power": _chance(need.confirmed_power),
            f"at most, {plan.currency}": amount(need.cost_at_most) if need.cost_at_most else None,
        }
        for need in plan.needs
    ]
    note = (
        "This mechanism publishes no intervals, so a margin is what holds about 95% of its errors."
        if mechanism_of(study).conditional
        else "A margin is half of the 95% interval that a typical round will publish."
    )
    if any(need.coefficient is None for need in plan.needs):
        note += f" A prediction is the model's value for one respondent, in {predictor_unit(study)}."
    return _table("Respondents needed", rows, note)


def _precision(study: Study, plan: Plan) -> Finding:
    lead = plan.detail.coefficient
    predicted = any(need.coefficient is None for need in plan.needs)
    rows = [
        {
            "respondents": cell.n,
            "epsilon": _budgets(cell),
            "margin": _margin(cell.margins.get(lead)),
            "unlucky": _margin(cell.unlucky_margins.get(lead)),
            "prediction": _margin(cell.margin) if predicted else None,
            **{
                "power" if name == lead else f"power, {name}": _chance(each)
                for name, each in cell.power.items()
            },
            "flag": _chance(cell.flag_chance) if study.models else None,
            "cost": _cost(cell.cost_in_respondents),
            "randomized response": _cost(cell.randomized_response_cost),
            "rounds": cell.rounds_under_cap,
        }
        for cell in plan.table
    ]
    notes = {
        "unlucky": "Unlucky: one round in ten publishes a wider margin.",
        "power": "Power: the chance of an interval that has no flag and excludes zero. Where it is low, "
        "real rounds tend to do a little worse.",
        "flag": "Flag: the chance that any slope is marked as unreliable.",
        "cost": "Cost: the respondents needed for each one that a direct question needs, for the median "
        "slope. If the model has a focus, flag and cost count only its slopes.",
        "randomized response": "Randomized response: its cost, at the response's epsilon. It protects no "
        "other answer.",
        "rounds": f"Rounds: how many fit under a lifetime cap of epsilon {plan.cap_epsilon:g} at delta "
        f"{plan.cap_delta:g}.",
    }
    note = " ".join(text for key, text in notes.items() if any(row.get(key) is not None for row in rows))
    fewest, most = min(cell.repeats for cell in plan.table), max(cell.repeats for cell in plan.table)
    runs = f"{fewest}" if fewest == most else f"{fewest} to {most}"
    note += f" Each line comes from {runs} trial rounds; --repeat sets more, for steadier figures."
    return _table(f"What a round will publish for {lead}", rows, note)


def _remedies(plan: Plan) -> Finding:
    rows = [
        {
            "change": each.change,
            "margin": _margin(each.margin),
            "power": _chance(each.power),
            "flag": _chance(each.flag_chance),
            "cost": _cost(each.cost_in_respondents),
            "enough": None if each.enough is None else "yes" if each.enough else "no",
        }
        for each in plan.remedies
    ]
    kinds = {each.kind for each in plan.remedies}
    return _table(
        f"What would help {plan.detail.coefficient}, with only {plan.detail.n:,} respondents",
        rows if len(rows) > 1 else [],
        " ".join(text for kind, text in _TRADES.items() if kind in kinds),
    )


def _coefficients(plan: Plan) -> Finding:
    detail, direct = plan.detail, plan.detail.margins_without_privacy
    rows = [
        {
            "coefficient": name,
            "margin": _margin(margin),
            "direct question": _margin(direct.get(name)),
            "randomized response": _margin(detail.margins_by_randomized_response.get(name)),
            "cost": _cost((margin / direct[name]) ** 2) if name in direct else None,
            "flag": _chance(detail.flagged[name]),
        }
        for name, margin in detail.margins.items()
        if name in direct or not name.startswith(SUMMARIES)
    ]
    return _table(f"Coefficients, with {_where(plan)}", rows)


def _summaries(study: Study, plan: Plan) -> Finding:
    rows = [
        {
            "question": question.name,
            "of": ("a share" if question.levels else "the mean") + (f", by {by.name}" if by else ""),
            "margin": _margin(widest) if widest else "hidden",
        }
        for question, by, widest in widest_margins(study, plan.detail.margins)
    ]
    return _table(
        f"Summaries, with {_where(plan)}",
        rows,
        "Each margin is the widest of its question's levels and groups.",
    )


def _weights(plan: Plan) -> Finding:
    if plan.weights is None:
        return Finding("")
    margins, plain = plan.detail.margins, plan.weights.margins_without_weights
    names = [name for name in margins if name in plain]
    # Summaries can be thousands, so the one that the weights cost most stands for them.
    summaries = sorted((n for n in names if n.startswith(SUMMARIES)), key=lambda n: plain[n] / margins[n])
    rows = [
        {
            "estimate": name,
            "margin": _margin(margins[name]),
            "without weights": _margin(plain[name]),
            "cost": _cost((margins[name] / plain[name]) ** 2),
        }
        for name in [*(name for name in names if not name.startswith(SUMMARIES)), *summaries[:1]]
    ]
    note = (
        "Cost: the variance with weights over that without. With no privacy it would be about "
        f"{plan.weights.design_effect:.1f}, which is Kish's design effect. The rest is noise, which has to "
        f"allow for the largest weight: the max is {figure(1 / plan.weights.mean_over_max, 2)} times the "
        "mean. A model may trim the weights, but summaries do not, so a lower max narrows those most."
    )
    note += " The summary shown is the one that weights cost most." * bool(summaries)
    return _table(f"What the weights cost, with {_where(plan)}", rows, note)


def _price(study: Study, plan: Plan) -> Finding:
    scored = study.scored
    rows = [
        {
            "respondents": cell.n,
            "epsilon": _budgets(cell),
            "at most": amount(cell.cost_at_most),
            "on average": amount(cell.cost_on_average) if scored else None,
            "random": amount(cell.random_loss) if scored else None,
            "borrowed": amount(cell.borrowed_loss) if scored else None,
            "covered": percent(cell.covered) if plan.privacy_cost else None,
        }
        for cell in plan.table
        if cell.cost_at_most
    ]
    note = (
        "At most, on average: what a first round pays in all. Random, borrowed: what a respondent loses with "
        "an answer anywhere in the bounds, or with somebody else's; below 0 it gains."
        if scored
        else "Everyone is paid the same, whatever they answer."
    )
    if plan.privacy_cost:
        growth = "its corollary's F" if mechanism_of(study).schedule else "epsilon squared"
        note += (
            " Covered: respondents whose privacy cost the minimum payment meets, if costs are exponential "
            f"with mean {amount(plan.privacy_cost)} times {growth}."
        )
    currency = f", in {plan.currency}" if plan.currency else ""
    extras = ", with the panel's base reward and fee" if any(Price.of(study.panel)) else ""
    return _table(f"Price{currency}{extras}", rows, note)


def _incentives(plan: Plan) -> Finding:
    return Finding(
        f"Does the truth pay, with {_where(plan)}?",
        plan.incentives,
        note="A respondent hides by giving somebody else's answer, the median, the mean or the prior's "
        "prediction. The population is the same in both rounds. `tglm audit incentives --pilot` says more.",
    )


def _advice(plan: Plan) -> Finding:
    if plan.pilot_rows is None:
        return Finding("")
    return Finding(
        "What the pilot shows",
        plan.advice or ["No bound is far from the pilot's range, and no level is rare."],
        note=f"From a pilot of {plan.pilot_rows:,} rows, unprotected. Keep this plan as private as they are.",
    )
