"""Personal links, against a real cluster."""

import base64
import csv
import dataclasses
import hashlib
import hmac
import io
import json
import os
import re
import struct

import pytest
import zxingcpp
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from PIL import Image
from playwright.sync_api import sync_playwright

from tests.pages.test_browser import CHROMIUM, QUIET
from tests.rig.studies import make_rows, make_study
from tests.rig.waiting import eventually
from tests.rig.web import JSON
from tglm_dist import Agent, InputError, RefusedError
from tglm_dist.protocol import replies
from tglm_dist.protocol.links import Link, tag_of
from tglm_dist.protocol.v1 import agent_pb2 as pb


def ctx(purpose, agent=0):
    return b"tglm/v1/" + purpose + b"\0" + struct.pack(">QQq", agent, 0, 0)


def test_the_manual_is_enough_to_open_a_link(cluster, door):
    study = cluster.open()
    (agent,) = cluster.operator.invite(1, link_to=study)
    address, token = agent.link.split("/#")
    assert address == cluster.folder.settings.web_url and len(token) == 64 and token[-1].isalpha()
    raw = base64.urlsafe_b64decode(token)
    agent_id, tag, fingerprint, code = int.from_bytes(raw[:8]), raw[8:15], raw[15:31], raw[31:47]
    nonce = os.urandom(16)
    proof = hmac.digest(code, ctx(b"link", agent_id) + tag + nonce, "sha256")
    fields = {
        name: base64.b64encode(value).decode()
        for name, value in {"tag": tag, "nonce": nonce, "mac": proof}.items()
    }
    response = door.request(
        "POST", "/tglm.v1.WebService/OpenLink", json.dumps(fields | {"agentId": str(agent_id)}), JSON
    )
    reply = json.loads(response.body)
    assert reply["outcome"] == "LINK_OUTCOME_OK" and response.headers["cache-control"] == "no-store"
    sealed, key = base64.b64decode(reply["sealed"]), hmac.digest(code, ctx(b"key/agent"), "sha256")
    opened = json.loads(AESGCM(key).decrypt(sealed[:12], sealed[12:], ctx(b"link", agent_id) + nonce))

    assert (agent_id, raw[47], opened["study"]) == (agent.agent_id, 1, study)
    assert tag == hashlib.sha256(ctx(b"study") + study.encode()).digest()[:7]
    assert opened["signing_key"] == cluster.operator.status().signing_key
    assert (
        fingerprint
        == hashlib.sha256(ctx(b"fingerprint") + bytes.fromhex(opened["signing_key"])).digest()[:16]
    )
    proof = hmac.digest(bytes.fromhex(opened["secret"]), ctx(b"account", agent_id), "sha256")
    proof = {"agentId": str(agent_id), "serial": opened["serial"], "mac": base64.b64encode(proof).decode()}
    response = door.request("POST", "/tglm.v1.AgentService/GetAccount", json.dumps({"proof": proof}), JSON)
    assert isinstance(opened["serial"], str)
    assert json.loads(response.body).items() >= {"outcome": "OUTCOME_OK", "entries": []}.items()


def test_both_doors_lead_to_one_round_and_one_ledger(cluster, door):
    study, rows = cluster.open(), make_rows(30)
    (agent,) = cluster.operator.invite(1, link_to=study)
    for number in (1, 2):
        # Each opening is a scanner, a preview or another device.
        credential, again = door.credential(agent.link), door.credential(agent.link)
        announcement = cluster.announcement(study)
        assert door.call(pb.GetRoundRequest(study=study)).terms.payload
        report = credential.report(announcement, rows[0], 1)
        credential.check_accepted(report, door.call(report))
        assert cluster.submit([report, again.report(announcement, rows[1], 2)]) == ["ok", "second_report"]
        cluster.report(study, rows[1:])
        round_id = cluster.operator.close_round(study).round_id
        assert cluster.operator.release(study).n == 30
        ask = pb.GetReceiptRequest(proof=again.proof(b"receipt", round_id), round_id=round_id)
        paid = again.open_receipt(round_id, door.call(ask).sealed_receipt)
        assert [paid] == cluster.receipts(round_id, [credential])
        account = pb.GetAccountRequest(proof=again.proof(b"account"))
        replies.challenge(again, account.proof)
        replies.verify(again, account.proof, reply := door.call(account))
        assert len(reply.entries) == number
        if number == 1:
            cluster.operator.open_round(study)
            eventually(lambda round_id=round_id: cluster.announcement(study).terms.round_id != round_id)


def test_a_report_can_be_withdrawn(cluster, door):
    study = cluster.open()
    credential = door.credential(cluster.operator.invite(1, link_to=study)[0].link)
    announcement = cluster.announcement(study)
    round_id, report = announcement.terms.round_id, credential.report(announcement, make_rows(1)[0], 1)
    assert door.call(report).outcome == pb.OUTCOME_OK
    leave = pb.WithdrawRequest(
        proof=credential.proof(b"withdraw", round_id, 2), round_id=round_id, sequence=2
    )
    assert door.call(leave).outcome == pb.OUTCOME_OK
    assert (door.call(report).outcome, cluster.operator.round(study).reports) == (pb.OUTCOME_WITHDRAWN, 0)


def test_a_link_and_its_invitation_are_one_agent(cluster, door, tmp_path):
    study = cluster.open()
    (agent,) = cluster.operator.invite(1, link_to=study)
    credential = door.credential(agent.link)
    with Agent.enrol(agent.invitation, tmp_path) as enrolled:
        enrolled.submit(study, {"visits": 3, "age": 40, "region": "south"})
    report = credential.report(cluster.announcement(study), make_rows(1)[0], 2**60)
    assert door.call(report).outcome == pb.OUTCOME_SECOND_REPORT


def test_revoking_and_reissuing_apply(cluster, door):
    study = cluster.open()
    (agent,) = cluster.operator.invite(1, link_to=study)
    old = door.credential(agent.link)
    assert cluster.operator.invite([agent.label], link_to=study)[0].link == agent.link
    cluster.operator.revoke(agent.label)
    with pytest.raises(RefusedError, match="dead"):
        door.open(agent.link)
    link = cluster.run("agents", "reissue", agent.label, "--link", "--study", study).stdout.strip()
    assert door.credential(link).agent_id == agent.agent_id
    with pytest.raises(RefusedError, match="dead"):
        door.open(agent.link)
    assert door.call(pb.GetAccountRequest(proof=old.proof(b"account"))).outcome == pb.OUTCOME_REVOKED


def test_no_part_of_a_link_can_be_changed(cluster, door):
    study, other = cluster.open(), cluster.open()
    link, neighbour = (Link.read(agent.link) for agent in cluster.operator.invite(2, link_to=study))
    changes = [{"agent_id": agent_id} for agent_id in (neighbour.agent_id, 0, 2**64 - 1)]
    for change in (*changes, {"tag": tag_of(other)}, {"tag": bytes(7)}, {"code": bytes(16)}):
        with pytest.raises(RefusedError, match="dead"):
            door.open(dataclasses.replace(link, **change))
    with pytest.raises(RefusedError, match="does not match the link"):
        door.open(dataclasses.replace(link, fingerprint=bytes(16)))
    with pytest.raises(RefusedError, match="does not match the link"):
        link.opened(link.opening(), door.call(link.opening()))
    for text in (link.at("")[:-1], link.at("")[:-1] + "D", link.at("") + "A"):
        with pytest.raises(InputError, match="not a whole link"):
            Link.read(text)


def test_a_link_tells_a_full_round_from_one_to_come(cluster, door):
    study = cluster.operator.create_study(make_study(rounds={"max_reports": 3})).name
    link = cluster.operator.invite(1, link_to=study)[0].link
    assert not door.open(link).round_full
    cluster.operator.open_round(study)
    cluster.report(study, make_rows(3))
    assert door.open(link).round_full


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")
def test_a_mail_merge_and_its_printed_sheet(cluster, door, tmp_path):
    study = cluster.open(title="<b>Sleep</b> & work", language="es")
    names = [f"{name} {study}" for name in ("Zoë", "=1+1", "<script>alert(1)</script>")]
    (roster := tmp_path / "people.csv").write_text("\n".join(["id", *names]), "utf-8")
    out, sheet = tmp_path / "links.csv", tmp_path / "cards.html"
    cluster.run(
        "agents", "invite", "--roster", roster, "--links", "--study", study, "--out", out, "--qr", sheet
    )
    rows = list(csv.DictReader(io.StringIO(out.read_text("utf-8-sig"))))
    assert [row["id"] for row in rows] == [names[0], "'" + names[1], names[2]]
    assert [door.credential(row["link"]).agent_id for row in rows] == [int(row["agent_id"]) for row in rows]
    assert {path.stat().st_mode & 0o777 for path in (out, sheet)} == {0o600}
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET) as browser,
    ):
        page = browser.new_page(device_scale_factor=2)
        page.goto(sheet.as_uri())
        cards = page.locator("section").all()
        scanned = [zxingcpp.read_barcode(Image.open(io.BytesIO(card.screenshot()))).text for card in cards]
        assert scanned == [row["link"] for row in rows]
        assert re.match(r"<b>Sleep</b> & work\s+<script>.*Escanea", cards[2].inner_text(), re.S)


def test_mistakes_make_no_agents(cluster, tmp_path):
    study, _ = cluster.open(), cluster.open()
    (before,) = cluster.operator.invite(1)
    for options, advice in (
        (["--links"], "name it with --study"),
        (["--links", "--study", "absent"], "there is no study 'absent'"),
        (["--study", study, "--qr", tmp_path / "absent/cards.html"], "there is no folder"),
        (["--study", study, "--qr", tmp_path / "cards.html", "--count", 5001], "up to 5,000 codes"),
    ):
        assert advice in cluster.run("agents", "invite", *options, succeeds=False).stderr
    assert cluster.operator.invite(1)[0].agent_id == before.agent_id + 1
