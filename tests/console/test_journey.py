"""From an imported questionnaire to a table and a payout file, with no terminal after the first command."""

import csv
import io
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import docx
import psutil
import pytest
from playwright.sync_api import expect

from tests.console.researcher import MADE_UP, Researcher
from tests.rig.waiting import eventually
from tests.web.page.respondent import DESKTOP, ROOT, SENT
from tglm_dist import Operator
from tglm_dist.cluster.hosting.launcher import is_running
from tglm_dist.lab.throwaway import start_child

# A real survey, where there is one. The made-up one has the same names.
SHARED = Path(os.environ.get("FORMS", ROOT.parent / "shared" / "forms"), "qsf_racial_shift.qsf")
CROWD = 400
# For a cluster to start. It only keeps a broken run from hanging.
LONG = 240_000


@contextmanager
def console(folder):
    command = [sys.executable, "-m", "tglm_dist", "console", str(folder), "--no-browser"]
    with (
        folder.with_name("stderr").open("w") as stderr,
        start_child(command, stdout=subprocess.PIPE, stderr=stderr) as process,
    ):
        try:
            yield process.stdout.readline().decode().strip()
        finally:
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0 and "Traceback" not in folder.with_name("stderr").read_text()
    eventually(lambda: not any(map(is_running, children)))


def answer_anything(person):
    expect(person.agree().tab.get_by_label("I agree to take part")).to_have_count(0)
    heading = person.tab.get_by_role("heading", level=1)
    while (asked := person.main.text_content()) and heading.text_content() != "Check your answers":
        if (choices := person.main.get_by_role("radio")).count():
            choices.first.check()
        person.submit()
        expect(person.main).not_to_have_text(asked)
    person.press("Send my answers").sees(SENT)


@pytest.mark.cluster
def test_from_an_import_to_a_table_and_a_payout_file_by_keyboard(tmp_path, visit):
    (made_up := tmp_path / "dictionary.csv").write_text(MADE_UP)
    with console(tmp_path / "studies") as address:
        me = Researcher(visit(address, DESKTOP).tab).at("Studies")
        me.go("Import a questionnaire").at("Import a questionnaire")
        me.upload("The questionnaire's file", SHARED if SHARED.exists() else made_up)
        me.type("Name", "politics").press("Import").at("Which parts do you need?")
        me.tick("Intro").press("Import").at(re.compile("Imported from")).reads("Left out")
        me.go("Continue to the study").at(re.compile("politics", re.IGNORECASE))

        me.go("Questions").at("Questions").go("Add a question").at("Add a question").go("Number").at(
            "New: number"
        )
        me.type("Question", "How old are you?").type("Short name", "age")
        me.type("Lowest answer", "90").type("Highest answer", "18").press("Save").reads("There is a problem")
        expect(me.at("New: number").tab.get_by_role("alert")).to_be_focused()
        expect(me.tab.get_by_label("Lowest answer")).to_have_accessible_description(
            re.compile("below the highest")
        )
        me.type("Lowest answer", "18").type("Highest answer", "90").unfold("Who sees it")
        me.choose("An answer to add to: Show it only if", 'Gender1 == "3"').press("Add to the condition")
        expect(me.tab.get_by_label("Show it only if", exact=True)).to_have_value('Gender1 == "3"')
        me.press("Save").at("Questions").reads("How old are you?")

        me.go("Models").at("Models").go("Add a model").at("Add a model")
        me.choose("Outcome", "Citizen").tick("Gender1").tick("USborn").press("Save")
        me.at("Models").reads("Citizen ~").reads("Logistic")
        me.go("Privacy").at("Privacy").type("ε for all of a respondent's answers", "4")
        me.type("ε for the marked answers together", "2").tick("Citizen").tick("Keep a reserve")
        me.type("Share to hold back", "0.3").type("Keep the sealed reports for", "90d").press("Save").reads(
            "Saved"
        )
        me.go("Payment").tick("Pay respondents").type("Currency", "USD").type("Least per person", "1.50")
        me.type("Most per person", "1.50").at("Payment").press("Save").reads("1.50 USD each")

        me.go("Preview")
        expect(me.tab.frame_locator("iframe").get_by_label("I agree to take part")).to_be_attached()
        me.at("Preview").go("Rehearse").at("Rehearse").type("Synthetic respondents", "300").press("Rehearse")
        me.at("Rehearsing").at("The rehearsal worked", LONG).reads("450.00 USD")

        me.go("Go on to a real round").at("You need a cluster to collect answers")
        me.press("Start one on this computer").at("Rounds", LONG).go("Open the first round")
        me.at("Open round 1?").reads("cannot be undone").press("Open round 1").at("Rounds")
        me.go("Get links").at("Links").press("Make the links").at("1 link made")
        (invited,) = csv.DictReader(io.StringIO(me.download("Download the links").decode()))
        count = me.go("Watch the count").sees("Rounds").tab.locator("#count")
        expect(count).to_have_text("0")
        answer_anything(visit(invited["link"]))
        expect(count).to_have_text("1")

        me.go("Close the round").at("Close round 1?").reads("erases them for good").go("Back")
        me.go("Add a synthetic crowd").at("Add a synthetic crowd?").type("Synthetic respondents", str(CROWD))
        me.press("Add the crowd").at("Rounds", LONG).reads(str(CROWD + 1))
        me.go("Close the round").press("Close round 1").at("Results of round 1", LONG)
        me.go("Ask for one more model").at("One more model").choose("Outcome", "Citizen").tick("USborn")
        me.press("See what to expect").at("Run this follow-up?", LONG).press("Run the follow-up")
        me.at("Results of round 1", LONG).reads("after the round")
        table = list(
            csv.DictReader(io.StringIO(me.download("Tidy table for R, Stata or a spreadsheet").decode()))
        )
        word = docx.Document(io.BytesIO(me.download("Tables and methods for Word")))

        with Operator(tmp_path / "studies" / "cluster") as operator:
            fit = operator.result("politics")
        released = [*fit.coefficients.values(), *fit.follow_ups[0].coefficients.values()]
        assert fit.n == CROWD + 1 and [float(row["estimate"]) for row in table] == pytest.approx(released)
        assert word.tables

        me.go("Pay your respondents").at("Payouts").press("Make the payout file").at("Batch 1", LONG)
        payouts = csv.DictReader(io.StringIO(me.download("Download payouts-1.csv").decode()))
        assert [(row["id"], row["amount"]) for row in payouts] == [(invited["id"], "1.50")]
        me.go("Mark it as paid").at("Mark batch 1 as paid?").press("Mark batch 1 as paid").reads(
            "is marked as paid"
        )
        me.go("Cluster").at("Cluster").go("Studies").at("Studies").reads("Results ready")
