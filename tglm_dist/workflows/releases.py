"""A release as files: its tables, and its page."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from tglm_dist.protocol.rehearsal import is_synthetic
from tglm_dist.workflows.spreadsheet import write_csv

if TYPE_CHECKING:
    from tglm_dist.client.operator import Operator
    from tglm_dist.mechanism.estimate import Estimate
    from tglm_dist.results.fit import Fit
    from tglm_dist.study.study import Study


def about_the_round(fit: "Fit", number: int) -> dict[str, object]:
    """The columns that every row of a table repeats."""
    shared: dict[str, object] = {
        "study": fit.study.name,
        "round": number,
        "n": fit.n,
        "epsilon": fit.privacy.epsilon,
    }
    shared |= {"delta": fit.privacy.delta, "guarantee": fit.privacy.kind}
    return shared | ({"chosen_after_round": "yes"} if fit.chosen_after_round else {})


def write_coefficients(path: Path, fit: "Fit", name: str, shared: Mapping[str, object]) -> None:
    from tglm_dist.results import tabulate

    model, regression = next(each for each in fit.study.models if each.name == name), fit.estimate.of(name)
    has_ratios, focus, cuts = (
        tabulate.ratio_name(model),
        tabulate.focus(model),
        tabulate.cuts(model, regression),
    )
    header = ["coefficient", "estimate", "std_error", "low", "high", *shared, "unreliable"]
    header += ["ratio", "ratio_low", "ratio_high"] if has_ratios else []
    rows = (
        (
            row.name,
            row.estimate,
            row.std_error,
            row.low,
            row.high,
            *shared.values(),
            row.unreliable,
            *(row.ratios if has_ratios else ()),
            fit.privacy.sensitive_epsilon,
            "yes" if row.name in focus else None,
            cuts,
        )
        for row in tabulate.coefficients(regression)
    )
    # New columns go last, for programs that read by place.
    write_csv(path, [*header, "sensitive_epsilon", "focus", "cut"], rows, private=False)


def write_summaries(path: Path, fit: "Fit", shared: Mapping[str, object]) -> None:
    from tglm_dist.results import prevalences, tabulate

    shared = {**shared, "sensitive_epsilon": fit.privacy.sensitive_epsilon}
    rows: list[tuple[object, ...]] = [
        (row.question, row.answer, row.count, row.estimate, row.low, row.high, *shared.values(), "", "", None)
        for row in tabulate.sample(fit.study, fit.estimate)
    ]
    for each in prevalences.figures(fit.study, fit.estimate):
        name, answer, by, group = each.codes(fit.study)
        if by:
            rows.append(
                (name, answer, None, *(each.values or [None] * 3), *shared.values(), by, group, each.answered)
            )
    header = ["question", "answer", "count", "estimate", "low", "high", *shared, "by", "group", "answered"]
    write_csv(path, header, rows, private=False)


def is_rehearsal(operator: "Operator", study: str, round: int) -> bool:
    """Whether a fleet reported in it. A release does not say, so this reads the roll."""
    return any(each.reported and is_synthetic(each.label) for each in operator.agents(study, round))


def report_page(
    operator: "Operator", study: str, round: int, rehearsed: bool, labels: Mapping[str, str] | None = None
) -> str:
    from tglm_dist.results.pages.round import round_page

    fit = operator.result(study, round)
    releases = comparable(operator, fit.study, round) or [(round, fit.estimate)]
    return round_page(fit.study, releases, [each.estimate for each in fit.follow_ups], labels, rehearsed)


def comparable(operator: "Operator", study: "Study", last: int) -> list[tuple[int, "Estimate"]]:
    """The releases up to round `last`, since the study's first model was changed to what it is."""
    found: list[tuple[int, Estimate]] = []
    for round in reversed(operator.rounds(study.name)):
        if round.state == "settled" and round.round <= last:
            fit = operator.result(study.name, round.round)
            if not study.continues(fit.study):
                break
            found.insert(0, (round.round, fit.estimate))
    return found
