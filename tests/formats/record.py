"""How 0.2.0/ was written, by that release's own code. It refuses to replace what is there.

git archive 8b954ce | tar -x -C RELEASE
cp -r tests/formats/*.py RELEASE/tests/formats/  # and 0.2.0/studies
cd RELEASE && PYTHONPATH=$PWD python -m tests.formats.record  # or with the names of some STEPS
buf build proto --exclude-source-info -o tests/formats/0.2.0/proto.binpb.gz

That release has the version of this file which wrote 0.1.0/.
"""

import base64
import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from google.protobuf.json_format import ParseDict
from playwright.sync_api import expect, sync_playwright

import tglm_dist
from tests.formats import surface
from tests.formats.saved import ANSWERS, FIRST, MEDICINE, SLEEP, Copy
from tests.formats.saved import SECOND as SAVED
from tests.formats.wire import SERVICES, Wire, lasting
from tests.rig import postgres
from tests.rig.web import Door
from tests.web.page.conftest import CHROMIUM, PATIENCE, QUIET
from tests.web.page.respondent import ANSWERS as TYPED
from tests.web.page.respondent import PHONE, Respondent
from tglm_dist import UnavailableError, load_study
from tglm_dist.cluster.hosting import certificates
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.documents import Announcement, Release, Terms
from tglm_dist.protocol.links import Link
from tglm_dist.protocol.replies import challenge
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import operator_pb2 as op
from tglm_dist.store import rounds
from tglm_dist.store.backup import back_up

# The cluster's folder before its keys were rotated. Both stores start from it, and it is not kept.
UNROTATED = Path("unrotated")


def save(name, content):
    path = SAVED.path / name
    path.parent.mkdir(exist_ok=True)
    with path.open("xb") as file:
        if isinstance(content, bytes):
            file.write(gzip.compress(content, mtime=0))
        else:
            file.write(json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n")


def check_it_is_the_release():
    """Here, and in a child that is started as a server is. Ray's workers inherit that one's path."""
    command = [sys.executable, "-P", "-c", "import tglm_dist; print(tglm_dist.__file__)"]
    child = subprocess.check_output(command, cwd="/", text=True).strip()
    assert child == tglm_dist.__file__ == str(Path("tglm_dist/__init__.py").resolve())
    assert not Path(".git").exists(), "run this in an archive of the release"


def record_folder():
    """The one departure from the release: its certificates are valid for ever."""
    ever = datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)
    certificates._builder = lambda subject, issuer, key, _: x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), *ever
    )
    Folder.create(UNROTATED, Settings(web_listen="127.0.0.1:7943"))
    folder = shutil.copytree(UNROTATED, SAVED.path / "cluster")
    Folder(folder).rotate_keys()
    for file in (*folder.glob("store.db*"), folder / "witness.json", folder / ".rotating"):
        file.unlink(missing_ok=True)


@contextmanager
def phones():
    """Gives a function that opens a link on a new device."""
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)

        def visit(link):
            tab = browser.new_context(**PHONE, locale="en-US").new_page()
            tab.goto(link)
            return Respondent(tab)

        yield visit


class Fieldwork:
    """See test_saved_files.py for the state that this leaves."""

    def __init__(self, copy, visit):
        self.copy, self.visit, self.door = copy, visit, Door(copy.web_address, patience=90)
        self.expected = {"batches": [], "links": {}}

    def before_the_rotation(self, operator):
        for file in (FIRST.studies / "visits.toml", FIRST.studies / "closed-form.toml"):
            operator.create_study(file)
        for name in ("sleep", "logistic"):
            operator.create_study(SAVED.studies / f"{name}.toml")
        operator.update_study(operator.create_study(SAVED.studies / "exposure.toml").name, archived=True)
        roster = {"ann": {"region": "south"}, "bob": {}, "cy": {}, "Zoë": {}, "gone": {}, "dee": {}}
        self.agents = {i.label: self.copy.enrol(i.label, i.invitation) for i in operator.invite(roster)}
        ann, bob, cy, zoe, gone, dee = self.agents.values()
        self.expected["invitations"] = [agent.invitation for agent in operator.invite(4, key="spare")]
        links = self.expected["links"]
        for invited in operator.invite(["lin", "una", "dara", "leaver"], link_to="sleep"):
            links[invited.label] = invited.link
        links["panel"] = operator.panel("sleep").link
        self.crowd = [self.door.credential(agent.link) for agent in operator.invite(100, link_to="sleep")]

        operator.open_round("sleep")
        dee.submit("sleep", SLEEP)
        self.people = {"lin": self.visit(links["lin"]).take_part(keep=True)}
        self.people["member"] = self.visit(links["panel"].replace("{{%PROLIFIC_PID%}}", "member"))
        self.people["member"].take_part(keep=True)
        links["invented"] = self.door.join(links["panel"], "invented").at(self.copy.web_address)
        self._sleep([*self.crowd[:40], *(self.door.credential(links[x]) for x in ("leaver", "invented"))])
        self._give_true_answers(operator)
        operator.close_round("sleep", only=["member"])

        for _ in range(2):
            self._visits(operator, "visits", ann, bob, cy, zoe, gone)
            operator.close_round("visits")
            payouts = operator.export_payouts().payouts
            self.expected["batches"].append([payout.model_dump() for payout in payouts])
            operator.confirm_payouts(1)
        self.expected["forgotten"] = operator.forget("leaver")
        self._visits(operator, "paper", ann, bob)
        operator.cancel_round("paper")
        self._visits(operator, "paper", ann, bob, cy, zoe)
        self._visits(operator, "visits", ann, bob, zoe, gone)
        operator.open_round("sleep")
        self._sleep(self.crowd[:20])
        self.expected["early_release"] = operator.export_release("sleep", 1)

    def after_the_rotation(self, operator):
        ann, bob, cy, _, _, dee = self.agents.values()
        links, people, expected = self.expected["links"], self.people, self.expected
        bob.withdraw("visits")
        operator.revoke("gone")
        self._sleep(self.crowd[20:30])
        dee.submit("sleep", SLEEP | {"shift": None})
        operator.open_round("skipped-medicine")
        dee.submit("skipped-medicine", MEDICINE)
        rng = np.random.default_rng(0)
        self._report(
            "skipped-medicine", self.crowd, rng.integers([0, 18, 0, 0, 0], [2, 91, 11, 3, 2], (100, 5))
        )
        links["newcomer"] = operator.invite(["newcomer"], link_to="sleep")[0].link

        for name in ("lin", "member"):
            people[name].tab.reload()
        people["lin"].take_part(keep=True)
        people["una"] = self.visit(links["una"]).agree().answer()
        people["una"].tab.get_by_label("Keep my answers").check()
        people["una"].tab.context.set_offline(True)
        people["una"].press("Send my answers").sees("Your answers are waiting to be sent")
        people["dara"] = self.visit(links["dara"]).agree().answer(TYPED[:2])
        people["member"].button("Start").wait_for()
        self.devices = {name: person.stored() for name, person in people.items()}
        for person in people.values():
            person.tab.context.close()
        self._give_true_answers(operator)

        self.offer, account = cy.terms("visits"), ann.account()
        expected["releases"] = [operator.export_release("visits", number) for number in (1, 2)]
        expected["payments"] = [str(payment.amount) for payment in account.payments[:2]]
        expected["epsilon"] = account.epsilon
        expected["sleep"] = {
            "release": operator.export_release("sleep", 1),
            "payment": str(dee.payment("sleep", 1).amount),
            "sample": [agent.model_dump() for agent in operator.sample("sleep")],
        }
        expected["agents"] = [agent.model_dump() for agent in operator.agents()]
        expected["rounds"] = [round.model_dump() for round in operator.rounds() if round.study != "paper"]
        self.closing_id = operator.round("paper").round_id

    def _visits(self, operator, study, *agents):
        operator.open_round(study)
        for number, agent in enumerate(agents):
            agent.submit(study, ANSWERS | {"visits": 3 + number, "age": 40 + 7 * number})

    def _sleep(self, credentials):
        rows = np.random.default_rng(0).integers([5, 0, 18, 0], [10, 3, 81, 5], (len(credentials), 4))
        self._report("sleep", credentials, np.where((rows == 0) & [0, 0, 0, 1], np.nan, rows))

    def _report(self, study, credentials, rows):
        signed = self.door.call(pb.GetRoundRequest(study=study)).terms
        terms = Announcement.verify(Folder(self.copy.folder).key.signing_key, signed)
        for credential, row in zip(credentials, rows, strict=True):
            assert self.door.call(credential.report(terms, row.astype(float), 1)).outcome == pb.OUTCOME_OK

    def _give_true_answers(self, operator):
        operator.give_true_answers("sleep", {agent.label: 7 for agent in operator.sample("sleep")})


def record_store(copy):
    os.environ.update(copy.environment)
    with phones() as visit:
        work = Fieldwork(copy, visit)
        with copy.served() as operator:
            work.before_the_rotation(operator)
        # Both stores have to end under one key, so the rotation is finished from the saved key's file.
        shutil.copy(SAVED.path / "cluster/master.key", copy.folder)
        with copy.served() as operator:
            work.after_the_rotation(operator)
    with suppress(UnavailableError):
        copy.agent("cy", patience=0).submit(work.offer, ANSWERS)
    folder = Folder(copy.folder)
    with closing(folder.open_store()) as database:
        # The first commit of a close, as a crash leaves it.
        with database.write() as connection:
            rounds.close(connection, work.closing_id, "closed by the operator")
        back_up(database, folder.key, copy.path / "backup")
    for name in copy.environment:
        del os.environ[name]
    save(f"{copy.kind}/expected.json", work.expected)
    save(f"{copy.kind}/devices.json", work.devices)
    save(f"{copy.kind}/backup.gz", (copy.path / "backup").read_bytes())
    shutil.copy(copy.folder / "witness.json", SAVED.path / copy.kind)
    for name in ("ann", "bob", "cy", "gone", "dee"):
        shutil.copytree(copy.path / "agents" / name, SAVED.path / copy.kind / "agents" / name)
    if copy.database_url:
        command = [postgres.binaries() / "pg_dump", "--no-owner", "--inserts", copy.database_url]
        # Comments and psql's own commands go, so that a driver can run the rest.
        save("postgresql/dump.sql.gz", re.sub(rb"(?m)^(--|\\).*\n", b"", subprocess.check_output(command)))
    else:
        assert not (copy.folder / "store.db-wal").exists()
        save("sqlite/store.db.gz", (copy.folder / "store.db").read_bytes())


def record_calls(copy):
    copy.load_store()
    calls, wire, key = [], Wire(copy), X25519PrivateKey.generate()
    expected, signing_key = SAVED.recorded("sqlite/expected.json"), Folder(copy.folder).key.signing_key

    def call(request, take=None, *, settling=False):
        name = request.DESCRIPTOR.name.removesuffix("Request")
        (service,) = (s for s, module in SERVICES.items() if module.DESCRIPTOR is request.DESCRIPTOR.file)
        sent = {
            "method": f"{service}/{name}",
            "request": base64.b64encode(request.SerializeToString()).decode(),
        }
        while "CLOSING" in str(replies := wire.send(**sent, take=take)) and settling:
            time.sleep(0.1)
        calls.append(sent | {"take": take, "settling": settling, "replies": lasting(replies)})
        if isinstance(replies, list):
            return ParseDict(replies[0], getattr(SERVICES[service], f"{name}Response")())
        return None

    with copy.served(), closing(wire):
        call(op.ListRoundsRequest(study="paper"), settling=True)
        invited = [Credential.invited(read_invitation(i)) for i in expected["invitations"]]
        replies = [call(invited[0].enrolment(key))]
        replies += call(pb.EnrolBatchRequest(items=[agent.enrolment(key) for agent in invited[1:]])).items
        call(invited[0].enrolment(X25519PrivateKey.generate()))
        a, b, c, d = (agent.enrolled(key, reply) for agent, reply in zip(invited, replies, strict=True))
        signed = call(pb.GetRoundRequest(study="visits")).terms
        terms, row = Announcement.verify(signing_key, signed), np.array([2.0, 50, 1])
        round_id, first = terms.terms.round_id, a.report(terms, row, 1)
        call(first)
        call(first)
        call(a.report(terms, row, 2))
        bad = [d.report(terms, wrong, 1) for wrong in (row[:2], row + np.nan, [2, 50, 7], [2.5, 50, 1])]
        call(pb.SubmitBatchRequest(items=[b.report(terms, row, 1), c.report(terms, row, 2**40)]))
        for report in (*bad, Credential(a.agent_id, a.serial, bytes(32)).report(terms, row, 3)):
            call(report)
        call(pb.WithdrawRequest(proof=b.proof(b"withdraw", round_id, 1), round_id=round_id, sequence=1))
        call(b.report(terms, row, 2))
        asks = [
            pb.GetReceiptRequest(proof=x.proof(b"receipt", round_id), round_id=round_id) for x in (a, b, d)
        ]
        call(asks[0])
        call(op.GetStatusRequest())
        call(op.CloseRoundRequest(study="visits", number=3), settling=True)
        call(pb.GetRoundRequest(round_id=round_id))
        call(asks[0])
        call(pb.GetReceiptBatchRequest(items=asks))
        call(pb.GetAccountRequest(proof=a.proof(b"account")))
        call(pb.WatchRequest(proof=a.proof(b"watch")), take=1)
        call(d.report(terms, row, 2))
        call(op.GetReleaseRequest(study="visits", number=3))
        call(op.CancelRoundRequest(study="visits", number=3))
        for batch in (2, 3):
            call(op.ExportPayoutsRequest())
            call(op.ConfirmPayoutsRequest(batch=batch))
        call(op.VerifyLedgerRequest())
        for file in (
            SAVED.studies / "formulas.toml",
            SAVED.studies / "poisson.toml",
            FIRST.studies / "schedule.toml",
        ):
            study = load_study(file)
            call(op.CreateStudyRequest(document=study.model_dump_json()))
            call(op.OpenRoundRequest(study=study.name, number=1))
            call(pb.GetRoundRequest(study=study.name))
        call(op.CancelRoundRequest(study=study.name, number=1))
        call(op.CreateStudyRequest(document="{}"))
        # This one carries its prior over from a release.
        call(op.OpenRoundRequest(study="visits", number=4))
        call(pb.GetRoundRequest(study="visits"))
        call(op.UpdateStudyRequest(name="visits", budget=10**12, paused=True))
        call(op.ListStudiesRequest(name="visits"))
        call(op.InviteAgentsRequest(invitees=[op.Invitee(label="new", attested='{"age": 30}'), op.Invitee()]))
        call(op.RevokeAgentRequest(label="new"))
        call(op.ReissueAgentRequest(label="new"))
        _call_what_is_new(call, expected, signing_key, key)
    save("calls.json", calls)


def _call_what_is_new(call, expected, signing_key, key):
    call(pb.GetTrustRequest(nonce=bytes(16)))
    link, panel = (Link.read(expected["links"][name]) for name in ("newcomer", "panel"))
    newcomer = link.credential(link.opened(opening := link.opening(), call(opening)))
    for name in ("panel", "leaver", "invented"):
        call(Link.read(expected["links"][name]).opening())
    for participant in ("joiner", "joiner", "member", "no such id"):
        call(panel.joining(participant, key))
    call(op.OpenPanelRequest(study="sleep", cap=30))
    terms = Announcement.verify(signing_key, call(pb.GetRoundRequest(study="sleep")).terms)
    round_id = terms.terms.round_id
    for row in ([np.nan, 1, 40, 2], [7, 1, 40.5, 2], [7, np.nan, 40, np.nan]):
        report = newcomer.report(terms, np.array(row), 1)
        challenge(newcomer, report.proof)
        call(report)
    call(
        op.GiveTrueAnswersRequest(study="sleep", answers=[op.TrueAnswer(agent_id=newcomer.agent_id, value=7)])
    )
    call(op.ListSampleRequest(study="visits"))
    call(op.ListSampleRequest(study="sleep"))
    close = op.CloseRoundRequest(study="sleep", number=2)
    call(op.ClosePanelRoundRequest(round=close, listed="member\njoiner"))
    call(close, settling=True)
    call(pb.GetRoundRequest(round_id=round_id))
    call(pb.GetReceiptRequest(proof=newcomer.proof(b"receipt", round_id), round_id=round_id))
    call(op.GetReleaseRequest(study="sleep", number=2))
    call(op.ListAgentsRequest(after=105, round_id=round_id))
    for label in ("newcomer", "dara", "nobody"):
        call(op.ForgetAgentRequest(label=label))
    call(op.OpenRoundRequest(study="sleep", number=3))
    call(pb.GetRoundRequest(study="sleep"))
    call(op.InviteAgentsRequest(invitees=[op.Invitee()], list_key="spare/0", link_to="sleep"))
    call(op.UpdateStudyRequest(name="ausencias", archived=False))
    for name in ("ausencias", "sleep"):
        call(op.DeleteStudyRequest(name=name))
    call(op.VerifyLedgerRequest())


def record_documents():
    save("schemas.json", {"terms": Terms.model_json_schema(), "release": Release.model_json_schema()})
    files = sorted(SAVED.studies.iterdir())
    save("studies.json", {file.name: json.loads(load_study(file).model_dump_json()) for file in files})


def record_surface(name):
    """Only what the earlier release did not promise already."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        found, earlier = surface.PARTS[name](), FIRST.recorded(f"surface/{name}.json")
    new = {
        what: [fact for fact in surface.brief(facts) if fact not in earlier.get(what, ())]
        for what, facts in found.items()
    }
    save(f"surface/{name}.json", {what: facts for what, facts in new.items() if facts or what not in earlier})


def record_with_a_copy(step):
    with tempfile.TemporaryDirectory() as scratch:
        if step == "calls":
            record_calls(Copy(SAVED, Path(scratch)))
        elif step == "sqlite":
            record_store(Copy(SAVED, Path(scratch), folder=UNROTATED))
        else:
            with postgres.running_postgres() as server:
                record_store(Copy(SAVED, Path(scratch), server.new_database(), folder=UNROTATED))


STEPS = {
    "folder": record_folder,
    **{step: partial(record_with_a_copy, step) for step in ("sqlite", "postgresql", "calls")},
    "documents": record_documents,
    **{name: partial(record_surface, name) for name in surface.PARTS},
}

if __name__ == "__main__":
    check_it_is_the_release()
    for step in sys.argv[1:] or STEPS:
        STEPS[step]()
