"""The page's client, below its screens."""

import base64
import json

from tests.rig.experiments import edited, write_experiment
from tests.web.page.respondent import ROOT

VECTORS = json.loads((ROOT / "proto" / "arm-vectors.json").read_text())


def test_the_page_draws_the_arms_of_the_vectors(run):
    body = """return Promise.all(given.cases.map(async ({agent_id, round_id}) =>
      (await draw(fromHex(given.arm_key), BigInt(agent_id), {round_id, study: given})).arms))"""
    assert run("protocol/arms protocol/bytes", body, VECTORS) == [case["arms"] for case in VECTORS["cases"]]


# Takes part by the panel's link, with this age, and gives what the screens would be given.
_TAKE_PART = """async ([link, age]) => {
  const { Session } = await import("./client/session.js");
  const { hash, search } = new URL(link);
  const session = new Session({ token: hash.slice(1), query: search });
  await session.look();
  await session.agree();
  const { round } = await session.look();
  const [pictures, early] = [await session.pictures(round), age < 18];
  await session.report(round, [age, Number(early), round.arms.arm, early ? NaN : 1], false, early);
  const { opened, endedEarly, refused } = await session.look();
  const { arms, amendments, terms } = round;
  const text = terms.study.questions[0].text;
  const [way, own] = [opened.completion, session.address];
  return { pictures, arms, amendments, text, endedEarly, refused, way, own };
}"""
_COME_BACK = """async (link) => {
  const { Session } = await import("./client/session.js");
  const { round, opened } = await new Session({ token: link.split("#")[1], query: "" }).look();
  return [round.arms, opened.completion];
}"""


def test_an_early_end_has_its_own_way_back_and_makes_the_same_requests(cluster, visit, tmp_path):
    ways = ["https://panel.example/done", "https://panel.example/out"]
    path = write_experiment(
        tmp_path, '[panel]\ncap = 5\ncompletion = "{}"\nscreened_out = "{}"'.format(*ways)
    )
    operator = cluster.operator
    operator.open_round(name := operator.create_study(path).name)
    operator.amend_study(name, edited(path, "yuo", "you"))

    def device():
        return visit(f"{cluster.folder.settings.web_url}/").sees("Open your link to continue").tab

    found, requests = [], [[], []]
    for age, made in zip((30, 12), requests, strict=True):
        link = operator.panel(name).link.replace("{{%PROLIFIC_PID%}}", f"{name}-{age}")
        (tab := device()).on("request", lambda sent, made=made: made.append(sent.url))
        found.append(tab.evaluate(_TAKE_PART, [link, age]))
    assert [(each["way"], each["endedEarly"], each["refused"]) for each in found] == [
        (ways[0], False, ""),
        (ways[1], True, ""),
    ]
    calls = [[url for url in made if "/tglm.v1." in url or "/pictures/" in url] for made in requests]
    assert calls[0] == calls[1] and sum("/pictures/" in url for url in calls[0]) == 2
    assert operator.round(name).reports == 2
    shown = base64.b64encode((tmp_path / "story.png").read_bytes()).decode()
    assert found[1]["pictures"]["story.png"] == f"data:image/png;base64,{shown}"
    assert found[1]["text"] == found[1]["amendments"][0]["changes"][0]["after"] == "How old are you?"
    assert device().evaluate(_COME_BACK, found[1]["own"]) == [found[1]["arms"], None]
