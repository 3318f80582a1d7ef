"""A served cluster as tests use it: through its operator, its agents, raw calls and the command line."""

import json
import os
import pty
import subprocess
import sys
import urllib.request

import grpc
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from prometheus_client.parser import text_string_to_metric_families

from tests.rig.studies import make_study
from tglm_dist import Agent, Operator
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.refusals import name_of
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1.agent_pb2_grpc import AgentServiceStub


def tglm(*arguments, succeeds=True, env=None, **options):
    command = [sys.executable, "-m", "tglm_dist", *map(str, arguments)]
    options.setdefault("input", "")
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), **options)
    assert (done.returncode == 0) == succeeds, done.stderr
    assert "Traceback" not in done.stderr
    return done


def on_a_terminal(typed, *arguments):
    ours, theirs = pty.openpty()
    try:
        os.write(ours, typed.encode())
        command = [sys.executable, "-m", "tglm_dist", *map(str, arguments)]
        return subprocess.run(command, stdin=theirs, capture_output=True, text=True, timeout=200)
    finally:
        os.close(ours)
        os.close(theirs)


class Cluster:
    def __init__(self, server):
        self.server, self.folder = server, Folder(server.folder)
        self.operator = Operator(server.folder, patience=90)
        self.stub = AgentServiceStub(self.channel(self.folder.settings.listen))

    def channel(self, address):
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(self.folder.ca_certificate), options)

    def open(self, *arguments, **changes):
        """A new study with an open round. Returns its name."""
        name = self.operator.create_study(make_study(*arguments, **changes)).name
        self.operator.open_round(name)
        return name

    def announcement(self, study):
        terms = self.stub.GetRound(pb.GetRoundRequest(study=study), wait_for_ready=True).terms
        return Announcement.verify(self.folder.key.signing_key, terms)

    def agent(self, home, who=1, **options):
        return Agent.enrol(self.operator.invite(who)[0].invitation, home, **options)

    def credentials(self, who):
        invited = [
            Credential.invited(read_invitation(agent.invitation)) for agent in self.operator.invite(who)
        ]
        key = X25519PrivateKey.generate()
        request = pb.EnrolBatchRequest(items=[agent.enrolment(key) for agent in invited])
        replies = self.stub.EnrolBatch(request, wait_for_ready=True).items
        return [agent.enrolled(key, reply) for agent, reply in zip(invited, replies, strict=True)]

    def submit(self, reports):
        replies = self.stub.SubmitBatch(pb.SubmitBatchRequest(items=reports), wait_for_ready=True).items
        return [name_of(reply.outcome) for reply in replies]

    def report(self, study, rows, credentials=None):
        """One accepted report for each row. Returns the credentials."""
        credentials, announcement = credentials or self.credentials(len(rows)), self.announcement(study)
        outcomes = self.submit(
            [c.report(announcement, row, 1) for c, row in zip(credentials, rows, strict=True)]
        )
        assert set(outcomes) == {"ok"}
        return credentials

    def receipts(self, round_id, credentials):
        """(amount, group) for each."""
        asks = [
            pb.GetReceiptRequest(proof=c.proof(b"receipt", round_id), round_id=round_id) for c in credentials
        ]
        replies = self.stub.GetReceiptBatch(pb.GetReceiptBatchRequest(items=asks)).items
        return [c.open_receipt(round_id, r.sealed_receipt) for c, r in zip(credentials, replies, strict=True)]

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.folder.settings.metrics_listen}{path}") as response:
            return response.read().decode()

    def metric(self, name, **labels):
        samples = [
            s for family in text_string_to_metric_families(self.get("/metrics")) for s in family.samples
        ]
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def run(self, *arguments, **options):
        return tglm(*arguments, env={"TGLM_DIR": str(self.server.folder)}, **options)

    def json(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--json", **options).stdout)
