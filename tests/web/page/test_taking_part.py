"""People in Chromium, with links to a real cluster."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.rig.studies import make_rows, make_study
from tests.web.page.respondent import ANSWERS, CHECKED, DECLINE, DESKTOP, SENT, TITLE

# What ANSWERS stand for.
ROW = [7.25, 2, 43, np.nan]


def test_a_round_of_browsers_and_grpc_agents_pays_each_what_python_works_out(field, visit):
    study = field().open()
    keeper, other = study.invite(), study.invite()
    phone = visit(keeper.link).take_part(keep=True).accessible()
    desk = visit(other.link, DESKTOP).take_part(["5", ["Days"], "60", "1"]).accessible()
    assert "#" not in desk.tab.url
    assert ["answers" in json.dumps(person.stored()) for person in (phone, desk)] == [True, False]
    assert not re.search(r"7[.,]25|draft", json.dumps([phone.stored(), desk.stored()]))
    study.crowd(2000).close()
    assert study.reports == 2002

    # Left open, the page finds out by itself.
    desk.sees("Your payment").reads(CHECKED)
    expect(desk.reads("The amount can reveal your answers").main.locator(".amount")).to_be_hidden()
    desk.main.get_by_text("Show the amount").click()
    expect(desk.main.locator(".amount")).to_be_visible()
    expect(desk.main.locator(".amount")).to_have_text(study.due(other.agent_id, [5, 0, 60, 1]))
    desk.reads("you have spent ε = 1, of your limit of 10").reads("From 2,002 people’s answers").accessible()
    desk.tab.reload()
    desk.reads("typing your answers again")
    back = visit(keeper.link, beside=phone).sees("Your payment").reads(CHECKED).accessible()
    expect(back.main.locator(".amount")).to_have_text(study.due(keeper.agent_id, ROW))

    elsewhere = visit(keeper.link).press("Check my payment").reads("Question 1 of 3")
    elsewhere.answer(["4", ["Nights"], "43"]).reads(
        "not the amount that these answers should get"
    ).accessible()
    elsewhere.press("Check my payment").answer(ANSWERS[:3]).reads(CHECKED)
    assert "7,25" not in json.dumps(elsewhere.stored())
    while batch := study.operator.export_payouts():
        study.operator.confirm_payouts(batch.batch)
    study.operator.forget_round(study.name, 1)
    elsewhere.tab.reload()
    elsewhere.sees("This round has ended").reads("erased its amounts").reads("What the study found")

    release = study.operator.release(study.name)
    plot = back.main.locator(".plot").first
    names = ["shift[evening]", "shift[night]"]
    reach = max(abs(end) for name in names for end in release.intervals[name])
    for line, name, label in zip(
        plot.get_by_role("listitem").all(), names, ["Evenings", "Nights"], strict=True
    ):
        value = release.coefficients[name]
        shown = re.match(rf"{label}\s*([-+][\d.]+)", line.inner_text())
        assert float(shown[1]) == float(f"{value:.2g}")
        track, dot = line.locator(".track").bounding_box(), line.locator(".dot").bounding_box()
        across = (dot["x"] + dot["width"] / 2 - track["x"]) / track["width"]
        assert across == pytest.approx(0.5 + 0.46 * value / reach, abs=0.01)
    back.reads("Compared with: Days").reads("How this count changes").reads("How people answered")


def test_the_keyboard_alone_takes_part_and_withdraws(field, visit):
    study = field().open()
    person = visit(study.link(), DESKTOP).sees(TITLE)
    keyboard = person.tab.keyboard

    def keys(*presses, then):
        for key in presses:
            keyboard.press(key)
        expect(person.tab.get_by_role("heading", level=1, name=then)).to_be_focused()

    keys(*["Tab"] * 4, "Space", "Tab", "Enter", then="how many hours")
    keys("Tab", "8", "Enter", then="Which shift")
    keys("Tab", "ArrowDown", "Enter", then="How old")
    keys("Tab", "3", "0", "Enter", then="How many naps")
    keys("Tab", "Tab", "Space", "Tab", "Space", then="Check your answers")
    assert person.recap() == ["8 hours", "Evenings", "30 years", DECLINE]
    keys(*["Tab"] * 6, "Enter", then=SENT)
    assert study.reports == 1
    keys(*["Tab"] * 4, "Enter", then="Withdraw your answers?")
    person.accessible()
    keys("Tab", "Enter", then=TITLE)
    person.reads("Your answers have been withdrawn").accessible()
    assert study.reports == 0


def test_a_first_load_is_under_100_kb(field, visit):
    requests = []
    visit(
        field().open().link(), first=lambda tab: tab.on("request", lambda sent: requests.append(sent))
    ).sees(TITLE)
    sizes = [request.sizes() for request in requests]
    assert 20_000 < sum(size["responseHeadersSize"] + size["responseBodySize"] for size in sizes) < 100_000


def test_one_link_serves_later_rounds_up_to_the_respondents_own_cap(field, visit):
    study = field().open().crowd(2)
    person = visit(study.link()).take_part()
    person.press("Your payments and privacy").reads("Answers received")
    person.give("none").press("Save my limit").reads("Enter a number above 0").accessible()
    person.give("1,2").press("Save my limit").reads("has been saved").press("Back to the study")
    study.close()
    study.open()
    person.tab.reload()
    person.sees("You have reached a privacy limit").reads("your own limit").accessible()
    person.press("See your payment").sees("Your payment").tab.go_back()
    person.press("Change my limit").give("2").press("Save my limit").press("Back to the study").take_part()
    person.press("Your payments and privacy").reads("you have spent ε = 1.45, of your limit of 2")
    study.operator.cancel_round(study.name)
    person.returns_to_the_tab().reads("Cancelled").reads("you have spent ε = 1, of")


def test_the_clusters_cap_is_told_before_any_question(field, visit):
    study = field(privacy={"epsilon": 2.5}).open().crowd(2)
    person = visit(study.link()).take_part()
    study.close()
    study.open()
    person.tab.reload()
    person.sees("You have reached a privacy limit").reads("the limit that the researchers set")


def test_attested_answers_are_shown_and_not_asked(field, visit):
    study = field().open()
    link = study.invite({f"label-{study.name}": {"Age": 43, "shift": "NIGHT"}}).link
    person = visit(link).agree().reads("Question 1 of 2").answer(["7", "0"])
    source = "From the researchers’ records. Contact them if it is wrong."
    assert person.recap() == ["7 hours", f"Nights\n{source}", f"43 years\n{source}", "0"]
    expect(person.button("Change")).to_have_count(2)
    person.accessible().press("Send my answers").sees(SENT)


def test_a_closed_form_says_that_its_privacy_is_conditional_and_its_payment_unchecked(field, visit):
    study = field(make_study("linear", mechanism="closed-form")).open()
    person = (
        visit(study.link())
        .sees(study.name)
        .reads("holds only under assumptions")
        .take_part(["3", "40", ["south"]])
    )
    study.cluster.report(study.name, make_rows(20, family="linear"))
    study.close()
    person.returns_to_the_tab().reads("This page cannot check the amount").reads("does not say how far off")
    expect(person.accessible().button("Check my payment")).to_have_count(0)


def test_the_studys_language_sets_the_words_the_numbers_and_the_direction(field, visit):
    person = (
        visit(field(language="es", payment={"currency": "EUR"}).open().link()).reads("0,50 €").accessible()
    )
    expect(person.tab.locator("html")).to_have_attribute("lang", "es")
    person.tab.get_by_label("acepto participar").check()
    person.press("Empezar").give("1").press("Continuar").reads("Escriba un número entre 2 y 14. Si")

    person = visit(field(language="he", title="שינה ועבודה").open().link()).sees("שינה ועבודה").accessible()
    person.agree().answer(["٧٫٥"]).accessible()
    choice = person.tab.locator("label").first
    assert choice.locator("input").bounding_box()["x"] > choice.locator("span").bounding_box()["x"]
    assert person.answer(ANSWERS[1:]).accessible().recap()[0] == "7.5 hours"


@pytest.mark.parametrize("lottery", [None, 1.0])
def test_spot_checks_and_a_lottery_are_told_beforehand_and_checked_afterwards(field, visit, lottery):
    study = field(payment={"lottery": lottery}, checks={"share": 1.0, "tolerance": 0.5}).open()
    honest, liar = study.invite(), study.invite()
    right = visit(honest.link).reads("for 100% of people").reads("is off by more than 0.5 hours")
    right.reads("your chance of $2.00 is lower" if lottery else "you lose $1.35")
    right.reads("only limited evidence" if lottery else "which can reveal your answers").take_part()
    off = visit(liar.link).take_part(keep=True)
    study.operator.give_true_answers(study.name, {honest.label: 7, liar.label: 4})
    study.crowd(3).close()
    right.returns_to_the_tab().reads(CHECKED).reads("and agreed with them").reads("only 2 of the 5")
    off.returns_to_the_tab().reads(CHECKED).reads("did not agree").accessible()
    expect(off.main.locator("details p:not(.amount)")).to_have_text("4 hours")
    amounts = [float(person.main.locator(".amount").text_content()[1:]) for person in (right, off)]
    assert {*amounts} <= {0.5, 2} if lottery else amounts[0] >= 1.85 and amounts[1] <= 0.65
    if lottery:
        right.tab.reload()
        right.reads("Here it stays hidden")
        off.tab.reload()
        off.reads(CHECKED)


def test_a_guaranteed_payment_is_promised_and_shown_when_a_round_is_cancelled(field, visit):
    study = field(payment={"guaranteed": True}).open()
    person = visit(study.link()).reads("you still get $0.50").take_part()
    study.operator.cancel_round(study.name)
    person.returns_to_the_tab().reads("You still get $0.50 for taking part").accessible()
    expect(person.main).not_to_contain_text("does not follow the terms")
