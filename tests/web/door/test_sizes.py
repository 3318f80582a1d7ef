"""What the door does to make a first load small changes nothing that the page runs or reads."""

import gzip
import json
import subprocess
from types import SimpleNamespace

from google.protobuf.json_format import MessageToJson, Parse

from tests.rig.studies import make_study
from tests.rig.web import JSON, Door
from tests.web.door.listening import listening
from tests.web.page.respondent import ROOT, WEB
from tglm_dist.cluster.gateway.web.connections import _WholeResponses
from tglm_dist.cluster.gateway.web.site import Site
from tglm_dist.protocol import replies
from tglm_dist.protocol.v1 import agent_pb2 as pb

PARSED = """
import { readFileSync } from "node:fs";
import { transformSync } from "esbuild";
const parsed = (text) => transformSync(text, { minifyWhitespace: true }).code;
console.log(JSON.stringify(JSON.parse(readFileSync(0, "utf8")).map((texts) => texts.map(parsed))));"""


def test_modules_lose_their_comments_and_nothing_else():
    paths = sorted(WEB.rglob("*.js"))
    with listening(Site()) as address:
        door = Door(f"http://{address}")
        served = [door.request("GET", f"/{path.relative_to(WEB).as_posix()}").body.decode() for path in paths]
    written = [path.read_text("utf-8") for path in paths]
    assert sum(map(len, served)) < 0.85 * sum(map(len, written))
    assert "Paul Miller" in served[paths.index(WEB / "vendor/noble.js")]
    pairs = json.dumps(list(zip(written, served, strict=True)))
    command = ["node", "--input-type=module", "--eval", PARSED]
    done = subprocess.run(command, input=pairs, cwd=ROOT, capture_output=True, encoding="utf-8", check=True)
    assert [
        path for path, (one, other) in zip(paths, json.loads(done.stdout), strict=True) if one != other
    ] == []


def test_long_terms_are_compressed_for_those_who_ask(cluster, door):
    study = make_study(consent="Please read this with care. " * 200)
    cluster.operator.create_study(study)
    cluster.operator.open_round(study.name)
    asked = ("POST", "/tglm.v1.AgentService/GetRound", json.dumps({"study": study.name}))
    plain, zipped = door.request(*asked, JSON), door.request(*asked, JSON | {"Accept-Encoding": "gzip"})
    assert "content-encoding" not in plain.headers and zipped.headers["content-encoding"] == "gzip"
    assert json.loads(gzip.decompress(zipped.body)) == json.loads(plain.body)
    assert len(zipped.body) < len(plain.body) / 2

    # The terms are compressed once for everyone, and each still gets their own MAC.
    for invited in cluster.operator.invite(2, link_to=study.name):
        own = door.credential(invited.link)
        request = pb.GetRoundRequest(study=study.name, proof=own.proof(b"round", body=study.name.encode()))
        replies.challenge(own, request.proof)
        zipped = door.request(*asked[:2], MessageToJson(request), JSON | {"Accept-Encoding": "gzip"})
        replies.verify(own, request.proof, Parse(gzip.decompress(zipped.body), pb.GetRoundResponse()))


def test_a_small_response_is_one_write_and_a_large_body_is_never_copied():
    written, picture = [], bytes(300_000)
    responses = _WholeResponses(SimpleNamespace(write=written.append, is_closing=lambda: False))
    for body in (b"small", picture):
        responses.write(b"head ")
        responses.write(body)
        responses.flush()
    assert written[:2] == [b"head small", b"head "] and written[2] is picture
