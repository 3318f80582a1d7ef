"""Ordinary tables that could be read wrongly without a word, or refused for no good reason."""

import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from tests.files.exports import FRAME, SAVED, statistical, workbook
from tests.files.samples import NUMBERS, WORDED, WORDED_TEXT, as_text, save
from tests.files.test_columnar import levels, read
from tglm_dist import InputError, glm
from tglm_dist.cli import main
from tglm_dist.study.questions import Question
from tglm_dist.tables import workbook as workbooks
from tglm_dist.tables.reader import read_questions, read_rows

NAN = np.nan
SCORE = Question(name="x", min=0, max=10, optional=True)
same = np.testing.assert_array_equal


def numbers(*names, **keys):
    return [Question(name=name, min=0, max=10, **keys) for name in names]


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize(
    ("question", "values", "labels"),
    [
        (levels("1", "2", labels=("Female", "Male")), [1, 2], {1: "Man", 2: "Woman"}),
        (levels("1", "2", "3", labels=("F", "M", "Other")), [3, 1], {1: "Man", 2: "Woman", 3: "Other"}),
        (levels("0", "1", "2"), [1, 1], {1: "None", 2: "1", 3: "2"}),
        (levels("0", "1", "2", "3"), [1, 3], {1: "0", 2: "1"}),
        (levels("0", "1"), [0, 1], {0: "Yes", 1: "Never"}),
        (levels("1", "2"), [1, 2], {1: "10", 2: "20"}),
    ],
)
def test_labels_that_contradict_the_study_are_refused(tmp_path, kind, question, values, labels):
    with pytest.raises(InputError, match=f"the file's labels .*{labels[1]}.* do not agree"):
        read(tmp_path, kind, question, values, labels)


def test_a_choice_labelled_none_is_not_a_decline(tmp_path):
    saved = ([1, 2], {1: "None", 2: "Some"})
    with pytest.raises(InputError, match="not one of the levels"):
        read(tmp_path, "sav", levels("zero", "some"), *saved)
    same(read(tmp_path, "sav", levels("0", "1", labels=("None", "Some")), *saved).rows[:, 0], [0, 1])


@pytest.mark.parametrize(
    ("kind", "code", "options"),
    [
        ("sav", 99, {"missing_ranges": {"x": [99]}}),
        ("sav", 99, {"missing_ranges": {"x": [{"lo": 90, "hi": 100}]}}),
        ("sav", 99, {"missing": "x=99"}),
        ("dta", 99, {"missing": "Refused"}),
        ("dta", "a", {"missing_user_values": {"x": ["a"]}}),
    ],
)
def test_the_label_of_a_missing_value_does_not_count(tmp_path, kind, code, options):
    labels = {1: "0 - Not at all", 2: "1", 3: "2", code: "Refused"}
    same(read(tmp_path, kind, SCORE, [1, 2, code, 3], labels, **options).rows[:, 0], [0, 1, NAN, 2])


@pytest.mark.parametrize(
    "labels", [{8: "Not sure", 9: "Skipped"}, {8: "Ei osaa sanoa", 9: "Ei vastausta"}], ids=["words", "place"]
)
def test_a_labelled_code_within_the_bounds_is_noted(tmp_path, labels):
    first, second = read(tmp_path, "sav", SCORE, [1, 8, 9], labels).notes
    assert "--missing x=8" in first and "--missing x=9" in second
    assert not read(tmp_path, "sav", SCORE, [0, 5, 10], {0: "Left", 5: "Centre", 10: "Right"}).notes


def test_a_level_labelled_as_no_answer_is_noted(tmp_path):
    (note,) = read(tmp_path, "sav", levels("1", "2"), [1, 2], {1: "Low", 2: "Refused"}).notes
    assert "'Refused' was read as a level" in note


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize("encoding", [None, "utf8"])
@pytest.mark.parametrize("spoilt", [b"wording", b"choice", b"cell"])
def test_a_bad_byte_elsewhere_does_no_harm(tmp_path, kind, encoding, spoilt):
    frame = pd.DataFrame({"région": [1, 2], "town": ["Köln", "Київ"], "z": [1, 1], "id": ["cell", "b"]})
    labels = {"région": {1: "Süd", 2: "Nord"}, "z": {1: "choice"}}
    content = statistical(kind, frame, column_labels={"z": "wording"}, variable_value_labels=labels)
    assert content.count(spoilt) == 1
    path = save(tmp_path, content.replace(spoilt, b"\xe9" + spoilt[1:]))
    wanted = [Question(name="région", levels=("Nord", "Süd")), Question(name="town", levels=("Köln", "Київ"))]
    same(read_questions(wanted, path, encoding=encoding).rows, [[1, 0], [0, 1]])


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "L1", "windows-1252", "mac_roman", "cp850"])
def test_an_encoding_has_every_name_that_python_knows(tmp_path, encoding):
    content = statistical("sav", pd.DataFrame({"x": [1, 2]}), variable_value_labels={"x": {1: "S_d", 2: "N"}})
    path = save(tmp_path, content.replace(b"S_d", "Süd".encode(encoding)))
    same(read_questions([levels("N", "Süd")], path, encoding=encoding).rows[:, 0], [1, 0])


def test_no_descriptor_is_handed_down_as_windows_cannot(tmp_path, monkeypatch):
    def popen(*arguments, real=subprocess.Popen, **options):
        assert not options.get("pass_fds")
        return real(*arguments, **options)

    monkeypatch.setattr(subprocess, "Popen", popen)
    path = save(tmp_path, SAVED["spss"])
    assert read_rows(WORDED, path).rows.tolist() == NUMBERS
    with path.open("rb") as file:
        path.unlink()
        assert read_rows(WORDED, f"/dev/fd/{file.fileno()}").rows.tolist() == NUMBERS


def test_an_old_pyreadstat_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(pyreadstat, "__version__", "1.3.2")
    with pytest.raises(InputError, match=r"1\.3\.2 .*pip install --upgrade pyreadstat"):
        read_rows(WORDED, save(tmp_path, SAVED["spss"]))


STEM = "On a scale from 0 to 10, how much do you trust each of the following institutions?"
MATRIX = as_text(
    [
        ["Respondent ID", "Collector ID", STEM, "", "", "And how much do you fear them?", ""],
        ["", "", "Police", "Courts", "Press", "Police", "Courts"],
        [101, 9, 1, 2, 3, 4, 5],
    ]
)


@pytest.mark.parametrize("framed", [False, True])
@pytest.mark.parametrize(
    ("name", "text", "answer"),
    [
        ("t", f"{STEM} Courts", 2),
        ("t", f"{STEM} - Police", 1),
        ("Courts", f"{STEM} [Courts]", 2),
        ("Press", STEM, 3),
        ("t", "And how much do you fear them? Courts", 5),
        ("t", f"{STEM} Army", "no column is named|found no header"),
        ("t", STEM, "a column for each"),
        ("Courts", None, "both named"),
    ],
)
def test_an_item_of_a_matrix_is_read_from_its_own_column(tmp_path, framed, name, text, answer):
    data = pd.read_csv(io.StringIO(MATRIX)) if framed else save(tmp_path, MATRIX)
    if isinstance(answer, int):
        assert read_questions(numbers(name, text=text), data).rows.tolist() == [[answer]]
    else:
        with pytest.raises(InputError, match=answer):
            read_questions(numbers(name, text=text), data)


def test_the_start_of_a_wording_counts_only_if_it_was_cut_and_is_then_noted():
    wanted = numbers("t", text=f"{STEM} Courts")
    with pytest.raises(InputError, match="no column"):
        read_questions(wanted, {STEM: [1]})
    assert "was read from column 1" in read_questions(wanted, {STEM[:80]: [1]}).notes[0]


def test_of_columns_that_differ_by_case_the_one_so_spelled_is_read(tmp_path):
    path = save(tmp_path, "Ab,ab,AB\n1,2,3\n")
    assert [read_questions(numbers(name), path).rows[0, 0] for name in ("Ab", "ab", "AB")] == [1, 2, 3]
    with pytest.raises(InputError, match="both named"):
        read_questions(numbers("aB"), path)


@pytest.mark.parametrize("title", ["record_id", "Participant id", "PROLIFIC_PID", "ID", "Email Address"])
def test_several_rows_for_one_person_are_noted(tmp_path, title):
    frame = FRAME.rename(columns={"who": title})
    assert not read_rows(WORDED, frame).notes
    frame[title] = ["a", "a", "a", "b", "b", None, None, "c"]
    saved = [frame.to_csv(index=False), frame.to_parquet()]
    files = [save(tmp_path, content, f"{at}") for at, content in enumerate(saved)]
    for data in (frame, frame.set_index(title), *files):
        (note,) = read_rows(WORDED, data).notes
        assert "8 rows come from 5 people" in note and title in note


def test_only_the_rows_that_count_are_taken_for_a_person_s():
    frame = FRAME.assign(who=list("aabbccdd"), redcap_event_name=["first", "second"] * 4)
    assert "8 rows come from 4 people" in read_rows(WORDED, frame).notes[0]
    frame.loc[::2, "hours"] = NAN
    assert not read_rows(WORDED, frame, skip_missing=True).notes


@pytest.mark.parametrize(
    ("content", "names", "firsts"),
    [
        ("a,b\n,\n1,2\n,\n\n3,\n,\n\n", "ab", [NAN, 1, NAN, 3, NAN]),
        ("a;b;remark\n;;\n1;2;\n3;4;x\n;;\n", "ab", [NAN, 1, 3, NAN]),
        ('a\n1\n""\n2\n\n3\n\n\n', "a", [1, NAN, 2, NAN, 3]),
        (workbook([["a", "b"], [1, 2], ["", ""], [3, 4], ["", ""]]), "ab", [1, NAN, 3]),
        ("who,a,b\nx,1,2\n,,\ny,,\n,,\n", "ab", [1, NAN]),
    ],
    ids=["csv", "another column", "one column", "workbook", "spacing between ids"],
)
def test_a_row_that_declines_everything_is_a_respondent(tmp_path, content, names, firsts):
    table = read_questions(numbers(*names, optional=True), save(tmp_path, content))
    same(table.rows[:, 0], firsts)
    assert "Empty rows" in table.notes[0]


def test_an_empty_row_is_spacing_if_an_answer_is_needed(tmp_path):
    table = read_questions([*numbers("a"), SCORE], save(tmp_path, "a,x\n1,2\n,\n3,\n,\n"))
    assert len(table.rows) == 2 and not table.notes


def test_series_are_not_paired_against_their_indexes():
    a = pd.Series([3, 1, 2])
    with pytest.raises(InputError, match=r"different indexes.*pandas.DataFrame"):
        read_questions(numbers("a", "b"), {"a": a, "b": a.sort_values()})
    data = {"a": a.sort_values(), "b": a.sort_values(), "unused": a}
    assert read_questions(numbers("a", "b"), data).rows.tolist() == [[1, 1], [2, 2], [3, 3]]


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: {name: pa.array(frame[name]) for name in frame},
        lambda frame: frame.to_records(),
    ],
)
def test_arrow_tables_and_record_arrays(convert):
    frame = FRAME.astype({"shift": "category"})
    frame.loc[0, "shift"] = None
    assert read_rows(WORDED, convert(frame), skip_missing=True).rows.tolist() == NUMBERS[1:]


@pytest.mark.parametrize("right", [True, False])
def test_the_intervals_of_pandas_cut_are_levels(right):
    bands = pd.cut(pd.Series([1, 7, NAN, 4]), [0, 3, 6, 10], right=right)
    question = levels(*map(str, bands.cat.categories))
    for column in (
        bands,
        bands.array,
        [bands.cat.categories[at] if at >= 0 else None for at in bands.cat.codes],
    ):
        same(read_questions([question], {"x": column}).rows[:, 0], [0, 2, NAN, 1])


def line(**columns):
    x = np.linspace(1, 10, 2000)
    return pd.DataFrame({"x": x, "y": 2 + x / 2 + np.resize([-0.3, 0.3], 2000)} | columns)


def fitted(data, formula="y ~ x", **options):
    bounds = {"y": (0, 10), "x": (1, 10), "X": (0, 2000)}
    return glm(formula, data, epsilon=100, bounds=bounds, seed=1, **options)


def test_glm_tells_x_from_a_capital_x():
    frame = line(X=range(2000))
    assert fitted(frame).coefficients["x"] == pytest.approx(0.5, abs=0.05)
    with pytest.raises(InputError, match="differ only by case"):
        fitted(frame, "y ~ x + X")


@pytest.mark.parametrize("missing", [{"x": [99], "y": 77}, iter([99]), ["x=99", "y=77"]])
def test_predict_remembers_what_stands_for_no_answer(missing):
    frame = line()
    frame.loc[::10, "x"] = 99
    fit = fitted(frame, missing=missing, skip_missing=True)
    for each in (fit, *fit.models.values()):
        assert each.predict(frame.head(2)).isna().tolist() == [True, False]


def test_predict_reads_the_fitted_file_as_the_fit_did(tmp_path):
    path = save(tmp_path, line().round(3).to_csv(sep=";", decimal=",").encode("cp500"))
    with warnings.catch_warnings(action="error"):
        assert len(fitted(path, encoding="cp500", decimal=",").predict(path)) == 2000


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        ImportError("x.so: failed to map segment from shared object"),
        OSError(12, os.strerror(12)),
    ],
)
def test_running_out_of_memory_is_said_plainly(tmp_path, monkeypatch, capsys, error):
    def fail(*arguments, **options):
        raise error

    files = [save(tmp_path, WORDED_TEXT, "s.toml"), save(tmp_path, SAVED["plain"])]
    monkeypatch.setattr("tglm_dist.tables.reader.Scan", fail)
    monkeypatch.setattr(sys, "argv", ["tglm", "check", *map(str, files)])
    monkeypatch.setattr(main.signal, "signal", lambda *arguments: None)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    with pytest.raises(SystemExit, match="1"):
        main.main()
    assert capsys.readouterr().err.startswith("error: out of memory;")


def test_a_file_is_not_called_damaged_for_a_lack_of_memory(tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(workbooks.openpyxl, "load_workbook", fail)
    save(tmp_path, "def read_sav(*file, **options): raise MemoryError\n", "pyreadstat.py")
    monkeypatch.syspath_prepend(tmp_path)
    for form in ("spss", "qualtrics, workbook"):
        with pytest.raises(MemoryError):
            read_rows(WORDED, save(tmp_path, SAVED[form]))
