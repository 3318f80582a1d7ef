"""Declines, codes for no answer, and what the reader says when it is not sure."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.files.samples import as_text, save
from tglm_dist.errors import InputError
from tglm_dist.study.cells import Levels
from tglm_dist.study.questions import Question
from tglm_dist.tables.reader import TableWarning, read_questions, read_roster, warn_of

AGE = Question(name="age", min=18, max=90)
NAPS = Question(name="naps", min=0, max=20)
MOOD = Question(name="mood", min=-5, max=5)
SHIFT = Question(name="shift", levels=("day", "night"), labels=("Days", "Nights, mostly"))
NAN = math.nan


def changed(question, **keys):
    return Question.model_validate(question.model_dump() | keys)


def read(folder, question, cells, delimiter=",", **options):
    rows = [["who", question.name], *(["x", cell] for cell in cells)]
    return read_questions([question], save(folder, as_text(rows, delimiter)), **options)


@pytest.mark.parametrize("skip_missing", [False, True])
def test_a_missing_answer_to_an_optional_question_is_a_decline(skip_missing):
    questions = [changed(AGE, optional=True, missing=[999]), changed(SHIFT, optional=True)]
    frame = pd.DataFrame({"age": [20, None, 999, None], "shift": [None, "night", "day", None]})
    table = read_questions(questions, frame, skip_missing=skip_missing)
    np.testing.assert_array_equal(table.rows, [[20, NAN], [NAN, 1], [NAN, 0], [NAN, NAN]])
    assert (table.skipped, table.clamped) == (0, {})


def test_only_the_questions_that_need_an_answer_skip_a_row():
    questions, frame = [changed(AGE, optional=True), MOOD], {"age": [None, 30], "mood": [1, None]}
    with pytest.raises(InputError, match=r"position 1, column 'mood': no answer .*1 of 2"):
        read_questions(questions, frame)
    np.testing.assert_array_equal(read_questions(questions, frame, skip_missing=True).rows, [[NAN, 1]])


def test_a_level_may_be_written_as_its_label(tmp_path):
    assert read(tmp_path, SHIFT, ["nights, MOSTLY", "day", "Days"]).rows.tolist() == [[1], [0], [0]]
    backwards = Levels(("0", "1"), ("Yes", "No"))
    assert [backwards.index(value) for value in ("yes", "y", True, "1", 0.0)] == [0, 0, 0, 1, 0]


def test_a_whole_question_refuses_a_fraction_but_not_a_code(tmp_path):
    whole = changed(NAPS, whole=True, missing=[-9.5], optional=True)
    np.testing.assert_array_equal(read(tmp_path, whole, ["2.0", "-9.5"]).rows, [[2], [NAN]])
    with pytest.raises(InputError, match="line 3, column 'naps': this question takes no fractions"):
        read(tmp_path, whole, ["2", "2.5"])
    with pytest.raises(InputError, match="line 3, column 'naps': this is a count"):
        read(tmp_path, NAPS, ["2", "2.5"], whole=["naps"])


@pytest.mark.parametrize("gap", [".a", ".Z", "._", "#NULL!"])
@pytest.mark.parametrize(("question", "answer"), [(AGE, "20"), (SHIFT, "day")])
def test_the_missing_values_of_statistics_packages(tmp_path, gap, question, answer):
    assert read(tmp_path, question, [answer, gap], skip_missing=True).skipped == 1


@pytest.mark.parametrize("cell", ["999", "999.0", "999.000", "9.99E+02", "'-1", "−1", " don’t KNOW"])
@pytest.mark.parametrize(("question", "answer"), [(AGE, "20"), (SHIFT, "day")])
def test_a_declared_code_is_no_answer_however_it_is_written(tmp_path, cell, question, answer):
    codes = [999, "-1", "Don't know"]
    for asked, missing in (
        (changed(question, missing=codes), ()),
        (question, codes),
        (question, {question.name: codes}),
        (question, [f"{question.name}={code}" for code in codes]),
    ):
        table = read(tmp_path, asked, [answer, cell], skip_missing=True, missing=missing)
        assert (len(table.rows), table.skipped, table.clamped, table.notes) == (1, 1, {}, [])


def test_a_code_for_every_question_leaves_possible_answers_alone():
    frame = {"age": [20, -1, 30], "mood": [-1, 2, 3]}
    table = read_questions([AGE, MOOD], frame, skip_missing=True, missing=[-1])
    assert table.rows.tolist() == [[20, -1], [30, 3]]
    assert "kept as one" in table.notes[0] and "--missing mood=-1" in table.notes[0]
    table = read_questions([AGE, MOOD], frame, skip_missing=True, missing=[-1, "mood=-1"])
    assert (table.rows.tolist(), table.notes) == ([[30, 3]], [])


@pytest.mark.parametrize("missing", [["agee=99"], {"agee": 99}, [None]])
def test_a_code_that_cannot_be_used_is_refused(missing):
    with pytest.raises(InputError, match=r"no question has that name|a number or text"):
        read_questions([AGE], {"age": [20]}, missing=missing)


@pytest.mark.parametrize(
    ("question", "values", "codes"),
    [
        (AGE, [20, 999, -1], "age=-1,999"),
        (AGE, [20, 99, 1985], "age=99"),
        (MOOD, [-1, 9, -77], "mood=-77,9"),
        (Question(name="pay", min=0, max=10**6), [*range(0, 9000, 500), 999999], "pay=999999"),
        (AGE, [20, 17, 104], None),
        (AGE, list(range(80, 103)), None),
        (NAPS, [*range(20), 34], None),
        (NAPS, [0, 0, 0, -1, -1, -2, -3], None),
        (NAPS, [0, -1, -2, -2, -3], "naps=-3,-2,-1"),
        (Question(name="score", min=0, max=100), list(range(0, 100, 3)), None),
    ],
)
def test_an_undeclared_code_that_looks_like_one_is_noted(question, values, codes):
    table = read_questions([question], {question.name: values})
    assert table.rows[:, 0].tolist() == values
    assert [f"--missing {codes}," in note for note in table.notes] == [True] * bool(codes)


def test_an_undeclared_word_is_refused_with_the_way_to_declare_it(tmp_path):
    for question in (AGE, SHIFT):
        with pytest.raises(InputError, match=r"line 2, .*declare it with --missing"):
            read(tmp_path, question, ["Refused"], skip_missing=True)


def test_none_may_mean_zero(tmp_path):
    with pytest.raises(InputError, match=r"may mean 0.*--missing None"):
        read(tmp_path, NAPS, ["1", "None"])
    (note,) = read(tmp_path, NAPS, ["1", "none"], skip_missing=True).notes
    assert "may mean 0" in note and "--missing None" in note
    assert not read(tmp_path, NAPS, ["1", "None"], skip_missing=True, missing="None").notes
    assert not read(tmp_path, AGE, ["20", "None"], skip_missing=True).notes


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_comma_between_two_possible_answers_is_noted_with_both_readings(tmp_path, delimiter):
    table = read(tmp_path, MOOD, ["2", "1,3", "-1,4"], delimiter)
    assert table.rows[:, 0].tolist() == [2, 1.3, -1.4]
    assert "decimals (1.3)" in table.notes[0] and "choices (1 and 3)" in table.notes[0]
    assert not read(tmp_path, MOOD, ["2", "1,3"], delimiter, decimal=",").notes
    assert not read(tmp_path, MOOD, ["2,05", "1,3"], delimiter).notes
    with pytest.raises(InputError, match=r"line 3, .*whole number.*several choices"):
        read(tmp_path, changed(MOOD, whole=True), ["2", "1,3"], delimiter)


def test_notes_and_clamping_become_warnings_of_one_category():
    table = read_questions([AGE, MOOD], {"age": [999, 17, 20], "mood": [1, 2, 6]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of(table)
    assert [warning.category for warning in caught] == [TableWarning] * 2
    assert "999 may stand for no answer" in str(caught[0].message)
    assert str(caught[1].message) == "Clamped 3 values to the bounds: 2 in 'age', 1 in 'mood'."


def test_a_roster_reports_values_out_of_bounds_and_attests_no_decline(tmp_path):
    path = save(tmp_path, "id,age,shift\na,17,Days\nb,30,\n")
    roster = read_roster(path, [AGE, changed(SHIFT, optional=True)])
    assert roster.entries == [("a", {"age": 17, "shift": "day"}), ("b", {"age": 30})]
    assert "'age', attested values outside the study's bounds: 1" in roster.notes[0]
    assert "'shift', people with no value to attest: 1" in roster.notes[1]
