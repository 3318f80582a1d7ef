"""An incentive audit in words, tables and charts."""

from collections.abc import Callable

from tglm_dist.lab.findings import Finding, amount, percent
from tglm_dist.lab.incentives.audit import Equilibrium, IncentiveAudit
from tglm_dist.lab.incentives.deviations import BEST_RESPONSE, PROBES, Measured
from tglm_dist.lab.trials import predictor_unit
from tglm_dist.results.pages.page import Interval, Page, Series
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.study import Study


def findings(study: Study, audit: IncentiveAudit) -> list[Finding]:
    money = audit.currency
    least, most = map(amount, audit.payment_range)
    return [
        Finding(
            "What was run",
            [
                f"{audit.rounds} first and later rounds of {audit.n:,} respondents, at epsilon "
                f"{audit.epsilon:.3g}, with coefficients drawn from the prior.",
                f"Payments run from {least} to {most} {money}.",
                f"Privacy costs are taken as exponential, mean {amount(audit.mean_privacy_cost)} {money}. "
                f"The {percent(audit.liars)} of respondents with the highest answer at random.",
            ],
            note="Ranges in brackets are 95% confidence intervals. Here the prior is right and answers "
            "follow the model, which is the best case: --pilot measures your own population.",
        ),
        _equilibrium("The first round", audit.first_round, money, "the prior's mean"),
        _equilibrium("A later round", audit.later_round, money, "the last release"),
        Finding(
            "Taking part, and the budget",
            [
                "Respondents whose payment covered their privacy cost: "
                f"{spanned(audit.participation, percent)}.",
                f"A first round paid {spanned(audit.budget, amount)} {money} in all. "
                f"It can never pay more than {amount(audit.worst_case_budget)}.",
            ],
        ),
        Finding(
            "As more respondents lie",
            header=["liars", "model's error", "best response gains"],
            rows=[
                [
                    percent(row.share),
                    spanned(row.model_error, figure),
                    spanned(row.best_gain, percent),
                ]
                for row in audit.with_liars
            ],
            note=f"In a first round. The error is of a respondent's prediction, in {predictor_unit(study)} "
            "(root mean square). The gain is a share of the payment range.",
        ),
    ]


def audit_page(study: Study, audit: IncentiveAudit) -> str:
    page = Page(f"Incentive audit: {study.name}", "An experiment on synthetic respondents.")
    page.facts(
        {
            "Best gain from lying, of the range": percent(audit.first_round.best_gain.value),
            "Taking part pays for": percent(audit.participation.value),
            f"A round pays, {audit.currency}": amount(audit.budget.value),
        }
    ).warnings(audit.warnings)
    setting, first, later, taking_part, liars = findings(study, audit)
    setting.add_to(page)
    for finding, found in ((first, audit.first_round), (later, audit.later_round)):
        finding.add_to(page)
        shares = {row.strategy: row.share_of_payment.times(100) for row in found.deviations}
        rows = [(name, loss) for name, loss in shares.items() if name != BEST_RESPONSE]
        page.forest([Interval(name, loss.value, loss.low, loss.high) for name, loss in rows])
        page.note("What each strategy loses, in percent of a truthful respondent's payment.")
    taking_part.add_to(page)
    liars.add_to(page)
    points = [
        (100 * r.share, r.model_error.value, r.model_error.low, r.model_error.high) for r in audit.with_liars
    ]
    line = Series("model's error", *zip(*points, strict=True))
    return page.lines([line], "liars, %", f"error, {predictor_unit(study)}").render()


def _equilibrium(title: str, found: Equilibrium, money: str, target: str) -> Finding:
    return Finding(
        title,
        [
            f"A truthful respondent expects {amount(found.truthful_payment)} {money}.",
            f"The best response gains {spanned(found.best_gain, percent)} of the payment range on average.",
            f"For the one of {PROBES} who gains most (the paper's eta): {spanned(found.eta, percent)}.",
        ],
        ["strategy", f"loses, {money}", "share of the payment"],
        [
            [row.strategy, amount(row.loss.value), spanned(row.share_of_payment, percent)]
            for row in found.deviations
        ],
        f'"aimed" ignores its own answer and aims at {target}. A negative loss is a gain.',
    )


def spanned(measured: Measured, show: Callable[[float], str]) -> str:
    return f"{show(measured.value)} ({show(measured.low)} to {show(measured.high)})"
