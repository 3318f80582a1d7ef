"""Tables for studies with paths, tick-alls, grids, scores and arms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import tglm_dist
from tests.files.exports import statistical, workbook
from tests.files.samples import as_text, save
from tests.questionnaire.drinking import ITEMS, LABELS, STUDY, WHY, study_with, table, worked_out
from tests.questionnaire.random_forms import random_study
from tglm_dist import InputError, load_study
from tglm_dist.lab.populations import draw_population
from tglm_dist.study.rows import asked, faults
from tglm_dist.tables.reader import read_rows

SURVEYS = Path(__file__).parents[3] / "shared" / "studies"
FRAME, NAN = table(60), np.nan
ROWS = read_rows(STUDY, FRAME).rows
same = np.testing.assert_array_equal


def column(rows, name, study=STUDY):
    return rows[:, [place.name for place in study.questions].index(name)]


def test_a_table_reads_as_pandas_works_it_out():
    read, theirs = read_rows(STUDY, table(2000)), worked_out(table(2000))
    assert not read.notes and not faults(STUDY, read.rows)
    same(column(read.rows, "too_young"), table(2000).age < 18)
    names = {"why[stress]": "stress", "why[none of these]": "none", "value(low)": "low_value"}
    for ours, name in (names | {"units": "units", "distress": "distress", "I(age >= 50)": "older"}).items():
        np.testing.assert_allclose(column(read.rows[theirs.index], ours), theirs[name].astype(float))


def test_only_those_screened_out_before_an_arm_may_lack_it():
    frame = table(2000)
    young, theirs = (frame.age < 18).to_numpy(), read_rows(STUDY, frame).rows
    read = read_rows(STUDY, frame.assign(arm=frame.arm.mask(young)))
    same(read.rows[~young], theirs[~young])
    assert not faults(STUDY, read.rows) and f"as in a round: {young.sum()}." in read.notes[0]
    assert column(read.rows, "arm")[young].mean() == pytest.approx(0.75, abs=0.15)
    with pytest.raises(InputError, match="'arm': no answer"):
        read_rows(STUDY, frame.assign(arm=frame.arm.mask(frame.age <= 18)))


def spread(titles, on, off, unasked=None):
    """With a column for each choice. `on` is a tick's mark, or a mark for each."""
    frame = FRAME.drop(columns="why")
    for at, (title, level) in enumerate(zip(titles, WHY, strict=True)):
        mark = on[at] if isinstance(on, list) else on
        frame[title] = [unasked if pd.isna(c) else mark if level in c.split(";") else off for c in FRAME.why]
    return frame


def joined(separator, words=WHY):
    spelled = dict(zip(WHY, words, strict=True))
    return FRAME.assign(why=FRAME.why.map(lambda c: separator.join(map(spelled.get, c.split(";"))), "ignore"))


def under(frame, *header):
    return as_text([*header, *frame.astype(object).fillna("").to_numpy().tolist()])


MOOD, ASKED = "How often did you feel…", "Why do you drink?"
FIRST = ["age", "arm", "drinks"]
IMPORT_IDS = [json.dumps({"ImportId": f"QID{at}"}) for at in range(11)]
MONKEY = [
    [*FIRST, MOOD, "", "", "units", ASKED, "", "", ""],
    ["Response"] * 3 + ITEMS + ["Response", *LABELS],
]
ODK = spread([f"g-why/{level.replace(' ', '_')}" for level in WHY], 1, 0).assign(KEY=range(60))
LISTS = FRAME.assign(why=FRAME.why.str.split(";"))
SAVED = {
    "labels and commas": joined(",", LABELS).to_csv(),
    "comma and space": joined(", ", LABELS).to_csv(),
    "bars": joined("|").to_csv(),
    "odk, spaces": joined(" ", [each.replace(" ", "_") for each in WHY]).to_csv(),
    "odk, split, in a group": ODK.rename(columns={"units": "g-units"}).to_csv(),
    "odk, both": ODK.assign(**{"g-why": FRAME.why}).to_csv(),
    "as in formulas": spread([f"why[{level}]" for level in WHY], True, False).to_csv(),
    "redcap": spread([f"why___{level.replace(' ', '_')}" for level in WHY], 1, 0, 0).to_csv(),
    "redcap, labels": spread(
        [f"{ASKED} (choice={x})" for x in LABELS], "Checked", "Unchecked", "Unchecked"
    ).to_csv(),
    "qualtrics, numbered out of order": under(
        spread(WHY, LABELS, None),
        [*FIRST, "Q4_1", "Q4_2", "Q4_3", "units", "why_4", "why_1", "why_7", "why_2"],
        [*FIRST, *(f"{MOOD} - {item}?" for item in ITEMS), "units", *(f"Reworded? - {x}" for x in LABELS)],
        IMPORT_IDS,
    ),
    "qualtrics, by wording": under(
        spread(WHY, 1, None),
        [*FIRST, *ITEMS, "units", "Q5_1", "Q5_2", "Q5_3", "Q5_4"],
        [*FIRST, *ITEMS, "units", *(f"{ASKED} - Selected Choice - {x}" for x in LABELS)],
        IMPORT_IDS,
    ),
    "surveymonkey": under(spread(WHY, LABELS, None), *MONKEY),
    "surveymonkey, workbook": workbook(
        MONKEY + spread(WHY, LABELS, None).astype(object).fillna("").to_numpy().tolist()
    ),
    "google forms": FRAME.rename(columns={"why": ASKED} | {x: f"{MOOD} [{x}?]" for x in ITEMS}).to_csv(),
    "spss, 2 for no": statistical(
        "sav",
        spread(names := [f"why_{level.replace(' ', '_')}" for level in WHY], 1, 2)
        .fillna(dict.fromkeys(["drinks", *ITEMS], ""))
        .astype({"units": float}),
        variable_value_labels={name: {1: "Yes", 2: "No"} for name in names},
    ),
    "parquet, lists": LISTS.to_parquet(),
    "stand-ins written out": FRAME.assign(units=FRAME.units.mask(FRAME.drinks == "no", 0)).to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_tool_s_layout_gives_the_same_rows(tmp_path, form):
    read = read_rows(STUDY, save(tmp_path, SAVED[form]))
    same(read.rows, ROWS)
    assert not read.notes


def test_a_frame_may_hold_lists_of_ticks():
    same(read_rows(STUDY, LISTS).rows, ROWS)


def test_columns_known_only_by_their_numbers_are_read_in_order_with_a_note():
    read = read_rows(STUDY, spread([f"why___{at}" for at in (1, 2, 3, 4)], 1, 0, 0))
    same(read.rows, ROWS)
    assert "numbered columns of 'why'" in read.notes[0]
    with pytest.raises(InputError, match="no column is named 'why'"):
        read_rows(STUDY, spread([f"why___{at}" for at in (1, 2, 3, 9)], 1, 0, 0))


def test_a_level_may_be_written_as_its_value_with_a_note():
    read = read_rows(STUDY, FRAME.assign(low=FRAME.low.map({"never": 0, "some": 1, "most": 3})))
    same(read.rows, ROWS)
    assert "In 'low', a number was read as the level" in read.notes[0]
    with pytest.raises(InputError, match="not one of the levels"):
        read_rows(STUDY, FRAME.assign(low=FRAME.low.map({"never": 1, "some": 2, "most": 3})))


def ticks(data, levels=("a", "b"), missing=(), **keys):
    questions = [{"name": "x", "min": 0, "max": 9}, {"name": "q", "levels": levels, "multiple": True} | keys]
    study = study_with(questions=questions, models=[{"family": "linear", "formula": f"x ~ q['{levels[0]}']"}])
    return read_rows(study, pd.DataFrame(data).assign(x=1), missing=missing).rows[:, 1:]


def test_no_ticks_is_an_answer_only_where_nothing_else_says_none():
    for data in ({"q": ["a", ""]}, {"q_a": ["a", None], "q_b": [None, None]}):
        same(ticks(data), [[1, 0], [0, 0]])
        same(ticks(data, optional=True), [[1, 0], [NAN, NAN]])
        with pytest.raises(InputError, match="position 1, column 'q': no answer"):
            ticks(data, exclusive=["b"])
    same(ticks({"q_a": [0, None], "q_b": [0, None]}, optional=True), [[0, 0], [NAN, NAN]])


def test_a_code_for_no_answer_is_not_taken_for_no_ticks():
    for data in ({"q": ["a", "-99"]}, {"q_a": [1, -99], "q_b": [-99, -99]}):
        same(ticks(data, missing="q=-99", optional=True), [[1, 0], [NAN, NAN]])
        with pytest.raises(InputError, match="no answer"):
            ticks(data, missing=-99)


def test_a_choice_called_no_or_0_is_told_from_an_unticked_one():
    same(ticks({"q_no": ["no", None], "q_b": [None, "b"]}, ("no", "b")), [[1, 0], [0, 1]])
    same(ticks({"q_no": ["no", "yes"], "q_b": ["yes", "no"]}, ("no", "b")), [[0, 1], [1, 0]])
    data = {"q___0": [0, 1], "q___1": [1, 0], "q____1": [0, 1], "q11": [7, 7]}
    same(ticks(data, ("0", "1", "-1")), [[0, 1, 0], [1, 0, 1]])
    same(ticks({"q": ["1,3", "2"]}, ("1", "2", "3")), [[1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize("titles", [("q/a", "q/other"), ("q___a", "q___other"), ("q___1", "q___2")])
def test_the_words_written_for_other_are_not_taken_for_its_tick(titles):
    data = dict(zip(titles, ([1, 0], [0, 1]), strict=True)) | {"q_other": ["left over", None]}
    same(ticks(data, ("a", "other")), [[1, 0], [0, 1]])
    same(ticks({"q_a": ["a", None], "q_other": [None, "my own"]}, ("a", "other")), [[1, 0], [0, 1]])


@pytest.mark.parametrize("seed", range(40))
def test_reports_to_a_random_questionnaire_come_back_from_a_table(tmp_path, seed):
    study = random_study(rng := np.random.default_rng(seed))
    rows, columns = draw_population(study, 200, rng).rows, {"id": range(200)}
    assert not faults(study, rows)
    for place, values in zip(study.questions, np.where(asked(study, rows), rows, NAN).T, strict=True):
        if not place.derived:
            columns[place.name] = (
                pd.Series(values).map(dict(enumerate(place.choices))) if place.levels else values
            )
    same(read_rows(study, save(tmp_path, pd.DataFrame(columns).to_csv()), decimal=".").rows, rows)


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        ({"q": ["a", "a;c"]}, {}, "position 1, column 'q': this is not one of the levels"),
        ({"q": ["a", "a;b"]}, {"exclusive": ["b"]}, "position 1, column 'q': .*'b' alone"),
        ({"q": ["a", "a;b"]}, {"max_ticks": 1}, "position 1, column 'q': .*at most 1"),
        ({"q_a": ["b"], "q_b": ["a"]}, {}, "neither a tick nor its column's choice"),
        ({"q_a": [1]}, {}, r"no column is named 'q\[b\]'"),
        ({"q_a": [1], "Q_A": [1], "q_b": [1]}, {}, "both named"),
    ],
)
def test_bad_ticks_are_refused(data, keys, message):
    with pytest.raises(InputError, match=message):
        ticks(data, **keys)


def people(**columns):
    plain = {"age": 30, "arm": "facts", "why": None} | dict.fromkeys(ITEMS, "some")
    return pd.DataFrame(plain | columns)


def test_a_skip_is_no_gap_and_a_decline_gets_no_stand_in():
    frame = people(drinks=["no", None, "yes", "yes"], units=[None, None, 99, None])
    with pytest.raises(InputError, match=r"position 3, column 'units': no answer .*1 of 4"):
        read_rows(STUDY, frame)
    read = read_rows(STUDY, frame, skip_missing=True)
    same(column(read.rows, "units"), [0, NAN, 99])
    assert (read.skipped, read.clamped) == (1, {"units": 1})


def test_answers_off_the_path_are_dropped_and_counted():
    read = read_rows(STUDY, people(age=[30, 15], drinks=["no", "yes"], units=[-9, 5], why=["taste", None]))
    same(column(read.rows, "units"), [0, NAN])
    assert not read.clamped and not faults(STUDY, read.rows)
    counts = {note.split("'")[1]: note.split("dropped: ")[1][0] for note in read.notes}
    assert counts == {"drinks": "1", "units": "2", "why": "1", "mood": "1"}


def test_a_code_can_be_declared_for_a_whole_grid():
    frame = people(drinks=["no"], units=None, low="dk", calm="dk")
    same(column(read_rows(STUDY, frame, missing="mood=dk").rows, "distress"), [NAN])


def agree(fit, formula, frame, family="linear", names=None):
    """With statsmodels on the cut columns. `names` has its name for each column that it calls otherwise."""
    for name, ends in fit.cut.items():
        name = (names or {}).get(name, name)
        frame = frame.assign(**{name: frame[name].astype(float).clip(*ends)})
    family = sm.families.Binomial() if family == "logistic" else sm.families.Gaussian()
    theirs = smf.glm(formula, frame, family=family).fit(cov_type="HC0")
    # patsy puts terms with levels first.
    order = np.argsort(
        [formula.find(name.split("[")[0], formula.index("~")) for name in theirs.params.index], kind="stable"
    )
    assert np.abs((fit.params.to_numpy() - theirs.params.iloc[order]) / theirs.bse.iloc[order]).max() < 0.5
    assert fit.answered == pytest.approx(theirs.nobs, rel=0.03)
    return theirs


@pytest.fixture(scope="module")
def fitted():
    return tglm_dist.fit(STUDY, table(8000), seed=0)


def test_each_model_agrees_with_statsmodels_on_those_who_were_asked_and_answered(fitted):
    frame = worked_out(table(8000)).astype({"units": float})
    agree(fitted.models["stress"], "stress ~ arm + age", frame, "logistic")
    agree(fitted.models["units"], "units ~ older + low_value", frame, names={"value(low)": "low_value"})
    agree(
        fitted.models["distress"], "distress ~ age + taste", frame[(frame.arm == "story") & (frame.none == 0)]
    )


def test_glm_takes_a_subset_and_an_indicator():
    frame = worked_out(table(8000)).query("drinks == 'yes'").astype({"units": float})
    bounds, levels = {"units": (0, 40), "age": (18, 80)}, {"arm": ["facts", "story"]}
    options = {"epsilon": 100, "bounds": bounds, "levels": levels, "seed": 0}
    fit = tglm_dist.glm("units ~ I(age >= 50)", frame, subset='arm == "facts"', **options)
    agree(fit, "units ~ older", frame[frame.arm == "facts"])
    assert 'met the condition arm == "facts"' in fit.summary()
    for subset, message in ((frame.age > 50, "a condition as text"), ("low > 1", "'low'")):
        with pytest.raises(InputError, match=message):
            tglm_dist.glm("units ~ age", frame, subset=subset, **options)


def test_predict_needs_only_what_the_terms_are_made_of(fitted):
    units, distress = fitted.models["units"], fitted.models["distress"]
    intercept, older, low = units.params
    found = units.predict({"age": [15, 60, 60], "low": ["never", "some", None]})
    np.testing.assert_allclose(found, [intercept, intercept + older + low, NAN])
    for data in ({"why": ["taste;stress", "company"]}, {"why[taste]": [1, 0]}):
        first, second = distress.predict({"age": [40, 40]} | data)
        assert first - second == pytest.approx(distress.coefficients["why[taste]"])


def test_predict_fills_in_otherwise_if_it_can_tell_who_was_not_asked():
    study = study_with(models=[{"family": "linear", "formula": "distress ~ units", "cut": False}])
    fit = tglm_dist.fit(study, table(500), seed=0)
    intercept, slope = fit.params
    found = fit.predict({"drinks": ["no", "yes", None, "no"], "units": [None, None, None, 2]})
    np.testing.assert_allclose(found, [intercept, NAN, NAN, intercept + 2 * slope])
    np.testing.assert_allclose(fit.predict({"units": [None, 2]}), [NAN, intercept + 2 * slope])


@pytest.mark.skipif(not SURVEYS.exists(), reason="the real surveys are not here")
@pytest.mark.parametrize("name", ["nhanes", "vaccine_uk"])
def test_the_real_surveys_agree_with_statsmodels(name):
    study, frame = load_study(SURVEYS / f"{name}.toml"), pd.read_csv(SURVEYS / f"{name}.csv")
    assert len(read_rows(study, SURVEYS / f"{name}.csv").rows) == len(frame)
    quiet = study.privacy.model_copy(update={"epsilon": 100.0, "sensitive_epsilon": 90.0})
    fit = tglm_dist.fit(study.model_copy(update={"privacy": quiet}), SURVEYS / f"{name}.csv", seed=0)
    for place in study.questions:
        if place.levels and place.name in frame:
            frame[place.name] = pd.Categorical(frame[place.name], place.levels)
    if "reasons" in frame:
        frame["safety"] = frame.reasons.map(lambda cell: "safety" in cell.split(";"), "ignore").astype(float)
    for model in study.models:
        own, response = frame.copy(), model.name
        if own[response].dtype == "category":
            own[response] = own[response].cat.codes.where(own[response].notna())
        agree(fit.models[model.name], f"{response} ~{model.formula.split('~')[1]}", own, model.family)
