"""Paths against a real cluster: the Python client, the terminal, and reports that no client would send."""

import numpy as np

from tests.rig.cluster import on_a_terminal
from tests.rig.web import Door
from tglm_dist import Agent
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.study.form import MAX_PLACES
from tglm_dist.study.study_file import study_from_keys

NAN = np.nan
QUESTIONS = [
    {"name": "age", "min": 10, "max": 99},
    {"name": "young", "end_if": "age < 18", "text": "That is **all**."},
    {"name": "drinks", "levels": ["no", "yes"], "optional": True},
    {"name": "units", "min": 0, "max": 50, "show_if": 'drinks == "yes"', "otherwise": 0},
    {"name": "why", "levels": ["taste", "neither"], "multiple": True, "exclusive": ["neither"]}
    | {"show_if": "units > 0"},
]


def opened(cluster, name, questions):
    keys = {"name": name, "closing": "Thank you.", "privacy": {"epsilon": 1.0}, "rounds": {"min_reports": 2}}
    keys |= {"payment": {"currency": "USD", "min": 1, "max": 2}, "questions": questions}
    cluster.operator.create_study(
        study_from_keys(keys | {"models": [{"family": "linear", "formula": "units ~ age"}]}, name)
    )
    cluster.operator.open_round(name)
    return name


def test_each_path_is_accepted_and_paid_as_its_agent_expects(cluster, tmp_path):
    study = opened(cluster, "paths", QUESTIONS)
    paths = [
        {"age": 30, "drinks": "yes", "units": 4, "why": ["taste"]},
        {"age": 40, "drinks": "no"},
        {"age": 50},
    ]
    invited = cluster.operator.invite(4)
    agents = [Agent.enrol(each.invitation, tmp_path / str(at)) for at, each in enumerate(invited)]
    for agent, answers in zip(agents, paths, strict=False):
        agent.submit(study, answers)
    typed = on_a_terminal("y\n12\n", "agent", "submit", study, "--home", tmp_path / "3")
    assert typed.returncode == 0 and "That is all.\n\nThank you." in typed.stderr, typed.stderr

    announcement, malformed = cluster.announcement(study), [[30, 0, 0, 4, NAN, NAN], [30, 0, 1, 4, 1, 1]]
    pairs = zip(cluster.credentials(2), malformed, strict=True)
    reports = [agent.report(announcement, np.array(row, float), 1) for agent, row in pairs]
    assert cluster.submit(reports) == ["off_path", "unknown_level"]

    assert cluster.operator.close_round(study).state == "settled"
    assert cluster.operator.result(study).n == 4
    payments = [agent.payment(study) for agent in agents]
    assert all(payment.checked for payment in payments)
    # A decline gets the least, and someone screened out the score of a guess.
    assert [payment.amount for payment in payments[2:]] == [1, 1.75]
    for agent in agents:
        agent.close()


def test_the_longest_report_passes_both_doors(cluster):
    filler = [{"name": f"q{at}", "min": 0, "max": 1} for at in range(MAX_PLACES - 2)]
    study = opened(cluster, "longest", [QUESTIONS[0], {"name": "units", "min": 0, "max": 50}, *filler])
    announcement = cluster.announcement(study)
    first, second = (agent.report(announcement, np.ones(MAX_PLACES), 1) for agent in cluster.credentials(2))
    assert cluster.submit([first]) == ["ok"]
    assert Door(cluster.folder.settings.web_url, source="127.9.0.2").call(second).outcome == pb.OUTCOME_OK
    cluster.operator.cancel_round(study)
