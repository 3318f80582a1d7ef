"""People who come by a panel's link."""

import json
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


def test_the_base_reward_is_shown_and_the_private_link_comes_before_the_way_out(field, visit):
    study = field(panel={"cap": 1, "completion": COMPLETION, "reward": "1.25"}).open()
    person = visit(panel_link(study, f"paid-{study.name}")).reads("From your panel$1.25").reads("Bonus")
    expect(visit(study.link()).sees(TITLE).main).not_to_contain_text("$1.25")
    own = person.take_part().tab.get_by_role("textbox", name="Your private link")
    leave = person.tab.get_by_role("link", name="Finish on the panel")
    for each in (own, leave):
        expect(each).to_be_in_viewport(ratio=1)
    assert own.bounding_box()["y"] < leave.bounding_box()["y"]
    with person.tab.expect_download() as saving:
        person.tab.get_by_role("link", name="Save as a file").click()
    assert saving.value.path().read_text().strip() == own.input_value()


def test_a_forgotten_member_joins_again_only_by_consenting_and_keeps_their_ledger(field, visit):
    def ledgers():
        return [json.loads(kept) for name, kept in back.stored()["device"].items() if "/ledger/" in name]

    study = field(panel={"cap": 5}).open()
    person = visit(link := panel_link(study, label := f"gone-{study.name}")).take_part()
    study.crowd(2).close()
    while batch := study.operator.export_payouts():
        study.operator.confirm_payouts(batch.batch)
    study.operator.forget(label)
    study.open()

    back = visit(link, beside=person).sees(TITLE).reads("The study has no record of you").accessible()
    assert study.operator.panel(study.name).joined == 0
    (before,) = ledgers()
    back.take_part()
    (after,) = ledgers()
    assert len(after["entries"]) == 2 and before["entries"].items() < after["entries"].items()


def test_a_forgotten_members_browser_holds_them_to_the_clusters_cap(field, visit):
    study = field(panel={"cap": 5}, privacy={"epsilon": 2.5}).open()
    person = visit(link := panel_link(study, label := f"spent-{study.name}")).take_part()
    study.crowd(2).close()
    while batch := study.operator.export_payouts():
        study.operator.confirm_payouts(batch.batch)
    study.operator.forget(label)
    study.open()
    visit(link, beside=person).agree().reads("the limit that the researchers set")


def test_a_device_is_forgotten_whole_when_the_link_no_longer_opens(field, visit):
    study = field(panel={"cap": 5}).open()
    person = visit(link := panel_link(study, f"left-{study.name}")).take_part(keep=True)
    other = visit(panel_link(study, f"stays-{study.name}"), beside=person)
    his = set(person.stored()["device"])
    hers = set(other.take_part().stored()["device"]) - his
    person.tab.close()
    study.operator.panel(study.name, replace=True)
    back = visit(link, beside=other).sees("This link does not work any more")
    back.press("Forget this device").press("Yes").sees("This device has been forgotten")
    assert (len(his), set(back.stored()["device"])) == (2, hers)


def test_the_owner_of_an_id_that_someone_else_used_is_not_told_that_the_answers_are_theirs(field, visit):
    study = field(panel={"cap": 5}).open()
    visit(link := panel_link(study, label := f"taken-{study.name}")).take_part()
    refused = visit(link).agree().sees("This participant ID has already been used")
    owner = visit(study.operator.reissue(label, link_to=study.name).link, beside=refused)
    owner.sees("Answers were already sent under your ID").accessible()
    owner.press("Those answers are not mine").press("Yes").take_part()
    assert study.reports == 1
    owner.press("Forget this device").press("Yes").sees("This device has been forgotten")
    assert owner.stored()["device"] == {}


def test_an_open_link_gives_each_browser_one_place(field, visit):
    study = field(panel={"cap": 2, "open": True}).open()
    link = study.operator.panel(study.name).link
    assert "?" not in link
    first = visit(link).take_part()
    visit(link, beside=first).sees(SENT)
    visit(link).take_part()
    visit(link).sees("This round is full")
    assert study.reports == 2
