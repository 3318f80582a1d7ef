"""The questionnaire template, from people's taps in two languages to the release.

What is expected comes from the file's wording, pandas and statsmodels, and from none of tglm's own rules.
"""

import json
import tomllib
from importlib.resources import files

import numpy as np
import pandas
import pytest
import sqlalchemy as sa
import statsmodels.formula.api as smf
from playwright.sync_api import expect

from tests.rig.cluster import Cluster
from tests.web.page.respondent import CHECKED, DESKTOP, PHONE, WEB
from tglm_dist import load_study
from tglm_dist.cluster.actors.holding import Holding
from tglm_dist.lab.throwaway import throwaway_cluster
from tglm_dist.protocol import arms
from tglm_dist.store import reports, rounds, tables

TEXT = (files("tglm_dist.study") / "examples/questionnaire.toml").read_text("utf-8")
FILE = tomllib.loads(TEXT)
QUESTIONS = {each["name"]: each for each in FILE["questions"]}
ITEMS = {item["name"]: item | {"scale": "often"} for item in QUESTIONS["last_month"]["items"]}
CROWD = 1200
OURS = {
    language: json.loads((WEB / f"words/{language}.json").read_text("utf-8")) for language in ("en", "es")
}

# The screens that each person meets, in order, with what they answer there. None declines.
USER = [
    {"age": 24},
    {"gender": "man", "occupation": "study", "area": "city", "alone": "yes"},
    {"overloaded": "always", "sleepless": "often", "irritable": "sometimes", "relaxed": "never"},
    *({"drinks": "yes"}, {"heavy_days": 3}, {"used": "yes"}, {"use_days": 12}),
    *({"reasons": ["cope", "sleep"]}, {"cut_down": "yes"}, {"drove": "no"}),
    *({"would_ask": "unlikely"}, {"barriers": ["shame", "record"]}, {"knows_where": "no"}),
]
ABSTAINER = [
    {"age": 67},
    {"gender": "woman", "occupation": "neither", "area": "country", "alone": "no"},
    {"overloaded": "never", "sleepless": "sometimes", "irritable": "never", "relaxed": "often"},
    *({"drinks": "no"}, {"used": "no"}, {"ever": "no"}, {"would_ask": "very likely"}, {"knows_where": "yes"}),
]
GUARDED = [
    {"age": 41},
    {"gender": None, "occupation": "work", "area": "town", "alone": "no"},
    {"overloaded": "often", "sleepless": "often", "irritable": "often", "relaxed": "sometimes"},
    *({"drinks": "yes"}, {"heavy_days": None}, {"used": None}, {"drove": None}),
    *({"would_ask": "unsure"}, {"barriers": ["none"]}, {"knows_where": "yes"}),
]
MINOR = [{"age": 16}]
PEOPLE = [("es", PHONE, USER), ("en", DESKTOP, ABSTAINER), ("en", PHONE, GUARDED), ("es", PHONE, MINOR)]


def worded(table, key, language):
    return (table if language == "en" else table["translations"][language])[key]


def scale_of(name):
    question = (QUESTIONS | ITEMS)[name]
    return FILE["scales"].get(question.get("scale"), question)


def fill(person, language, name, answer):
    text, scale = worded((QUESTIONS | ITEMS)[name], "text", language), scale_of(name)
    if "levels" not in scale and answer is not None:
        person.tab.get_by_role("textbox", name=text).fill(str(answer))
        return
    expect(person.main).to_contain_text(text)
    within = person.tab.get_by_role("group", name=text) if "levels" in scale else person.main
    labels = dict(zip(scale["levels"], worded(scale, "labels", language), strict=True)) if answer else {}
    for level in answer if isinstance(answer, list) else [answer]:
        within.get_by_label(labels.get(level, OURS[language]["decline"]), exact=True).check()


def take_part(person, language, screens):
    """Returns the arm, as the wording showed it."""
    # So little noise costs more than a respondent's own cap allows at first.
    person.press(OURS[language]["changeCap"]).tab.get_by_label(OURS[language]["cap"], exact=True).fill("200")
    person.press(OURS[language]["saveCap"]).reads(OURS[language]["capSaved"]).press(
        OURS[language]["backToStudy"]
    )
    person.sees(worded(FILE, "title", language)).tab.get_by_label(OURS[language]["agree"]).check()
    person.submit()
    arm = None
    for screen in screens:
        for name, answer in screen.items():
            fill(person, language, name, answer)
        if "would_ask" in screen:
            arm = int(
                any(words in person.main.inner_text() for words in ("personal failing", "defecto personal"))
            )
        person.submit()
    if screens is MINOR:
        person.reads(worded(QUESTIONS["minor"], "text", language))
    else:
        person.tab.get_by_label(OURS[language]["keep"]).check()
        person.submit().sees(OURS[language]["sent"])
    person.reads("findahelpline.com")
    return arm


def as_numbers(screens):
    found = {}
    for name, answer in (pair for screen in screens for pair in screen.items()):
        levels = scale_of(name).get("levels")
        if isinstance(answer, list):
            found |= {f"{name}[{level}]": level in answer for level in levels}
        elif answer is not None:
            found[name] = levels.index(answer) if levels else answer
    return found


def draw_crowd(introduction):
    """What each would answer to every question, were they asked it."""
    n, rng = len(introduction), np.random.default_rng(0)
    crowd = pandas.DataFrame({"introduction": introduction, "age": rng.integers(15, 80, n)})
    for name in (
        "gender",
        "occupation",
        "area",
        "alone",
        "drinks",
        "ever",
        "cut_down",
        "drove",
        "knows_where",
    ):
        crowd[name] = rng.integers(len(scale_of(name)["levels"]), size=n)
    strain = rng.uniform(0.1, 0.9, n)
    for name in ITEMS:
        crowd[name] = rng.binomial(3, 1 - strain if name == "relaxed" else strain)
    crowd["used"] = rng.random(n) < 1 / (1 + np.exp(0.5 - 3 * strain + 0.03 * crowd.age))
    crowd["heavy_days"], crowd["use_days"] = rng.binomial(30, 0.1, n), rng.binomial(30, 0.15, n)
    crowd["would_ask"] = rng.binomial(4, 0.4 + 0.15 * crowd.introduction)
    for name in ("reasons", "barriers"):
        ticks = [f"{name}[{level}]" for level in QUESTIONS[name]["levels"]]
        crowd[ticks[:-1]] = rng.random((n, 4)) < strain[:, None]
        crowd[ticks[-1]] = ~crowd[ticks[:-1]].any(axis=1)
    crowd = crowd.astype(float)
    for name in ("gender", "drinks", "used", "use_days", "would_ask"):
        crowd.loc[rng.random(n) < 0.05, name] = np.nan
    return crowd


def on_their_paths(answers):
    frame = answers.astype(float)

    def ask(name, shown, skipped=False, otherwise=np.nan):
        for column in frame.columns[frame.columns.str.split("[").str[0] == name]:
            frame[column] = np.select([shown, skipped & ~shown], [frame[column], otherwise], np.nan)

    ask("heavy_days", frame.drinks == 1, frame.drinks == 0, 0)
    ask("ever", frame.used == 0, frame.used == 1, 1)
    ask("use_days", frame.used == 1, frame.used == 0, 0)
    ask("reasons", frame.used == 1)
    ask("cut_down", (frame.used == 1) & (frame.use_days >= 4))
    ask("drove", (frame.drinks == 1) | (frame.used == 1))
    ask("barriers", frame.would_ask + 1 <= 3)
    frame["stress"] = (frame.overloaded + frame.sleepless + frame.irritable + 3 - frame.relaxed) / 4
    frame["value(would_ask)"] = frame.would_ask + 1
    frame.loc[frame.age < 18, frame.columns.difference(["age", "introduction"])] = np.nan
    return frame.assign(minor=(frame.age < 18).astype(float))


def held_rows(cluster, announcement):
    """By agent, as the shards open them."""
    round_id = announcement.terms.round_id
    with cluster.folder.open_store(witnessed=False) as store, store.read() as connection:
        holding = Holding(announcement, rounds.round_key(connection, cluster.folder.key, round_id))
        ids = list(connection.scalars(sa.select(tables.report_batches.c.id)))
        records = np.concatenate(list(reports.batches(connection, ids).values()))
    return dict(zip(records["agent"].tolist(), holding.open(records.tolist())[0], strict=True))


@pytest.fixture
def roomy_cluster():
    with throwaway_cluster(lifetime_epsilon=1000.0) as server:
        yield Cluster(server)


@pytest.mark.cluster
def test_people_take_different_paths_in_two_languages_and_the_release_is_right(
    roomy_cluster, visit, tmp_path
):
    cluster, operator, file = roomy_cluster, roomy_cluster.operator, tmp_path / "study.toml"
    # Almost no noise.
    quiet = TEXT.replace("\nepsilon = 4.0", "\nepsilon = 100").replace("_epsilon = 1.0", "_epsilon = 99")
    file.write_text(quiet, "utf-8")
    name = operator.create_study(study := load_study(file)).name
    operator.open_round(name)
    announcement, places = cluster.announcement(name), [place.name for place in study.questions]

    def arm_of(agent_id):
        key, round_id = cluster.folder.key.arm_key(agent_id), announcement.terms.round_id
        return arms.draw(study, key, agent_id, round_id)["introduction"]

    invited, people, given = operator.invite(len(PEOPLE), link_to=name), [], []
    for agent, (language, size, screens) in zip(invited, PEOPLE, strict=True):
        people.append(visit(agent.link, size, locale={"en": "en-GB", "es": "es-MX"}[language]))
        assert take_part(people[-1], language, screens) == (
            None if screens is MINOR else arm_of(agent.agent_id)
        )
        given.append(as_numbers(screens) | {"introduction": arm_of(agent.agent_id)})
    credentials = cluster.credentials(CROWD)
    crowd = draw_crowd([arm_of(each.agent_id) for each in credentials])
    frame = on_their_paths(pandas.concat([pandas.DataFrame(given), crowd], ignore_index=True))
    expected = frame[places].to_numpy()
    held = held_rows(cluster, announcement)
    np.testing.assert_array_equal([held[agent.agent_id] for agent in invited], expected[: len(PEOPLE)])
    cluster.report(name, expected[len(PEOPLE) :], credentials)

    assert operator.close_round(name).reports == len(frame)
    result, frame = operator.result(name), frame.assign(cope=frame["reasons[cope]"])
    references = {
        "use": smf.logit("used ~ stress + age + alone", frame).fit(disp=0),
        "help": smf.ols("I(would_ask + 1) ~ introduction + age", frame).fit(),
        "coping": smf.logit("cope ~ stress", frame[frame.used == 1]).fit(disp=0),
    }
    for model, reference in references.items():
        fit = result.models[model]
        assert (abs(fit.params.to_numpy() - reference.params) < reference.bse).all(), model
        assert fit.bse.to_numpy() == pytest.approx(reference.bse.to_numpy(), rel=0.5)
        assert fit.answered == pytest.approx(reference.nobs, abs=50)
    for place in ("alone", "used", "ever", "reasons[cope]", "cut_down", "drove", "barriers[shame]"):
        assert result.summaries[place].levels["yes"].count == pytest.approx(frame[place].sum(), abs=20)
    used, adults = result.summaries["used"], frame[frame.age >= 18]
    apart = adults.used.isna().sum(), len(frame) - len(adults)
    assert (used.declined.count, used.not_asked.count) == pytest.approx(apart, abs=20)
    assert result.summaries["stress"].mean == pytest.approx(frame.stress.mean(), abs=0.05)

    people[0].returns_to_the_tab().sees("Su pago").reads("Comprobado").reads("Qué encontró el estudio")
    for person in people[1:3]:
        person.returns_to_the_tab().sees("Your payment").reads(CHECKED).accessible()
    people[3].returns_to_the_tab().sees("Su pago")
    assert operator.verify_ledger().problems == []
