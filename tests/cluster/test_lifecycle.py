"""A cluster of its own, which these tests watch from outside, overload, stop and start."""

import ipaddress
import os
import select
import shutil
import signal
import socket
import sqlite3
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import psutil
import pytest

from tests.rig.cluster import Cluster, tglm
from tests.rig.meddling import lose, meddle
from tests.rig.studies import ANSWERS, make_rows
from tests.rig.waiting import eventually
from tglm_dist import Agent, RefusedError, UnavailableError
from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.launcher import is_running
from tglm_dist.lab.throwaway import Server, make_folder
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import rounds


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """Default settings but for the ports and a short queue, behind a mock proxy, with an empty home."""
    path = tmp_path_factory.mktemp("own")
    (path / "home").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        names = ("http_proxy", "https_proxy", "all_proxy", "grpc_proxy")
        environment = {case(name): url for name in names for case in (str.lower, str.upper)}
        environment |= {"no_proxy": "", "NO_PROXY": "", "HOME": str(path / "home")}
        server = Server(
            make_folder(path / "cluster", max_queued_reports=100), path / "serve.log", environment
        )
        server.start()
        cluster = Cluster(server)
        cluster.proxy, cluster.environment, cluster.home = proxy, environment, path / "home"
        yield cluster
        server.stop()


def shards(cluster):
    return [
        psutil.Process(actor.pid) for actor in cluster.operator.status().actors if actor.name != "coordinator"
    ]


def test_it_stays_on_loopback_calls_nobody_and_leaves_the_home_alone(own, tmp_path):
    study = own.open()
    own.report(study, make_rows(50))
    tglm("agent", "enrol", own.operator.invite(1)[0].invitation, "--home", tmp_path, env=own.environment)
    tglm("round", "close", study, "--dir", own.server.folder, env=own.environment)
    # Ray's look at the cloud's metadata comes just before this line.
    rays_folder = own.server.processes()[1].environ()["HOME"]
    eventually(
        lambda: subprocess.run(["grep", "-rq", "Usage reporting is disabled", rays_folder]).returncode == 0
    )
    sockets = [connection for process in own.server.processes() for connection in process.net_connections()]
    ends = {ipaddress.ip_address(end.ip) for s in sockets for end in (s.laddr, s.raddr) if end}
    assert sum(s.status == psutil.CONN_LISTEN for s in sockets) > 5
    assert [end for end in ends if not (getattr(end, "ipv4_mapped", None) or end).is_loopback] == []
    assert list(own.home.iterdir()) == []
    assert select.select([own.proxy], [], [], 0)[0] == []
    # The mock does hear a program that uses it.
    fetch = "import requests; requests.get('http://127.0.0.1:9/', timeout=0.2)"
    subprocess.run([sys.executable, "-c", fetch], env=os.environ | own.environment, capture_output=True)
    assert select.select([own.proxy], [], [], 0)[0] == [own.proxy]


def test_a_second_server_on_the_same_ports_says_so(own):
    assert "change `listen`" in tglm("serve", own.server.folder, succeeds=False).stderr


@pytest.mark.cluster
def test_a_ray_that_cannot_start_is_an_error_with_its_cause(tmp_path):
    # It stands for any failure of Ray's: running out of time takes half a minute.
    wrong = {"RAY_OVERRIDE_RESOURCES": '{"disks": 1.5}'}
    refusal = tglm("serve", make_folder(tmp_path / "cluster"), succeeds=False, env=wrong, timeout=180)
    assert "error: Ray did not start (" in refusal.stderr and "whole numbers" in refusal.stderr


def test_a_full_queue_refuses_at_once_and_sigterm_drains_what_it_took(own):
    study, credentials = own.open(rounds={"every": "1d"}), own.credentials(150)
    terms, scheduled = own.announcement(study), own.operator.study(study).next_round_at
    reports = [c.report(terms, row, 1) for c, row in zip(credentials, make_rows(150), strict=True)]
    paused, everything = shards(own), own.server.processes()
    for shard in paused:
        shard.suspend()
    try:
        taken = own.stub.SubmitBatch.future(pb.SubmitBatchRequest(items=reports[:100]))
        eventually(lambda: own.metric("tglm_queued_reports") == 100)
        with pytest.raises(grpc.RpcError) as refused:
            own.stub.Submit(reports[100])
        assert refused.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        own.server.process.terminate()
        eventually(lambda: '"draining"' in own.server.log.read_text())
        assert not taken.done()
    finally:
        for shard in paused:
            shard.resume()
    assert {item.outcome for item in taken.result().items} == {pb.OUTCOME_OK}
    assert own.server.process.wait(60) == 0
    assert not any(map(is_running, everything))
    own.server.start()
    assert own.operator.study(study).next_round_at == scheduled
    assert own.operator.close_round(study).reports == own.operator.release(study).n == 100


def test_single_calls_wait_only_for_their_own_shard_and_outlive_each_other(own):
    study, credentials = own.open(), own.credentials(60)
    terms, stalled = own.announcement(study), shards(own)[0]
    reports = [c.report(terms, row, 1) for c, row in zip(credentials, make_rows(60), strict=True)]
    with closing(own.folder.open_store()) as store, store.read() as connection:
        router = rounds.round_key(connection, own.folder.key, terms.terms.round_id).router(2)
    stalled.suspend()
    try:
        calls, by_shard = [own.stub.Submit.future(report) for report in reports], ([], [])
        for credential, call in zip(credentials, calls, strict=True):
            by_shard[router.shard_of(credential.agent_id)].append(call)
        assert {call.result(90).outcome for call in by_shard[1]} == {pb.OUTCOME_OK}
        assert all(call.cancel() for call in by_shard[0][::2])
    finally:
        stalled.resume()
    for credential, report, call in zip(credentials, reports, calls, strict=True):
        credential.check_accepted(report, own.stub.Submit(report) if call.cancelled() else call.result(90))
    assert own.operator.close_round(study).reports == 60


def test_a_killed_shard_comes_back_with_its_reports_and_is_counted(own):
    study = own.open()
    own.report(study, make_rows(80))
    shards(own)[0].kill()
    eventually(lambda: own.metric("tglm_actor_restarts_total", actor="shard-0") == 1)
    eventually(lambda: sum(actor.reports for actor in own.operator.status().actors) == 80)
    assert own.operator.close_round(study).state == "settled"


def test_a_renewed_certificate_is_served_without_a_restart(own, tmp_path):
    def served():
        host, port = own.folder.settings.listen.split(":")
        context = ssl.create_default_context(cadata=own.folder.ca_certificate.decode())
        context.set_alpn_protocols(["h2"])
        with context.wrap_socket(socket.create_connection((host, int(port))), server_hostname=host) as tls:
            return [name for _, name in tls.getpeercert()["subjectAltName"]]

    own.agent(tmp_path).close()
    assert "surveys.example" not in served()
    own.run("certs", "renew", "--host", "surveys.example")
    assert {"surveys.example", "localhost"} <= set(served())
    with Agent(tmp_path) as agent:
        assert agent.account().payments == []


def test_backup_and_restore_while_it_runs(own, tmp_path):
    study = own.open()
    credentials = own.report(study, make_rows(30))
    own.run("backup", tmp_path / "early.db")
    own.report(study, make_rows(10))
    assert "reports and withdrawals: 10" in own.run("restore", tmp_path / "early.db", succeeds=False).stderr
    assert f"round 1 of '{study}'" in own.json("restore", tmp_path / "early.db", "--discard-newer")["held"]
    with pytest.raises(RefusedError, match="--after-restore"):
        own.operator.close_round(study)
    round_id = own.operator.close_round(study, after_restore=True).round_id
    # The shards had all 40 in memory.
    assert own.operator.release(study).n == len(own.receipts(round_id, credentials)) == 30
    assert own.json("ledger", "verify")["ok"]


def test_an_agents_ledger_keeps_a_released_report_that_a_restore_forgot(own, tmp_path, monkeypatch):
    study = own.open()
    own.report(study, make_rows(30))
    with own.agent(tmp_path / "agent") as agent:
        own.run("backup", tmp_path / "early.db")
        with monkeypatch.context() as patch, pytest.raises(UnavailableError):
            meddle(patch, "Submit", lose)
            agent.submit(study, ANSWERS)
        assert own.operator.close_round(study).reports == 31
        assert "Cancelled: round 1" in own.run("restore", tmp_path / "early.db", "--discard-newer").stdout
        with pytest.raises(RefusedError, match="round_restored"):
            agent.submit(study, ANSWERS)
        assert agent.account().epsilon == pytest.approx(1)


def test_an_earlier_store_copied_into_place_is_treated_as_a_restore(own, tmp_path):
    released, cancelled, store = own.open(), own.open(), own.server.folder / "store.db"
    own.report(released, make_rows(30))
    own.report(cancelled, make_rows(30))
    with own.agent(tmp_path / "agent") as agent:
        agent.set_cap(1)
        agent.submit(cancelled, ANSWERS)
        with closing(sqlite3.connect(store)) as live, closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
            live.backup(copy)
        assert own.operator.close_round(released).state == "settled"
        own.operator.cancel_round(cancelled)
        assert agent.account().epsilon == 0
    own.server.kill()
    for file in store.parent.glob("store.db-*"):
        file.unlink()
    shutil.copyfile(tmp_path / "copy.db", store)
    own.server.start()
    for study in (released, cancelled):
        assert own.operator.close_round(study, after_restore=True).state == "cancelled"
    assert own.server.log.read_text().count('"store_went_back"') == 1
    with Agent(tmp_path / "agent") as agent:
        assert agent.account().epsilon == 0


def test_agents_carry_on_through_ctrl_c_and_a_restart_with_the_operators_own_certificate(own, tmp_path):
    study = own.open()
    own.report(study, make_rows(5))
    offline, waiting = own.agent(tmp_path / "offline", patience=0), own.agent(tmp_path / "waiting")
    offer = offline.terms(study)
    waiting.submit(study, ANSWERS)
    paid = ThreadPoolExecutor(1).submit(waiting.payment, study, wait=200)
    eventually(lambda: own.metric("tglm_streams") == 1)
    everything = own.server.processes()
    os.killpg(own.server.process.pid, signal.SIGINT)
    assert own.server.process.wait(60) == 0
    assert not any(map(is_running, everything))
    with pytest.raises(UnavailableError, match="Your report is kept"):
        offline.submit(offer, ANSWERS)

    settings = own.server.folder / "settings.toml"
    original = settings.read_text()
    public_ca, public_key = certificates.new_authority()
    (tmp_path / "roots.pem").write_bytes(public_ca)
    (tmp_path / "own.pem").write_bytes(certificates.issue(public_ca, public_key, ["127.0.0.1"]))
    shutil.copy(tmp_path / "own.pem", own.server.folder)
    settings.write_text(
        original.replace('certificate = ""', 'certificate = "own.pem"').replace('key = ""', 'key = "own.pem"')
    )
    own.server.start()
    trusting = {"GRPC_DEFAULT_SSL_ROOTS_FILE_PATH": str(tmp_path / "roots.pem")}
    # A new process, which finds the report on disk and sends it.
    assert "collecting" in tglm("agent", "account", "--home", tmp_path / "offline", env=trusting).stdout
    with (
        Agent(tmp_path / "offline", patience=1) as agent,
        pytest.raises(UnavailableError, match="not trusted"),
    ):
        agent.account()
    own.server.stop()
    settings.write_text(original)
    own.server.start()
    assert own.operator.close_round(study).reports == 7
    assert paid.result().checked
