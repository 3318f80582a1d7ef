"""Two gateways and three Ray nodes on one PostgreSQL database. Their faults are in tests/faults."""

from concurrent.futures import ThreadPoolExecutor

import psycopg

from tests.rig.cluster import Cluster
from tests.rig.machines import running_machines
from tests.rig.studies import ANSWERS, make_rows
from tests.rig.waiting import eventually
from tglm_dist import Operator


def test_gateways_share_shards_that_are_spread_over_nodes(postgresql, tmp_path):
    url = postgresql.new_database()
    with running_machines(tmp_path, url, shards=4) as machines:
        first, second = (
            Cluster(machines.gateways[0]),
            Operator(machines.folder, address=machines.operator_addresses[1]),
        )
        actors = first.operator.status().actors
        assert [actor.pid for actor in second.status().actors] == [actor.pid for actor in actors]
        assert {machines.node_of(actor.pid) for actor in actors[1:]} == set(machines.workers)

        study = first.open()
        first.report(study, make_rows(500))
        with (
            first.agent(tmp_path / "agent", address=machines.addresses[1]) as agent,
            ThreadPoolExecutor(3) as threads,
        ):
            agent.submit(study, ANSWERS)
            pushed = threads.submit(agent.payment, study, wait=120)
            eventually(lambda: second.status().streams == 1)
            closed = list(threads.map(lambda operator: operator.close_round(study), (first.operator, second)))
            assert pushed.result().checked
        assert closed[0] == closed[1] and closed[0].reports == 501
        assert first.operator.export_release(study) == second.export_release(study)
        assert (second.verify_ledger().receipts, second.verify_ledger().problems) == (501, [])

        # Erasure waits for a transaction in another database, says so, and finishes by itself.
        study = first.open()
        with psycopg.connect(url) as store:
            (sealed,) = store.execute("SELECT sealed FROM round_keys").fetchone()
        with psycopg.connect(postgresql.new_database()) as elsewhere:
            elsewhere.execute("CREATE TABLE unrelated ()")
            second.cancel_round(study)
            eventually(lambda: '"erasure_waiting"' in first.server.log.read_text())
        eventually(lambda: not postgresql.files_with(url, sealed))
        assert not any("store_went_back" in gateway.log.read_text() for gateway in machines.gateways)
