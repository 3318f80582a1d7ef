"""The operator's and the agent's commands, against a served cluster."""

import csv
import json
import os
import pty
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from tests.rig.cluster import tglm
from tests.rig.meddling import lose, meddle
from tests.rig.studies import make_rows
from tests.rig.waiting import eventually
from tglm_dist.cli.main import app
from tglm_dist.client.connection import Connection
from tglm_dist.protocol.credentials import Credential, read_invitation


@pytest.fixture(scope="module")
def settled(cluster):
    """A study with two settled rounds."""
    study = cluster.open()
    credentials = cluster.report(study, make_rows(300))
    cluster.operator.close_round(study)
    cluster.operator.open_round(study)
    cluster.report(study, make_rows(300, seed=1), credentials)
    cluster.operator.close_round(study)
    return study


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_study_shows_its_rounds_and_a_pooled_estimate(cluster, settled):
    shown = cluster.json("study", "show", settled)
    ages = [release["coefficients"]["age"] for release in shown["releases"]]
    assert len(ages) == 2 and min(ages) <= shown["pooled"]["coefficients"]["age"] <= max(ages)
    assert 300 <= shown["paid"] <= shown["committed"] == 1200
    assert "round 2" in cluster.run("study", "show", settled).stdout
    assert settled in cluster.run("study", "list").stdout
    assert [round["state"] for round in cluster.json("round", "list", settled)] == ["settled"] * 2
    assert cluster.json("study", "update", settled, "--budget", "1500.25")["budget"] == 1500.25
    assert "300.25 of the budget is left" in cluster.run("round", "open", settled, succeeds=False).stderr


def test_a_release_exports_and_verifies_offline(cluster, settled, tmp_path):
    release = cluster.json("round", "result", settled, "--round", 1, "--csv", tmp_path / "release.csv")
    assert release["round"] == 1 and "payments" not in release
    assert {
        row["coefficient"]: float(row["estimate"]) for row in read_csv(tmp_path / "release.csv")
    } == release["coefficients"]
    eventually(lambda: cluster.operator.status().healthy)
    file, key = tmp_path / "release.json", cluster.json("status")["signing_key"]
    file.write_text(json.dumps(release, indent=4, sort_keys=True))
    assert tglm("round", "verify", file, "--key", key).stdout.startswith("Valid: round 1")
    assert "--key" in tglm("round", "verify", file, succeeds=False).stderr
    assert "bad_signature" in tglm("round", "verify", file, "--key", "ab" * 32, succeeds=False).stderr
    for edit in (
        {"n": 301},
        {"n": 301, "signed_payload": release["signed_payload"].replace('"n":300', '"n":301')},
    ):
        file.write_text(json.dumps(release | edit))
        assert "bad_signature" in tglm("round", "verify", file, "--key", key, succeeds=False).stderr


def test_a_roster_is_invited_once_and_paid_in_a_file_that_is_safe_to_open(cluster, tmp_path):
    study, names = (
        cluster.open(payment={"currency": "JPY", "min": 100, "max": 300}),
        ["=1+1", "@sum", "a;=2", "Zoë"],
    )
    roster = tmp_path / "roster.csv"
    roster.write_text("note,ID,Age\n" + "".join(f"x,{name},4{i}\n" for i, name in enumerate(names)), "utf-8")
    cluster.run("agents", "invite", "--roster", roster, "--attest", "age", "--out", tmp_path / "invited.csv")
    invited = read_csv(tmp_path / "invited.csv")
    credentials = cluster.credentials(names)
    assert [Credential.invited(read_invitation(row["invitation"])).serial for row in invited] == [
        c.serial for c in credentials
    ]
    rows = make_rows(4)
    rows[:, 1] = 40, 41, 42, 43
    cluster.report(study, rows, credentials)
    receipts = cluster.receipts(cluster.json("round", "close", study)["round_id"], credentials)

    first, again = tmp_path / "first.csv", tmp_path / "again.csv"
    batch = cluster.json("payouts", "export", "--out", first)["batch"]
    assert [
        (row["id"], int(row["minor_units"]), row["amount"])
        for row in read_csv(first)
        if row["currency"] == "JPY"
    ] == [
        (name, amount // 10**6, str(amount // 10**6))
        for name, (amount, _) in zip(["'=1+1", "'@sum", "a;'=2", "Zoë"], receipts, strict=True)
    ]
    cluster.run("payouts", "confirm", batch)
    assert cluster.run("payouts", "export").stdout == "Nothing is owed.\n"
    assert (
        "already marked as paid" in cluster.run("payouts", "export", "--batch", batch, "--out", again).stdout
    )
    assert (
        "holds something else"
        in cluster.run("payouts", "export", "--batch", batch, "--out", roster, succeeds=False).stderr
    )
    assert len({row["reference"] for row in read_csv(first)}) == len(read_csv(first))
    assert first.read_bytes() == again.read_bytes() and first.stat().st_mode & 0o077 == 0


def test_closing_with_too_few_reports_fails_and_says_why(cluster):
    done = cluster.run("round", "close", cluster.open(), "--json", succeeds=False)
    assert json.loads(done.stdout)["state"] == "too few reports" and "0 of the 2" in done.stderr


def test_on_a_terminal_submit_shows_the_terms_and_asks(cluster, tmp_path):
    study = cluster.open()
    cluster.agent(tmp_path).close()

    def converse(typed):
        ours, terminal = pty.openpty()
        os.write(ours, typed.encode())
        command = [sys.executable, "-m", "tglm_dist", "agent", "submit", study, "age=40", "--home", tmp_path]
        done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=60)
        os.close(ours), os.close(terminal)
        return done

    declined = converse("2\nwest\nn\n")
    assert declined.returncode == 1 and cluster.operator.round(study).reports == 0
    agreed = converse("2.5\nmany\n2\neast\n SOUTH \ny\n")
    assert agreed.returncode == 0 and cluster.operator.round(study).reports == 1
    assert agreed.stderr.index("0.50 USD to 2.00 USD") < agreed.stderr.index("A whole number from 0 to 20")
    assert agreed.stderr.count("A whole number from 0 to 20") == 3 and "18 to 80" not in agreed.stderr
    assert json.loads(tglm("agent", "withdraw", study, "--home", tmp_path, "--json").stdout)["withdrawn"]


def test_a_fleet_keeps_its_credentials_across_rounds(cluster, tmp_path):
    study, options = cluster.open(), ("--agents", 400, "--home", tmp_path, "--close")
    first = cluster.json("fleet", study, *options, "--mix", "truthful=0.75,random=0.25")
    assert {name: earned["agents"] for name, earned in first["earnings"].items()} == {
        "truthful": 300,
        "random": 100,
    }
    cluster.run("round", "open", study)
    second = cluster.json("fleet", study, *options, "--batch", 1)
    assert (list(first["stages"]), list(second["stages"])) == (
        ["enrol", "submit", "collect"],
        ["submit", "collect"],
    )
    assert second["payments"]["count"] == 400 and second["true_coefficients"] == first["true_coefficients"]
    latency = second["stages"]["submit"]["latency_ms"]
    assert 0 < latency["p50"] <= latency["p99"]


def test_inviting_a_number_again_after_a_lost_reply_leaves_no_spare_agent(cluster, tmp_path, monkeypatch):
    (before,), out = cluster.operator.invite(1), tmp_path / "invited.csv"
    command = ["agents", "invite", "--count", "2001", "--out", str(out)]
    with monkeypatch.context() as patch:
        meddle(patch, "InviteAgents", lose)
        cut_short = CliRunner().invoke(app, [*command, "--dir", str(cluster.server.folder)])
    assert cut_short.exit_code and not out.exists()
    cluster.run(*command, "--key", key := cut_short.stderr.partition("--key ")[2].split()[0])
    assert [int(row["agent_id"]) - before.agent_id for row in read_csv(out)] == list(range(1, 2002))
    assert [a.invitation for a in cluster.operator.invite(2001, key=key)] == [
        r["invitation"] for r in read_csv(out)
    ]
    assert [cluster.operator.invite(1)[0].agent_id - before.agent_id for _ in range(2)] == [2002, 2003]


def test_a_call_to_invite_that_is_retried_makes_its_agents_once(cluster, monkeypatch):
    call = Connection.call

    async def twice(*arguments):
        await call(*arguments)
        return await call(*arguments)

    (before,) = cluster.operator.invite(1)
    monkeypatch.setattr(Connection, "call", twice)
    assert [agent.agent_id - before.agent_id for agent in cluster.operator.invite(2)] == [1, 2]
