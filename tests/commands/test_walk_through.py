"""The manual's first round, the worked example and the Python page's examples, run as they are written."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import docx
import numpy as np
import psutil
import pytest

from tests.rig.cluster import tglm
from tests.web.page.conftest import browser, visit  # noqa: F401
from tests.web.page.respondent import DECLINE
from tglm_dist.cluster.hosting.launcher import kill_all
from tglm_dist.lab.throwaway import free_addresses, start_child

pytestmark = pytest.mark.cluster

ROOT = Path(__file__).parents[2]
FIRST_ROUND = (ROOT / "docs/first-round.md").read_text()


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


@pytest.fixture(scope="module")
def terminal(tmp_path_factory):
    """Runs commands in a second terminal, while the first one serves a cluster."""
    folder = tmp_path_factory.mktemp("walk")
    agents, operator, metrics, web = free_addresses(4)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    # Other ports, in case the default ones are in use.
    env |= {"TGLM_ADDRESS": agents, "TGLM_LISTEN": agents, "TGLM_METRICS_LISTEN": metrics}
    env |= {"TGLM_OPERATOR_LISTEN": operator, "TGLM_OPERATOR_ADDRESS": operator, "TGLM_WEB_LISTEN": web}
    options = {"cwd": folder, "env": env, "text": True}

    def run(script):
        done = subprocess.run(
            ["/bin/sh", "-ec", script], stdin=subprocess.DEVNULL, capture_output=True, **options
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    run.folder = folder
    with start_child(
        ["/bin/sh", "-ec", blocks(FIRST_ROUND, "sh")[0]], stdout=subprocess.PIPE, **options
    ) as serving:
        try:
            assert any(line.startswith("Ready") for line in serving.stdout)
            yield run
        finally:
            shell = psutil.Process(serving.pid)
            everything = [shell, *shell.children(recursive=True)]
            next(process for process in everything if "serve" in process.cmdline()).terminate()
            psutil.wait_procs(everything, 40)
            kill_all(everything)


def pay_up(terminal, printed):
    """Follows the export's advice."""
    terminal("export TGLM_DIR=cluster; " + re.search(r"tglm payouts confirm \d+", printed)[0])


def test_the_first_round(terminal, visit):  # noqa: F811
    _, opening, closing = blocks(FIRST_ROUND, "sh")
    link = re.search(r"http://\S+", terminal(opening))[0]
    person = visit(link).take_part(["6.5", "45", "38", ["Nights"], [DECLINE]])
    printed = terminal("export TGLM_DIR=cluster\n" + closing)
    for expected in ("3,001 reports", "3,000 synthetic", "shift[night]", "Everything adds up"):
        assert expected in printed
    person.returns_to_the_tab().reads("$")
    assert len((terminal.folder / "payouts-1.csv").read_text().splitlines()) == 1 + 1
    assert "shift[night]" in (terminal.folder / "sleep-1.html").read_text()
    pay_up(terminal, printed)


def write_qualtrics(path):
    rng = np.random.default_rng(0)
    names = ["Status", "Finished", "visits", "age", "conditions", "smoker", "put_off"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerows([names, ["Response Type", "Finished", *(f"Question {n}?" for n in range(5))]])
        writer.writerow(f'{{"ImportId":"QID{n}"}}' for n in range(len(names)))
        for number in range(400):
            conditions, smoker = rng.integers(4), rng.random() < 0.3
            visits, age = rng.poisson(1 + conditions + smoker), rng.integers(18, 90) if number else -99
            put_off = rng.choice(["No", "Yes", "-99"])
            writer.writerow(["IP Address", True, visits, age, conditions, "Yes" if smoker else "No", put_off])


def test_the_worked_example(terminal):
    page, folder = (ROOT / "docs/example.md").read_text(), terminal.folder
    write_qualtrics(folder / "pilot.csv")
    (folder / "people.csv").write_text("email\none@example.org\ntwo@example.org\n")
    printed = terminal("export TGLM_DIR=cluster\n" + "".join(blocks(page, "sh")))
    for expected in (
        "Respondents needed",
        "1,000 reports",
        "rate ratio",
        "smoker[yes]",
        "Everything adds up",
    ):
        assert expected in printed
    paper = docx.Document(folder / "visits.docx")
    models, groups = ([[cell.text for cell in row.cells] for row in each.rows] for each in paper.tables)
    assert ["Respondents", *["1,000"] * 3] in models and groups[0] == ["", "All", "No", "Yes"]
    assert models[-1] == ["Chosen after the round", "No", "No", "Yes"]
    methods = " ".join(each.text for each in paper.paragraphs)
    assert "answers from 1,000 respondents" in methods and "Model (3) was chosen after" in methods
    for name in ("visits.html", "visits.tex", "forest.svg", "tidy.csv"):
        text = (folder / name).read_text()
        assert "Do you smoke?" in text and "Follow-up 1, chosen after" in text
    assert "Expected precision" in [each.text for each in docx.Document(folder / "protocol.docx").paragraphs]
    assert "[prior.fit]" in (folder / "visits.toml").read_text()
    assert [row["id"] for row in csv.DictReader((folder / "links.csv").open())] == [
        "one@example.org",
        "two@example.org",
    ]
    assert len((folder / "owed.csv").read_text().splitlines()) == 1
    program = "".join(blocks(page, "python"))
    assert "log(age)" in subprocess.check_output([sys.executable, "-c", program], cwd=folder, text=True)


def test_the_python_examples(cluster, tmp_path):
    tglm("study", "new", "sleep.toml", cwd=tmp_path)
    path = tmp_path / "sleep.toml"
    path.write_text(path.read_text().replace("epsilon = 4.0", "epsilon = 3.0"))  # The tests' lifetime cap.
    (tmp_path / "cluster").symlink_to(cluster.server.folder)
    program = "".join(blocks((ROOT / "docs/python.md").read_text(), "python"))
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    # The example's payments are guaranteed.
    assert "work_hours" in printed and printed.endswith("3.0 1.0 0.5 2\ntoo few reports\n0.5\n")
