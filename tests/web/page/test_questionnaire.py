"""Follow-ups, screening, tick-all, grids, experiments and languages, as a respondent meets them."""

import json
import re
from importlib.resources import files
from pathlib import Path
from secrets import token_hex

import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect

from tests.rig.experiments import edited
from tests.web.page.respondent import CHECKED, DECLINE, DESKTOP, PHONE, SENT
from tglm_dist import load_study

DRINKING = Path(__file__).with_name("drinking.toml").read_text("utf-8")
TITLE = "Drinking and mood"
DRINKS, UNITS, WHY = "Do you drink alcohol?", "How many drinks", "Why do you drink?"
SMALL = PHONE | {"viewport": {"width": 320, "height": 568}}


def with_pictures(folder):
    for name, colours in (("facts", "Blues"), ("story", "Oranges")):
        imsave(folder / f"{name}.png", np.add.outer(np.arange(200), np.arange(600)), cmap=colours)


@pytest.fixture
def drinking(preview, served):
    with_pictures(served[0].parent)
    return lambda *size, text=DRINKING, arm="facts", **options: preview(
        text, *size, pinned=f"&arm={arm}", **options
    )


def rate(person, **items):
    for item, label in items.items():
        person.tab.get_by_role("group", name=f"{item}?", exact=True).get_by_label(label).check()
    return person


def to_the_reasons(person):
    return person.agree().answer(["30"]).give(["Yes"]).give("12").press("Continue").sees(WHY)


def to_the_recap(person):
    to_the_reasons(person).answer([["Stress"]])
    rate(person, low="Most days", calm=DECLINE).press("Continue").sees("The facts").press("Continue")
    return person.sees(re.compile("How ready")).answer([["7"]])


def ticked(person):
    return person.main.locator("label:has(:checked)").all_inner_texts()


@pytest.mark.parametrize(("size", "scheme"), [(SMALL, "dark"), (DESKTOP, "light")], ids=["phone", "desktop"])
def test_every_control_names_its_slips_and_is_accessible(drinking, size, scheme):
    person = drinking(size, color_scheme=scheme).sees(TITLE).accessible()
    tab, errors = person.tab, person.main.locator(".error:not(:empty)")
    person.agree().reads("Step 1 of 6").answer(["30"]).reads("Step 2 of 6")
    expect(tab.get_by_label(UNITS)).to_have_count(0)
    person.give(["Yes"]).reads("Another question has appeared").reads("Step 2 of 6")
    expect(tab.get_by_label("Yes")).to_be_focused()
    person.press("Continue").accessible()
    expect(errors).to_have_text(["Error: Enter your answer"])

    person.give("12").press("Continue").sees(WHY).press("Continue").reads("Tick at least one").accessible()
    person.give(["Stress"]).give(["The taste"]).give(["For company"]).press("Continue").reads(
        "no more than 2"
    )
    assert ticked(person.give(["None of these"])) == ["None of these"]
    assert ticked(person.give([DECLINE])) == [DECLINE]
    assert ticked(person.give(["Another reason"])) == ["Another reason"]
    person.give(["Stress"]).press("Continue").reads("how often").press("Continue").accessible()
    expect(errors).to_have_count(2)
    expect(tab.get_by_role("radio").first).to_be_focused()
    rate(person, low="Most days").press("Continue")
    expect(tab.get_by_role("group", name="calm?", exact=True).get_by_role("alert")).to_contain_text(
        "Choose one"
    )
    expect(errors).to_have_count(1)

    rate(person, calm=DECLINE).press("Continue").sees("The facts").accessible()
    expect(tab.get_by_role("img", name="A chart")).to_have_js_property("naturalWidth", 600)
    expect(tab.get_by_role("link", name="more")).to_have_attribute("rel", "noopener noreferrer")
    person.press("Continue").reads("Step 6 of 6").give(["7"]).accessible().press("Continue")
    assert person.accessible().recap() == [
        "30",
        "Yes",
        "12",
        "Stress\nAnother reason",
        f"low?\nMost days\ncalm?\n{DECLINE}",
        "7",
    ]
    person.press("Send my answers").sees(SENT).reads("talk to someone").accessible()
    expect(tab.get_by_role("link", name="0800 100")).to_have_attribute("href", "tel:0800100")


def test_a_changed_answer_drops_those_off_the_path_and_asks_those_newly_on_it(drinking):
    person = to_the_recap(drinking()).press(f"Change {DRINKS}")
    # A slip of the finger loses nothing.
    expect(person.give(["No"]).give(["Yes"]).tab.get_by_label(UNITS)).to_have_value("12")
    person.give(["No"]).press("Continue")
    assert person.recap() == ["30", "No", f"low?\nMost days\ncalm?\n{DECLINE}"]
    assert not re.search("units|reasons|ready", json.dumps(person.stored()))
    person.press("Back").sees("The facts").reads("Step 4 of 4").press("Continue")

    person.press(f"Change {DRINKS}").give(["Yes"])
    expect(person.tab.get_by_label(UNITS)).to_have_value("")
    assert ticked(person.give("0").press("Continue").sees(WHY)) == []
    assert person.answer([[DECLINE]]).recap()[:4] == ["30", "Yes", "0", DECLINE]


def test_no_ticks_is_an_answer_only_where_nothing_else_says_none(drinking):
    person = to_the_reasons(drinking(text=DRINKING.replace('exclusive = ["none"]\n', "")))
    rate(person.press("Continue"), low="Never", calm="Never").press("Continue").press("Continue")
    assert person.sees(re.compile("How ready")).answer([["0"]]).recap()[3] == "None ticked"


def test_a_shuffle_holds_its_fixed_choices_and_survives_going_back(drinking):
    person = to_the_reasons(drinking())
    order = person.main.locator("label").all_inner_texts()
    assert order[3:] == ["Another reason", "None of these", DECLINE]
    assert person.press("Back").press("Continue").sees(WHY).main.locator("label").all_inner_texts() == order


def test_screening_ends_politely_at_once_and_nothing_hints_at_it(drinking):
    person = drinking().agree()
    before = person.sees("How old are you?").main.inner_text()
    person.give("15").tab.reload()
    assert person.sees("How old are you?").main.inner_text() == before
    person.press("Continue").sees("That is everything").reads("That is all that we need to ask.")
    person.reads("talk to someone").reads("cannot answer again").accessible()
    expect(person.main).not_to_contain_text(re.compile(r"\b(age|old|18|eligible)\b"))
    person.tab.go_back()
    person.sees("That is everything")


@pytest.mark.parametrize(("width", "text"), [(320, "100%"), (160, "100%"), (320, "200%")])
def test_the_recap_fits_a_small_phone_zoomed_or_with_large_text(drinking, width, text):
    person = to_the_recap(drinking(SMALL)).sees("Check your answers")
    person.tab.set_viewport_size({"width": width, "height": 568})
    person.tab.evaluate("(size) => { document.documentElement.style.fontSize = size }", text)
    person.accessible()
    for line in person.main.locator(".list > div").all():
        answer, change = (line.locator(part).bounding_box() for part in ("dd:not(.action)", "button"))
        assert answer["width"] > 0.55 * width and change["x"] + change["width"] <= width


def test_the_language_follows_the_browser_then_the_respondent_and_loses_no_answer(drinking):
    person = drinking(arm="story", locale="ar-SA").sees("الشرب والمزاج").accessible()
    page = person.tab.locator("html")
    expect(page).to_have_attribute("dir", "rtl")
    expect(person.tab.get_by_label("أوافق على المشاركة")).to_be_visible()
    to_the_reasons(person.press("English").sees(TITLE)).give(["Stress"]).press("العربية").sees("لماذا تشرب؟")
    assert ticked(person.accessible()) == ["التوتر"]
    choice = person.main.locator("label").first
    assert choice.locator("input").bounding_box()["x"] > choice.locator("span").bounding_box()["x"]
    person.tab.reload()
    person.sees("لماذا تشرب؟").submit().reads("بالحزن؟").accessible()
    for item in ("بالحزن؟", "بالهدوء؟"):
        person.tab.get_by_role("group", name=item).get_by_label("أبدًا").check()
    person.submit().reads("ينام سامي").accessible()
    expect(person.tab.get_by_role("img", name="سامي")).to_be_visible()
    expect(person.main).not_to_contain_text("الحقائق")
    person.submit().give(["7"]).submit().sees("راجع إجاباتك").accessible().submit().sees("استُلمت إجاباتك")
    expect(person.accessible().tab.get_by_role("link", name="0800 100")).to_have_css("direction", "ltr")


@pytest.mark.parametrize(("unit", "number_is_on_the_right"), [("سنة", True), ("years", False)])
def test_a_number_is_read_before_its_unit_in_either_direction(run, unit, number_is_on_the_right):
    body = """
    const line = h("p", {dir: "rtl"}, ...number.said({places: [{at: 0, unit: given}]}, [20]));
    line.style.unicodeBidi = "plaintext";
    document.body.replaceChildren(line);
    const texts = document.createNodeIterator(line, NodeFilter.SHOW_TEXT), lefts = [];
    for (let text; (text = texts.nextNode()); ) {
      const range = new Range();
      range.selectNode(text);
      lefts.push(range.getBoundingClientRect().left);
    }
    return lefts[0] > lefts.at(-1);"""
    speak = 'await (await import("/words.js")).speak("ar");'
    assert run("screens/dom kinds/number", speak + body, unit) == number_is_on_the_right


def test_markdown_makes_only_safe_elements_even_of_terms_that_ask_for_more(run):
    nodes = [
        {"tag": "script", "children": ["alert(1)"]},
        {"tag": "a", "href": "javascript:alert(1)", "children": ["<b>"]},
        {"tag": "constructor"},
        {"tag": "ol", "start": 3, "children": [{"tag": "li", "children": ["x"]}]},
    ]
    html = '<span>alert(1)</span><span>&lt;b&gt;</span><span></span><ol start="3"><li>x</li></ol>'
    assert run("screens/markdown", "return blocks(given).innerHTML", nodes) == html


@pytest.fixture
def fielded(field, tmp_path):
    with_pictures(tmp_path)
    (file := tmp_path / "study.toml").write_text(
        DRINKING.replace('"drinking"', f'"d{token_hex(4)}"', 1), "utf-8"
    )
    return field(load_study(file)).open()


def test_nothing_that_the_page_requests_or_sends_shows_the_path(fielded, visit):
    def traffic(answer):
        """What is fetched, the calls made between the first question and the last, and the report's size."""
        sent = []

        def first(tab):
            tab.on("request", lambda request: request.url.startswith("http") and sent.append(request))

        person = visit(fielded.link(), first=first).stops_polling().agree().sees("How old are you?")
        before = len(sent)
        answer(person)
        assert len(sent) == before
        person.submit().reads("talk to someone")
        (report,) = [request.post_data_json for request in sent[before:] if request.url.endswith("/Submit")]
        return sorted(request.url for request in sent), len(report["sealed"])

    def abstain(person):
        person.answer(["60"]).give(["No"]).press("Continue")
        rate(person, low="Never", calm="Never").press("Continue").reads("Step 4 of 4").press(
            "Continue"
        ).recap()

    def drink(person):
        person.answer(["30"]).give(["Yes"]).give("12").press("Continue").sees(WHY).answer([["Stress"]])
        rate(person, low=DECLINE, calm="Never").press("Continue").reads("Step 5 of 6").press("Continue")
        person.reads("How ready").answer([["7"]]).recap()

    one, *others = map(traffic, (abstain, drink, lambda person: person.give("15")))
    assert others == [one, one] and sum("/pictures/" in url for url in one[0]) == 2
    assert fielded.reports == 3


def test_turning_a_screen_does_not_move_the_next_call(drinking):
    count = """{
      const real = setTimeout;
      window.waits = [];
      window.setTimeout = (act, delay) => (delay >= 3000 ? waits.push(delay) + 1e6 : real(act, delay));
    }"""
    person = drinking(first=lambda tab: tab.add_init_script(count))
    waits = person.agree().sees("How old are you?").tab.evaluate("waits")
    person.answer(["30"]).give(["No"]).press("Continue").reads("how often")
    assert waits and person.tab.evaluate("waits") == waits


def test_the_templates_first_question_comes_in_under_100_kb_even_with_two_files_of_words(
    field, visit, tmp_path
):
    text = (files("tglm_dist.study") / "examples/questionnaire.toml").read_text("utf-8")
    # Within the cap of the tests' cluster.
    text = text.replace('"cannabis"', '"weighed"', 1)
    (file := tmp_path / "study.toml").write_text(text.replace("\nepsilon = 4.0", "\nepsilon = 2.0"), "utf-8")
    link, requests = field(load_study(file)).open().link(), []
    person = visit(link, locale="ar", first=lambda tab: tab.on("request", lambda sent: requests.append(sent)))
    person.stops_polling().agree().reads("1 of")
    assert sum("/words/" in request.url for request in requests) == 2
    sizes = [request.sizes() for request in requests]
    assert 20_000 < sum(size["responseHeadersSize"] + size["responseBodySize"] for size in sizes) < 100_000


def test_a_mended_typing_mistake_is_shown_and_loses_no_answer(fielded, visit, tmp_path):
    person = visit(fielded.link()).agree().answer(["30"]).give(["Yes"]).give("12")
    fielded.operator.amend_study(
        fielded.name, edited(tmp_path / "study.toml", "drink alcohol?", "drink any alcohol?")
    )
    assert ticked(person.returns_to_the_tab().reads("Do you drink any alcohol?")) == ["Yes"]
    person.press("Back").press("Back").tab.get_by_text("Corrections").click()
    person.reads(f"Before: {DRINKS}").reads("Now: Do you drink any alcohol?").accessible()


def test_a_payment_is_checked_along_the_path_and_results_tell_of_it(fielded, visit):
    link = fielded.link()
    person = visit(link).agree()

    def answer(person):
        person.reads("How old").answer(["30"]).give(["No"]).press("Continue")
        return rate(person, low="Most days", calm="Never").press("Continue")

    answer(person).reads("Step 4 of 4").press("Continue").press("Send my answers").sees(SENT)
    young = visit(fielded.link()).agree().give("15").press("Continue").sees("That is everything")
    fielded.close()
    young.returns_to_the_tab().reads(CHECKED)
    # Only what the payment depends on is asked again.
    back = answer(visit(link).press("Check my payment")).reads(CHECKED).accessible()
    back.reads("Why do you drink? (Stress)").reads("feel… calm?").reads("Were not asked")
    expect(back.main.get_by_text("only among those")).to_have_count(1)
    expect(back.main.get_by_role("heading", level=4, name=WHY)).to_have_count(1)
