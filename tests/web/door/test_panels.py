"""A panel's open link, against a real cluster."""

import dataclasses
import secrets
from concurrent.futures import ThreadPoolExecutor

import pytest
import segno
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.rig.studies import make_rows, make_study
from tests.rig.web import Door
from tglm_dist import RefusedError
from tglm_dist.protocol.links import Link, open_id
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import web_pb2
from tglm_dist.study.study import Study

DONE = "https://panel.example/complete?cc=SECRET42"
ROW = make_rows(1)[0]


def new_id():
    return secrets.token_hex(12)


def open_panel(cluster, cap=100, **changes):
    study = cluster.open(panel={"cap": cap, "completion": DONE}, **changes)
    return study, cluster.operator.panel(study).link


def refusal(work, *arguments, **options):
    with pytest.raises(RefusedError) as caught:
        work(*arguments, **options)
    return caught.value.reason


def test_opening_the_link_spends_nothing_and_shows_no_secret(cluster, door):
    study, link = open_panel(cluster)
    assert "/?PROLIFIC_PID={{%PROLIFIC_PID%}}#" in link and link == cluster.operator.panel(study).link
    opened = door.open(link)
    assert (opened.study, opened.parameter, opened.panel_full) == (study, "PROLIFIC_PID", False)
    assert (opened.secret, opened.completion, cluster.operator.panel(study).joined) == (None, None, 0)
    assert b"SECRET42" not in door.call(pb.GetRoundRequest(study=study)).terms.payload
    assert cluster.announcement(study).terms.format == 1


def test_the_completion_address_comes_with_a_report(cluster, door):
    study, link = open_panel(cluster)
    own, invited = door.join(link, new_id()), cluster.operator.invite(1, link_to=study)[0].link
    assert door.open(own).completion is None
    cluster.report(study, make_rows(2), [door.credential(own), door.credential(invited)])
    assert (door.open(own).completion, door.open(invited).completion) == (DONE, None)
    cluster.operator.close_round(study)
    assert door.open(own).completion == DONE
    assert "SECRET42" not in str(cluster.operator.export_release(study))


def test_an_id_belongs_to_its_first_key(cluster, door):
    (study, link), participant, key = open_panel(cluster), new_id(), X25519PrivateKey.generate()
    own = door.join(link, participant, key)
    assert door.join(link, participant, key) == own
    assert refusal(door.join, link, participant) == "id_taken"
    # Whoever saw the request can repeat it, and cannot read the reply.
    replayed = door.call(Link.read(link).joining(participant, key))
    assert refusal(Link.read(link).joined, X25519PrivateKey.generate(), replayed) == "forged_reply"
    assert cluster.operator.panel(study).joined == 1


def test_races_admit_an_id_once_and_never_pass_the_cap(cluster, door):
    (study, link), participant = open_panel(cluster, cap=5), new_id()

    def attempt(participant):
        try:
            return bool(door.join(link, participant))
        except RefusedError as error:
            return error.reason

    with ThreadPoolExecutor(10) as threads:
        assert sorted(map(str, threads.map(attempt, [participant] * 6))) == ["True"] + ["id_taken"] * 5
        assert (
            sorted(map(str, threads.map(attempt, [new_id() for _ in range(10)])))
            == ["True"] * 4 + ["panel_full"] * 6
        )
    assert door.open(link).panel_full
    cluster.operator.revoke(participant)
    assert (attempt(new_id()), attempt(new_id())) == (True, "panel_full")
    assert cluster.json("agents", "panel", study, "--cap", 6).items() >= {"cap": 6, "joined": 5}.items()
    assert attempt(new_id()) is True


def test_one_person_has_one_ledger_and_reports_only_where_they_joined(cluster, door):
    (first, one), (second, other), invited_only = open_panel(cluster), open_panel(cluster), cluster.open()
    participant, key = new_id(), X25519PrivateKey.generate()
    credential = door.credential(door.join(one, participant, key))
    reports = [
        credential.report(cluster.announcement(study), ROW, 1) for study in (first, second, invited_only)
    ]
    assert cluster.submit(reports) == ["ok", "not_joined", "not_joined"]
    assert refusal(door.join, other, participant) == "id_taken"
    assert door.credential(door.join(other, participant, key)) == credential
    assert cluster.submit(reports) == ["ok", "ok", "not_joined"]
    assert len(door.call(pb.GetAccountRequest(proof=credential.proof(b"account"))).entries) == 2


def test_panel_ids_and_invited_labels_cannot_take_each_other_over(cluster, door):
    (study, link), invited, joined, key = open_panel(cluster), new_id(), new_id(), X25519PrivateKey.generate()
    cluster.operator.invite([invited])
    assert refusal(door.join, link, invited) == "id_taken"
    own = door.join(link, joined, key)
    assert refusal(cluster.operator.invite, {joined: {"age": 40}}) == "from_panel"

    reissued = cluster.operator.reissue(joined, link_to=study)
    assert reissued.agent_id == own.agent_id
    assert (refusal(door.open, own), refusal(door.join, link, joined, key)) == ("dead", "dead")
    assert refusal(door.join, link, joined) == "id_taken"
    assert cluster.operator.invite([joined], link_to=study)[0].link == reissued.link
    cluster.report(cluster.open(), [ROW], [door.credential(reissued.link)])


@pytest.mark.parametrize(
    "participant", ["", "{{%PROLIFIC_PID%}}", "agent-1", "=1+1", "a b", "é", "a\n", "a\0", "a" * 65]
)
def test_what_is_no_id_is_refused(cluster, door, participant):
    assert refusal(door.join, open_panel(cluster)[1], participant) == "bad_id"


def test_an_unusable_key_does_not_use_the_id_up(cluster, door):
    link, participant = Link.read(open_panel(cluster)[1]), new_id()
    for public_key in (bytes(32), b"short"):
        request = web_pb2.JoinPanelRequest(tag=link.tag, participant=participant, public_key=public_key)
        request.mac = link._mac(b"join", public_key + participant.encode())
        assert door.call(request).outcome == web_pb2.LINK_OUTCOME_BAD_ID
    door.join(link, participant)


def test_only_the_present_link_admits_and_only_to_an_open_round(cluster, door):
    study = cluster.operator.create_study(make_study(panel={"cap": 9, "parameter": "workerId"})).name
    link, participant, key = cluster.operator.panel(study).link, new_id(), X25519PrivateKey.generate()
    assert "/?workerId=ID#" in link
    assert refusal(door.join, link, participant, key) == "not_collecting"
    cluster.operator.open_round(study)
    own = door.join(link, participant, key)
    for forged in (dataclasses.replace(Link.read(link), code=bytes(16)), own):
        assert refusal(door.join, forged, new_id()) == "dead"
    new = cluster.run("agents", "panel", study, "--replace").stdout.strip()
    assert (refusal(door.open, link), refusal(door.join, link, new_id())) == ("dead", "dead")
    cluster.operator.cancel_round(study)
    assert door.join(new, participant, key) == own and door.credential(own)
    assert refusal(cluster.operator.panel, cluster.open()) == "no_panel"


def test_joins_from_one_address_are_limited(cluster):
    url, allowed = cluster.folder.settings.web_url, cluster.folder.settings.web_joins_per_hour
    (_, link), participant, key = open_panel(cluster), new_id(), X25519PrivateKey.generate()
    door = Door(url, source="127.8.0.1")
    own = door.join(link, participant, key)
    # Guessing at who has joined counts too.
    assert {refusal(door.join, link, participant) for _ in range(allowed - 1)} == {"id_taken"}
    assert refusal(door.join, link, participant) == "too_many_joins"
    posing = Door(url, source="127.8.0.1", headers={"X-Forwarded-For": "192.0.2.1"})
    assert refusal(posing.join, link, new_id()) == "too_many_joins"
    assert door.join(link, participant, key) == own
    Door(url, source="127.8.0.2").join(link, new_id())


def test_closing_with_the_panels_list(cluster, door, tmp_path):
    study, link = open_panel(cluster, rounds={"min_reports": 5})
    ids, rows = [new_id() for _ in range(8)], make_rows(10)
    links = [door.join(link, each) for each in ids]
    credentials = cluster.report(study, rows[:8], [door.credential(each) for each in links])
    cluster.report(study, rows[8:])
    assert refusal(cluster.operator.close_round, study, only=["someone"]) == "none_listed"
    assert refusal(cluster.operator.close_round, study, only=ids[:2]) == "too_few_listed"
    assert cluster.operator.round(study).reports == 10

    lines = [f"{new_id()},{each},APPROVED" for each in [*ids[:5], new_id()]]
    lines += [f"{new_id()},{ids[5]},RETURNED", f"{new_id()},{ids[6]},TIMED-OUT"]
    (export := tmp_path / "export.csv").write_text("\n".join(["Submission id,Participant id,Status", *lines]))
    for _ in range(2):
        said = cluster.run("round", "close", study, "--only", export).stderr
        assert "listed: 3" in said
        assert "1 returned, 1 timed out" in said
    assert cluster.operator.release(study).n == 7
    accounts = [door.call(pb.GetAccountRequest(proof=c.proof(b"account"))) for c in credentials]
    assert [len(account.entries) for account in accounts] == [1] * 5 + [0] * 3
    assert [door.open(each).left_out for each in links] == [False] * 5 + [True] * 3
    assert [bool(account.entries and account.entries[0].sealed_receipt) for account in accounts[:5]] == [
        True
    ] * 5
    assert refusal(cluster.operator.close_round, study, only=ids[:4]) == "already_closed"
    assert not cluster.operator.verify_ledger().problems


def test_a_panel_can_be_mended_while_a_round_is_open(cluster, door):
    study, link = open_panel(cluster)
    own, mended = door.join(link, new_id()), cluster.operator.study(study).study.model_dump(mode="json")
    cluster.report(study, [ROW], [door.credential(own)])
    mended["panel"] |= {"cap": 1, "completion": "https://panel.example/right"}
    cluster.operator.update_study(study, file=Study.model_validate(mended))
    assert (door.open(own).completion, door.open(link).panel_full) == ("https://panel.example/right", True)
    cluster.operator.update_study(study, file=Study.model_validate(mended | {"panel": None}))
    assert refusal(door.open, link) == "dead" and door.credential(own)


def test_an_id_that_is_revoked_after_its_round_closed_is_not_paid(cluster, door):
    study, link = open_panel(cluster, rounds={"max_reports": 3})
    ids = [new_id() for _ in range(3)]
    cluster.report(study, make_rows(3), [door.credential(door.join(link, each)) for each in ids])
    cluster.operator.close_round(study)
    cluster.operator.revoke(ids[0])
    paid = []
    while batch := cluster.operator.export_payouts():
        paid += [payout.label for payout in batch.payouts]
        cluster.operator.confirm_payouts((last := batch).batch)
    assert [each in paid for each in ids] == [False, True, True] and last.withheld == 1
    cluster.operator.reissue(ids[0])
    assert ids[0] in [payout.label for payout in cluster.operator.export_payouts(last.batch).payouts]
    cluster.operator.forget(ids[0])
    others = sum(payout.minor_units for payout in last.payouts if payout.label in ids)
    # Each amount is at least 0.50, and a payout leaves out less than a cent.
    assert 0 <= 100 * cluster.operator.study(study).paid - others < 2
    assert not cluster.operator.verify_ledger().problems


def test_an_open_link_comes_with_a_warning_and_its_qr_code(cluster, door, tmp_path):
    study = cluster.open(panel={"cap": 3, "open": True})
    done = cluster.run("agents", "panel", study, "--qr", tmp_path / "flyer.svg")
    assert "can answer more than once" in done.stderr
    segno.make(link := done.stdout.strip(), error="m").save(tmp_path / "due.svg", scale=10, light="#fff")
    assert (tmp_path / "flyer.svg").read_text() == (tmp_path / "due.svg").read_text()
    key = X25519PrivateKey.generate()
    opened = door.open(door.join(link, label := open_id(key.public_key().public_bytes_raw()), key))
    assert (opened.open, opened.label) == (True, label)
