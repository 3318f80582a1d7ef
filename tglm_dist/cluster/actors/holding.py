"""A shard's part of one round, in the clear and in memory only. It is a cache of the store's batches."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tglm_dist.cluster.actors.sheets import Sheet, Sheets
from tglm_dist.errors import InputError
from tglm_dist.mechanism.checks import Flags
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.payments import own_predictions
from tglm_dist.mechanism.statistics import Block
from tglm_dist.protocol import arms
from tglm_dist.protocol.credentials import Attested, report_info
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.refusals import Outcome, outcome_named
from tglm_dist.protocol.sealing import open_with
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store.keys import MasterKey, RoundKey
from tglm_dist.store.pages import Integers
from tglm_dist.study.answers import read_answer
from tglm_dist.study.questions import fold
from tglm_dist.study.rows import Floats, clamp, faults


class Holding:
    def __init__(self, announcement: Announcement, round_key: RoundKey) -> None:
        self.terms = announcement.terms
        self._digest = announcement.digest
        self._opener, self._round_id = round_key.opener, self.terms.round_id
        self._ways_to_seal = (True, False) if self.terms.discreet else (False,)
        study = self.terms.study
        attestable = {each.name for each in study.features}
        self._features = {fold(q.name): at for at, q in enumerate(study.questions) if q.name in attestable}
        self._arms = {arm.name: arm.span.start for arm in study.arms}
        self._sheets = Sheets(len(study.columns))
        # Where each batch is. One that has shrunk since is added again, and leaves a gap until the close.
        self._batches: dict[int, range] = {}
        # Set once the round has closed.
        self.frozen: tuple[list[Sheet], Block] | None = None

    def __len__(self) -> int:
        return sum(map(len, list(self._batches.values())))

    def open(self, reports: Iterable[tuple[int, int, bytes]]) -> tuple[Floats, Flags, dict[int, Outcome]]:
        """From (agent, sequence, sealed) to clamped rows, which are discreet, and each refusal by index."""
        study = self.terms.study
        blank = bytes(8 * len(study.columns))
        plaintexts, discreet, refused = [], [], {}
        for index, (agent, sequence, sealed) in enumerate(reports):
            plaintext, is_discreet = self._open_one(agent, sequence, sealed)
            discreet.append(is_discreet)
            if plaintext is None or len(plaintext) != len(blank):
                refused[index] = pb.OUTCOME_UNDECRYPTABLE if plaintext is None else pb.OUTCOME_WRONG_WIDTH
                plaintext = blank
            plaintexts.append(plaintext)
        unverified = np.frombuffer(b"".join(plaintexts), "<f8").reshape(-1, len(study.columns))
        with np.errstate(invalid="ignore"):
            invalid = {index: outcome_named(name) for index, name in faults(study, unverified).items()}
            return clamp(study, unverified), np.array(discreet, bool), invalid | refused

    def _open_one(self, agent: int, sequence: int, sealed: bytes) -> tuple[bytes | None, bool]:
        for discreet in self._ways_to_seal:
            info = report_info(agent, self._round_id, sequence, self._digest, discreet)
            if (plaintext := open_with(self._opener, sealed, info)) is not None:
                return plaintext, discreet
        return None, False

    def in_other_arms(self, rows: Floats, agents: Iterable[int], key: MasterKey) -> dict[int, Outcome]:
        """The refusal, by index, of each row that is not in the arms that were drawn for its agent."""
        refused = {}
        for index, agent in enumerate(agents if self._arms else ()):
            drawn = arms.draw(self.terms.study, key.arm_key(agent), agent, self.terms.round_id)
            if any(rows[index, at] != drawn[name] for name, at in self._arms.items()):
                refused[index] = pb.OUTCOME_WRONG_ARM
        return refused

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

    def keep(self, batch: int, agents: Integers, rows: Floats, discreet: Flags) -> None:
        start = self._sheets.count
        filled = self._sheets.append(Sheet(agents, rows, np.full(len(agents), np.nan), discreet))
        self._batches[batch], self.frozen = range(start, self._sheets.count), None
        # This is most of a payment's work and needs no release, so the close need not wait for it.
        for sheet in () if mechanism_of(self.terms.study).ball else filled:
            sheet.own[:] = own_predictions(self.terms.study, self.terms.prior, sheet.rows)

    def lacks(self, sizes: dict[int, int]) -> list[int]:
        """Of the store's batches, those not held as they now are. A batch only ever shrinks."""
        held = self._batches
        return [batch for batch, size in sizes.items() if batch not in held or len(held[batch]) != size]

    def reopen(self, batch: int, records: NDArray[Any]) -> None:
        rows, discreet, refused = self.open(records.tolist())
        if refused:
            raise InputError("a stored report no longer opens, so the store is damaged; restore a backup")
        self.keep(batch, records["agent"], rows, discreet)

    def freeze(self, sizes: dict[int, int]) -> tuple[list[Sheet], Block]:
        """Exactly these batches, with no gaps."""
        study = self.terms.study
        if self.frozen is None or self._batches.keys() != sizes.keys():
            if sum(sizes.values()) != self._sheets.count:
                self._close_gaps(sorted(sizes, key=lambda batch: self._batches[batch].start))
            sheets = list(self._sheets.spanning(range(self._sheets.count)))
            self.frozen = sheets, Block(study, [sheet.rows for sheet in sheets])
        return self.frozen

    def _close_gaps(self, batches: list[int]) -> None:
        old, spans = self._sheets, self._batches
        self._sheets, self._batches, self.frozen = Sheets(len(self.terms.study.columns)), {}, None
        for batch in batches:
            start = self._sheets.count
            for part in old.spanning(spans[batch]):
                self._sheets.append(part)
            self._batches[batch] = range(start, self._sheets.count)
            # So that no row is held twice for long.
            old.drop_before(spans[batch].stop)
