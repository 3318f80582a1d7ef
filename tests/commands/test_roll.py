"""Listing and forgetting agents, and closing a round that is too small."""

import csv
import json
import math

import pytest
from scipy.optimize import brentq, minimize_scalar

from tests.rig.cluster import on_a_terminal
from tests.rig.studies import make_rows


def epsilon_of(rho, delta=1e-6):
    """Canonne, Kamath and Steinke's bound, by a general minimiser."""

    def bound(order):
        return order * rho + math.log(1 / (order * delta)) / (order - 1) + math.log(1 - 1 / order)

    return minimize_scalar(bound, bounds=(1.001, 1000), method="bounded").fun


def test_the_roll_shows_who_needs_a_reminder(cluster, tmp_path):
    study = cluster.open()
    silent, answered, enrolled, revoked = labels = [f"={study}-{name}" for name in "abcd"]
    cluster.operator.invite(labels)
    cluster.report(study, make_rows(1), cluster.credentials([answered]))
    cluster.credentials([enrolled])
    cluster.operator.revoke(revoked)
    roll = {agent["label"]: agent for agent in cluster.json("agents", "list", study)}
    assert [[roll[label][key] for key in ("enrolled", "reported", "revoked")] for label in labels] == [
        [False, False, False],
        [True, True, False],
        [True, False, False],
        [False, False, True],
    ]
    one, cap = (brentq(lambda rho, e=e: epsilon_of(rho) - e, 1e-4, 10) for e in (1, 3))
    spent = [roll[label][key] for label in (silent, answered) for key in ("epsilon_spent", "epsilon_left")]
    assert spent == pytest.approx([0, 3, 1, epsilon_of(cap - one)], rel=1e-4)

    cluster.run("agents", "list", study, "--unanswered", "--out", file := tmp_path / "remind.csv")
    ids = [row["id"] for row in csv.DictReader(file.read_text().splitlines()) if study in row["id"]]
    assert ids == [f"'{silent}", f"'{enrolled}"]
    assert f"of whom 1 reported in round 1 of '{study}'" in cluster.run("agents", "list", study).stdout


def test_forgetting_asks_first_and_ends_the_credential(cluster):
    study = cluster.open()
    (credential,) = cluster.report(study, make_rows(1), cluster.credentials([label := f"{study}-ana"]))
    forget = "agents", "forget", label, "--dir", cluster.server.folder
    assert on_a_terminal("n\n", *forget).returncode == 1 and cluster.operator.round(study).reports == 1
    assert f"number {credential.agent_id}" in on_a_terminal("y\n", *forget).stdout
    assert label not in json.dumps(cluster.json("agents", "list")) + cluster.server.log.read_text()
    assert cluster.submit([credential.report(cluster.announcement(study), make_rows(1)[0], 2)]) == ["revoked"]
    assert cluster.operator.round(study).reports == 0


def test_closing_too_small_a_round_asks_first(cluster):
    study = cluster.open(rounds={"min_reports": 5})
    cluster.report(study, make_rows(3))
    close = "round", "close", study, "--dir", cluster.server.folder
    assert "has 3 of the 5 reports" in on_a_terminal("\n", *close).stderr
    assert cluster.operator.round(study).state == "collecting"
    assert "no release" in on_a_terminal("", *close, "--yes").stderr
    assert cluster.operator.round(study).state == "too few reports"
