"""An audit on a pilot, in words, tables and charts."""

from tglm_dist.lab.findings import Finding, amount, percent
from tglm_dist.lab.incentives.pilot_audit import PilotAudit, Round
from tglm_dist.lab.incentives.report import spanned
from tglm_dist.results.pages.page import Interval, Page


def findings(audit: PilotAudit) -> list[Finding]:
    least, most = map(amount, audit.payment_range)
    setting = Finding(
        "What was run",
        [
            f"{audit.rounds} pairs of rounds at epsilon {audit.epsilon:.3g}, each of {audit.n:,} respondents "
            f"drawn from a pilot of {audit.pilot_rows:,} rows. {percent(audit.liars)} answer at random.",
            f"Payments run from {least} to {most} {audit.currency}. Losses allow for any checks and draws.",
            f"A first round's mean payment covers the privacy cost of {percent(audit.participation)} of "
            f"respondents, if costs are exponential with mean {amount(audit.mean_privacy_cost)}.",
        ],
        note='One respondent at a time changes their answer. "prediction" is what the prior predicts for '
        "them: in a second round, the last release. A negative loss is a gain, and ranges in brackets are "
        "95% confidence intervals. These figures are not private: keep them as you keep the pilot.",
    )
    return [setting, *(_finding(title, found, audit.currency) for title, found in _rounds(audit))]


def audit_page(audit: PilotAudit) -> str:
    page = Page(f"Incentive audit: {audit.study}", "An experiment on a pilot, and not private.")
    setting, *others = findings(audit)
    setting.add_to(page.warnings(audit.warnings))
    for finding, (_, found) in zip(others, _rounds(audit), strict=True):
        finding.add_to(page)
        shares = [(row.strategy, row.share_of_range.times(100)) for row in found.deviations]
        page.forest([Interval(name, loss.value, loss.low, loss.high) for name, loss in shares])
        page.note("What each answer loses, in percent of the payment range.")
    return page.render()


def _rounds(audit: PilotAudit) -> list[tuple[str, Round]]:
    rounds = {
        "The first round": audit.first_round,
        "The first round, after `tglm study prior --pilot`": audit.with_pilot_prior,
        "The second round": audit.later_round,
    }
    return [(title, found) for title, found in rounds.items() if found]


def _finding(title: str, found: Round, money: str) -> Finding:
    return Finding(
        title,
        [found.verdict, f"A truthful respondent expects {amount(found.truthful_payment)} {money}."],
        ["answer", f"loses, {money}", "share of the range"],
        [
            [row.strategy, amount(row.loss.value), spanned(row.share_of_range, percent)]
            for row in found.deviations
        ],
    )
