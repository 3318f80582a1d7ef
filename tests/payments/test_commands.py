import json
from importlib.resources import files

import pytest
from typer.testing import CliRunner

from tglm_dist.cli.main import app
from tglm_dist.errors import InputError

PLAN = ["plan", "--agents", "500", "--epsilon", "1", "--repeat", "2", "--precision", "9"]
AUDIT = ["audit", "incentives", "--agents", "300", "--rounds", "10"]


@pytest.fixture
def study_file(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text((files("tglm_dist.study") / "examples" / "linear.toml").read_text())
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_plan_prints_tables_or_only_json(study_file, tmp_path):
    text = run(*PLAN, study_file, "--html", tmp_path / "plan.html").stdout
    assert "Respondents needed" in text and "1,000.00" in text
    assert "Respondents needed" in (tmp_path / "plan.html").read_text()
    first, again = (run(*PLAN, study_file, "--json", "--cap-epsilon", 1).stdout for _ in range(2))
    assert first == again
    (cell,) = json.loads(first)["table"]
    assert (cell["n"], cell["cost_at_most"], cell["rounds_under_cap"]) == (500, 1000, 1)


@pytest.mark.slow
def test_the_audit_prints_only_json_and_writes_a_page(study_file, tmp_path):
    audit = json.loads(run(*AUDIT, study_file, "--json", "--html", tmp_path / "audit.html").stdout)
    assert [row["share"] for row in audit["with_liars"]] == [0, 0.001, 0.01, 0.05, 0.1, 0.25]
    assert set(audit["first_round"]["eta"]) == {"value", "low", "high"}
    assert "best response" in (tmp_path / "audit.html").read_text()


@pytest.mark.parametrize("command", [PLAN, AUDIT])
def test_a_page_that_cannot_or_must_not_be_written_is_refused_first(command, study_file, tmp_path):
    before = study_file.read_text()
    for target in (study_file, tmp_path, tmp_path / "missing" / "page.html"):
        with pytest.raises(InputError, match="--html"):
            run(*command, study_file, "--html", target)
    assert study_file.read_text() == before
