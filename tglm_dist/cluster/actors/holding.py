"""A shard's part of one round, in the clear and in memory only. It is a cache of the store's batches."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tglm_dist.errors import InputError
from tglm_dist.mechanism.statistics import Block
from tglm_dist.protocol.credentials import Attested, report_info
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.refusals import Outcome, outcome_named
from tglm_dist.protocol.sealing import open_with
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store.keys import RoundKey
from tglm_dist.store.pages import Integers
from tglm_dist.study.answers import read_answer
from tglm_dist.study.questions import fold
from tglm_dist.study.rows import Floats, clamp, faults


class Holding:
    def __init__(self, announcement: Announcement, round_key: RoundKey) -> None:
        self.terms = announcement.terms
        self._digest = announcement.digest
        self._opener = round_key.opener
        study = self.terms.study
        self._features = {
            fold(q.name): at for at, q in enumerate(study.questions) if at != study.paid.response.at
        }
        self._batches: dict[int, tuple[Integers, Floats]] = {}
        # Set once the round has closed: its agents (n,) and their rows.
        self.frozen: tuple[Integers, Block] | None = None

    def __len__(self) -> int:
        return sum(len(agents) for agents, _ in list(self._batches.values()))

    def open(self, reports: Iterable[tuple[int, int, bytes]]) -> tuple[Floats, dict[int, Outcome]]:
        """From (agent, sequence, sealed) to clamped rows, and the refusal of each bad one by index."""
        study, round_id = self.terms.study, self.terms.round_id
        blank = bytes(8 * len(study.columns))
        plaintexts, refused = [], {}
        for index, (agent, sequence, sealed) in enumerate(reports):
            plaintext = open_with(self._opener, sealed, report_info(agent, round_id, sequence, self._digest))
            if plaintext is None or len(plaintext) != len(blank):
                refused[index] = pb.OUTCOME_UNDECRYPTABLE if plaintext is None else pb.OUTCOME_WRONG_WIDTH
                plaintext = blank
            plaintexts.append(plaintext)
        unverified = np.frombuffer(b"".join(plaintexts), "<f8").reshape(-1, len(study.columns))
        with np.errstate(invalid="ignore"):
            invalid = {index: outcome_named(name) for index, name in faults(study, unverified).items()}
            return clamp(study, unverified), invalid | refused

    def contradicts(self, row: Floats, attested: Attested) -> bool:
        for name, value in attested.items():
            if (at := self._features.get(fold(name))) is not None and not np.isnan(row[at]):
                column = self.terms.study.columns[at]
                low, high = column.bounds
                try:
                    if row[at] != min(max(read_answer(column, value), low), high):
                        return True
                except InputError:
                    return True
        return False

    def keep(self, batch: int, agents: Integers, rows: Floats) -> None:
        self._batches[batch] = agents, rows

    def lacks(self, sizes: dict[int, int]) -> list[int]:
        """Of the store's batches, those not held as they now are. A batch only ever shrinks."""
        held = self._batches
        return [batch for batch, size in sizes.items() if batch not in held or len(held[batch][0]) != size]

    def reopen(self, batch: int, records: NDArray[Any]) -> None:
        rows, refused = self.open(records.tolist())
        if refused:
            raise InputError("a stored report no longer opens, so the store is damaged; restore a backup")
        self.keep(batch, records["agent"].copy(), rows)
        self.frozen = None

    def freeze(self, sizes: dict[int, int]) -> tuple[Integers, Block]:
        """Exactly these batches, as one block."""
        if self.frozen is None or self._batches.keys() != sizes.keys():
            study, start = self.terms.study, 0
            agents = np.empty(sum(sizes.values()), np.int64)
            rows = np.empty((len(agents), len(study.columns)))
            for batch in self._batches.keys() - sizes.keys():
                del self._batches[batch]
            for batch in sorted(sizes):
                part = slice(start, start := start + sizes[batch])
                agents[part], rows[part] = self._batches[batch]
                # Views from here on, so that each row is held once.
                self._batches[batch] = agents[part], rows[part]
            self.frozen = agents, Block(study, rows)
        return self.frozen
