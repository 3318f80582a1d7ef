import csv
import os
import tracemalloc

import numpy as np
import pytest

from tests.files.samples import CELLS, HEADER, ROWS, STUDY, as_text, save, study_of, with_column
from tglm_dist.errors import InputError
from tglm_dist.tables.reader import read_rows

CLEAN = as_text()
SAME_TABLE = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "crlf": as_text(end="\r\n"),
    "cr": as_text(end="\r"),
    "doubled cr": as_text(end="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": as_text(delimiter="\t"),
    "bars": as_text(delimiter="|"),
    "sep line": "sep=;\n" + as_text(delimiter=";"),
    "all quoted": as_text(quoting=csv.QUOTE_ALL),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": '"Spend, 2024\nspend,,,\n\n' + CLEAN,
    "joined files": as_text([HEADER, *CELLS[:2]]) + "\ufeff" + as_text([HEADER, *CELLS[2:]]),
    "reordered": as_text([row[::-1] for row in (HEADER, *CELLS)]),
    "extra columns": as_text([["", *HEADER, "note"], *([7, *row, 'a, "b"\nc'] for row in CELLS)]),
    "empty notes left off": as_text([[*HEADER, "note"], *CELLS]),
    "trailing delimiter": as_text([HEADER, *([*row, ""] for row in CELLS)]),
    "upper case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", "\u00a0, "),
    "header wrapped": CLEAN.replace("home_town", '"Home\ntown"'),
    "combining accents": CLEAN.replace("ü", "u\u0308").replace("â", "a\u0302"),
    "no accents": CLEAN.replace("ü", "u").replace("è", "e").replace("â", "a"),
    "levels as floats": as_text(with_column(2, ["0.0", "1.0", "1,00", "00"])),
    "levels as truth": as_text(with_column(2, ["FALSE", "TRUE", "yes", "False"])),
    "decimal commas": as_text(delimiter=";").replace(".", ","),
    "german": as_text(with_column(0, ["80,5", "22.898", "-12,125", "1.400.000,25"]), ";"),
    "french": as_text(with_column(0, ["80,5 €", "22\xa0898 €", "-12,125 €", "1 400 000,25 €"]), ";").encode(
        "cp1252"
    ),
    "swiss": as_text(with_column(0, ["80.5", "22’898", "−12.125", "1'400'000.25"]), ";"),
    "american": as_text(with_column(0, ["$80.50", "$22,898", "-$12.125", "$1,400,000.25"])),
    "indian": as_text(with_column(0, ["+80.5", "2.2898E+04", "-12.125", "14,00,000.25"])),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    table = read_rows(STUDY, save(tmp_path, SAME_TABLE[form]))
    assert table.rows.tolist() == ROWS
    assert (table.skipped, table.clamped) == (0, {"spend": 1, "âge": 2})


@pytest.mark.parametrize(
    ("encoding", "levels"),
    [("cp1251", ["нет", "да"]), ("cp1250", ["Łódź", "Plzeň"]), ("cp932", ["表", "裏"])],
)
def test_the_levels_of_the_study_identify_the_code_page(tmp_path, encoding, levels):
    study = study_of({"name": "y", "min": 0, "max": 9}, {"name": "x", "levels": levels})
    path = save(tmp_path, f"y,x\n1,{levels[1]}\n2,{levels[0]}\n".encode(encoding))
    assert read_rows(study, path).rows.tolist() == [[1, 1], [2, 0]]


def test_a_byte_that_is_two_levels_in_two_code_pages_needs_the_encoding(tmp_path):
    study = study_of({"name": "y", "min": 0, "max": 9}, {"name": "x", "levels": ["è", "č"]})
    path = save(tmp_path, b"y,x\n1,\xe8\n")
    with pytest.raises(InputError, match=r"line 2, column 'x': .* more than one level.*--encoding"):
        read_rows(study, path)
    assert read_rows(study, path, encoding="cp1250").rows.tolist() == [[1, 1]]
    with pytest.raises(InputError, match="not an encoding"):
        read_rows(study, path, encoding="zlib")
    with pytest.raises(InputError, match="not ascii text"):
        read_rows(study, path, encoding="ascii")


TOP = "spend,âge,insured,home_town\n"
REFUSED = {
    "unknown level": (TOP + "1,20,0,None\n\n1,20,0,Secret\n", r"line 4, column 'home_town': .*'Zürich'"),
    "text for a number": (TOP + "1,Secret,0,None\n", r"line 2, column 'âge': this is not a finite number"),
    "earliest line first": (TOP + "1,20,0,Secret\nSecret,20,0,None\n", "line 2, column 'home_town'"),
    "line after a wrapped cell": ("note," + TOP + '"a\nb",1,20,0,None\n,1,20,7731,None\n', "line 4"),
    "infinity": (TOP + "7731e999,20,0,None\n", "not a finite number"),
    "percentage": (TOP + "7731%,20,0,None\n", "percentage"),
    "date": (TOP + "31.07.7731,20,0,None\n", "not a finite number"),
    "truth for a wide number": (TOP + "TRUE,20,0,None\n", "not a finite number"),
    "two currencies": (TOP + "$1,20,0,None\n€7731,20,0,None\n", "line 3, .*mixes currencies"),
    "unquoted comma": (TOP + "7731,5,20,0,None\n", "line 2: 5 cells under a header of 4"),
    "unquoted comma before an empty note": (
        "home_town,insured,spend,âge,note\nNone,0,1,20,\nNone,0,7731,5,20,\n",
        "line 3: 6 cells",
    ),
    "open quotation": (TOP + '1,20,0,"Secret\n1,20,0,None\n', "line 2: a quoted cell"),
    "total": ("who," + TOP + "a,1,20,0,None\nTotal,7731,20,0,None\n", "line 3: .*total"),
    "misspelt column": (CLEAN.replace("insured", "insurd"), r"line 1: .*'insured' \(is it 'insurd'\?\)"),
    "column twice": ("spend," + TOP + "1,1,20,0,None\n", "columns 1 and 2 are both named 'spend'"),
    "no header": ("7731,20,0,Secret\n", "found no header"),
    "no header, and an answer like a name": ("spend,insured7731,0,Secret\n", "no column is named"),
    "no rows": (TOP, "no rows"),
    "empty": ("\n", "is empty"),
    "pdf": ("%PDF-1.7", "is a PDF"),
    "binary": (TOP + "1,20,0,\0Secret\n", "line 2: this is not text"),
    "endless line": (TOP + "7731," * 300_000, "line 2: the limit is"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_says_where_and_why_but_not_the_answer(tmp_path, monkeypatch, case):
    content, message = REFUSED[case]
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"^data.csv.*{message}") as refusal:
        read_rows(STUDY, save(tmp_path, content).name, skip_missing=True)
    assert "Secret" not in str(refusal.value) and "7731" not in str(refusal.value)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="give the path"):
        read_rows(STUDY, tmp_path / name)


@pytest.mark.parametrize("gap", ["", " ", "NA", "NaN", "#N/A", "."])
def test_missing_answers_are_refused_unless_skipped(tmp_path, gap):
    path = save(tmp_path, as_text(with_column(1, ["49", gap, "26", gap])))
    with pytest.raises(InputError, match=r"line 3, column 'âge': no answer .*2 of 4.*--skip-missing"):
        read_rows(STUDY, path)
    table = read_rows(STUDY, path, skip_missing=True)
    assert (table.rows.tolist(), table.skipped, table.clamped) == ([ROWS[0], ROWS[2]], 2, {})


def test_skipping_every_row_is_refused(tmp_path):
    with pytest.raises(InputError, match="no row is complete"):
        read_rows(STUDY, save(tmp_path, as_text(with_column(1, [""] * 4))), skip_missing=True)


def test_an_exact_name_outranks_a_near_one(tmp_path):
    rows = [["age", *HEADER], *([1, *row] for row in CELLS)]
    table = read_rows(STUDY, save(tmp_path, as_text(rows)))
    assert (table.rows.tolist(), table.layout.ignored_columns) == (ROWS, ("age",))


def test_a_pipe_can_be_read():
    reader, writer = os.pipe()
    os.write(writer, CLEAN.encode("utf-16"))
    os.close(writer)
    assert read_rows(STUDY, f"/dev/fd/{reader}").rows.tolist() == ROWS
    os.close(reader)


@pytest.mark.slow
def test_a_long_table_takes_little_memory_beyond_its_rows(tmp_path):
    n = 60_000
    # Only the last lines show that the commas before them were decimal marks.
    lines = [
        f"{1 + at % 999},{at % 1000:03};{'' if at % 7 == 0 else 20};1;None;{'x' * 99}\n" for at in range(n)
    ]
    lines += [f"{at},5;20;1;None;\n" for at in range(3000)]
    path = save(tmp_path, "spend;âge;insured;home_town;note\n" + "".join(lines))
    progress = []
    tracemalloc.start()
    table = read_rows(STUDY, path, skip_missing=True, on_progress=lambda *done: progress.append(done))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    expected = [float(f"{1 + at % 999}.{at % 1000:03}") for at in range(n) if at % 7]
    np.testing.assert_array_equal(table.rows[:, 0], [*expected, *np.arange(3000) + 0.5])
    assert peak < 32 * n + 3_000_000 < path.stat().st_size
    assert 0 < progress[0][0] < progress[-1][0] <= progress[-1][1] == path.stat().st_size
