"""The screens that the journey does not pass, and what the page's script adds."""

import pytest
from playwright.sync_api import expect

from tests.console.researcher import Researcher
from tests.web.page.respondent import DESKTOP, PHONE

OF_THE_STUDY = {
    "": "Stress, alcohol and cannabis",
    "about": "Title and consent",
    "questions": "Questions",
    "questions/edit?name=last_month": "Question 7: last_month",
    "questions/edit?name=stress": "Question 8: stress",
    "questions/edit?name=reasons": "Question 14: reasons",
    "questions/edit?name=about_help": "Question 18: about_help",
    "questions/new?kind=arm": "New: experiment",
    "questions/scale?name=often": "Scale: often",
    "models/edit?name=use": "Model 1",
    "summaries": "Summaries",
    "recruiting": "Recruiting",
    "file": "File",
    "plan": "Plan the size",
}


def test_each_form_is_accessible(console, visit):
    me = Researcher(visit(console.address + "new", DESKTOP).tab).at("Start from a template")
    me.seen = 50
    for page, heading in OF_THE_STUDY.items():
        me.tab.goto(f"{console.address}studies/q/{page}")
        me.at(heading)
    me.tab.goto(console.address + "cluster/connect")
    me.at("Connect to a server")


@pytest.mark.parametrize("page", ["questions", "questions/edit?name=reasons"])
def test_it_fits_a_phone_and_has_a_dark_side(console, visit, page):
    me = Researcher(visit(f"{console.address}studies/q/{page}", PHONE, color_scheme="dark").tab)
    me.seen = 70
    me.at(OF_THE_STUDY[page])


def test_a_filter_hides_ticks_and_loses_none(console, visit):
    me = Researcher(visit(f"{console.address}studies/q/privacy", DESKTOP).tab)
    me.type("Find in: Questions marked as sensitive", "gender")
    expect(me.tab.get_by_role("group", name="Questions marked").get_by_role("checkbox")).to_have_count(1)
    me.tick("gender").press("Save").reads("Saved")
    assert console.file.read_text().count("\nsensitive = true") == 3
