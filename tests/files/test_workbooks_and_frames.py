import datetime
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from tests.files.samples import CELLS, HEADER, ROWS, STUDY, save
from tglm_dist.errors import InputError
from tglm_dist.tables import grid
from tglm_dist.tables.reader import read_rows

TYPED = [[float(spend), int(age), insured == "1", town] for spend, age, insured, town in CELLS]
COLUMNS = dict(zip(HEADER, map(list, zip(*TYPED, strict=True)), strict=True))


def book(folder, edit=lambda book: None, **sheets):
    made = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    edit(made)
    made.save(folder / "data.xlsx")
    return folder / "data.xlsx"


@pytest.mark.parametrize("cells", [TYPED, CELLS])
def test_a_workbook_is_searched_for_the_table(tmp_path, cells):
    rows = [["Survey"], [], *([None, *row] for row in (HEADER, *cells[:2], [], *cells[2:]))]
    table = read_rows(STUDY, book(tmp_path, About=[["spend", "in euros"]], Data=rows))
    assert (table.rows.tolist(), table.layout.sheet, table.layout.header_line) == (ROWS, "Data", 3)


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    path = book(tmp_path, May=[HEADER, *TYPED[:1]], June=[HEADER, *TYPED])
    with pytest.raises(InputError, match=r"'May', 'June' .*--sheet"):
        read_rows(STUDY, path)
    assert read_rows(STUDY, path, sheet="june").rows.tolist() == ROWS
    with pytest.raises(InputError, match="no sheet 'July'"):
        read_rows(STUDY, path, sheet="July")


def test_rows_beyond_the_declared_range_are_read(tmp_path):
    with zipfile.ZipFile(book(tmp_path, Data=[HEADER, *TYPED])) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    assert any(b'ref="A1:D5"' in part for part in parts.values())
    with zipfile.ZipFile(tmp_path / "misnamed.csv", "w") as new:
        for name, part in parts.items():
            new.writestr(name, part.replace(b'ref="A1:D5"', b'ref="A1:D2"'))
    assert read_rows(STUDY, tmp_path / "misnamed.csv").rows.tolist() == ROWS


@pytest.mark.parametrize(
    ("value", "shown_as", "cause"),
    [
        (datetime.date(2024, 5, 1), "d.m", "date"),
        (0.12, "0%", "percentage"),
        ("=1+1", "General", "no answer"),
        ("#DIV/0!", "General", "not a finite number"),
    ],
)
def test_a_cell_that_holds_no_plain_number_is_refused(tmp_path, value, shown_as, cause):
    def edit(made):
        made["Data"]["A3"] = value
        made["Data"]["A3"].number_format = shown_as

    with pytest.raises(InputError, match=f"sheet 'Data', row 3, column 'spend': .*{cause}"):
        read_rows(STUDY, book(tmp_path, edit, Data=[HEADER, *TYPED]))


def test_a_damaged_or_oversized_workbook_is_refused(tmp_path, monkeypatch):
    path = book(tmp_path, Data=[HEADER, *TYPED])
    with pytest.raises(InputError, match="damaged"):
        read_rows(STUDY, save(tmp_path, path.read_bytes()[:999], "cut.xlsx"))
    monkeypatch.setattr(grid, "MAX_UNPACKED_BYTES", 999)
    with pytest.raises(InputError, match="the limit is"):
        read_rows(STUDY, path)


@pytest.mark.parametrize(
    "frame",
    [
        COLUMNS,
        {name.upper(): np.array(values) for name, values in COLUMNS.items()},
        COLUMNS | {"spend": [Decimal(row[0]) for row in CELLS], 7: "unused"},
        pd.DataFrame(COLUMNS, index=[9, 7, 5, 3]),
        pd.DataFrame(COLUMNS).convert_dtypes().astype({"home_town": "category"}),
        pd.DataFrame(CELLS, columns=HEADER),
        pl.DataFrame(COLUMNS).cast({"home_town": pl.Categorical, "insured": pl.Float32}),
    ],
)
def test_frames_and_mappings_read_like_files(frame):
    assert read_rows(STUDY, frame).rows.tolist() == ROWS


@pytest.mark.parametrize("name", HEADER)
@pytest.mark.parametrize(
    "make", [dict, pd.DataFrame, pl.DataFrame, lambda columns: pd.DataFrame(columns).convert_dtypes()]
)
def test_a_null_in_a_frame_is_a_missing_answer(name, make):
    frame = make(COLUMNS | {name: [*COLUMNS[name][:3], None]})
    with pytest.raises(InputError, match=f"position 3, column '{name}': no answer"):
        read_rows(STUDY, frame)
    assert read_rows(STUDY, frame, skip_missing=True).rows.tolist() == ROWS[:3]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (COLUMNS | {"âge": [1, 2]}, "'âge' has 2 values"),
        (COLUMNS | {"âge": 20}, "must be a list"),
        (COLUMNS | {"âge": [[20]] * 4}, "must be a list"),
        (COLUMNS | {"âge": np.array([1, 2, np.inf, 4])}, "position 2, column 'âge': this is not a finite"),
        (COLUMNS | {"âge": np.arange(4).astype("timedelta64[ns]")}, "dates or durations"),
        (COLUMNS | {"âge": np.ma.masked_equal([1, 2, 3, 4], 2)}, "position 1, column 'âge': no answer"),
        (pl.DataFrame(COLUMNS).lazy(), "collect()"),
        (TYPED, "is a list"),
    ],
)
def test_what_is_no_table_is_refused(frame, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_rows(STUDY, frame)
