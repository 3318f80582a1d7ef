"""The pages as Chromium lays them out."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.pages.releases import MARKUP, STUDY, estimate
from tglm_dist.results.pages.page import Page, Series
from tglm_dist.results.pages.round import round_page

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")

PAGES = {
    "round": round_page(STUDY, [(at, estimate(factor=1 / at, warnings=[MARKUP])) for at in (3, 2, 1)]),
    "blocks": Page(MARKUP, MARKUP)
    .facts({MARKUP: 10**15, "Agents": 0.5})
    .table([MARKUP, *["a long heading"] * 7], [[MARKUP, *[1_234_567] * 7]] * 2)
    .table(["strategy", "loss", "low", "high"], [["exaggerated", -0.000123, -0.000456, 0.000789]])
    .lines(
        [Series(MARKUP, [1e3, 1e6], [9, 0.001]), Series("b", [1e3], [1])], "n", MARKUP, log_x=True, log_y=True
    )
    .render(),
}

# The box of every piece of text that is laid out.
TEXT_BOXES = """() => {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), boxes = [];
  while (walker.nextNode()) {
    const range = document.createRange(), text = walker.currentNode.data.trim();
    range.selectNodeContents(walker.currentNode);
    if (text) for (const box of range.getClientRects()) boxes.push({text, ...box.toJSON()});
  }
  return boxes;
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    tab = browser.new_page()

    def show(name, width):
        path = tmp_path / "page.html"
        path.write_text(PAGES[name])
        events = []
        tab.on("request", lambda request: events.append(request.url))
        tab.on("console", lambda message: events.append(message.text))
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(path.as_uri())
        assert events == [path.as_uri()]
        for fold in tab.locator("summary").all():
            fold.click()
        tab.evaluate("scrollTo(0, 0)")
        return tab

    yield show
    tab.close()


def overlap(one, other):
    across = min(one["right"], other["right"]) - max(one["left"], other["left"])
    down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
    return across > 1 and down > 3


@pytest.mark.parametrize("width", [360, 768, 1280])
@pytest.mark.parametrize("name", PAGES)
def test_all_text_is_on_the_screen_legible_and_clear_of_other_text(show, name, width):
    tab = show(name, width)
    boxes = tab.evaluate(TEXT_BOXES)
    assert tab.evaluate("document.documentElement.scrollWidth") == width
    assert [
        box["text"] for box in boxes if box["left"] < 0 or box["right"] > width or box["height"] < 12
    ] == []
    pairs = ((one, other) for at, one in enumerate(boxes) for other in boxes[:at])
    assert [(one["text"], other["text"]) for one, other in pairs if overlap(one, other)] == []
    assert MARKUP in {box["text"] for box in boxes}
    assert tab.locator("script, img, a, iframe").count() == 0


@pytest.mark.parametrize("width", [360, 1280])
def test_the_forest_plot_draws_each_value_in_its_place_whatever_its_size(show, width):
    tab = show("round", width)
    # The values over the ends of their axes: 1e-5, 2000, and 5 for the town, whose first level is at 0.
    places = [0.4, -0.35, 0, 0.4, -0.1]
    for track, place in zip(tab.locator(".track").all(), places, strict=True):
        box, dot = track.bounding_box(), track.locator(".dot").bounding_box()
        assert box["width"] > 250
        assert dot["x"] + dot["width"] / 2 == pytest.approx(box["x"] + box["width"] * (1 + place) / 2, abs=1)
    assert tab.locator(".row:has(.hollow) .label").all_inner_texts() == ["town – a & b"]
