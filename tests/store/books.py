"""Drives a real store, with a clock that the test moves and amounts that it picks."""

import hashlib

import numpy as np

from tests.rig.studies import make_rows, make_study
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.mechanism.run import run_mechanism
from tglm_dist.mechanism.source import LocalSource
from tglm_dist.protocol.documents import Announcement, Release, sign
from tglm_dist.protocol.refusals import name_of
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import agents, payouts, reports, rounds, settlement, studies
from tglm_dist.store.keys import MasterKey
from tglm_dist.store.reconcile import reconcile

KEY = MasterKey(bytes(range(32)))


class Books:
    def __init__(self, database, key=KEY):
        self.key = key
        self.database, self.now, self.cap = database, 1_000_000.0, reports.Cap(10, 1e-6)

    def read(self, work, *arguments, **options):
        with self.database.read() as connection:
            return work(connection, *arguments, **options)

    def write(self, work, *arguments, **options):
        with self.database.write() as connection:
            return work(connection, *arguments, **options)

    def study(self, *arguments, **changes):
        self.write(studies.create, study := make_study(*arguments, **changes))
        return study.name

    def invite(self, count):
        return self.write(agents.invite, self.key, [("", None)] * count)

    def open(self, study):
        self.now += 1
        return self.write(studies.open_round, self.key, study, 0, 2, self.cap, self.now)

    def admit(self, round, people, sequence=1):
        batch = [
            (p.agent_id, p.serial, sequence, hashlib.sha256(b"%d %d" % (p.agent_id, sequence)).digest())
            for p in people
        ]
        admitted = self.write(reports.admit, round.id, 0, batch, lambda *_: None, self.cap, self.now)
        return [name_of(outcome) for outcome in admitted.outcomes]

    def withdraw(self, round, person, sequence):
        proof = pb.Proof(agent_id=person.agent_id, serial=person.serial)
        request = pb.WithdrawRequest(proof=proof, round_id=round.id, sequence=sequence)
        return name_of(self.write(reports.withdraw, request, self.now))

    def get(self, round):
        return self.read(rounds.get, round.id)

    def draw_release(self, round, **fixed):
        """The arguments of `commit_release`, with fresh noise each time."""
        announcement = Announcement.verify(
            self.key.signing_key, self.read(rounds.document, round.id, "terms")
        )
        study, n = announcement.terms.study, self.get(round).reports
        # Each of another study's answers is at its lower bound or the next whole number.
        lows = np.array([question.bounds[0] for question in study.questions])
        other = lows + np.random.default_rng(0).integers(2, size=(n, len(lows)))
        rows = make_rows(n) if study.questions[0].name == "visits" and len(lows) == 3 else other
        estimate = run_mechanism(study, LocalSource(study, rows, np.arange(n) % 2))
        names = {"study": study.name, "round": round.number, "round_id": round.id}
        if round_key := self.read(rounds.round_key, self.key, round.id):
            names["group_key"] = round_key.group_key.hex()
        release = Release(**dict(estimate) | fixed, **names, terms_digest=announcement.digest.hex())
        return round.id, sign(self.key.signers, release), n, cost_of(study, n)

    def pay(self, round, amounts):
        ids, values = np.array([[person.agent_id, amount] for person, amount in amounts.items()]).T
        self.write(
            settlement.commit_payments,
            round.id,
            0,
            settlement.seal_payments(self.key, round.id, 0, ids, values),
        )

    def finish(self, round, amounts):
        self.write(rounds.close, round.id, "closed", after_restore=True)
        self.write(settlement.commit_release, *self.draw_release(round))
        self.pay(round, amounts)
        self.write(settlement.settle, self.key, round.id, self.now)

    def whole_round(self, study, amounts):
        round = self.open(study)
        assert set(self.admit(round, amounts)) == {"ok"}
        self.finish(round, amounts)
        return round

    def export(self, after_restore=False):
        """The batch's number, and its minor units by currency and agent."""
        if (number := self.write(payouts.export, self.key, after_restore, self.now)) is None:
            return None, {}
        batch = self.read(payouts.get, number)
        return number, {
            (currency, agent): units
            for currency, part in batch.parts
            for agent, units, _ in self.read(payouts.part_of, self.key, batch, currency, part).tolist()
            if units
        }

    def problems(self):
        return list(self.read(reconcile, self.key).problems)
