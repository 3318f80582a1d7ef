"""`tglm demo --web`, from its link to the payment."""

import json
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from tests.rig.waiting import eventually
from tests.rig.web import Door
from tglm_dist.cluster.hosting.launcher import is_running
from tglm_dist.lab.throwaway import start_child
from tglm_dist.protocol import arms
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.rows import follow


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
            terms, account = announcement.terms, pb.GetAccountRequest(proof=credential.proof(b"account"))
            arm_key = credential.open_arm_key(door.call(account).sealed_arm_key)
            drawn = arms.draw(terms.study, arm_key, credential.agent_id, terms.round_id)
            given = {"age": 30, "would_ask": 4} | drawn
            (row,) = follow(terms.study, np.array([[given.get(q.name, 0.0) for q in terms.study.questions]]))
            assert door.call(credential.report(announcement, row, 1)).outcome == pb.OUTCOME_OK
            assert json.loads(demo.stdout.readline())["n"] == 501
            (entry,) = door.call(account).entries
            assert credential.open_receipt(entry.round_id, entry.sealed_receipt)[0] in (1_000_000, 3_000_000)
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGTERM)
        assert demo.wait(90) == 0
    eventually(lambda: not any(map(is_running, children)))
