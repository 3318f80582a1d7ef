"""A round's reserve, in words."""

from typing import TYPE_CHECKING

from tglm_dist.workflows.figures import when

if TYPE_CHECKING:
    from tglm_dist.client.statuses import RoundStatus


def describe_reserve(round: "RoundStatus") -> str | None:
    from tglm_dist.protocol.states import ReserveEnd

    if (reserve := round.reserve) is None:
        return None
    made = f" Follow-ups so far: {reserve.follow_ups}." if reserve.follow_ups else ""
    if reserve.ended:
        erased = "are erased" if round.ended_at else "will be erased when the round ends"
        return f"The reserve has ended, as {ReserveEnd(reserve.ended).words}. The reports {erased}.{made}"
    if reserve.kept_until is None:
        return f"It holds {reserve.share:g} of its privacy budget in reserve, for follow-ups."
    return (
        f"The reserve has {reserve.left:g} of the round's budget left, and keeps {reserve.reports:,} reports "
        f"until {when(reserve.kept_until)}.{made}"
    )
