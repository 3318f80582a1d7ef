"""What the commands say of a study with every kind of question."""

import html
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.files.samples import save
from tests.questionnaire.drinking import KEYS, LABELS, STUDY, TEXT, study_with, table, worked_out
from tglm_dist import fit
from tglm_dist.cli.main import app
from tglm_dist.lab.populations import draw_population
from tglm_dist.results import tabulate
from tglm_dist.results.pages.round import round_page
from tglm_dist.study.rows import faults

FRAME = table(3000)
ADULTS = FRAME[FRAME.age >= 18]
DRINKERS = ADULTS[ADULTS.drinks == "yes"]


def check(folder, text=TEXT, *options):
    files = save(folder, text, "s.toml"), save(folder, FRAME.to_csv(index=False))
    return CliRunner().invoke(app, ["check", *map(str, files), *options], catch_exceptions=False).stdout


def test_check_tells_not_asked_from_declined(tmp_path):
    columns = json.loads(check(tmp_path, TEXT, "--json"))["columns"]
    ticked = DRINKERS.why.dropna().str.contains("stress")
    assert columns["why[stress]"] == {
        "levels": {"no": (~ticked).sum(), "yes": ticked.sum()},
        "declined": DRINKERS.why.isna().sum(),
        "not_asked": len(FRAME) - len(DRINKERS),
    }
    abstainers = (ADULTS.drinks == "no").sum()
    assert columns["units"]["otherwise"] == abstainers and "declined" not in columns["units"]
    assert columns["units"]["not_asked"] == len(FRAME) - len(DRINKERS) - abstainers
    said = " ".join(check(tmp_path).split())
    for phrase in (f"stress {ticked.sum():,} ", "(not asked)", 'Subset: arm == "story"', "Meet Sam."):
        assert phrase in said


def test_check_warns_of_a_question_that_no_row_reaches(tmp_path):
    text = TEXT.replace("""'drinks == "yes"'\noptional""", "'units > 39'\noptional")
    assert check(tmp_path, text).count("No row reaches 'why'.") == 1


@pytest.fixture(scope="module")
def fitted():
    return fit(STUDY, FRAME, seed=0)


def test_summaries_tell_not_asked_from_declined(fitted):
    found, scores = fitted.summaries, worked_out(FRAME)
    minors, tick = len(FRAME) - len(ADULTS), found["why[stress]"]
    pairs = [
        (tick.levels["yes"], DRINKERS.why.str.contains("stress").sum()),
        (tick.declined, DRINKERS.why.isna().sum()),
        (tick.not_asked, len(FRAME) - len(DRINKERS)),
        (found["units"].not_asked, minors + ADULTS.drinks.isna().sum()),
        (found["distress"].declined, scores.distress.isna().sum()),
        (found["distress"].not_asked, minors),
    ]
    assert [ours.count for ours, _ in pairs] == pytest.approx([theirs for _, theirs in pairs], abs=8)
    for name in ("units", "distress"):
        assert found[name].mean == pytest.approx(scores[name].mean(), rel=0.01)
    assert found["units"].declined is found["age"].not_asked is found["arm"].not_asked is None


def test_a_report_has_a_line_for_each_tick_and_says_whom_a_model_is_about(fitted):
    rows = [row for row in tabulate.sample(STUDY, fitted.estimate) if row.question in ("why", "too_young")]
    assert [row.answer for row in rows] == ["Screened out", *LABELS, "declined", "not asked"]
    for text in (fitted.summary(), html.unescape(round_page(STUDY, [(1, fitted.estimate)]))):
        for phrase in ("Stress, or worry", 'met the condition arm == "story"', "incomplete", "count as 0."):
            assert phrase in " ".join(text.split())


def test_a_study_with_no_model_is_checked_and_simulated(tmp_path):
    text = TEXT[: TEXT.index("[[models]]")].replace("max = 2 }", "max = 1 }")
    assert "summaries alone" in check(tmp_path, text)
    study = study_with(models=[], payment=KEYS["payment"] | {"max": 1})
    rows = draw_population(study, 500, np.random.default_rng(0)).rows
    assert len(rows) == 500 and not faults(study, rows)


def test_a_fleet_gives_each_row_to_an_agent_of_its_arm(cluster, tmp_path):
    cluster.operator.create_study(study_with(name="armed", privacy={"epsilon": 1.0}))
    options = ("--home", tmp_path, "--close", "--mix", "truthful=0.5,flipped=0.5")
    # Half the rows in each arm, though the odds are 1 to 3.
    path = save(tmp_path, FRAME.head(300).assign(arm=["facts", "story"] * 150).to_csv())
    for source in ([path], ["--agents", 300]):
        cluster.run("round", "open", "armed")
        result = cluster.json("fleet", "armed", *source, *options)
        assert result["accepted"] == result["n"] == result["payments"]["count"] == 300
        assert result["stages"]["enrol"]["outcomes"] == {"ok": len(np.load(tmp_path / "credentials.npy"))}
        # As an earlier release kept them, with no arm keys.
        np.save(saved := tmp_path / "credentials.npy", np.load(saved)[["agent_id", "serial", "secret"]])
    cluster.operator.create_study(
        study_with(
            name="lopsided",
            privacy={"epsilon": 1.0},
            questions=[
                each | {"assigned": [1, 1000]} if "assigned" in each else each for each in KEYS["questions"]
            ],
        )
    )
    cluster.run("round", "open", "lopsided")
    assert (
        "set assigned to the odds" in cluster.run("fleet", "lopsided", path, *options, succeeds=False).stderr
    )
