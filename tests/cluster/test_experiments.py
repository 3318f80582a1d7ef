"""Arms, screening, pictures and amendments, against a real cluster."""

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.rig.experiments import edited, write_experiment
from tests.rig.web import Door
from tglm_dist import Agent, RefusedError
from tglm_dist.protocol import arms
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.v1 import agent_pb2 as pb

PANEL = """
[panel]
cap = 9
completion = "https://panel.example/done"
screened_out = "https://panel.example/out"
"""


@pytest.fixture
def study(cluster, tmp_path):
    name = cluster.operator.create_study(write_experiment(tmp_path, PANEL)).name
    cluster.operator.open_round(name)
    return name


def test_a_relays_agents_learn_their_arms_by_enrolling_and_can_report_in_no_other(cluster, study):
    invited = [Credential.invited(read_invitation(each.invitation)) for each in cluster.operator.invite(20)]
    key, announcement = X25519PrivateKey.generate(), cluster.announcement(study)
    replies = cluster.stub.EnrolBatch(pb.EnrolBatchRequest(items=[each.enrolment(key) for each in invited]))
    wrong, right, terms = [], [], announcement.terms
    for invitation, reply in zip(invited, replies.items, strict=True):
        agent = invitation.enrolled(key, reply)
        arm_key = agent.open_arm_key(reply.sealed_arm_key)
        arm = arms.draw(terms.study, arm_key, agent.agent_id, terms.round_id)["arm"]
        wrong.append(agent.report(announcement, np.array([30, 0, 1 - arm, 1.0]), 1))
        right.append(agent.report(announcement, np.array([30, 0, arm, 1.0]), 2))
    assert cluster.submit(wrong) == ["wrong_arm"] * 20
    assert cluster.submit(right) == ["ok"] * 20


def test_a_reissue_into_a_new_folder_gives_the_same_arm(cluster, study, tmp_path):
    for number, invited in enumerate(cluster.operator.invite(8)):
        with Agent.enrol(invited.invitation, tmp_path / f"first-{number}") as agent:
            assigned = agent.terms(study).assigned
        again = cluster.operator.reissue(invited.label).invitation
        with Agent.enrol(again, tmp_path / f"second-{number}") as agent:
            (other,) = {"facts", "story"} - {assigned["arm"]}
            with pytest.raises(RefusedError, match="wrong_arm"):
                agent.submit(study, {"age": 30, "agrees": "yes", "arm": other})
            assert agent.submit(study, {"age": 30, "agrees": "yes"}).assigned == assigned


def test_the_cluster_treats_those_who_are_screened_out_like_anyone(cluster, study):
    door, announcement, seen = (
        Door(cluster.folder.settings.web_url, source="127.9.0.1"),
        cluster.announcement(study),
        [],
    )
    for number, (age, agrees) in enumerate([(30, 1), (12, np.nan)]):
        agent = door.credential(link := door.join(cluster.operator.panel(study).link, f"{study}-{number}"))
        assert (door.open(link).tells_panel, door.open(link).screened_out) == (True, None)
        account = door.call(pb.GetAccountRequest(proof=agent.proof(b"account")))
        terms, arm_key = announcement.terms, agent.open_arm_key(account.sealed_arm_key)
        arm = arms.draw(terms.study, arm_key, agent.agent_id, terms.round_id)["arm"]
        report = agent.report(announcement, np.array([age, age < 18, arm, agrees]), 1)
        outcome, opened = door.call(report).outcome, door.open(link)
        seen.append((outcome, len(report.sealed), opened.completion, opened.screened_out))
    assert seen[0] == seen[1]
    assert seen[0][2:] == ("https://panel.example/done", "https://panel.example/out")


def test_pictures_are_served_by_digest_and_nothing_else_is(cluster, study, tmp_path):
    door, digest = (
        Door(cluster.folder.settings.web_url),
        cluster.announcement(study).terms.study.pictures["story.png"],
    )
    response = door.request("GET", f"/pictures/{digest}")
    assert response.body == (tmp_path / "story.png").read_bytes()
    assert (response.getheader("content-type"), response.getheader("cache-control")) == (
        "image/png",
        "no-store",
    )
    assert [door.request("GET", f"/pictures/{each}").status for each in ("0" * 64, "story.png")] == [404, 404]


def test_a_mended_mistake_reaches_agents_the_release_and_the_report(cluster, study, tmp_path):
    with cluster.agent(tmp_path / "early") as early, cluster.agent(tmp_path / "late") as late:
        offer = early.terms(study)
        edited(tmp_path / "study.toml", "yuo", "you")
        assert (
            "now: How old are you?"
            in cluster.run("study", "amend", study, "--file", tmp_path / "study.toml").stderr
        )
        early.submit(offer, {"age": 30, "agrees": "yes"})
        mended = late.submit(study, {"age": 40, "agrees": "no"})
        assert [each.study.questions[0].text for each in (offer, mended)] == [
            "How old are yuo?",
            "How old are you?",
        ]
        cluster.operator.close_round(study)
        assert early.payment(study).checked and late.payment(study).checked
    assert cluster.operator.release(study).corrections == mended.corrections != []
    cluster.run("round", "report", study, "--html", tmp_path / "report.html")
    assert "Wording corrected during the round" in (tmp_path / "report.html").read_text()
