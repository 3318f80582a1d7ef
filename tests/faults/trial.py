"""Runs rounds through faults, then compares what agents were told with what they were paid."""

import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from tests.faults.load import Load
from tests.rig.studies import make_rows, make_study
from tests.rig.waiting import eventually
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.lab import crew
from tglm_dist.lab.fleet import Fleet
from tglm_dist.mechanism.payments import payments
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import rounds
from tglm_dist.store.database import Database

AGENTS = 4000


class Trial:
    def __init__(self, target, fleet, trap):
        self.counts = Counter()
        self._target, self._operator, self._fleet, self._trap = target, target.operator, fleet, trap
        self._study = make_study()
        self._operator.create_study(self._study)
        fleet.enrol(AGENTS)
        self._credentials = crew.unpack(fleet.credentials)
        self._earned, self._exported = Counter(), Counter()
        self._releases = defaultdict(set)

    def round(self, collecting, closing_fault, step, *, race=True):
        """A fault at a random moment while it collects, and one at `step` of closing. Either can be None."""
        target, name = self._target, self._study.name
        target.await_health()
        opened = self._operator.open_round(name)
        link, rows = self._fleet.link, make_rows(AGENTS, opened.round)
        announcement = Announcement.verify(link.signing_key, self._fleet.public_round(opened.round_id).terms)
        load = Load(target, link.ca_certificate, self._credentials, announcement, rows)
        try:
            eventually(lambda: len(load.acknowledged) >= 50)
            if collecting:
                time.sleep(target.rng.uniform(0, 0.5))
                self._strike(collecting, "collecting")
                before = len(load.acknowledged)
                eventually(lambda: len(load.acknowledged) > before + 20 or load.exhausted)
            if not race:
                load.stop()
                time.sleep(1)
            if closing_fault:
                (self._trap / step).touch()
            closer = ThreadPoolExecutor(1).submit(self._operator.close_round, name, opened.round, wait=300)
            if closing_fault:
                eventually((self._trap / "sprung").exists)
                self._note_release(opened)
                self._strike(closing_fault, step)
            assert closer.result().state == "settled"
            load.stop()
        finally:
            load.abandon()
        self.counts["raced_with_close"] += len(load.refused)
        self._check_round(opened, announcement.terms, rows, load)
        self._pay_out()

    def _strike(self, fault, moment):
        print(f"{type(self._target).__name__}: {fault} at {moment}", file=sys.stderr, flush=True)
        striking = getattr(self._target, fault)()
        next(striking)
        (self._trap / "sprung").unlink(missing_ok=True)
        try:
            next(striking)
        except StopIteration as end:
            # A full disk that no write ran into is not counted.
            self.counts["faults"] += end.value is not False
        self._target.await_health()

    def _note_release(self, opened):
        """Straight from the store, to see a release that agents cannot see yet."""
        with closing(Database(Folder(self._target.folder).database_url)) as store, store.read() as connection:
            if signed := rounds.document(connection, opened.round_id, "release"):
                self._releases[opened.round_id].add(signed.payload)

    def _check_round(self, opened, terms, rows, load):
        round_id, counts = opened.round_id, self.counts
        self._note_release(opened)
        self._operator.close_round(opened.study, opened.round)
        exported = self._operator.export_release(opened.study, opened.round)
        self._releases[round_id].add(exported["signed_payload"].encode())
        counts["released_twice"] += len(self._releases[round_id]) - 1
        release = self._operator.release(opened.study, opened.round)
        asks = [
            pb.GetReceiptRequest(proof=c.proof(b"receipt", round_id), round_id=round_id)
            for c in self._credentials
        ]
        paid = {
            index: self._credentials[index].open_receipt(round_id, reply.sealed_receipt)
            for index, reply in enumerate(crew.exchange(self._fleet.link, "GetReceipt", asks)[0])
            if reply.outcome == pb.OUTCOME_OK
        }
        counts["acknowledged"] += len(load.acknowledged)
        counts["acknowledged_by_web"] += len(load.by_web)
        counts["lost"] += len(load.acknowledged - paid.keys())
        counts["paid_uncounted"] += len(paid.keys() - load.acknowledged - load.in_doubt) + abs(
            len(paid) - release.n
        )
        indices, (amounts, groups) = np.array(list(paid)), np.array(list(paid.values())).T
        for group in (0, 1):
            due = payments(terms.study, terms.prior, release, group, rows[indices[groups == group]])
            counts["paid_wrongly"] += int((abs(due - amounts[groups == group]) > 1).sum())
        for index, (amount, _) in paid.items():
            self._earned[self._credentials[index].agent_id] += amount

    def _pay_out(self):
        batch = self._operator.export_payouts()
        self._operator.confirm_payouts(batch.batch)
        for payout in batch.payouts:
            self._exported[payout.agent_id] += payout.minor_units

    def finish(self):
        for agent in self._earned.keys() | self._exported.keys():
            cents = self._earned[agent] // 10_000
            self.counts["paid_twice"] += self._exported[agent] > cents
            self.counts["paid_wrongly"] += self._exported[agent] < cents
        self.counts["ledger_problems"] += len(self._operator.verify_ledger().problems)
        return self.counts


def run_trial(target, path, trap, plan, *, race=True):
    with Fleet(target.folder, path / "fleet", processes=1) as fleet:
        trial = Trial(target, fleet, trap)
        for collecting, closing_fault, step in plan:
            trial.round(collecting, closing_fault, step, race=race)
        return trial.finish()
