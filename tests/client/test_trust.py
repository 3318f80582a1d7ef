"""What an agent believes, when someone stands between it and the cluster."""

import hashlib
import hmac
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import grpc
import pytest

from tests.rig.meddling import meddle
from tests.rig.studies import ANSWERS, make_rows
from tglm_dist import Agent, RefusedError, UnavailableError
from tglm_dist.client.connection import Connection
from tglm_dist.cluster.hosting import certificates
from tglm_dist.protocol import documents
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store import rounds


@pytest.fixture
def study(cluster):
    name = cluster.open()
    cluster.report(name, make_rows(20))
    return name


@pytest.fixture
def agent(cluster, tmp_path):
    with cluster.agent(tmp_path / "agent") as enrolled:
        yield enrolled


def refused(reason):
    return pytest.raises(RefusedError, match=rf"\({reason}\)")


def spent(agent):
    """By the folder alone, as asking the cluster would mend it."""
    return agent._session._home.read().spent.epsilon(1e-6)


def answer_instead(monkeypatch, method, reply):
    call = Connection.call

    async def answered(self, name, *arguments):
        return reply if name == method else await call(self, name, *arguments)

    monkeypatch.setattr(Connection, "call", answered)


def test_withdrawn_is_believed_only_from_the_cluster_and_only_once(cluster, study, agent, monkeypatch):
    earlier = []
    agent.submit(study, ANSWERS)
    with monkeypatch.context() as patch:
        meddle(patch, "Withdraw", earlier.append)
        agent.withdraw(study)
    agent.submit(study, ANSWERS)
    for reply in (pb.WithdrawResponse(outcome=pb.OUTCOME_OK), *earlier):
        with monkeypatch.context() as patch, refused("forged_reply"):
            answer_instead(patch, "Withdraw", reply)
            agent.withdraw(study)
        assert (spent(agent), cluster.operator.round(study).reports) == (pytest.approx(1), 21)
    assert (agent.account().epsilon, cluster.operator.round(study).reports) == (0, 20)


def test_no_made_up_refusal_writes_a_report_off(study, agent, monkeypatch):
    offer = agent.terms(study)
    for outcome in [*pb.Outcome.values()[2:], 999]:
        with monkeypatch.context() as patch, pytest.raises(RefusedError):
            meddle(patch, "Submit", lambda reply, outcome=outcome: setattr(reply, "outcome", outcome))
            agent.submit(offer, ANSWERS)
        assert spent(agent) == pytest.approx(1)


def test_a_report_that_was_written_off_cannot_be_sent_in_later(cluster, study, agent, monkeypatch):
    costly, kept, call = cluster.open(privacy={"epsilon": 2.9, "delta": 1e-6}), [], Connection.call
    agent.submit(costly, ANSWERS)

    async def keep(self, name, request, *arguments):
        kept.extend([request] * (name == "Submit"))
        return await call(self, name, request, *arguments)

    monkeypatch.setattr(Connection, "call", keep)
    with refused("privacy_cap"):
        agent.submit(study, ANSWERS)
    cluster.operator.cancel_round(costly)
    assert (agent.account().epsilon, cluster.submit(kept)) == (0, ["withdrawn"])


def as_cancelled(entry):
    entry.state, entry.rho = pb.ROUND_STATE_CANCELLED, 0


def as_an_older_cluster(reply):
    as_cancelled(reply.entries[0])
    reply.CopyFrom(
        pb.GetAccountResponse(
            outcome=reply.outcome, entries=reply.entries, sealed_attested=reply.sealed_attested
        )
    )


def test_no_part_of_an_account_can_be_changed(study, agent, monkeypatch):
    agent.submit(study, ANSWERS)
    for change in (
        lambda reply: as_cancelled(reply.entries[0]),
        as_an_older_cluster,
        lambda reply: setattr(reply.entries[0], "rho", 50),
        lambda reply: setattr(reply.entries[0], "study", "another"),
        lambda reply: reply.ClearField("entries"),
        lambda reply: setattr(reply, "lifetime_epsilon", 0.1),
        lambda reply: setattr(reply, "outcome", pb.OUTCOME_REVOKED),
    ):
        with monkeypatch.context() as patch, refused("forged_reply"):
            meddle(patch, "GetAccount", change)
            agent.account()
        assert spent(agent) == pytest.approx(1)


def test_a_rounds_state_cannot_be_changed(study, agent, monkeypatch):
    agent.submit(study, ANSWERS)
    stream = Connection.stream

    async def cancelled(*arguments):
        async for event in stream(*arguments):
            if event.round.study == study:
                as_cancelled(event.round)
            yield event

    monkeypatch.setattr(Connection, "stream", cancelled)
    with refused("forged_reply"):
        agent.payment(study, wait=60)
    meddle(monkeypatch, "GetRound", lambda reply: setattr(reply, "state", pb.ROUND_STATE_CANCELLED))
    with refused("forged_reply"):
        agent.terms(study)


def test_an_agent_checks_its_group_with_a_key_that_opens_no_report(cluster, study, agent):
    agent.submit(study, ANSWERS)
    terms, store = cluster.announcement(study).terms, cluster.folder.open_store()
    with store.read() as connection:
        round_key = rounds.round_key(connection, cluster.folder.key, terms.round_id)
    store.close()
    cluster.operator.close_round(study)
    shown, paid = bytes.fromhex(cluster.operator.release(study).group_key), agent.payment(study)
    assert hashlib.sha256(b"tglm/v1/groups" + bytes(25) + shown).hexdigest() == terms.group_commitment
    assert paid.checked and paid.group == hmac.digest(shown, agent.agent_id.to_bytes(8), "sha256")[7] % 2
    assert shown == hmac.digest(round_key.secret, b"tglm/v1/key/groups" + bytes(25), "sha256")


def test_a_cluster_cannot_choose_an_agents_group_afterwards(cluster, study, agent, tmp_path, monkeypatch):
    agent.submit(study, ANSWERS)
    cluster.operator.close_round(study)
    # With no answers in the folder, the amount cannot give it away.
    invitation = cluster.operator.reissue(f"agent-{agent.agent_id}").invitation
    with Agent.enrol(invitation, tmp_path / "new") as anew:
        credential = anew._session.credential

        def other_group(reply):
            (entry,) = reply.entries
            amount, group = credential.open_receipt(entry.round_id, entry.sealed_receipt)
            entry.sealed_receipt = credential.seal_receipt(entry.round_id, amount, 1 - group)

        with monkeypatch.context() as patch, refused("wrong_payment"):
            meddle(patch, "GetAccount", other_group, vouched_by=credential)
            anew.payment(study)
        for key in (None, "00" * 32):
            release = cluster.operator.release(study).model_copy(update={"group_key": key})
            signed = documents.sign(cluster.folder.key.signers, release)
            with monkeypatch.context() as patch, refused("wrong_payment"):
                meddle(patch, "GetRound", lambda reply, signed=signed: reply.release.CopyFrom(signed))
                anew.payment(study)
        assert anew.payment(study).group in (0, 1)


@contextmanager
def impostor(pem, answer):
    heard = []

    class Everything(grpc.GenericRpcHandler):
        def service(self, details):
            heard.append(details.method.rpartition("/")[2])
            return grpc.unary_unary_rpc_method_handler(lambda request, _: answer(details.method, request))

    server = grpc.server(ThreadPoolExecutor(1), [Everything()])
    port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(pem, pem)]))
    server.start()
    try:
        yield f"127.0.0.1:{port}", heard
    finally:
        server.stop(None)


def test_a_public_certificate_is_not_trusted_without_the_clusters_word(cluster, agent, tmp_path):
    public_ca, public_key = certificates.new_authority()
    (tmp_path / "roots.pem").write_bytes(public_ca)
    program = "import sys, tglm_dist; tglm_dist.Agent(sys.argv[1], address=sys.argv[2], patience=3).account()"
    with (
        cluster.channel(cluster.folder.settings.listen) as real,
        impostor(
            certificates.issue(public_ca, public_key, ["127.0.0.1"]),
            lambda method, request: real.unary_unary(method)(request),
        ) as (address, heard),
    ):
        done = subprocess.run(
            [sys.executable, "-c", program, tmp_path / "agent", address],
            env={"GRPC_DEFAULT_SSL_ROOTS_FILE_PATH": str(tmp_path / "roots.pem")},
            capture_output=True,
            text=True,
        )
    assert set(heard) == {"GetTrust"} and "not trusted" in done.stderr


def test_a_dropped_connection_is_dialled_once_and_then_left_alone(agent, tmp_path):
    dials = []

    def drop(listener):
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection:
                    dials.append(connection.recv(1))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drop, args=[listener], daemon=True).start()
        with Agent(tmp_path / "agent", address=f"127.0.0.1:{listener.getsockname()[1]}", patience=0) as cut:
            with pytest.raises(UnavailableError) as failed:
                cut.account()
            time.sleep(0.3)  # For a dial that was under way.
            before = len(dials)
            time.sleep(2.5)  # Longer than gRPC's longest pause between dials.
            assert len(dials) == before >= 1
        listener.shutdown(socket.SHUT_RDWR)
    assert "not trusted" not in str(failed.value)
