"""Links and invitations: their files, and what a roster can attest."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from tglm_dist.errors import InputError
from tglm_dist.workflows.spreadsheet import write_csv

if TYPE_CHECKING:
    from tglm_dist.client.operator import Operator
    from tglm_dist.client.statuses import Invited, PanelStatus
    from tglm_dist.study.questions import Question
    from tglm_dist.study.study import Study

MAX_CARDS = 5000


def check_fits_a_sheet(count: int) -> None:
    if count > MAX_CARDS:
        raise InputError(f"a sheet holds up to {MAX_CARDS:,} codes; invite fewer at a time")


def write_invited(path: Path | None, kind: str, agents: Iterable["Invited"]) -> None:
    """`kind` is link or invitation. To stdout, nothing is written until all have come."""
    rows = ((agent.label, agent.agent_id, agent.link or agent.invitation) for agent in agents)
    write_csv(path, ("id", "agent_id", kind), rows if path else list(rows))


def panel_caution(study: "Study", status: "PanelStatus") -> str | None:
    if study.panel and study.panel.open:
        return "One person can answer more than once by this link, and is counted and paid each time."
    if status.cap >= (most := study.rounds.max_reports):
        return f"At {most:,} reports a round closes by itself, with any invented ids; keep the cap lower."
    return None


def attestable(operator: "Operator", name: str) -> "Question":
    from tglm_dist.study.questions import fold
    from tglm_dist.tables.paths import as_column

    for status in operator.studies():
        for column in () if status.archived else status.study.features:
            if fold(column.name) == fold(name):
                # Someone whom the study would not ask may have no value.
                return as_column(column)
    raise InputError(f"no study has a feature '{name}' to attest; create the study first")
