"""Each release's own clients, taken from the repository's history, against today's cluster."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import jsonschema
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.formats.saved import ANSWERS, FIRST, MEDICINE, RELEASES, SECOND, SLEEP
from tglm_dist import load_study
from tglm_dist.mechanism.prior import first_prior
from tglm_dist.protocol.documents import Terms
from tglm_dist.protocol.sealing import context

pytestmark = pytest.mark.parametrize("saved", RELEASES, ids=str, scope="module")

_WHOLE_ROUNDS = """
from tglm_dist import Agent, Operator
found = []
with Operator(given["folder"], patience=90) as operator:
    for number, (file, answers) in enumerate(given["studies"]):
        name = operator.create_study(file).name
        operator.open_round(name)
        agents = [Agent.enrol(i.invitation, f"{number}-{i.agent_id}") for i in operator.invite(4)]
        for agent in agents:
            agent.submit(name, answers)
        agents.pop().withdraw(name)
        operator.close_round(name)
        checked = [agent.payment(name, wait=90).checked for agent in agents]
        found.append([operator.release(name).n, checked, len(agents[0].account().payments)])
print(json.dumps(found))
"""
_ACCOUNTS = """
import glob
print(json.dumps([len(tglm_dist.Agent(home).account().payments) for home in glob.glob("0-*")]))
"""
_READ_TERMS = """
from tglm_dist import InputError
from tglm_dist.protocol.documents import Announcement
from tglm_dist.protocol.v1.agent_pb2 import Signed
found = []
for payload, signature in given["terms"]:
    signed = Signed(payload=payload.encode(), signature=bytes.fromhex(signature))
    try:
        found.append(Announcement.verify(bytes.fromhex(given["key"]), signed).terms.study.name)
    except InputError as error:
        found.append(str(error))
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def released(saved, tmp_path_factory):
    """Runs a program on the release's package, with `given` in scope, and returns the JSON that it prints."""
    folder, command = tmp_path_factory.mktemp("release"), ["git", "archive", saved.commit, "tglm_dist"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy of the repository lacks the commit {saved.commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    start = "import json, sys, tglm_dist; given = json.load(sys.stdin)\n"
    start += f"assert tglm_dist.__file__.startswith({str(folder)!r})\n"

    def run(program, **given):
        done = subprocess.run(
            [sys.executable, "-c", start + program],
            input=json.dumps(given, default=str),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_its_operator_runs_rounds_whose_payments_its_agents_check(saved, released, cluster, tmp_path):
    studies = [(FIRST.studies / "visits.toml", ANSWERS)]
    if saved == SECOND:
        studies += [(SECOND.studies / "sleep.toml", SLEEP), (SECOND.studies / "logistic.toml", MEDICINE)]
    own = []
    for file, answers in studies:
        # The cluster is shared, so each needs a name of its own.
        text = file.read_text("utf-8").replace('name = "', f'name = "{saved}-', 1)
        (tmp_path / file.name).write_text(text.replace("# min_reports = 100", "min_reports = 2"), "utf-8")
        own.append((tmp_path / file.name, answers))
    found = released(_WHOLE_ROUNDS, folder=cluster.server.folder, studies=own)
    assert found == [[3, [True] * 3, 1]] * len(studies)
    # Its agents know of no round without a receipt, and must not take one for a forgery.
    while batch := cluster.operator.export_payouts():
        cluster.operator.confirm_payouts(batch.batch)
    cluster.operator.forget_round(load_study(own[0][0]).name, 1, write_off=True)
    assert released(_ACCOUNTS) == [0] * 4


def _terms(study):
    fixed = {"round_id": 1, "round": 1, "public_key": "09" * 32, "opened_at": 0, "closes_at": None}
    terms = Terms(format=study.terms_format, study=study, prior=first_prior(study), **fixed)
    return json.loads(terms.model_dump_json())


def test_its_agent_reads_the_terms_that_fit_its_schema_and_is_told_to_upgrade_for_others(saved, released):
    root, key = Path(__file__).parents[2], Ed25519PrivateKey.generate()
    files = [file for each in RELEASES for file in each.studies.iterdir()]
    files += [*root.glob("tglm_dist/study/examples/*.toml"), *root.glob("tests/fuzz/seeds/*.toml")]
    documents = [_terms(load_study(file)) for file in files]
    # Whatever a later format holds, its number alone decides what the agent is told.
    documents += [documents[0] | {"format": 3}, {"format": 3, "study": {"unheard of": True}}]
    payloads = map(json.dumps, documents)
    signed = [(text, key.sign(context(b"terms") + text.encode()).hex()) for text in payloads]
    found = released(_READ_TERMS, key=key.public_key().public_bytes_raw().hex(), terms=signed)
    schema = jsonschema.Draft202012Validator(saved.recorded("schemas.json")["terms"])
    for terms, told in zip(documents, found, strict=True):
        if terms["format"] <= saved.terms_format:
            saved.check("terms", terms)
            assert told == terms["study"]["name"]
        else:
            assert not schema.is_valid(terms)
            assert told == (
                f"the round's announcement has format {terms['format']}, and this tglm reads up to "
                f"{saved.terms_format}; upgrade tglm"
            )
