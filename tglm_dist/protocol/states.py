"""A round's states, as the store and people write them and as the wire numbers them."""

from enum import StrEnum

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
