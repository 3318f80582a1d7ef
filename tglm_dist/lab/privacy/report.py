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
        *_marked(audit),
        Finding(
            "Attacks",
            header=["neighbours", "differ in", "attacker sees", "hits", "false alarms", "epsilon at least"],
            rows=[
                [
                    each.neighbours,
                    "marked answers" if each.marked_only else "any answers",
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


def _marked(audit: PrivacyAudit) -> list[Finding]:
    if not audit.sensitive_rho or audit.sensitive_rho_lost is None:
        return []
    lines = [
        f"Claimed: sensitive_epsilon = {audit.sensitive_epsilon:.3g}.",
        f"Shown, on tables that differ in marked answers alone: at least "
        f"{audit.sensitive_epsilon_lower_bound:.3g}.",
        f"They used up to {percent(audit.sensitive_rho_lost / audit.sensitive_rho)} of their budget.",
    ]
    return [Finding("The marked answers", lines)]


def audit_page(audit: PrivacyAudit) -> str:
    page = Page(f"Privacy audit: {audit.study}", "An experiment on synthetic reports.")
    facts = {
        "Passed": audit.passed,
        "Epsilon claimed": audit.epsilon,
        "Lower bound found": audit.epsilon_lower_bound,
    }
    if audit.sensitive_epsilon and audit.sensitive_epsilon_lower_bound is not None:
        facts["Claimed for marked answers"] = audit.sensitive_epsilon
        facts["Lower bound for those"] = audit.sensitive_epsilon_lower_bound
    page.facts(facts).warnings(audit.warnings)
    for finding in findings(audit):
        finding.add_to(page)
    return page.render()
