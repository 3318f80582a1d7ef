"""Health, reflection, logs, metrics and limits."""

import json
import subprocess
import sys
import threading

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from tests.rig.studies import make_rows
from tests.rig.waiting import eventually
from tglm_dist.client.connection import BlockingConnection, finish
from tglm_dist.cluster.logs import describe, discreet
from tglm_dist.errors import TglmError
from tglm_dist.protocol.v1 import agent_pb2 as pb


def test_standard_health_and_reflection(cluster):
    with cluster.channel(cluster.folder.settings.listen) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        services = ProtoReflectionDescriptorDatabase(channel).get_services()
    assert health.status == health.SERVING
    assert "tglm.v1.AgentService" in services and "tglm.v1.OperatorService" not in services
    assert cluster.get("/ready") == cluster.get("/live") == ""


def test_metrics_and_logs_follow_a_round(cluster):
    study, accepted = cluster.open(), cluster.metric("tglm_reports_total", outcome="ok")
    cluster.report(study, make_rows(12))
    assert cluster.metric("tglm_reports_total", outcome="ok") == accepted + 12
    round_id = cluster.operator.close_round(study).round_id
    eventually(lambda: cluster.metric("tglm_round_state", study=study, state="settled") == 1)
    assert cluster.metric("tglm_round_state", study=study, state="collecting") == 0
    assert cluster.metric("tglm_round_reports", study=study) == 12
    assert cluster.metric("tglm_call_seconds_count", method="SubmitBatch") > 0
    eventually(lambda: cluster.metric("tglm_actor_up") == 5)

    def events():
        # The last line may still be being written, and Ray may warn in its own words, as of a full disk.
        written = cluster.server.log.read_text().split("\n")[:-1]
        lines = [json.loads(line) for line in written if '"event"' in line]
        return {line["event"] for line in lines if line.get("round_id") == round_id}

    eventually(lambda: events() >= {"round_state", "release_committed", "shard_paid", "round_settled"})


RELAY = """
import sys, threading
from ray._private.worker import print_worker_logs
from tglm_dist.cluster.logs import log, logging_all_output

def relay(stream):
    lines = [f'{{"event": "relayed", "number": {i}}}' for i in range(3000)]
    print_worker_logs({"lines": lines}, stream, ignore_prefix=True)

sys.setswitchinterval(1e-6)
with logging_all_output() as stdout:
    relays = [threading.Thread(target=relay, args=[stream]) for stream in (sys.stdout, sys.stderr)]
    for thread in relays:
        thread.start()
    for i in range(3000):
        log("own", number=i)
    for thread in relays:
        thread.join()
    print("ready", file=stdout)
"""


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_lines_that_ray_relays_and_the_gateways_own_stay_whole(unbuffered, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    # As the launcher does. Otherwise Ray looks for a route to a public address, and warns if it finds none.
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    done = subprocess.run([sys.executable, "-c", RELAY], capture_output=True, text=True, check=True)
    logged = sorted((line["event"], line["number"]) for line in map(json.loads, done.stderr.splitlines()))
    assert logged == sorted((event, i) for event in ("own", "relayed", "relayed") for i in range(3000))
    assert done.stdout == "ready\n"


@pytest.mark.skipif(sys.platform != "linux", reason="it reaches an actor's stdout through /proc")
def test_what_ray_prints_on_stdout_goes_to_the_log(cluster):
    with open(f"/proc/{cluster.operator.status().actors[0].pid}/fd/1", "a") as actors_stdout:
        actors_stdout.write("a library's warning\n")
    eventually(lambda: "a library's warning" in cluster.server.log.read_text().splitlines())


def test_an_agent_that_sends_too_fast_is_refused_and_its_client_backs_off(cluster):
    (hasty, calm), round_id = cluster.credentials(2), cluster.operator.round(cluster.open()).round_id
    ask, calmly = (
        pb.GetReceiptRequest(proof=c.proof(b"receipt", round_id), round_id=round_id) for c in (hasty, calm)
    )

    def flood():
        replies = cluster.stub.GetReceiptBatch(pb.GetReceiptBatchRequest(items=[ask] * 500 + [calmly])).items
        assert pb.OUTCOME_TOO_FAST in [reply.outcome for reply in replies[:-1]]
        assert replies[-1].outcome == pb.OUTCOME_NO_REPORT

    def refused():
        flood()
        try:
            cluster.stub.GetReceipt(ask)
        except grpc.RpcError as error:
            return error.code()

    assert eventually(refused) == grpc.StatusCode.RESOURCE_EXHAUSTED
    patient = BlockingConnection(cluster.folder.settings.listen, cluster.folder.ca_certificate, 60)
    flood()
    assert finish(patient.call("GetReceipt", ask, pb.GetReceiptResponse)).outcome == pb.OUTCOME_NO_REPORT


def test_an_unexpected_error_is_reported_without_its_text():
    @discreet
    def leaky():
        return float("an answer: " + str(6 * 7007))

    with pytest.raises(TglmError) as raised:
        leaky()
    assert raised.value.__context__ is None
    assert describe(raised.value).startswith("ValueError at ") and "42042" not in describe(raised.value)


def test_a_late_pulse_does_not_fail_the_status(cluster):
    shard = psutil.Process(eventually(lambda: cluster.operator.status().actors[1].pid))
    shard.suspend()
    (waking := threading.Timer(4, shard.resume)).start()
    try:
        assert cluster.operator.status().healthy
    finally:
        waking.join()
