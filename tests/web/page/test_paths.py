"""Python and the page take the same path, and make the same row of it."""

import json
from collections import Counter

import numpy as np
import pytest

from tests.questionnaire.random_forms import random_answers, random_study
from tests.web.page.respondent import ROOT
from tglm_dist.study import rows

MODULES = "study/study study/path protocol/bytes client/answering client/draft"
WALK = """
const study = readStudy(given.study);
return given.answers.map((answers) => {
  const {row, shown, ending} = walk(study, ({element}) => element.places.map(({at}) => answers[at] ?? NaN));
  const seen = [...shown, ...(ending ? [ending] : [])];
  return {
    row: row.map((value) => (Number.isNaN(value) ? null : value)),
    shown: seen.map(({element}) => element.name),
    versions: Object.fromEntries(
      seen.filter((each) => each.version >= 0).map((each) => [each.element.name, each.version])),
    models: study.models.map((model) => isIn(model, row)),
  };
});"""
# As the screens do it: what is typed goes into a draft, one screen after another.
ANSWER = """
const study = readStudy(given.study);
const found = given.answers.map((answers) => {
  const drawn = study.elements.filter(({kind}) => kind.drawn)
    .map(({name, places}) => [name, answers[places[0].at]]);
  const round = {id: 1, study, terms: {study: given.study}, arms: Object.fromEntries(drawn), amendments: []};
  const answering = new Answering(round, {}, new Draft(null));
  const totals = [];
  for (let step; (step = answering.firstOpen()) < answering.screens.length; ) {
    if (totals.length > 100) throw new Error("a screen cannot be passed");
    totals.push(answering.path(answering.screens[step][0].index).length);
    for (const reached of answering.path().find((screen) => screen.step === step).shown) {
      for (const place of reached.element.places)
        answering.set(reached, place, answers[place.at]?.toString() ?? null);
      answering.pass(reached);
    }
    answering.prune();
  }
  const {row, shown, ending} = answering.walk();
  const names = [...shown, ...(ending ? [ending] : [])].map(({element}) => element.name);
  return {bytes: toHex(float64s(row)), names, totals, screens: answering.path().length};
});
return {found, places: study.questions.map(({name, min, max, marked}) => [name, min, max, marked])};"""


def with_nulls(answers):
    return np.where(np.isnan(answers), None, answers).tolist()


def test_the_page_walks_as_the_vectors_say(run):
    for vector in json.loads((ROOT / "proto" / "questionnaire-vectors.json").read_text("utf-8")):
        cases = [case for case in vector["cases"] if "row" in case]
        found = run(MODULES, WALK, {"study": vector["study"], "answers": [case["answers"] for case in cases]})
        assert found == [{key: case[key] for key in found[0]} for case in cases], vector["about"]


def test_random_questionnaires_give_the_same_path_and_the_same_bytes(run):
    rng, kinds, paths = np.random.default_rng(0), Counter(), set()
    for _ in range(60):
        study = random_study(rng)
        answers = random_answers(study, rng, 20)
        page = run(MODULES, ANSWER, {"study": study.model_dump(mode="json"), "answers": with_nulls(answers)})
        assert page["places"] == [
            [place.name, *place.bounds, at in study.marked] for at, place in enumerate(study.questions)
        ]
        for row, found in zip(rows.follow(study, answers), page["found"], strict=True):
            shown = rows.shown(study, row)
            assert found["names"] == [element.name for element in shown]
            assert found["bytes"] == np.where(np.isnan(row), np.nan, row).astype("<f8").tobytes().hex()
            # Progress promises no fewer screens than come, and never adds one.
            assert found["totals"] == sorted(found["totals"], reverse=True)
            assert found["totals"][-1] >= found["screens"]
            paths.add(tuple(found["names"]))
        kinds.update(element.kind for element in study.elements)
    assert set(kinds) == set(run("kinds/kinds", "return Object.keys(KINDS)")) and len(paths) > 150


def test_a_shuffle_is_even_holds_what_is_fixed_and_differs_between_questions(run):
    body = """return [0, 1].map((index) =>
      Array.from({length: 6000}, (_, seed) => shuffled(seed, index, [..."abcde"], ["b", "e"]).join("")))"""
    one, other = run("study/shuffle", body)
    counts = Counter(one)
    assert set(counts) == {"01234", "01324", "21034", "21304", "31024", "31204"}
    # Four standard errors of a count out of 6,000 with a chance of one in six.
    assert list(counts.values()) == pytest.approx([1000] * 6, abs=116)
    assert sum(map(str.__eq__, one, other)) == pytest.approx(1000, abs=116)
