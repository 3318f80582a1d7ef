"""What to know of a round before it closes, and its spot checks."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from tglm_dist.inert import inert
from tglm_dist.workflows.spreadsheet import write_csv

if TYPE_CHECKING:
    from tglm_dist.client.operator import Operator
    from tglm_dist.client.statuses import RoundStatus, SampledAgent
    from tglm_dist.tables.reader import Roster


def closing_warning(round: "RoundStatus") -> str | None:
    if round.state not in ("collecting", "held"):
        return None
    if round.reports < round.min_reports:
        return (
            f"round {round.round} has {round.reports:,} of the {round.min_reports:,} reports that "
            "it needs. Closing it erases them for good, with no result."
        )
    return describe_checks(round) if (round.checked or 0) < (round.sampled or 0) else None


def write_sample(path: Path | None, agents: Iterable["SampledAgent"]) -> None:
    rows = ((a.label, a.agent_id, "yes" if a.reported else "no", "yes" if a.given else "no") for a in agents)
    write_csv(path, ("id", "agent_id", "reported", "given"), rows)


def give_true_answers(operator: "Operator", study: str, roster: "Roster") -> tuple[int, int]:
    """From a roster of the response alone. Returns how many were in the sample, and how many were not."""
    # An id may come back as the sample's file had it.
    spelled = {inert(agent.label): agent.label for agent in operator.sample(study)}
    answers = {spelled.get(label, label): next(iter(values.values())) for label, values in roster.entries}
    given = operator.give_true_answers(study, answers)
    return given, len(answers) - given


def describe_checks(round: "RoundStatus") -> str:
    """For a round that has counts of its checks."""
    sampled, checked = round.sampled or 0, round.checked or 0
    if round.state == "settled":
        short = " That is fewer than its terms promised, and its receipts say so." * (checked < sampled)
        return f"Round {round.round} checked {checked:,} of the {sampled:,} reports sampled.{short}"
    short = (
        " If it closes so, it has fewer checks than its terms promise, and tells its respondents that. "
        f"See `tglm checks sample {round.study}` and `tglm checks give {round.study} FILE`."
    ) * (checked < sampled)
    return f"Round {round.round} has true answers for {checked:,} of the {sampled:,} reports sampled.{short}"
