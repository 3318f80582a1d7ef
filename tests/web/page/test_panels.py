"""People who come by a panel's link."""

import re

from playwright.sync_api import expect

from tests.web.page.respondent import SENT, TITLE

COMPLETION = "https://panel.example/complete?cc=C0DE"


def panel_link(study, participant):
    return study.operator.panel(study.name).link.replace("{{%PROLIFIC_PID%}}", participant)


def test_a_panels_member_takes_a_place_by_consenting_and_ends_at_the_panel(field, visit):
    study = field(panel={"cap": 1, "completion": COMPLETION}).open()
    link = panel_link(study, f"first-{study.name}")
    onlooker = visit(panel_link(study, f"second-{study.name}")).sees(TITLE)
    twin = visit(link).sees(TITLE)
    assert onlooker.stored()["device"] == {}

    person = visit(link).take_part().accessible()
    expect(person.tab.get_by_role("link", name="Finish on the panel")).to_have_attribute("href", COMPLETION)
    assert "first-" not in person.tab.url
    twin.agree().sees("This participant ID has already been used").accessible()
    onlooker.agree().sees("This round is full")
    visit(link, beside=person).sees(SENT)
    own = person.tab.get_by_role("textbox", name="Your private link").input_value()
    visit(own).sees(SENT)
    assert study.reports == 1

    person.press("Forget this device").press("Yes").sees("This device has been forgotten")
    assert person.stored() == {"device": {}, "tab": {}}


def test_a_panels_member_with_no_id_or_one_that_the_panel_does_not_list_is_told(field, visit):
    study = field(panel={"cap": 5, "completion": COMPLETION}).open()
    visit(study.operator.panel(study.name).link).sees("Your participant ID is missing").accessible()
    address, token = panel_link(study, "").split("?")[0], panel_link(study, "").split("#")[1]
    listed = visit(f"{address}#{token}?PROLIFIC_PID=listed-{study.name}").take_part()
    invented = visit(panel_link(study, f"invented-{study.name}")).take_part()
    study.crowd(2).close(only=[f"listed-{study.name}"])
    invented.returns_to_the_tab().sees("Your answers were left out")
    listed.returns_to_the_tab().sees(re.compile("Your payment|This round ended"))
