"""What the operator's client returns. operator.proto describes each field."""

from decimal import Decimal
from typing import Annotated, Any, Self

from google.protobuf.message import Message
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Json, model_validator

from tglm_dist.protocol.states import State
from tglm_dist.study.money import from_millionths
from tglm_dist.study.study import Study

Money = Annotated[Decimal, BeforeValidator(from_millionths)]


class Status(BaseModel):
    model_config = ConfigDict(frozen=True)

    @classmethod
    def of(cls, message: Message) -> Self:
        return cls.model_validate(message)

    @model_validator(mode="before")
    @classmethod
    def _from_message(cls, message: Any) -> Any:
        if not isinstance(message, Message):
            return message
        return {
            field.name: None
            if field.has_presence and not message.HasField(field.name)
            else getattr(message, field.name)
            for field in message.DESCRIPTOR.fields
        }


class StudyStatus(Status):
    name: str
    study: Json[Study] = Field(validation_alias="document")
    rounds: int
    budget: Money | None
    committed: Money
    paid: Money = Field(repr=False)
    paused: bool
    next_round_at: float | None
    blocked: str
    archived: bool


class ReserveStatus(Status):
    share: float
    left: float
    kept_until: float | None
    reports: int
    follow_ups: int
    ended: str


class RoundStatus(Status):
    study: str
    round: int = Field(validation_alias="number")
    round_id: int
    state: Annotated[str, BeforeValidator(lambda state: State.from_wire(state).value)]
    reason: str
    reports: int
    min_reports: int
    max_reports: int
    opened_at: float
    closes_at: float | None
    ended_at: float | None
    sampled: int | None = None
    checked: int | None = None
    reserve: ReserveStatus | None = None


class SampledAgent(Status):
    agent_id: int
    label: str
    reported: bool
    given: bool


class AgentStatus(Status):
    agent_id: int
    label: str
    enrolled: bool
    revoked: bool
    reported: bool | None
    epsilon_spent: float
    epsilon_left: float
    sensitive_epsilon_spent: float | None = None
    """The total for an answer that was marked whenever it was asked for. None if no round had two budgets."""


class Invited(Status):
    agent_id: int
    label: str
    invitation: str = Field(repr=False)
    link: str | None = Field(default=None, repr=False)


class PanelStatus(Status):
    study: str
    link: str = Field(repr=False)
    cap: int
    joined: int


class Payout(Status):
    agent_id: int
    label: str
    currency: str
    minor_units: int = Field(repr=False)
    reference: str


class PayoutBatch(Status):
    batch: int
    confirmed: bool
    from_backup: bool
    payouts: list[Payout]
    rounds: list[RoundStatus] = []
    revealing: list[str] = []
    withheld: int = 0
    """How many revoked panel ids are left out of `payouts`."""
    synthetic: int = 0
    """How many synthetic respondents it owes. `payouts` has them only if they were asked for."""
    first_exported_at: float | None = None
    """It is set if this batch was exported before, and so may have been paid."""
    waiting_rounds: int = 0
    """The rounds that owe money and are in no batch, since none is made until the last is confirmed."""


class Reconciliation(Status):
    rounds: int
    reports: int
    receipts: int
    batches: int
    problems: list[str]
    erased: int = 0


class ActorStatus(Status):
    name: str
    alive: bool
    node: str
    pid: int
    restarts: int
    reports: int


class MachineStatus(Status):
    clock: float
    free_bytes: int | None
    public_addresses: list[str]


class ClusterStatus(Status):
    healthy: bool
    version: str
    store: str
    actors: list[ActorStatus]
    queued_reports: int
    streams: int
    signing_key: str
    certificate_expires_at: float
    rounds: list[RoundStatus]
    web_address: str = ""
    machine: MachineStatus | None = None
