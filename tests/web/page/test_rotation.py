"""Rotating a served cluster's keys in the middle of a round, with agents at both doors."""

import json

import pytest

from tests.rig.cluster import Cluster, tglm
from tests.rig.studies import ANSWERS, make_rows
from tests.web.page.fielded import Fielded
from tests.web.page.respondent import CHECKED, sleep_study
from tglm_dist import Agent, Operator, TglmError
from tglm_dist.lab.throwaway import throwaway_cluster


@pytest.mark.cluster
def test_nobody_enrols_again_and_after_a_leak_everybody_can(visit, tmp_path):
    with throwaway_cluster() as server:
        cluster, there, home = Cluster(server), ("--dir", server.folder), tmp_path / "agent"
        study, sleep = cluster.open(), Fielded(cluster, sleep_study("sleep")).open()
        link, unused = sleep.link(), cluster.operator.invite(1)[0].invitation
        with cluster.agent(home, ["ana"]) as agent:
            agent.submit(study, ANSWERS)
        cluster.report(study, make_rows(50))
        cluster.operator.close_round(study)
        (release := tmp_path / "release.json").write_text(json.dumps(cluster.operator.export_release(study)))
        sleep.crowd(500)
        assert "stop `tglm serve` first" in tglm("keys", "rotate", *there, succeeds=False).stderr
        server.stop()
        newest = json.loads(tglm("keys", "rotate", *there, "--json").stdout)["signing_key"]
        server.start()

        assert cluster.operator.status().signing_key == newest
        assert "before the keys were rotated" in tglm("round", "verify", release, *there).stderr
        tglm("round", "verify", release, "--key", newest, succeeds=False)
        release.write_text(json.dumps(cluster.operator.export_release(study)))
        for key in (newest, cluster.folder.key.signing_key.hex()):
            tglm("round", "verify", release, "--key", key)
        cluster.operator.open_round(study)
        for agent in (Agent(home), Agent.enrol(unused, tmp_path / "late")):
            with agent:
                agent.submit(study, ANSWERS)
        with Agent(home) as agent:
            assert agent.payment(study, 1).checked
        Agent.enrol(unused, tmp_path / "late").close()
        for folder in (home, tmp_path / "late"):
            assert json.loads((folder / "agent.json").read_text())["later_signing_key"] == newest
        person = visit(link).take_part(keep=True)
        sleep.close()
        person.sees("Your payment").reads(CHECKED)
        person.tab.close()

        tglm("certs", "renew", "--new-ca", *there)
        server.stop()
        server.start()
        with Agent(home, patience=1) as agent, pytest.raises(TglmError):
            agent.account()
        with (
            Operator(server.folder) as operator,
            Agent.enrol(operator.reissue("ana").invitation, home) as agent,
        ):
            assert agent.payment(study, 1).checked and not operator.verify_ledger().problems
