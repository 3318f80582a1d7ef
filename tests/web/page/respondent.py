"""A person at the page, who finds things as a screen reader would: by their role and their words."""

from pathlib import Path

from playwright.sync_api import expect

from tglm_dist.study.study import Study
from tglm_dist.study.study_file import load_study

ROOT = Path(__file__).parents[3]
WEB = ROOT / "tglm_dist" / "web"
AXE = ROOT / "node_modules" / "axe-core" / "axe.min.js"
STUDY_FILE = Path(__file__).with_name("sleep.toml")
SLEEP = STUDY_FILE.read_text()

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
DESKTOP = {"viewport": {"width": 1280, "height": 800}}

DECLINE = "Prefer not to say"
# Text is typed, and a list is the label of a choice.
ANSWERS = ("7,25", ["Nights"], "43", [DECLINE])
TITLE = "Sleep and shift work"
CHECKED = "Checked: this is the amount"
SENT = "Your answers have been received"

_STANDARDS = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa", "best-practice"]
_VIOLATIONS = """async (values) => (await axe.run({runOnly: {type: "tag", values}})).violations
  .flatMap(({id, nodes}) => nodes.map(({html}) => `${id}: ${html}`))"""


def sleep_study(name, **changes):
    """The worded study beside this file. A table in `changes` is merged into the study's own."""
    keys = load_study(STUDY_FILE).model_dump(mode="json") | {"name": name}
    for key, value in changes.items():
        keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    return Study.model_validate(keys)


class Respondent:
    def __init__(self, tab):
        self.tab, self.main = tab, tab.get_by_role("main")

    def sees(self, heading):
        expect(self.tab.get_by_role("heading", level=1)).to_have_text(heading)
        return self

    def reads(self, text):
        expect(self.main).to_contain_text(text)
        return self

    def button(self, name):
        return self.tab.get_by_role("button", name=name)

    def press(self, name):
        self.button(name).click()
        return self

    def submit(self):
        """In any language."""
        self.main.locator("form > .primary").click()
        return self

    def agree(self):
        self.tab.get_by_label("I agree to take part").check()
        return self.press("Start")

    def give(self, answer):
        if isinstance(answer, list):
            self.tab.get_by_label(answer[0], exact=True).check()
        else:
            self.tab.get_by_role("textbox").fill(answer)
        return self

    def answer(self, answers=ANSWERS):
        for answer in answers:
            asked = self.give(answer).tab.get_by_role("heading", level=1).text_content()
            self.press("Continue")
            expect(self.tab.get_by_role("heading", level=1)).not_to_have_text(asked)
        return self

    def take_part(self, answers=ANSWERS, keep=False):
        self.agree().answer(answers)
        if keep:
            self.tab.get_by_label("Keep my answers").check()
        return self.press("Send my answers").sees(SENT)

    def returns_to_the_tab(self):
        """The page then asks the cluster at once, rather than at its next poll."""
        self.tab.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        return self

    def stops_polling(self):
        """So that the page learns of a change only from its next action."""
        self.tab.evaluate("void Object.defineProperty(document, 'hidden', {value: true})")
        return self

    def recap(self):
        return self.sees("Check your answers").main.locator("dd:not(.action)").all_inner_texts()

    def stored(self):
        return self.tab.evaluate("({device: {...localStorage}, tab: {...sessionStorage}})")

    def accessible(self):
        """No violation that axe can find, and nothing wider than the screen."""
        if not self.tab.evaluate("'axe' in window"):
            self.tab.evaluate(AXE.read_text())
        assert self.tab.evaluate(_VIOLATIONS, _STANDARDS) == []
        assert self.tab.evaluate("document.documentElement.scrollWidth") == self.tab.viewport_size["width"]
        return self
