import openpyxl
import pytest

from tests.files.samples import STUDY, save
from tglm_dist.errors import InputError
from tglm_dist.tables.reader import read_roster

AGE, _, TOWN = STUDY.features


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_ids_stay_as_written_and_levels_take_the_spelling_of_the_study(tmp_path, encoding):
    text = "Panel\nHome town;ID;Âge\nZURICH;007;41,5\ngenève; José ;30\nnone;NA;19\n"
    assert read_roster(save(tmp_path, text.encode(encoding)), [AGE, TOWN]).entries == [
        ("007", {"âge": 41.5, "home_town": "Zürich"}),
        ("José", {"âge": 30, "home_town": "Genève"}),
        ("NA", {"âge": 19, "home_town": "None"}),
    ]


def test_a_roster_can_be_ids_alone(tmp_path):
    roster = read_roster(save(tmp_path, "email\na@example.org\n\nb@example.org\n"), [], id_column="email")
    assert roster.entries == [("a@example.org", {}), ("b@example.org", {})]


def test_numbers_in_a_workbook_are_ids_without_a_point(tmp_path):
    book = openpyxl.Workbook()
    for cell in ("id", 1001.0, 123456789012345):
        book.active.append([cell])
    book.save(tmp_path / "roster.xlsx")
    assert read_roster(tmp_path / "roster.xlsx", []).entries == [("1001", {}), ("123456789012345", {})]


def test_an_id_that_code_pages_read_differently_needs_the_encoding(tmp_path):
    path = save(tmp_path, "id\nJiří\n".encode("cp1250"))
    with pytest.raises(InputError, match=r"line 2, column 'id': .*--encoding"):
        read_roster(path, [])
    assert read_roster(path, [], encoding="cp1250").entries == [("Jiří", {})]


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ("Jose\u0301 ", "line 2 has the same id"),
        ("1.23457E+11", "rounded"),
        ("#REF!", "spreadsheet's error"),
        ("a\x1b[0m", "control character"),
        ("a" * 201, "at most 200"),
        ("Total", "total"),
    ],
)
def test_an_id_that_cannot_be_paid_is_refused(tmp_path, last, cause):
    with pytest.raises(InputError, match=f"line 3, column 'id': .*{cause}"):
        read_roster(save(tmp_path, f"id\nJosé\n{last}\n"), [])


def test_missing_ids_and_values_are_refused_unless_skipped(tmp_path):
    path = save(tmp_path, "id,âge\na,20\n,21\nc,\nd,23\n")
    with pytest.raises(InputError, match=r"line 3, column 'id': .*2 of 4"):
        read_roster(path, [AGE])
    roster = read_roster(path, [AGE], skip_missing=True)
    assert (roster.entries, roster.skipped) == ([("a", {"âge": 20}), ("d", {"âge": 23})], 2)
