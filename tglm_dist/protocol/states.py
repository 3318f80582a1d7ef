"""A round's states, as the store and people write them and as the wire numbers them."""

from enum import StrEnum

from tglm_dist.errors import RefusedError
from tglm_dist.protocol.v1 import agent_pb2 as pb


class State(StrEnum):
    COLLECTING = "collecting"
    CLOSING = "closing"
    SETTLED = "settled"
    TOO_FEW_REPORTS = "too few reports"
    CANCELLED = "cancelled"
    HELD = "held"

    @classmethod
    def from_wire(cls, state: pb.RoundState.ValueType) -> "State":
        return cls[pb.RoundState.Name(state).removeprefix("ROUND_STATE_")]

    @property
    def wire(self) -> pb.RoundState.ValueType:
        return pb.RoundState.Value(f"ROUND_STATE_{self.name}")


ACTIVE = (State.COLLECTING, State.CLOSING, State.HELD)
UNRELEASED = (State.TOO_FEW_REPORTS, State.CANCELLED)


class ReserveEnd(StrEnum):
    """Why a round's reserve ended, and its reports were erased."""

    SPENT = "spent"
    EXPIRED = "expired"
    ERASED = "erased"
    RESTORED = "restored"
    TOO_FEW_REPORTS = "too few reports"
    NO_RELEASE = "no release"

    @property
    def words(self) -> str:
        return {
            ReserveEnd.SPENT: "it was spent",
            ReserveEnd.EXPIRED: "its time was up",
            ReserveEnd.ERASED: "the operator had the reports erased",
            ReserveEnd.RESTORED: "the store was restored, and could not show what had been spent",
            ReserveEnd.TOO_FEW_REPORTS: "forgetting left fewer reports than the study's minimum",
            ReserveEnd.NO_RELEASE: "the round had no release",
        }[self]

    def refusal(self, round: str) -> RefusedError:
        return RefusedError(
            "reserve_ended",
            f"the reserve of {round} has ended, as {self.words}; a new model needs a new round",
        )
