"""What 1,234 and 1.234 mean."""

import tempfile
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.samples import as_text, save, study_of
from tglm_dist.errors import InputError
from tglm_dist.study.numerals import read_numeral
from tglm_dist.tables.reader import read_rows


def read(folder, cells, delimiter, bounds=(0, 50_000), other="1", family="linear", **options):
    response = {"name": "y", "min": bounds[0], "max": bounds[1]}
    study = study_of(response, {"name": "x", "min": 0, "max": 9}, family=family)
    rows = [["y", "x"], *([cell, other] for cell in cells)]
    return read_rows(study, save(folder, as_text(rows, delimiter)), **options)


@pytest.mark.parametrize(
    ("cells", "delimiter", "settings", "expected"),
    [
        (["1.234", "7"], ",", {}, [1.234, 7]),
        (["1,234", "7"], ",", {}, [1234, 7]),
        (["1,234", "7,5"], ",", {}, [1.234, 7.5]),
        (["1,234", "0,125"], ";", {}, [1.234, 0.125]),
        (["1.234", "1.000.000"], ";", {}, [1234, 1e6]),
        (["1.234", "7"], ";", {"other": "1,5"}, [1234, 7]),
        (["1.234", "7"], ";", {"other": "1.5"}, [1.234, 7]),
        (["1.234", "7.5"], ";", {"other": "1,5"}, [1.234, 7.5]),
        (["1,234", "7"], ";", {"bounds": (0, 10)}, [1.234, 7]),
        (["1,234", "9,000"], "\t", {"bounds": (1000, 9999)}, [1234, 9000]),
        (["1,234", "7"], ";", {"decimal": ","}, [1.234, 7]),
        (["1,234", "7"], ";", {"decimal": "."}, [1234, 7]),
    ],
)
def test_what_settles_a_mark_before_three_digits(tmp_path, cells, delimiter, settings, expected):
    table = read(tmp_path, cells, delimiter, **settings)
    assert table.rows[:, 0].tolist() == expected
    assert bool(table.notes) == (expected[0] == 1234 and "decimal" not in settings)


@pytest.mark.parametrize(
    ("cells", "delimiter", "settings"),
    [
        (["7", "1.234"], ";", {}),
        (["7", "1,234"], "\t", {}),
        (["7", "1.234"], ",", {"other": "1,5"}),
        (["7.5", "1,234", "7,5"], ";", {}),
        # 1200 is out of bounds, but by no more than a real answer may be.
        (["7", "1.200"], ";", {"bounds": (0, 1000)}),
        (["7,5", "1.234"], ";", {"bounds": (0, 10)}),
    ],
)
def test_an_unsettled_mark_stops_the_reading(tmp_path, cells, delimiter, settings):
    with pytest.raises(InputError, match=r"line 3, column 'y': .*decimals or thousands.*--decimal"):
        read(tmp_path, cells, delimiter, **settings)


@pytest.mark.parametrize(("delimiter", "slip", "other"), [(",", "52,00", "1"), (";", "52", "1,5")])
def test_one_slip_cannot_shrink_a_column_a_thousandfold(tmp_path, delimiter, slip, other):
    cells = [slip, *(f"30,{at:03}" for at in range(21))]
    assert read(tmp_path, cells[:-1], delimiter, other=other).rows[1, 0] == 30
    with pytest.raises(InputError, match=r"line 3, column 'y': .*decimals or thousands"):
        read(tmp_path, cells, delimiter, other=other)
    assert read(tmp_path, cells, delimiter, (0, 100), other).rows[1, 0] == 30


def test_a_cell_against_the_given_mark_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2, .*not a number with a decimal comma"):
        read(tmp_path, ["1.5"], ";", decimal=",")


@pytest.mark.parametrize("fraction", ["2.5", "2.125"])
def test_a_count_is_whole(tmp_path, fraction):
    assert read(tmp_path, ["2.000", "3.0"], ",", family="poisson").rows[:, 0].tolist() == [2, 3]
    with pytest.raises(InputError, match=r"line 3, .*whole number"):
        read(tmp_path, ["2.000", fraction], ",", family="poisson")


@pytest.mark.parametrize(
    "text",
    ["", "-", ",", "1_000", "0x10", "2²", "½", "1 2", "1,2,3", "1,234 567", "1-2", "--1", "5k", "$1$", "e5"],
)
def test_what_is_not_a_number(text):
    assert read_numeral(text).values == []


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(-(10**7), 10**7), st.integers(0, 4)), min_size=1, max_size=4),
    st.sampled_from([(",", ".", ""), (",", ".", ","), (";", ",", ""), (";", ",", "."), ("\t", ",", " ")]),
    st.sampled_from([10, 1000, 10**7]),
)
def test_numbers_within_bounds_read_as_written_or_not_at_all(numbers, locale, bound):
    delimiter, mark, separator = locale
    values = [Decimal(digits).scaleb(-places) % bound for digits, places in numbers]
    cells = [f"{value:,f}".translate(str.maketrans({",": separator, ".": mark})) for value in values]
    with tempfile.TemporaryDirectory() as folder:
        try:
            table = read(Path(folder), cells, delimiter, (-bound, bound))
        except InputError as refusal:
            assert "--decimal" in str(refusal) and delimiter != ","
            table = read(Path(folder), cells, delimiter, (-bound, bound), decimal=mark)
    assert table.rows[:, 0].tolist() == [float(value) for value in values]
