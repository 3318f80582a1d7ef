"""Runs rounds through faults, then compares what agents were told with what they were paid."""

import itertools
import json
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from tests.faults.load import Load
from tests.rig.studies import make_rows, make_study
from tests.rig.waiting import eventually
from tglm_dist.client.checking import agree, are_own_tickets, earned, unmasked
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.errors import RefusedError
from tglm_dist.lab import crew
from tglm_dist.lab.fleet import Fleet
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import follow_ups, rounds
from tglm_dist.store.database import Database

AGENTS = 4000
# The steps at which a round ends with no release. The second is not a log event, but a call.
UNRELEASED = {"too_few_reports": "too few reports", "cancelling": "cancelled"}
# The log events between the steps of a follow-up.
FOLLOW_UP_STEPS = ("kept_reports_opened", "follow_up_drawn", "follow_up_committed")
RESERVE = 0.9


class Trial:
    def __init__(self, target, fleet, trap):
        self.counts = Counter()
        self._target, self._operator, self._fleet, self._trap = target, target.operator, fleet, trap
        extras = {"payment": {"lottery": 2.0, "guaranteed": True}, "checks": {"share": 0.3, "tolerance": 0.0}}
        studies = make_study(**extras), make_study(), make_study(**extras, rounds={"min_reports": AGENTS + 1})
        *released, self._too_large = (self._operator.create_study(study).name for study in studies)
        self._studies = itertools.cycle(released)
        fleet.enrol(AGENTS)
        self._credentials = crew.unpack(fleet.credentials)
        self._earned, self._exported = Counter(), Counter()
        self._releases = defaultdict(set)
        # The round with a reserve, and each share that was asked of it with every result that was seen.
        self._kept, self._followed = None, defaultdict(set)

    def round(self, collecting, closing_fault, step, *, race=True, study=None):
        """Faults at random moments while it collects, and one at `step` of closing. Either can be None."""
        target, name = self._target, study or (self._too_large if step in UNRELEASED else next(self._studies))
        target.await_health()
        opened = self._operator.open_round(name)
        link, rows = self._fleet.link, make_rows(AGENTS, opened.round)
        announcement = Announcement.verify(link.signing_key, self._fleet.public_round(opened.round_id).terms)
        truths = self._give_true_answers(announcement.terms.study, rows)
        load = Load(target, link.ca_certificate, self._credentials, announcement, rows)
        try:
            eventually(lambda: len(load.acknowledged) >= 50)
            for fault in (collecting or "").split():
                time.sleep(target.rng.uniform(0, 0.5))
                self._strike(fault, "collecting")
                before = len(load.acknowledged)
                eventually(lambda n=before: len(load.acknowledged) > n + 20 or load.exhausted, 300)
            if not race:
                load.stop()
                time.sleep(1)
            if step == "cancelling":
                closer = ThreadPoolExecutor(1).submit(self._operator.cancel_round, name, opened.round)
                time.sleep(target.rng.uniform(0, 0.05))
                self._strike(closing_fault, step)
            else:
                closer = self._close(opened, closing_fault, step)
            assert closer.result().state == UNRELEASED.get(step, "settled")
            load.stop()
        finally:
            load.abandon()
        self.counts["raced_with_close"] += len(load.refused)
        receipts = self._receipts(opened, load)
        if step in UNRELEASED:
            self._check_guarantee(opened, receipts)
        else:
            self._check_release(opened, announcement.terms, rows, truths, receipts, load.report_keys)
        self._pay_out()
        return opened

    def follow_up(self, fault, step):
        """Two operators ask for the same follow-up at once, and the fault strikes at `step` of it."""
        if self._kept is None:
            study = self._operator.create_study(make_study(reserve={"share": RESERVE, "keep": "90d"})).name
            self._kept = self.round(None, None, None, study=study)
        self._target.await_health()
        share = (10 + len(self._followed)) / 1000
        (self._trap / step).touch()
        asking = [ThreadPoolExecutor(1).submit(self._analyse, each, share) for each in self._target.rivals]
        eventually((self._trap / "sprung").exists, 300)
        self._note_follow_ups()
        self._strike(fault, step)
        self._followed[share].update(each.result() for each in asking)
        self.counts["follow_ups"] += 1

    def _analyse(self, operator, share):
        def ask():
            try:
                return operator.analyse(
                    self._kept.study, share=share, family="poisson", formula="visits ~ age"
                )
            except RefusedError as error:
                # The witness is on the disk that fills. An operator would make room, and ask again.
                if error.reason != "no_witness":
                    raise

        fit = eventually(ask, 120)
        self.counts["lost"] += self._operator.release(self._kept.study).n - fit.n
        return json.dumps(fit.estimate.coefficients)

    def _note_follow_ups(self):
        """Straight from the store, to see one that nobody has been given yet. Returns their shares."""
        with closing(Database(Folder(self._target.folder).database_url)) as store, store.read() as connection:
            made = [json.loads(each.payload) for each in follow_ups.signed(connection, self._kept.round_id)]
        for each in made:
            self._followed[each["share"]].add(json.dumps(each["coefficients"]))
        return [each["share"] for each in made]

    def _check_follow_ups(self):
        for share, seen in self._followed.items():
            seen.add(self._analyse(self._operator, share))
        charged, left = self._note_follow_ups(), self._operator.round(self._kept.study).reserve.left
        self.counts["followed_up_twice"] += sum(len(seen) - 1 for seen in self._followed.values())
        self.counts["charged_wrongly"] += charged != list(self._followed)
        self.counts["charged_wrongly"] += abs(RESERVE - sum(self._followed) - left) > 1e-9

    def _give_true_answers(self, study, rows):
        """Ahead of the reports: every other one is off, and every tenth is left out. NaN for the rest."""
        truths = np.full(AGENTS, np.nan)
        if study.checks:
            indices, answers = {c.agent_id: index for index, c in enumerate(self._credentials)}, {}
            for agent in self._operator.sample(study.name):
                if (index := indices[agent.agent_id]) % 10:
                    answers[agent.label] = truths[index] = (min(rows[index, 0], 20) + index % 2) % 21
            self._operator.give_true_answers(study.name, answers)
        return truths

    def _close(self, opened, fault, step):
        if fault:
            (self._trap / step).touch()
        closer = ThreadPoolExecutor(1).submit(
            self._operator.close_round, opened.study, opened.round, wait=300
        )
        if fault:
            eventually((self._trap / "sprung").exists)
            self._note_release(opened)
            self._strike(fault, step)
        return closer

    def _strike(self, fault, moment):
        print(f"{type(self._target).__name__}: {fault} at {moment}", file=sys.stderr, flush=True)
        sprung = self._trap / "sprung"
        self._target.trapped = int(sprung.read_text()) if sprung.exists() else None
        striking = getattr(self._target, fault)()
        next(striking)
        sprung.unlink(missing_ok=True)
        try:
            next(striking)
        except StopIteration as end:
            # A full disk that no write ran into is not counted.
            self.counts.update(["faults", f"fault {fault}"] * (end.value is not False))
        self._target.await_health()

    def _note_release(self, opened):
        """Straight from the store, to see a release that agents cannot see yet."""
        with closing(Database(Folder(self._target.folder).database_url)) as store, store.read() as connection:
            if signed := rounds.document(connection, opened.round_id, "release"):
                self._releases[opened.round_id].add(signed.payload)

    def _receipts(self, opened, load):
        """The sealed receipts by agent's index, checked against what the agents were told."""
        round_id, counts = opened.round_id, self.counts
        asks = [
            pb.GetReceiptRequest(proof=c.proof(b"receipt", round_id), round_id=round_id)
            for c in self._credentials
        ]
        receipts = {
            index: reply.sealed_receipt
            for index, reply in enumerate(crew.exchange(self._fleet.link, "GetReceipt", asks)[0])
            if reply.outcome == pb.OUTCOME_OK
        }
        counts["acknowledged"] += len(load.acknowledged)
        counts["acknowledged_by_web"] += len(load.by_web)
        counts["lost"] += len(load.acknowledged - receipts.keys())
        counts["paid_uncounted"] += len(receipts.keys() - load.acknowledged - load.in_doubt)
        for index, sealed in receipts.items():
            credential = self._credentials[index]
            self._earned[credential.agent_id] += credential.open_receipt(round_id, sealed)[0]
        return receipts

    def _check_guarantee(self, opened, receipts):
        amounts = [self._credentials[i].open_receipt(opened.round_id, r)[0] for i, r in receipts.items()]
        self.counts["guaranteed"] += len(amounts)
        self.counts["paid_wrongly"] += len(amounts) - amounts.count(500_000)
        self.counts["paid_uncounted"] += abs(len(amounts) - self._operator.round(opened.study).reports)

    def _check_release(self, opened, terms, rows, truths, receipts, keys):
        round_id, counts = opened.round_id, self.counts
        self._note_release(opened)
        self._operator.close_round(opened.study, opened.round)
        exported = self._operator.export_release(opened.study, opened.round)
        self._releases[round_id].add(exported["signed_payload"].encode())
        counts["released_twice"] += len(self._releases[round_id]) - 1
        release = self._operator.release(opened.study, opened.round)
        counts["paid_uncounted"] += abs(len(receipts) - release.n)
        indices, theirs = np.array(list(receipts)), [(self._credentials[i], r) for i, r in receipts.items()]
        amounts, groups = np.array([c.open_receipt(round_id, sealed) for c, sealed in theirs]).T
        details = [unmasked(terms, c.open_details(terms, sealed), keys[c.agent_id]) for c, sealed in theirs]
        # The sample was listed before any fault, and only one ticket fits the terms that were signed then.
        verdicts = np.where(np.isnan(truths[indices]), 0, 1 + indices % 2)
        counts["paid_wrongly"] += int((verdicts != [each.verdict for each in details]).sum())
        counts["paid_wrongly"] += not are_own_tickets(terms, [c.agent_id for c, _ in theirs], details)
        counts["checked"] += int((verdicts > 0).sum())
        counts["drawn"] += sum(bool(each.ticket) for each in details)
        for group, index, (own, _), amount, its in zip(
            groups, indices, theirs, amounts, details, strict=True
        ):
            due = earned(terms, release, group, rows[[index]], [its])
            counts["paid_wrongly"] += not agree(
                terms, release, [own.agent_id], amount[None], due, [its], True
            )

    def _pay_out(self):
        batch = self._operator.export_payouts(with_synthetic=True)
        self._operator.confirm_payouts(batch.batch)
        for payout in batch.payouts:
            self._exported[payout.agent_id] += payout.minor_units

    def finish(self):
        if self._kept:
            self._check_follow_ups()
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
            if step in FOLLOW_UP_STEPS:
                trial.follow_up(closing_fault, step)
            else:
                trial.round(collecting, closing_fault, step, race=race)
        return trial.finish()
