"""Stata, SPSS and Parquet files: their labels, missing values and limits."""

import datetime
import sys

import numpy as np
import pandas as pd
import pytest

from tests.files.exports import FRAME, SAVED, statistical
from tests.files.samples import NUMBERS, WORDED, save
from tglm_dist.errors import InputError
from tglm_dist.study.questions import Question
from tglm_dist.tables import columnar, grid
from tglm_dist.tables.reader import read_questions, read_roster, read_rows

AGE = Question(name="x", min=18, max=99, optional=True)
NAN = np.nan


def read(folder, kind, question, values, labels=None, missing=(), **options):
    content = statistical(
        kind, pd.DataFrame({"x": values}), variable_value_labels={"x": labels} if labels else None, **options
    )
    return read_questions([question], save(folder, content), missing=missing)


def levels(*names, **keys):
    return Question(name="x", levels=names, optional=True, **keys)


@pytest.mark.parametrize(
    ("kind", "values", "options"),
    [
        ("sav", [20, NAN, 98, -9], {"missing_ranges": {"x": [98, {"lo": -9, "hi": -1}]}}),
        ("dta", [20, NAN, "a", "z"], {"missing_user_values": {"x": ["a", "z"]}}),
    ],
)
def test_what_the_file_declares_missing_is_no_answer(tmp_path, kind, values, options):
    np.testing.assert_array_equal(
        read(tmp_path, kind, AGE, values, **options).rows[:, 0], [20, NAN, NAN, NAN]
    )


def test_a_null_in_parquet_is_no_answer(tmp_path):
    frame = FRAME.convert_dtypes()
    for row, name in enumerate(frame.columns[1:]):
        frame.loc[row, name] = None
    path = save(tmp_path, frame.to_parquet())
    with pytest.raises(InputError, match=r"row 1, column 'hours': no answer .*4 of 8"):
        read_rows(WORDED, path)
    assert read_rows(WORDED, path, skip_missing=True).rows.tolist() == NUMBERS[4:]


@pytest.mark.parametrize(
    ("question", "labels", "expected"),
    [
        (levels("no", "yes"), {1: "Yes", 2: "No"}, [1, 0]),
        (levels("0", "1"), {1: "Yes", 2: "No"}, [1, 0]),
        (levels("no", "yes"), {1: "1. Yes", 2: "2. No"}, [1, 0]),
        (levels("1", "2"), {1: "None", 2: "Some"}, [0, 1]),
        (levels("1", "2", labels=("Low", "High")), {1: "High", 2: "Low"}, [1, 0]),
        (levels("no", "yes", missing=("Refused",)), {1: "Yes", 2: "Refused"}, [1, NAN]),
        (levels("no", "yes", missing=(2,)), {1: "Yes", 2: "Refused"}, [1, NAN]),
        (Question(name="x", min=0, max=9), {1: "Hardly", 2: "2"}, [1, 2]),
    ],
)
def test_a_level_is_found_by_its_label_and_then_its_value(tmp_path, question, labels, expected):
    table = read(tmp_path, "sav", question, [1, 2], labels)
    np.testing.assert_array_equal(table.rows[:, 0], expected)
    assert not table.notes


def test_a_label_that_is_no_level_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2, column 'x': this is not one of the levels"):
        read(tmp_path, "sav", levels("no", "yes"), [1, 2], {1: "Yes", 2: "Maybe"})


def test_choices_labelled_with_other_numbers(tmp_path):
    scale = Question(name="x", min=0, max=10)
    table = read(tmp_path, "dta", scale, [1, 11], {1: "0", 11: "10"})
    assert table.rows[:, 0].tolist() == [0, 10] and "The labels were read" in table.notes[0]
    with pytest.raises(InputError, match=r"row 1, .*labelled as another number"):
        read(tmp_path, "dta", scale, [1, 2], {1: "Not at all", 2: "1"})


def test_a_number_labelled_as_no_answer_is_noted_until_it_is_declared(tmp_path):
    saved = (tmp_path, "sav", AGE, [20, 98], {98: "Don't know"})
    (note,) = read(*saved).notes
    assert 'labelled "Don\'t know"' in note and "--missing x=98" in note
    for missing in ("x=98", "don't know"):
        table = read(*saved, missing=missing)
        assert np.isnan(table.rows[1, 0]) and not table.notes


@pytest.mark.parametrize("saved", [pd.DataFrame.to_parquet, lambda frame: statistical("sav", frame)])
def test_a_date_is_no_number(tmp_path, saved):
    with pytest.raises(InputError, match="this is a date"):
        read_questions([AGE], save(tmp_path, saved(pd.DataFrame({"x": [datetime.date(2031, 1, 5)]}))))


def test_long_numeric_ids_stay_exact_in_parquet(tmp_path):
    path = save(tmp_path, pd.DataFrame({"id": pd.array([2**62 + 1, None], "Int64")}).to_parquet())
    assert read_roster(path, [], skip_missing=True).entries == [("4611686018427387905", {})]


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize("n", [32, 37])
def test_a_file_is_read_in_parts(tmp_path, monkeypatch, kind, n):
    monkeypatch.setattr(columnar, "_BYTES_AT_ONCE", 64)
    assert read(tmp_path, kind, AGE, list(range(18, 18 + n))).rows[:, 0].tolist() == list(range(18, 18 + n))


@pytest.mark.parametrize(
    "saved", [pd.DataFrame.to_parquet, lambda frame: statistical("sav", frame, compress=True)]
)
def test_a_small_file_cannot_expand_past_the_limit(tmp_path, monkeypatch, saved):
    path = save(tmp_path, saved(pd.DataFrame({"x": np.full(20_000, 20)})))
    monkeypatch.setattr(grid, "MAX_UNPACKED_BYTES", 100_000)
    assert path.stat().st_size < 10_000
    with pytest.raises(InputError, match="the limit is"):
        read_questions([AGE], path)


@pytest.mark.parametrize("form", ["stata 10", "stata", "spss", "spss, compressed", "parquet"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    with pytest.raises(InputError, match="damaged"):
        read_rows(WORDED, save(tmp_path, SAVED[form][: len(SAVED[form]) * 3 // 4]))


def test_a_crash_of_the_library_is_an_error_here(tmp_path, monkeypatch):
    path = save(tmp_path, SAVED["spss"])
    # Only the child imports this one, as the real one is already loaded here.
    save(tmp_path, "import os\ndef read_sav(*file, **options): os.kill(os.getpid(), 9)\n", "pyreadstat.py")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="damaged"):
        read_rows(WORDED, path)


@pytest.mark.parametrize("form", ["stata", "spss", "parquet"])
def test_without_the_libraries_the_error_names_the_extra(tmp_path, monkeypatch, form):
    for module in ("pyreadstat", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'tglm-dist\[files\]'"):
        read_rows(WORDED, save(tmp_path, SAVED[form]))
