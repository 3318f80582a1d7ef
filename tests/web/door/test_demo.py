"""`tglm demo --web`, from its link to the payment."""

import json
import signal
import subprocess
import sys

import psutil
import pytest

from tests.rig.waiting import eventually
from tests.rig.web import Door
from tglm_dist.cluster.hosting.launcher import is_running
from tglm_dist.lab.throwaway import start_child
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1 import agent_pb2 as pb


@pytest.mark.cluster
def test_it_waits_for_an_answer_then_pays_it_and_stays_up():
    command = [sys.executable, "-m", "tglm_dist", "demo", "--web", "--agents", "500", "--json"]
    with start_child(command, stdout=subprocess.PIPE) as demo:
        try:
            link = json.loads(demo.stdout.readline())["link"]
            door = Door(link.partition("/#")[0])
            opened, credential = door.open(link), door.credential(link)
            public = door.call(pb.GetRoundRequest(study=opened.study))
            announcement = Announcement.verify(bytes.fromhex(opened.signing_key), public.terms)
            row = [question.bounds[0] for question in announcement.terms.study.questions]
            assert door.call(credential.report(announcement, row, 1)).outcome == pb.OUTCOME_OK
            assert json.loads(demo.stdout.readline())["n"] == 501
            (entry,) = door.call(pb.GetAccountRequest(proof=credential.proof(b"account"))).entries
            assert 500_000 <= credential.open_receipt(entry.round_id, entry.sealed_receipt)[0] <= 2_000_000
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGTERM)
        assert demo.wait(90) == 0
    eventually(lambda: not any(map(is_running, children)))
