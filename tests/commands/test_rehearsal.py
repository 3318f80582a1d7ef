"""What the commands say of a round with made-up respondents."""

import pytest

from tests.rig.studies import make_rows

pytestmark = pytest.mark.cluster


def test_only_a_round_that_a_fleet_answered_is_called_a_rehearsal(cluster, tmp_path):
    study, page, paper = cluster.open(), tmp_path / "page.html", tmp_path / "paper.md"
    report = ("round", "report", study, "--html", page, "--save", paper)
    done = cluster.run("fleet", study, "--agents", 50, "--processes", 1, "--close", "--home", tmp_path)
    assert "effects in these answers are made up" in done.stderr and "sending answers" in done.stdout
    assert not any(word in done.stdout + done.stderr for word in ("enrol", "p50", "priors"))
    assert "did you mean 'age'" in cluster.run(*report, "--label", "agee=Years", succeeds=False).stderr
    assert not page.exists() and not paper.exists()
    cluster.run(*report, "--label", "age=Years lived")
    for text in (page.read_text(), paper.read_text()):
        assert text.index("This is a rehearsal") < text.index("Years lived")

    cluster.operator.open_round(study)
    cluster.report(study, make_rows(50))
    cluster.operator.close_round(study)
    cluster.run(*report)
    assert "rehearsal" not in page.read_text() + paper.read_text()
