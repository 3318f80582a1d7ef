"""What is fuzzed. On any bytes a target may raise a TglmError, and anything else is a finding."""

import base64
import gzip
import io
import json
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.formats.saved import FIRST
from tglm_dist import TglmError, load_study
from tglm_dist.client.home import Home
from tglm_dist.client.results import make_offer
from tglm_dist.cluster.actors.holding import Holding
from tglm_dist.cluster.gateway.intake import Intake
from tglm_dist.cluster.hosting.settings import Settings
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.protocol.credentials import Credential, read_invitation, write_invitation
from tglm_dist.protocol.documents import Announcement, Terms, sign, verify_export, verify_release
from tglm_dist.protocol.operator_credential import OperatorCredential
from tglm_dist.protocol.sealing import context
from tglm_dist.protocol.v1 import agent_pb2 as pb
from tglm_dist.store.keys import RoundKey
from tglm_dist.study.study_file import study_from_json
from tglm_dist.tables.reader import read_roster, read_rows

HERE = Path(__file__).parent
_SCRATCH = tempfile.TemporaryDirectory(prefix="fuzz-")
_SIGNER = Ed25519PrivateKey.from_private_bytes(bytes(32))
_PUBLIC = _SIGNER.public_key().public_bytes_raw()
_AGENT, _ROUND_KEY = Credential(1, 1, bytes(32)), RoundKey(bytes(32))
_STUDY = load_study(FIRST.studies / "visits.toml")
_EXPECTED = FIRST.recorded("sqlite/expected.json")
_CSV = 'id,visits,age,region\na,3,40.5,south\nb,0,"61.25",West\nc,NA,70,north\n'
_SHEET = "xl/worksheets/sheet1.xml"


class Target(NamedTuple):
    parse: Callable[[bytes], None]
    # Sound inputs, to start from.
    seeds: list[bytes]

    def run(self, data):
        with suppress(TglmError):
            self.parse(data)


TARGETS: dict[str, Target] = {}


def target(*seeds):
    def register(parse):
        read = (seed.read_bytes() if isinstance(seed, Path) else seed for seed in seeds)
        TARGETS[parse.__name__] = Target(parse, [s.encode() if isinstance(s, str) else s for s in read])
        return parse

    return register


def _file(name, data):
    path = Path(_SCRATCH.name, name)
    path.write_bytes(data)
    return path


def _signed(kind, payload):
    """With a good signature, or the fuzzer would get no further than its check."""
    return pb.Signed(payload=payload, signature=_SIGNER.sign(context(kind) + payload))


def _terms(study):
    key = _ROUND_KEY.opener.public_key().public_bytes_raw().hex()
    prior = first_prior(study)
    return Terms(round_id=1, round=1, study=study, prior=prior, public_key=key, opened_at=0, closes_at=None)


def _recorded_requests(method):
    return [
        base64.b64decode(c["request"]) for c in FIRST.recorded("calls.json") if c["method"].endswith(method)
    ]


_STUDY_FILES = [*sorted(FIRST.studies.iterdir()), *sorted(HERE.glob("seeds/*.toml"))]
_STUDIES = [load_study(file) for file in _STUDY_FILES]


@target(_EXPECTED["invitations"][0], read_invitation(_EXPECTED["invitations"][0]).SerializeToString())
def invitation(data):
    text = data.decode(errors="surrogateescape")
    if not text.startswith("tglm"):
        text = "tglm1." + base64.urlsafe_b64encode(data).decode()
    read = read_invitation(text)
    assert read_invitation(write_invitation(read)) == read
    Credential.invited(read).enrolment(X25519PrivateKey.from_private_bytes(bytes(32)))


@target(FIRST.path / "cluster/operator.json")
def operator_credential(data):
    credential = OperatorCredential.load(_file("operator.json", data).parent)
    assert len(bytes.fromhex(credential.signing_key)) == 32
    credential.ca_certificate.encode()


@target(FIRST.path / "sqlite/agents/cy/agent.json")
def agent_credential(data):
    shutil.copy(FIRST.path / "sqlite/agents/cy/agent.key", _SCRATCH.name)
    home = Home(_file("agent.json", data).parent)
    record = home.read()
    home.credential(record).proof(b"account")
    assert record.spent.epsilon(record.lifetime_delta) >= 0
    for round_id, entry in record.entries.items():
        home.answers(round_id, entry)
        _AGENT.sealed_report(round_id, entry.terms_digest, entry.sequence, entry.sealed_report)


@target(FIRST.path / "cluster/settings.toml")
def settings(data):
    read = Settings.load(_file("settings.toml", data))
    assert Settings.load(_file("settings.toml", read.as_toml().encode())) == read


@target(*(_terms(study).model_dump_json() for study in _STUDIES))
def terms(data):
    offer = make_offer(Announcement.verify(_PUBLIC, _signed(b"terms", data)), "collecting", {})
    assert offer.epsilon > 0 and 0 <= offer.min_payment <= offer.max_payment


@target(_EXPECTED["releases"][0]["signed_payload"])
def release(data):
    verify_release(_PUBLIC, _signed(b"release", data))


@target(json.dumps(_EXPECTED["releases"][0]))
def exported_release(data):
    key = bytes.fromhex(FIRST.recorded("cluster/operator.json")["signing_key"])
    assert verify_export(key, data, "the file").coefficients == _EXPECTED["releases"][0]["coefficients"]


@target(
    *_recorded_requests("/EnrolBatch"),
    *(gzip.compress(r, mtime=0) for r in _recorded_requests("/EnrolBatch")),
)
def enrolments(data):
    with Intake().holding(pb.EnrolBatchRequest, data) as batch:
        for item in batch.items:
            Credential(item.proof.agent_id, item.proof.serial, bytes(32)).grant(item.public_key, bytes(32))


@cache
def _holding():
    announcement = Announcement.verify(_PUBLIC, sign([_SIGNER], _terms(_STUDY)))
    return announcement, Holding(announcement, _ROUND_KEY)


@target(*_recorded_requests("/SubmitBatch"), np.array([3.0, 40, 1]).tobytes())
def reports(data):
    """As a batch, and as a row that an agent seals. A shard keeps only what is within the public bounds."""
    announcement, holding = _holding()
    items = [_AGENT.report(announcement, np.frombuffer(data[: len(data) // 8 * 8]), 1)]
    with suppress(TglmError), Intake().holding(pb.SubmitBatchRequest, data) as batch:
        items += batch.items
    rows, *_, refused = holding.open((item.proof.agent_id, item.sequence, item.sealed) for item in items)
    assert set(range(1, len(items))) <= refused.keys()
    if 0 not in refused:
        visits, age, region = rows[0]
        assert visits in range(21) and 18 <= age <= 80 and region in range(3)


def _check_study(study):
    assert study_from_json(study.model_dump_json()) == study
    low, high = payment_range(study)
    assert 0 <= low <= high
    Announcement.verify(_PUBLIC, sign([_SIGNER], _terms(study)))


@target(*_STUDY_FILES)
def study_file(data):
    _check_study(load_study(_file("study.toml", data)))


@target(*(study.model_dump_json() for study in _STUDIES))
def study_json(data):
    _check_study(study_from_json(data))


def _check_table(path):
    rows = read_rows(_STUDY, path, skip_missing=True).rows
    assert np.isfinite(rows).all() and set(rows[:, 2]) <= {0, 1, 2} and not (rows[:, 0] % 1).any()
    labels = [label for label, _ in read_roster(path, _STUDY.features, skip_missing=True).entries]
    assert len(set(labels)) == len(labels)


@target(_CSV, _CSV.replace(",", "\t").encode("utf-16"), "sep=;\r\nid;visits;age;region\r\nä;1;40,5;west\r\n")
def table(data):
    _check_table(_file("table.csv", data))


@cache
def _workbook_parts():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "visits", "age", "region"], ["a", 3, 40.5, "south"], [7, "2", 33, "west"]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@target(_workbook_parts()[_SHEET])
def workbook(data):
    """The bytes are a sheet's XML, as a changed archive would only fail its checksum."""
    path = _file("table.xlsx", b"")
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (_workbook_parts() | {_SHEET: data}).items():
            archive.writestr(name, content)
    _check_table(path)
