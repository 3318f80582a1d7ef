"""`tglm study preview`, and through it all that the page does before it needs a cluster."""

import json
import socket

import pytest
from playwright.sync_api import expect

from tests.rig.cluster import tglm
from tests.web.page.respondent import ANSWERS, DECLINE, DESKTOP, PHONE, SENT, SLEEP, STUDY_FILE

HOURS = "On a usual night, how many hours do you sleep?"
SHIFT = "Which shift do you mostly work?"


def test_a_bad_study_or_a_busy_port_is_refused_with_the_cause(tmp_path):
    assert "study new" in tglm("study", "preview", tmp_path / "none.toml", succeeds=False).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert (
            "leave out --port" in tglm("study", "preview", STUDY_FILE, "--port", port, succeeds=False).stderr
        )


def test_a_reload_shows_the_file_as_it_stands_and_nothing_is_left_on_the_device(preview, served):
    person = preview().sees("Sleep and shift work").take_part()
    expect(person.tab.get_by_role("complementary")).to_contain_text("Nothing is sent")
    assert person.stored()["device"] == {}
    served[0].write_text(SLEEP.replace("min = 2\n", "min = 20\n"))
    person.tab.reload()
    person.sees("The study file has a mistake").reads("needs min below max")
    served[0].write_text(SLEEP.replace("Sleep and shift work", "Rest"))
    person.tab.reload()
    person.sees("Rest")


@pytest.mark.parametrize(
    ("size", "scheme"),
    [(PHONE, "light"), (PHONE | {"viewport": {"width": 320, "height": 568}}, "dark"), (DESKTOP, "light")],
)
def test_each_slip_is_named_beside_its_field_and_every_screen_is_accessible(preview, size, scheme):
    person = preview(SLEEP, size, color_scheme=scheme).sees("Sleep and shift work")
    tab, error = person.tab, person.tab.get_by_role("alert")
    for words in (
        "working hours affect sleep",
        "sleep-study@example.org",
        "$0.50 to $2.00",
        "74 times in 100",
        "18 or over",
    ):
        person.reads(words)
    person.press("Start").accessible()
    expect(error).to_contain_text("Tick the box")

    field = person.agree().tab.get_by_label(HOURS)
    expect(field).to_have_attribute("inputmode", "decimal")
    for typed, message in [("", "Enter your answer"), ("lots", "in digits"), ("75", "from 2 to 14")]:
        person.give(typed).press("Continue")
        expect(error).to_contain_text(message)
        expect(field).to_be_focused()
        expect(field).to_have_value(typed)
    expect(field).to_have_accessible_description(
        f"hours Leave out naps. Enter a number from 2 to 14 {error.text_content()}"
    )
    assert tab.title().startswith("Error:")
    person.accessible().answer(["7,25"]).press("Continue")
    expect(tab.get_by_role("group", name=SHIFT).get_by_role("alert")).to_contain_text("Choose one")
    person.reads("With “Prefer not to say”, your payment is $0.50").accessible().answer([[DECLINE]])

    expect(tab.get_by_role("textbox")).to_have_attribute("inputmode", "numeric")
    expect(tab.get_by_label(DECLINE)).to_have_count(0)
    person.give("40,5").press("Continue").reads("no decimals").answer(["43"])
    # The paid model does not need this answer.
    expect(person.main).not_to_contain_text("your payment")
    person.give("3").give([DECLINE])
    expect(tab.get_by_role("textbox")).to_have_value("")
    person.accessible().answer(["2"]).reads("your payment is $0.50")
    assert person.accessible().recap() == ["7.25 hours", DECLINE, "43 years", "2"]
    person.press("Send my answers").sees(SENT).accessible()


def test_going_back_a_reload_and_a_change_lose_nothing(preview):
    person = preview().agree().answer(ANSWERS[:2]).give("4")
    tab = person.tab
    tab.reload()
    expect(tab.get_by_label("How old are you?")).to_have_value("4")
    tab.go_back()
    expect(tab.get_by_label("Nights")).to_be_checked()
    person.press("Back")
    expect(tab.get_by_label(HOURS)).to_have_value("7,25")
    person.answer().press(f"Change {SHIFT}").answer([["Days"]])
    assert person.recap() == ["7.25 hours", "Days", "43 years", DECLINE]
    # The browser's own buttons are no way round a question's check.
    person.press(f"Change {HOURS}").give("99").tab.go_back()
    person.sees(HOURS).press("Continue").reads("enter the nearest")


def test_a_double_tap_chooses_nothing_on_the_next_screen(preview):
    person = preview().agree().give("7")
    person.button("Continue").dblclick(delay=50)
    person.sees(SHIFT)
    expect(person.tab.get_by_role("radio", checked=True)).to_have_count(0)
    expect(person.tab.get_by_role("alert")).to_be_empty()


def test_a_long_list_and_a_negative_number_get_their_own_controls(preview):
    levels = json.dumps([f"shift {at}" for at in range(30)])
    text = SLEEP.replace('["day", "evening", "night"]\nlabels = ["Days", "Evenings", "Nights"]', levels)
    person = preview(text.replace("min = 2\n", "min = -2\n")).agree()
    expect(person.tab.get_by_role("textbox")).to_have_attribute("inputmode", "text")
    person.answer(["-1,5"]).press("Continue").reads("Choose one").accessible()
    person.tab.get_by_label(SHIFT).select_option("shift 29")
    assert person.press("Continue").answer(ANSWERS[2:]).recap()[:2] == ["-1.5 hours", "shift 29"]


def test_the_terms_promise_no_more_than_the_study_gives(preview):
    weak = preview(SLEEP.replace("epsilon = 1.0", "epsilon = 20.0")).reads("ε = 20, which is weak")
    expect(weak.main).not_to_contain_text("times in 100")


def test_an_old_browser_is_told_in_its_own_language_before_any_question(preview):
    def old(tab):
        tab.add_init_script("delete Array.prototype.toReversed")

    person = preview(first=old, locale="es-MX").sees("Este navegador es demasiado antiguo").accessible()
    # The link stays whole, to be opened in another browser.
    assert person.tab.url.endswith("#preview")
    preview(java_script_enabled=False).reads("needs a recent browser, with JavaScript turned on")
