"""Rounds whose reports are really sealed and really paid, with no cluster."""

from dataclasses import replace

from tests.store.books import KEY
from tglm_dist.client import checking
from tglm_dist.client.results import Payment
from tglm_dist.cluster.actors import paying
from tglm_dist.cluster.actors.holding import Holding
from tglm_dist.cluster.gateway import accounts
from tglm_dist.protocol.documents import Announcement, verify_release
from tglm_dist.protocol.receipts import truth_key
from tglm_dist.store import reports, rounds, settlement, spot_checks


class PaidRound:
    def __init__(self, books, study):
        self.books, self.round = books, books.open(study)
        signed = books.read(rounds.document, self.round.id, "terms")
        self.announcement = Announcement.verify(KEY.signing_key, signed)
        self.terms, self.kept = self.announcement.terms, {}
        self._key = books.read(rounds.round_key, KEY, self.round.id)
        self._router = self._key.router(2)

    def report(self, people, rows, sequence=1, discreet=True):
        """Without `discreet`, as an agent that knows of no such reports would."""
        unknown = {} if discreet else {"rounding_unit": None, "masks_tickets": False}
        read = replace(self.announcement, terms=self.terms.model_copy(update=unknown))
        for shard in (0, 1):
            batch = []
            for person, row in zip(people, rows, strict=True):
                if self._router.shard_of(person.agent_id) == shard:
                    sealed = credential(person).report(read, row, sequence).sealed
                    key = truth_key(person.agent_id, self.round.id, sealed)
                    self.kept[person] = checking.Kept(row, self.announcement.digest, key, read.terms.discreet)
                    batch.append((person.agent_id, person.serial, sequence, sealed))
            books = self.books
            books.write(reports.admit, self.round.id, shard, batch, lambda *_: None, books.cap, books.now)

    def sample(self):
        return self.books.read(spot_checks.listed, KEY, self.books.get(self.round))

    def give(self, truths):
        self.books.write(spot_checks.give, KEY, self.round.id, truths)

    def release(self, **fixed):
        self.books.write(rounds.close, self.round.id, "closed", after_restore=True)
        self.books.write(settlement.commit_release, *self.books.draw_release(self.round, **fixed))

    def pay(self):
        for shard in (0, 1):
            holding = Holding(self.announcement, self._key)
            sizes = self.books.read(reports.batch_sizes, self.round.id, shard)
            for batch, records in self.books.read(reports.batches, list(sizes)).items():
                holding.reopen(batch, records)
            paying.pay(self.books.database, KEY, self.terms, shard, holding.freeze(sizes)[0])
        self.books.write(settlement.settle, KEY, self.round.id, self.books.now)

    def finish(self):
        self.release()
        self.pay()

    def receipts(self, people):
        return sealed_receipts(self.books, self.round, people)

    def check(self, person, sealed, kept=True):
        """As the agent's client would."""
        release = verify_release(KEY.signing_key, self.books.read(rounds.document, self.round.id, "release"))
        unpaid, kept = (
            Payment("", 1, "settled", None, "USD", False, False),
            self.kept[person] if kept else None,
        )
        return checking.settled(unpaid, credential(person), self.announcement, release, sealed, kept)

    def payments(self):
        people = sorted(self.kept)
        return {p: self.check(p, sealed) for p, sealed in zip(people, self.receipts(people), strict=True)}


def credential(person):
    return KEY.credential(person.agent_id, person.serial)


def sealed_receipts(books, round, people):
    found = books.read(
        accounts.receipts, KEY, round.id, list(map(credential, people)), settlement.OpenedRound()
    )
    return [response.sealed_receipt for response in found]
