"""A cluster elsewhere, which the console knows only by the operator's credential."""

import csv
import io
import json
import re

import docx
import pytest

from tests.rig.studies import make_rows
from tests.rig.web import Door
from tglm_dist.lab.throwaway import free_addresses

STUDY = """name = "{}"
[privacy]
epsilon = 1.0
[rounds]
min_reports = 20
[[questions]]
name = "visits"
text = "How many visists?"
min = 0
max = 20
whole = true
[[questions]]
name = "age"
min = 18
max = 80
[[questions]]
name = "region"
levels = ["north", "south", "west"]
[[models]]
family = "poisson"
formula = "visits ~ age + region"
"""


def credential(cluster, **changes):
    keys = json.loads((cluster.server.folder / "operator.json").read_text())
    return {"credential": ("operator.json", json.dumps(keys | changes).encode())}


@pytest.fixture
def remote(console, cluster, request):
    console.name = f"console-{abs(hash(request.node.name))}"
    console.file.write_text(STUDY.format(console.name))
    assert "Connected" in console.get("cluster/connect").send(files=credential(cluster)).text
    return console


def opened(console):
    return console.get("studies/q/rounds/open").send()


def test_with_no_cluster_each_page_that_needs_one_offers_both_ways(console):
    for page in ("cluster", "payouts", "studies/q/rounds", "studies/q/links", "studies/q/results"):
        text = console.get(page).text
        assert "Start one on this computer" in text and "Connect to a server" in text


def test_a_credential_is_kept_only_once_the_server_takes_it(console, cluster):
    form, kept = console.get("cluster/connect"), console.file.with_name("server") / "operator.json"
    assert "Choose the file" in form.send().errors["credential"]
    assert "another kind of file" in form.send(files={"credential": ("a.json", b"{}")}).errors["credential"]
    assert form.send(files=credential(cluster, token="0" * 64)).status == 422
    assert form.send(address="no port", files=credential(cluster)).errors.keys() == {"address"}
    assert form.send(address=free_addresses(1)[0], files=credential(cluster)).status == 422
    assert not kept.exists()
    elsewhere = credential(cluster, address="127.0.0.1:9")
    connected = form.send(address=cluster.folder.settings.operator_listen, files=elsewhere)
    assert "Healthy" in connected.text and kept.stat().st_mode & 0o777 == 0o600
    assert json.loads(kept.read_text())["token"] not in connected.html
    connected.follow("Disconnect").send()
    assert not kept.exists()


def test_a_round_opens_once_and_only_as_it_was_shown(remote, cluster):
    asked = remote.get("studies/q/rounds/open")
    remote.file.write_text(remote.file.read_text().replace("epsilon = 1.0", "epsilon = 2.0"))
    assert asked.send().status == 409
    assert remote.name not in {each.name for each in cluster.operator.studies()}
    asked = remote.get("studies/q/rounds/open")
    assert "Your file has changed" not in asked.send().text
    closing = remote.get("studies/q/rounds").follow("Close the round")
    remote.get("studies/q/rounds").follow("Cancel the round").send()
    assert "already opened" in asked.send().text
    opened(remote)
    assert "no result" in closing.send().text
    assert [round.state for round in cluster.operator.rounds(remote.name)] == ["cancelled", "collecting"]
    assert remote.get("studies/q/rounds/crowd?round=2").status == 400


def test_a_round_is_mended_counted_closed_and_read_even_without_its_file(remote, cluster):
    opened(remote)
    remote.get("studies/q/questions/edit?name=visits").send(text="How many visits?")
    remote.get("studies/q/rounds").follow("mend the wording").send()
    assert cluster.operator.study(remote.name).study.questions[0].text == "How many visits?"
    cluster.report(remote.name, make_rows(60))
    assert json.loads(remote.get("studies/q/rounds?live=collecting&round=1").body)["texts"] == {"count": "60"}
    remote.file.unlink()
    results = remote.get().follow(remote.name).follow("Close the round").send()
    assert "From 60 answers" in results.text and "kept no reserve" in results.text
    assert json.loads(results.follow("Signed release").body) == cluster.operator.export_release(remote.name)
    downloads = [url for _, url in results.links if "download" in url]
    assert len(downloads) == 8 and all(remote.get(url).status == 200 for url in downloads)


def test_links_are_made_once_by_count_or_from_a_roster(remote, cluster):
    opened(remote)
    form = remote.get("studies/q/links")
    first, again = (form.send(count="12").follow("Download the links").body for _ in range(2))
    rows = list(csv.DictReader(io.StringIO(first.decode())))
    assert first == again and len(rows) == 12
    assert Door(cluster.folder.settings.web_url).open(rows[0]["link"]).study == remote.name
    roster = {"roster": ("staff.csv", f"who;age\n{remote.name};40\n".encode())}
    assert re.match(r"staff\.csv.*'id'", remote.get("studies/q/links").send(files=roster).errors["roster"])
    made = remote.get("studies/q/links").send(id_column="who", attest=["age"], files=roster)
    assert f"<b>{remote.name}</b>" in made.follow("QR cards").html


def test_a_panels_round_closes_with_its_list_and_spot_checks_are_given(remote, cluster):
    paying = {"payment": True, "payment.currency": "usd", "payment.min": "1", "payment.max": "2"}
    remote.get("studies/q/payment").send(paying | {"checks": True, "checks.share": "1"})
    remote.get("studies/q/recruiting").send({"panel": True, "panel.cap": "30"})
    assert "can reveal their answers" in remote.get("studies/q/rounds/open").text
    opened(remote)
    panel = remote.get("studies/q/links").follow("one link")
    assert cluster.operator.panel(remote.name).link in panel.text
    assert "at most 40" in panel.send(cap="40").text
    cluster.report(remote.name, make_rows(1), cluster.credentials([remote.name]))
    checks = remote.get("studies/q/rounds").follow("Spot checks")
    assert remote.name in checks.follow("Download the sample").html
    assert "1 of 1" in checks.send(files={"truths": ("t.csv", f"id,visits\n{remote.name},3\n".encode())}).text
    ended = remote.get("studies/q/rounds/close?round=1").send(files={"listed": ("ids.csv", b"id\nabc\n")})
    assert "no result" in ended.text


@pytest.mark.slow
def test_a_plan_runs_in_the_background_and_a_mistake_leads_back_to_what_was_typed(console):
    console.file.write_text(STUDY.format("q"))
    form = console.get("studies/q/plan")
    assert "effect" in form.send(effect="big").errors
    failed = form.send(assume="height=3", sizes="50")
    assert "height" in failed.text and failed.fields["assume"] == ["height=3"]
    plan = failed.send(assume="age=40+-12", margin="10")
    assert "Respondents needed" in plan.text and "--" not in plan.text
    assert b"<h2>Respondents needed" in plan.follow("Download the plan").body
    assert docx.Document(io.BytesIO(plan.follow("ethics board").body)).tables
