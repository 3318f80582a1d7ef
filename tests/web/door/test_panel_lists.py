"""Reading the ids that a panel vouches for."""

import pytest

from tglm_dist import InputError
from tglm_dist.tables.id_lists import read_list

IDS = ["5f3a9c0d1e2b4a6c8d0e1f20", "007", "A2B"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "{}\n{}\n{}",
        " {}\r\n\r\n{} \r\n{}\r\n",
        "{0}\n{1}\n{0}\n{2}",
        "PROLIFIC_PID,x\n{0},1\n{1},2\n{0},3\n{2},4",
        "id\n{}\n{}\n{}\n",
        "Participant id\n{}\n{}\n{}\n",
        "Submission id,Participant id,Status\n1,{},APPROVED\n2,{},AWAITING REVIEW\n3,{},APPROVED\n",
        "id;participant_id\n1;{}\n2;{}\n4;\n3;{}\n",
    ],
)
def test_lists_and_exports(tmp_path, text, encoding):
    (path := tmp_path / "list").write_bytes(text.format(*IDS).encode(encoding))
    assert read_list(path).ids == IDS


def test_another_column_has_to_be_named(tmp_path):
    (path := tmp_path / "batch.csv").write_text("HITId,WorkerId\n1,A1\n2,A2\n")
    assert read_list(path, "WorkerId").ids == ["A1", "A2"]
    with pytest.raises(InputError, match="--id-column"):
        read_list(path)


def test_a_garbled_id_stops_it(tmp_path):
    (path := tmp_path / "list.csv").write_text("id\nA1\n5.83E+23\n")
    with pytest.raises(InputError, match="a spreadsheet has rounded this id"):
        read_list(path)


@pytest.mark.parametrize("spell", [str, str.title, lambda status: status.replace("-", "_")])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_submissions_that_the_panel_does_not_count_are_not_listed(tmp_path, spell, separator):
    statuses = [
        "APPROVED",
        "RETURNED",
        "AWAITING REVIEW",
        "REJECTED",
        "TIMED-OUT",
        "SCREENED OUT",
        "RETURNED",
    ]
    statuses += ["PARTIALLY APPROVED", "ACTIVE", ""]
    rows = [("Submission id", "Participant id", "Status", "Student status")]
    rows += [(f"s{n}", f"p{n}", spell(status), "Rejected") for n, status in enumerate(statuses)]
    rows += [(), ("s20", "p0", "RETURNED", "No")]
    (path := tmp_path / "export.csv").write_text("\n".join(map(separator.join, rows)))
    ids, uncounted = read_list(path)
    assert ids == ["p0", "p2", "p7", "p8", "p9"]
    assert uncounted == {"returned": 2, "rejected": 1, "timed out": 1, "screened out": 1}


def test_only_the_submissions_own_status_counts(tmp_path):
    (path := tmp_path / "list.csv").write_text("id,Visa status\nA1,Rejected\n")
    assert read_list(path) == (["A1"], {})
    path.write_text('id,Status\nA1,#N/A\nA2,"Timed\nout"\n')
    assert read_list(path) == (["A1"], {"timed out": 1})
    path.write_text("WorkerId,AssignmentStatus\nA1,Rejected\nA2,Submitted\n")
    assert read_list(path, "WorkerId") == (["A2"], {"rejected": 1})
    path.write_text("id,Status,Status\nA1,RETURNED,APPROVED\n")
    with pytest.raises(InputError, match="both named 'Status'"):
        read_list(path)
