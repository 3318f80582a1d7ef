"""Tables as survey tools, R and archivers save them."""

import gzip
import io
import os
import re
import tarfile
import tracemalloc
import zipfile

import pandas as pd
import pytest

from tests.files.exports import (
    BODY,
    PLAIN,
    QUALTRICS,
    SAVED,
    from_r,
    headed,
    qualtrics,
    surveymonkey,
    with_notes,
    workbook,
    zipped,
)
from tests.files.samples import ANSWERS, IDS, NAMES, NUMBERS, TEXTS, WORDED, as_text, save
from tglm_dist.errors import InputError
from tglm_dist.study.questions import Question
from tglm_dist.tables import grid
from tglm_dist.tables.reader import read_questions, read_roster, read_rows


@pytest.mark.parametrize("form", SAVED)
def test_an_export_reads_as_the_plain_table_and_as_a_roster(tmp_path, form):
    path = save(tmp_path, SAVED[form])
    table = read_rows(WORDED, path)
    assert (table.rows.tolist(), table.notes) == (NUMBERS, [])
    if table.layout.format in ("text", "xlsx"):
        assert read_roster(path, [], id_column="who").entries == [(who, {}) for who in IDS]
    assert read_roster(path, WORDED.questions[2:], id_column="who").entries == [
        (who, {"energy": row[2], "shift": row[3]}) for who, row in zip(IDS, ANSWERS, strict=True)
    ]


@pytest.mark.parametrize("form", ["qualtrics", "qualtrics, numbered", "surveymonkey"])
def test_a_frame_may_start_with_the_header_rows_of_an_export(form):
    table = read_rows(WORDED, pd.read_csv(io.StringIO(SAVED[form])))
    assert table.rows.tolist() == NUMBERS and "left out" in table.notes[0]


def test_wording_with_no_mark_of_a_tool_is_left_out_with_a_note(tmp_path):
    path = save(tmp_path, as_text([PLAIN[0], ["Panel number", *TEXTS], *BODY]))
    table, roster = read_rows(WORDED, path), read_roster(path, [], id_column="who")
    assert (table.rows.tolist(), [who for who, _ in roster.entries]) == (NUMBERS, IDS)
    assert "wording" in table.notes[0] and roster.notes == table.notes


@pytest.mark.parametrize("first", [["Refused"] * 4, [7, "How many?", 1, "day"]])
def test_a_first_row_of_bad_answers_is_not_taken_for_wording(tmp_path, first):
    with pytest.raises(InputError, match="line 2, column"):
        read_rows(WORDED, save(tmp_path, as_text([NAMES, first, *ANSWERS])))


@pytest.mark.parametrize(
    ("normal", "odd"),
    [
        (("IP Address", "True"), [("Survey Preview", "True"), ("Survey Test", "False"), ("Spam", "TRUE")]),
        ((0, 1), [(1, 1), (2, 0), (8, 1)]),
    ],
)
@pytest.mark.parametrize("saved", [as_text, workbook])
def test_previews_and_unfinished_responses_are_counted(tmp_path, normal, odd, saved):
    path = save(tmp_path, saved(qualtrics(endings=[normal] * 5 + odd)))
    table = read_rows(WORDED, path)
    assert table.rows.tolist() == NUMBERS
    assert "2 preview or test, 1 spam, 1 unfinished" in table.notes[0]
    assert read_roster(path, [], id_column="who").notes == table.notes


def test_returned_submissions_of_a_prolific_roster_are_counted(tmp_path):
    path = save(
        tmp_path, "Submission id,Participant id,Status\na,p1,APPROVED\nb,p2,RETURNED\nc,p3,TIMED-OUT\n"
    )
    assert "2 unfinished" in read_roster(path, [], id_column="participant_id").notes[0]


def test_a_wording_of_any_length_heads_its_column(tmp_path):
    text = ("Think of the last year, and not of today. " * 30)[:999] + "?"
    question = Question(name="x", min=0, max=9, text=text)
    for title in (text, f"x. {text}", f"Q7: {text}", text[:80]):
        assert read_questions([question], save(tmp_path, as_text([[title], [3]]))).rows.tolist() == [[3]]


def test_a_name_outranks_a_title_that_starts_with_it(tmp_path):
    rows = [["hours: at work", *NAMES], *([3, *row] for row in ANSWERS)]
    assert read_rows(WORDED, save(tmp_path, as_text(rows))).rows.tolist() == NUMBERS
    (note,) = read_rows(WORDED, save(tmp_path, headed(["hours: at work", *NAMES[1:]]))).notes
    assert "'hours' was read from column 2, 'hours: at work'" in note
    roster = save(tmp_path, "id: all those who came in May\nid\na\n")
    assert read_roster(roster, []).entries == [("a", {})]


REFUSED = {
    "another question": (headed(["hours of work?", *NAMES[1:]]), "no column is named 'hours'"),
    "asked of another": (headed([f"Partner: {TEXTS[0]}", *NAMES[1:]]), "no column is named 'hours'"),
    "a column for each choice": (
        as_text(surveymonkey([*NAMES, ""], ["Response"] * 3 + ["Days", "Nights"])),
        "'shift' has a column for each choice",
    ),
    "row names in some rows": (
        from_r(names=range(8)) + 100 * from_r().split("\n", 1)[1] + "x,7,0,1,day\n",
        "cells",
    ),
    "archive of two": (zipped({"a.csv": QUALTRICS, "b.csv": QUALTRICS}), "'a.csv', 'b.csv' .*--sheet"),
    "archive of none": (zipped({}), "holds 0 files"),
    "error in an archive": (
        zipped({"README": "x" * 9999, "a.csv": QUALTRICS.replace("naps", "nap").replace("take", "")}),
        "file 'a.csv', line 1: no column is named 'naps'",
    ),
    "archive in an archive": (zipped({"a.zip": SAVED["zip"]}), "inside another"),
    "gzip twice": (gzip.compress(SAVED["gzip"]), "inside another"),
    "unbounded method": (zipped({"a.csv": QUALTRICS}, zipfile.ZIP_BZIP2), "unusual way"),
    **{f"{form}, cut short": (SAVED[form][:-30], "damaged") for form in ("zip", "gzip", "bzip2", "xz")},
    "rds": (gzip.compress(b"X\n\0\0\0\3\0\4"), "an R data file"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused(tmp_path, case):
    content, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        read_rows(WORDED, save(tmp_path, content))


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
@pytest.mark.parametrize("at", [0, 2, 5])
@pytest.mark.parametrize("last", [2, 6])
def test_stray_quotation_marks_never_swallow_rows(tmp_path, delimiter, at, last):
    path = save(tmp_path, with_notes({1: '"fine I think', last: 'six foot 2"'}, delimiter, at))
    message = f"line 3: a quoted cell runs on to line {last + 2}"
    with pytest.raises(InputError, match=message):
        read_rows(WORDED, path, skip_missing=True)
    with pytest.raises(InputError, match=message):
        read_roster(path, [], id_column="who")


def test_a_roster_notes_a_cell_that_may_be_rows(tmp_path):
    roster = read_roster(save(tmp_path, 'id,address\nAnn,"1 High St\nLeeds, UK"\nBo,none\n'), [])
    assert [who for who, _ in roster.entries] == ["Ann", "Bo"]
    assert "On line 2" in roster.notes[0]


def test_stray_quotation_marks_never_join_cells(tmp_path):
    with pytest.raises(InputError, match="line 2: a quoted cell runs over its neighbours"):
        read_roster(save(tmp_path, 'a\tb\tid\tc\n"x\ty"\tAnn\tz\n'), [])


def test_an_extra_empty_cell_is_told_from_a_row_name_or_refused(tmp_path):
    wide = [Question(name=name, min=0, max=99) for name in "ab"]
    assert read_questions(wide, save(tmp_path, "n,a,b\n1,5,6,\n2,7,8,\n")).rows.tolist() == [[5, 6], [7, 8]]
    assert read_questions(wide, save(tmp_path, '"a","b","c"\n"1",5,6,\n"2",7,8,\n')).rows.tolist() == [
        [5, 6],
        [7, 8],
    ]
    with pytest.raises(InputError, match=r"line 2: .*row name at its start or an empty cell at its end"):
        read_questions(wide, save(tmp_path, "a,b,c\n1,5,6,\n2,7,8,\n"))


@pytest.mark.parametrize("note", [None, ""])
def test_unquoted_row_names_among_commas_are_noted(tmp_path, note):
    table = read_rows(WORDED, save(tmp_path, from_r(note=note, quote="")))
    assert table.rows.tolist() == NUMBERS and "read as a row name" in table.notes[0]


def test_one_file_of_an_archive_is_chosen_by_its_columns_or_its_name(tmp_path):
    table = read_rows(WORDED, save(tmp_path, zipped({"codebook.txt": "naps\n", "a.csv": QUALTRICS})))
    assert (table.layout.unpacked, table.notes) == (
        "a.csv",
        ["Of the 2 files in the archive, only 'a.csv' was read."],
    )
    path = save(tmp_path, zipped({"may.csv": as_text(PLAIN[:3]), "x/june.csv": QUALTRICS}))
    assert read_rows(WORDED, path, sheet="June").rows.tolist() == NUMBERS


def test_a_tar_archive_is_refused_by_name(tmp_path):
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(save(tmp_path, QUALTRICS), "a.csv")
    with pytest.raises(InputError, match="a kind of archive that cannot be read"):
        read_rows(WORDED, tmp_path / "a.tgz")


@pytest.mark.parametrize("form", ["zip", "gzip", "parquet", "stata"])
def test_any_kind_can_come_through_a_pipe(form):
    reader, writer = os.pipe()
    os.write(writer, SAVED[form])
    os.close(writer)
    assert read_rows(WORDED, f"/dev/fd/{reader}").rows.tolist() == NUMBERS
    os.close(reader)


def understated(content):
    """A zip that declares 100 bytes for its file."""
    packed = bytearray(zipped({"a.csv": content}))
    at = packed.rindex(b"PK\1\2") + 24
    packed[at : at + 4] = (100).to_bytes(4, "little")
    return packed


@pytest.mark.parametrize(
    ("pack", "cause"),
    [
        (gzip.compress, "the limit is"),
        (lambda content: gzip.compress(content[: 2**20]) * 20, "the limit is"),
        (lambda content: zipped({"a.csv": content}), "the limit is"),
        (understated, "damaged"),
    ],
)
def test_an_archive_stays_within_the_limit_however_far_it_expands(tmp_path, monkeypatch, pack, cause):
    monkeypatch.setattr(grid, "MAX_UNPACKED_BYTES", 2**21)
    path = save(tmp_path, pack(as_text([NAMES]).encode() + b"7,0,1,day\n" * 2_000_000))
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read_rows(WORDED, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000


def test_workbooks_in_an_archive_share_its_limit(tmp_path, monkeypatch):
    book = workbook(PLAIN)
    size = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(book)).infolist())
    monkeypatch.setattr(grid, "MAX_UNPACKED_BYTES", size + len(book) - 1)
    assert read_rows(WORDED, save(tmp_path, book)).rows.tolist() == NUMBERS
    with pytest.raises(InputError, match="the limit is"):
        read_rows(WORDED, save(tmp_path, zipped({"a.xlsx": book})))


def test_endless_blank_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_BLANK_ROWS", 5)
    assert len(read_rows(WORDED, save(tmp_path, as_text(PLAIN, end="\n" * 6))).rows) == 8
    with pytest.raises(InputError, match="blank rows"):
        read_rows(WORDED, save(tmp_path, as_text(PLAIN, end="\n" * 7)))


@pytest.mark.parametrize("attested", [0, 1])
@pytest.mark.parametrize(
    "form", ["plain", "qualtrics", "surveymonkey, workbook", "r, spaces", "spss", "parquet"]
)
def test_a_roster_with_no_id_names_the_option_and_its_columns(tmp_path, form, attested):
    with pytest.raises(InputError, match=r"no column is named 'id'.*--id-column.*'who', 'hours', 'naps'"):
        read_roster(save(tmp_path, SAVED[form]), WORDED.questions[:attested])


@pytest.mark.parametrize("text", ["Secret,7731\n", "Secret@example.org\n", "Secret;night\n"])
def test_a_roster_with_no_header_is_not_quoted(tmp_path, text):
    with pytest.raises(InputError, match=r"found no header.*--id-column") as refusal:
        read_roster(save(tmp_path, text), WORDED.questions[3:])
    assert not re.search("Secret|7731", str(refusal.value))
