"""Agents who keep reporting through the faults, and remember exactly what they were told."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.rig.web import Door
from tglm_dist.client.connection import BlockingConnection, finish
from tglm_dist.errors import UnavailableError
from tglm_dist.protocol.receipts import truth_key
from tglm_dist.protocol.v1 import agent_pb2 as pb

# Reports to a call, and seconds of patience. With none, a call that fails leaves its reports in doubt.
SENDERS = ((1, 300), (1, 300), (8, 300), (8, 300), (3, 0))
# The patience of those who use the web door, where a call has one report.
BROWSERS = (300, 300, 0)


class Load:
    def __init__(self, target, ca_certificate, credentials, announcement, rows):
        self.acknowledged, self.refused, self.in_doubt = set(), set(), set()
        self.by_web, self.report_keys = set(), {}
        self._credentials, self._announcement, self._rows = credentials, announcement, rows
        self._unsent = list(range(len(credentials)))
        random.shuffle(self._unsent)
        self._stopping, self._lock = threading.Event(), threading.Lock()
        self._threads = ThreadPoolExecutor(len(SENDERS) + len(BROWSERS))
        addresses, web = target.addresses, target.web_addresses
        self._senders = [
            self._threads.submit(
                self._send, BlockingConnection(addresses[i % len(addresses)], ca_certificate, patience), size
            )
            for i, (size, patience) in enumerate(SENDERS)
        ] + [
            self._threads.submit(
                self._send, Door(f"http://{web[i % len(web)]}", patience=patience, source=""), 1
            )
            for i, patience in enumerate(BROWSERS)
        ]

    @property
    def exhausted(self):
        return not self._unsent

    def stop(self):
        self._stopping.set()
        for sender in self._senders:
            sender.result()
        self._threads.shutdown()

    def abandon(self):
        self._stopping.set()

    def _send(self, connection, size):
        while not self._stopping.is_set():
            with self._lock:
                agents = self._unsent[-size:]
                del self._unsent[-size:]
            reports = [self._credentials[i].report(self._announcement, self._rows[i], 1) for i in agents]
            self.report_keys.update(
                {r.proof.agent_id: truth_key(r.proof.agent_id, r.round_id, r.sealed) for r in reports}
            )
            # Now and then twice, as after a lost acknowledgement.
            for _ in range(1 + (random.random() < 0.1) if agents else 0):
                try:
                    replies = self._call(connection, reports)
                except UnavailableError:
                    self.in_doubt.update(agents)
                    time.sleep(0.3)
                    break
                for agent, report, reply in zip(agents, reports, replies, strict=True):
                    if reply.outcome == pb.OUTCOME_ROUND_CLOSED:
                        self.refused.add(agent)
                    else:
                        self._credentials[agent].check_accepted(report, reply)
                        self.acknowledged.add(agent)
                        if isinstance(connection, Door):
                            self.by_web.add(agent)
            time.sleep(0.01)
        if not isinstance(connection, Door):
            finish(connection.close())

    def _call(self, connection, reports):
        if isinstance(connection, Door):
            return [connection.call(reports[0])]
        if len(reports) == 1:
            return [finish(connection.call("Submit", reports[0], pb.SubmitResponse))]
        return finish(
            connection.call("SubmitBatch", pb.SubmitBatchRequest(items=reports), pb.SubmitBatchResponse)
        ).items
