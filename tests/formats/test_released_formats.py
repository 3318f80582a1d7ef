"""Files as each format's release wrote them still open, whole. Never regenerate them.

format-1 has a store with a settled and paid round of 41 reports and an open one of 31, both with the agent in
agent/. Its master key is the bytes 0 to 31.
"""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from tests.rig.cluster import Cluster, tglm
from tglm_dist import Agent
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.lab.throwaway import Server, make_folder
from tglm_dist.store.keys import MasterKey


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("saved", sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def test_a_cluster_and_an_agent_carry_on(saved, tmp_path):
    expected, key = (
        json.loads((saved / "expected.json").read_text()),
        MasterKey(bytes(range(32))).signing_key.hex(),
    )
    assert Settings.load(saved / "settings.toml").shards == 2
    assert "Valid" in tglm("round", "verify", saved / "release.json", "--key", key).stdout
    # New ports and certificates around the old keys and store.
    folder, home = make_folder(tmp_path / "cluster"), shutil.copytree(saved / "agent", tmp_path / "agent")
    (folder / "master.key").write_text(bytes(range(32)).hex())
    shutil.copyfile(saved / "store.db", folder / "store.db")
    edit(folder / "operator.json", signing_key=key)
    edit(home / "agent.json", ca_certificate=(folder / "ca.pem").read_text())
    server = Server(folder, tmp_path / "serve.log")
    try:
        server.start()
        cluster = Cluster(server)
        assert cluster.operator.export_release("visits", 1) == json.loads(
            (saved / "release.json").read_text()
        )
        assert [payout.minor_units for payout in cluster.operator.export_payouts(1).payouts] == expected[
            "cents"
        ]
        assert cluster.operator.close_round("visits").reports == 31
        with Agent(home, address=cluster.folder.settings.listen) as agent:
            first, second = agent.account().payments
            assert agent.terms("visits").attested == {"region": "south"}
        assert first.checked and second.checked and first.amount == Decimal(expected["payment"])
        cluster.operator.export_payouts()
        books = cluster.operator.verify_ledger()
        assert (books.receipts, books.batches, books.problems) == (72, 2, [])
    finally:
        server.stop()
