"""Who can read and do what."""

import dataclasses

import grpc
import pytest

from tests.rig.studies import make_rows
from tglm_dist import RefusedError
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import operator_pb2


def test_no_agent_can_get_or_open_anothers_receipt(cluster):
    study = cluster.open()
    owner, other, *rest = cluster.report(study, make_rows(30))
    round_id = cluster.operator.close_round(study).round_id
    posing = dataclasses.replace(other, agent_id=owner.agent_id, serial=owner.serial)

    def ask(proof):
        return cluster.stub.GetReceipt(pb.GetReceiptRequest(proof=proof, round_id=round_id))

    refused = pb.GetReceiptResponse(outcome=pb.OUTCOME_BAD_MAC)
    assert ask(posing.proof(b"receipt", round_id)) == refused
    assert ask(owner.proof(b"watch")) == refused
    assert list(cluster.stub.Watch(pb.WatchRequest(proof=posing.proof(b"watch")))) == [
        pb.WatchResponse(outcome=pb.OUTCOME_BAD_MAC)
    ]
    account = cluster.stub.GetAccount(pb.GetAccountRequest(proof=posing.proof(b"account")))
    assert account == pb.GetAccountResponse(outcome=pb.OUTCOME_BAD_MAC)
    # What a relay holds.
    sealed = ask(owner.proof(b"receipt", round_id)).sealed_receipt
    assert 500_000 <= owner.open_receipt(round_id, sealed)[0] <= 2_000_000
    with pytest.raises(RefusedError, match="forged_reply"):
        posing.open_receipt(round_id, sealed)
    assert {len(ask(agent.proof(b"receipt", round_id)).sealed_receipt) for agent in rest} == {37}


@pytest.mark.parametrize(
    "method", operator_pb2.DESCRIPTOR.services_by_name["OperatorService"].methods_by_name
)
def test_every_operator_call_needs_the_token_and_the_port(cluster, method):
    settings, (agent,) = cluster.folder.settings, cluster.credentials(1)
    for address, metadata, code in [
        (settings.operator_listen, None, grpc.StatusCode.UNAUTHENTICATED),
        (
            settings.operator_listen,
            [("authorization", f"Bearer {agent.secret.hex()}")],
            grpc.StatusCode.UNAUTHENTICATED,
        ),
        (settings.listen, None, grpc.StatusCode.UNIMPLEMENTED),
    ]:
        with cluster.channel(address) as channel, pytest.raises(grpc.RpcError) as refused:
            channel.unary_unary(f"/tglm.v1.OperatorService/{method}")(b"", metadata=metadata)
        assert refused.value.code() == code


def test_there_is_no_way_in_without_tls(cluster):
    with (
        grpc.insecure_channel(cluster.folder.settings.listen) as channel,
        pytest.raises(grpc.RpcError) as refused,
    ):
        channel.unary_unary("/tglm.v1.AgentService/GetRound")(b"", timeout=10)
    assert refused.value.code() == grpc.StatusCode.UNAVAILABLE


def test_only_the_owner_can_read_the_folder(cluster):
    paths = [cluster.folder.path, *cluster.folder.path.iterdir()]
    assert {"master.key", "ca.key", "operator.json", "store.db", "store.db-wal"} <= {
        path.name for path in paths
    }
    assert [path.name for path in paths if path.stat().st_mode & 0o077] == []
