"""The page's client, below its screens."""

import json

from tests.web.page.respondent import ROOT

VECTORS = json.loads((ROOT / "proto" / "arm-vectors.json").read_text())


def test_the_page_draws_the_arms_of_the_vectors(run):
    body = """return Promise.all(given.cases.map(async ({agent_id, round_id}) =>
      (await draw(fromHex(given.arm_key), BigInt(agent_id), {round_id, study: given})).arms))"""
    assert run("protocol/arms protocol/bytes", body, VECTORS) == [case["arms"] for case in VECTORS["cases"]]
