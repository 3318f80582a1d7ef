"""An agent's own folder: its credential, its privacy ledger, and reports not yet acknowledged."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from pydantic import BaseModel, ConfigDict, Field

from tglm_dist.errors import InputError
from tglm_dist.files import locked, parse_versioned, patiently, write_private
from tglm_dist.mechanism.accounting import Cost
from tglm_dist.protocol.credentials import Credential
from tglm_dist.protocol.sealing import Vault, context, derive
from tglm_dist.study.rows import Floats


class _Stored(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex", allow_inf_nan=False)


Unsigned = Annotated[int, Field(ge=0, lt=2**64)]


class Entry(_Stored):
    """The agent's own record of one round. It is written before anything is sent."""

    study: str
    round: int
    status: Literal["sending", "accepted", "withdrawing", "withdrawn", "refused", "in doubt"]
    rho: float = Field(ge=0)
    closed_form_epsilon: float = Field(ge=0)
    # The part of rho that marked answers can change, by the round's signed terms. Without it, all of rho.
    sensitive_rho: float | None = Field(default=None, ge=0, exclude_if=lambda rho: rho is None)
    # The rest is empty for a round known only from the cluster, after a credential was reissued.
    sequence: int = Field(default=0, ge=-(2**63), lt=2**63)
    terms_digest: bytes = b""
    sealed_report: bytes = b""
    # Kept to check the payment.
    sealed_answers: bytes = b""
    # It opens what a receipt hides: a spot check's true answer, and a discreet report's ticket.
    truth_key: bytes = Field(default=b"", exclude_if=lambda key: not key)
    discreet: bool = Field(default=False, exclude_if=lambda discreet: not discreet)

    @property
    def counts(self) -> bool:
        """Whether the cluster has, or may have, the report."""
        return self.status not in ("withdrawn", "refused")


class Record(_Stored):
    format: Literal[1] = 1
    address: str
    ca_certificate: str
    signing_key: bytes
    # Once the cluster has rotated its keys, the newest that this agent has seen. It trusts no earlier one.
    later_signing_key: bytes = Field(default=b"", exclude_if=lambda key: not key)
    agent_id: Unsigned
    serial: Unsigned
    sealed_secret: bytes
    lifetime_epsilon: float = Field(10.0, gt=0)
    lifetime_delta: float = Field(1e-6, gt=0, lt=1)
    # By round id, oldest first.
    entries: dict[Unsigned, Entry] = {}

    @property
    def spent(self) -> Cost:
        costs = (
            Cost(entry.rho, entry.closed_form_epsilon, entry.sensitive_rho or entry.rho)
            for entry in self.entries.values()
            if entry.counts
        )
        return sum(costs, Cost())


class Home:
    """agent.json is the record. What is secret in it is sealed under agent.key."""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path, self._record, key_file = path, path / "agent.json", path / "agent.key"
        if create:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self.locked():
                if not key_file.exists():
                    write_private(key_file, os.urandom(32).hex() + "\n")
        elif not self._record.exists():
            raise InputError(f"nobody is enrolled in {path}; run `tglm agent enrol -`, or name its --home")
        try:
            self._key = bytes.fromhex(key_file.read_text())
        except (FileNotFoundError, ValueError):
            self._key = b""
        if len(self._key) != 32:
            raise self._lost_key()
        self._vault = Vault(derive(self._key, b"home"))

    def locked(self) -> AbstractContextManager[None]:
        """Never held across a call to the cluster."""
        return locked(self.path)

    def find(self) -> Record | None:
        return self.read() if self._record.exists() else None

    def read(self) -> Record:
        return parse_versioned(Record, patiently(self._record.read_bytes), self._record)

    def write(self, record: Record) -> None:
        write_private(self._record, record.model_dump_json(indent=1) + "\n")

    @contextmanager
    def editing(self) -> Iterator[Record]:
        with self.locked():
            record = self.read()
            before = record.model_copy(deep=True)
            yield record
            if record != before:
                self.write(record)

    def enrolment_key(self, invited: Credential) -> X25519PrivateKey:
        """The same every time, which is what lets an enrolment whose reply was lost be repeated."""
        return X25519PrivateKey.from_private_bytes(
            derive(self._key, b"enrolment", invited.agent_id, invited.serial)
        )

    def seal_secret(self, credential: Credential) -> bytes:
        return self._vault.seal(credential.secret, context(b"secret", credential.agent_id))

    def credential(self, record: Record) -> Credential:
        try:
            secret = self._vault.open(record.sealed_secret, context(b"secret", record.agent_id))
        except InvalidTag:
            raise self._lost_key() from None
        return Credential(record.agent_id, record.serial, secret)

    def seal_answers(self, round_id: int, row: Floats) -> bytes:
        return self._vault.seal(row.astype("<f8").tobytes(), context(b"answers", round_id=round_id))

    def answers(self, round_id: int, entry: Entry) -> Floats | None:
        """None if they were lost with an earlier key."""
        try:
            row = self._vault.open(entry.sealed_answers, context(b"answers", round_id=round_id))
        except InvalidTag:
            return None
        return np.frombuffer(row, "<f8")

    def _lost_key(self) -> InputError:
        return InputError(
            f"{self.path / 'agent.key'} is missing or damaged; remove it, ask the operator to reissue your "
            "credential, and enrol again in this folder"
        )
