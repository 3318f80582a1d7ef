"""A privacy audit in words."""

from tglm_dist.lab.findings import Finding, percent
from tglm_dist.lab.privacy.audit import PrivacyAudit
from tglm_dist.results.pages.page import Page


def findings(audit: PrivacyAudit) -> list[Finding]:
    verdict = "The claim stands up to these attacks." if audit.passed else "The claim does not hold."
    result = [
        f"Claimed: epsilon = {audit.epsilon:.3g}, delta = {audit.delta:g}.",
        f"Shown, with {audit.confidence:.0%} confidence: epsilon at least {audit.epsilon_lower_bound:.3g}. "
        f"These runs could have shown up to {audit.detectable_epsilon:.3g}.",
    ]
    if audit.rho and audit.rho_lost is not None:
        result += [
            f"The report that differs used up to {percent(audit.rho_lost / audit.rho)} of the budget in rho.",
            f"The noise drawn was {audit.noise_ratio:.3f} times what its charge calls for.",
        ]
    return [
        Finding("Result", [verdict, *result], note="An audit can refute a guarantee. It cannot prove one."),
        Finding(
            "Attacks",
            header=["neighbours", "attacker sees", "hits", "false alarms", "epsilon at least"],
            rows=[
                [
                    each.neighbours,
                    each.sees,
                    percent(each.hits),
                    percent(each.false_alarms),
                    each.epsilon_lower_bound,
                ]
                for each in audit.attacks
            ],
            note=f"Each pair of tables has {audit.n:,} synthetic reports, and differs in one. The mechanism "
            f"ran {audit.runs:,} times on each table. The attacker chose a test on half of the runs, and was "
            "scored on the other half.",
        ),
    ]


def audit_page(audit: PrivacyAudit) -> str:
    page = Page(f"Privacy audit: {audit.study}", "An experiment on synthetic reports.")
    facts = {
        "Passed": audit.passed,
        "Epsilon claimed": audit.epsilon,
        "Lower bound found": audit.epsilon_lower_bound,
    }
    page.facts(facts).warnings(audit.warnings)
    for finding in findings(audit):
        finding.add_to(page)
    return page.render()
