"""How 0.1.0/ was written, by that release's own code. It refuses to replace what is there.

git archive 8f29e56 | tar -x -C RELEASE
cp tests/formats/*.py RELEASE/tests/formats/  # and 0.1.0/studies
cd RELEASE && PYTHONPATH=$PWD python -m tests.formats.record
buf build proto --exclude-source-info -o tests/formats/0.1.0/proto.binpb.gz
"""

import base64
import gzip
import json
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import chdir, closing, suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from google.protobuf.json_format import ParseDict
from tglm_dist.cluster.folder import Folder
from tglm_dist.cluster.settings import Settings

from tests.formats import surface
from tests.formats.saved import ANSWERS, SAVED, STUDIES, Copy, recorded
from tests.formats.wire import SERVICES, Wire, lasting
from tests.rig import postgres
from tglm_dist import UnavailableError, load_study
from tglm_dist.cluster import certificates
from tglm_dist.protocol.credentials import Credential, read_invitation
from tglm_dist.protocol.documents import Announcement, Release, Terms
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.protocol.v1 import operator_pb2 as op
from tglm_dist.store import rounds
from tglm_dist.store.backup import back_up
from tglm_dist.store.database import Database


def save(name, content):
    path = SAVED / name
    path.parent.mkdir(exist_ok=True)
    with path.open("xb") as file:
        if isinstance(content, bytes):
            file.write(gzip.compress(content, mtime=0))
        else:
            file.write(json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n")


def record_folder():
    """The one departure from the release: its certificates are valid for ever."""
    ever = datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)
    certificates._builder = lambda subject, issuer, key, _: x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), *ever
    )
    Folder.create(SAVED / "cluster", Settings())
    (SAVED / "cluster/store.db").unlink()


def record_store(copy):
    """See test_saved_files.py for the state that this leaves."""
    (copy.folder / "store.db").touch()
    with copy.served() as operator:
        for name in ("visits", "closed-form"):
            operator.create_study(STUDIES / f"{name}.toml")
        invited = operator.invite({"ann": {"region": "south"}, "bob": {}, "cy": {}, "Zoë": {}, "gone": {}})
        ann, bob, cy, zoe, gone = (copy.enrol(f"{i.agent_id}", i.invitation) for i in invited)
        waiting = [agent.invitation for agent in operator.invite(4)]

        def report(study, *agents):
            operator.open_round(study)
            for number, agent in enumerate(agents):
                agent.submit(study, ANSWERS | {"visits": 3 + number, "age": 40 + 7 * number})

        batches = []
        for _ in range(2):
            report("visits", ann, bob, cy, zoe, gone)
            operator.close_round("visits")
            batches.append([payout.model_dump() for payout in operator.export_payouts().payouts])
            operator.confirm_payouts(1)
        report("paper", ann, bob)
        operator.cancel_round("paper")
        report("paper", ann, bob, cy, zoe)
        report("visits", ann, bob, zoe, gone)
        bob.withdraw("visits")
        operator.revoke("gone")
        offer, account = cy.terms("visits"), ann.account()
        expected = {
            "batches": batches,
            "releases": [operator.export_release("visits", number) for number in (1, 2)],
            "payments": [str(payment.amount) for payment in account.payments[:2]],
            "epsilon": account.epsilon,
            "invitations": waiting,
        }
        closing_id = operator.round("paper").round_id
    with suppress(UnavailableError):
        copy.agent(f"{cy.agent_id}", patience=0).submit(offer, ANSWERS)
    with closing(Database(copy.database_url or f"sqlite:///{copy.folder}/store.db")) as database:
        # The first commit of a close, as a crash leaves it.
        with database.write() as connection:
            rounds.close(connection, closing_id, "closed by the operator")
        back_up(database, Folder(copy.folder).key, copy.path / "backup")
    save(f"{copy.kind}/expected.json", expected)
    save(f"{copy.kind}/backup.gz", (copy.path / "backup").read_bytes())
    for name, agent in {"ann": ann, "bob": bob, "cy": cy, "gone": gone}.items():
        shutil.copytree(copy.path / f"agents/{agent.agent_id}", SAVED / copy.kind / "agents" / name)
    if copy.database_url:
        command = [postgres.binaries() / "pg_dump", "--no-owner", "--inserts", copy.database_url]
        # Comments and psql's own commands go, so that a driver can run the rest.
        save("postgresql/dump.sql.gz", re.sub(rb"(?m)^(--|\\).*\n", b"", subprocess.check_output(command)))
    else:
        save("sqlite/store.db.gz", (copy.folder / "store.db").read_bytes())


def record_calls(copy):
    copy.load_store()
    calls, wire, key = [], Wire(copy), X25519PrivateKey.generate()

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
        invited = [
            Credential.invited(read_invitation(i)) for i in recorded("sqlite/expected.json")["invitations"]
        ]
        replies = [call(invited[0].enrolment(key))]
        replies += call(pb.EnrolBatchRequest(items=[agent.enrolment(key) for agent in invited[1:]])).items
        call(invited[0].enrolment(X25519PrivateKey.generate()))
        a, b, c, d = (agent.enrolled(key, reply) for agent, reply in zip(invited, replies, strict=True))
        signed = call(pb.GetRoundRequest(study="visits")).terms
        terms, row = Announcement.verify(Folder(copy.folder).key.signing_key, signed), np.array([2.0, 50, 1])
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
        for name in ("linear", "logistic", "schedule"):
            study = load_study(STUDIES / f"{name}.toml")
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
    save("calls.json", calls)


def main():
    record_folder()
    with tempfile.TemporaryDirectory() as scratch, postgres.running_postgres() as server:
        record_store(Copy(Path(scratch, "sqlite")))
        record_store(Copy(Path(scratch, "postgresql"), server.new_database()))
        record_calls(Copy(Path(scratch, "calls")))
    save("schemas.json", {"terms": Terms.model_json_schema(), "release": Release.model_json_schema()})
    save(
        "studies.json",
        {f.name: json.loads(load_study(f).model_dump_json()) for f in sorted(STUDIES.iterdir())},
    )
    for name, part in surface.PARTS.items():
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            save(f"surface/{name}.json", {what: surface.brief(facts) for what, facts in part().items()})


if __name__ == "__main__":
    main()
