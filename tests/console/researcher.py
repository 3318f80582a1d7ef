"""A person at the console who has a keyboard and no mouse."""

import os
import re
from pathlib import Path

from playwright.sync_api import expect

from tests.web.page.respondent import Respondent

# Set it to a folder, to look at every screen.
SCREENSHOTS = os.environ.get("SCREENSHOTS")

# A REDCap data dictionary.
MADE_UP = (
    "Variable / Field Name,Form Name,Section Header,Field Type,Field Label,"
    '"Choices, Calculations, OR Slider Labels",Field Note,Text Validation Type OR Show Slider Number,'
    "Text Validation Min,Text Validation Max,Identifier?,"
    "Branching Logic (Show field only if...),Required Field?\n"
    "record_id,Intro,,text,Record,,,,,,,,\n"
    "USborn,Intro,,yesno,Were you born here?,,,,,,,,y\n"
    'Gender1,Intro,,radio,What is your gender?,"1, Man | 2, Woman | 3, Another",,,,,,,y\n'
    "Citizen,Intro,,yesno,Are you a citizen?,,,,,,,,\n"
    "remarks,Intro,,notes,Anything else?,,,,,,,,\n"
    "visits,Later,,yesno,Did you see a doctor?,,,,,,,,\n"
)

_MOST_STOPS = 100
_STOPS_TO = """(target) => {
  const stops = [...document.querySelectorAll("a, button, input, select, textarea, summary, [tabindex]")]
    .filter((each) => each.checkVisibility() && (each.tabIndex >= 0 || each === document.activeElement));
  if (!stops.includes(target)) throw Error(`not a stop: ${target.outerHTML}`);
  return stops.indexOf(target) - stops.indexOf(document.activeElement);
}"""


class Researcher(Respondent):
    seen = 0

    def reach(self, target):
        """By Tab alone, so that whatever the keyboard cannot get to fails."""
        expect(target.first).to_be_visible()
        element = target.first.element_handle()
        for attempt in range(_MOST_STOPS):
            if not (stops := element.evaluate(_STOPS_TO)):
                return self
            # Only an estimate, as a group of radio buttons is one stop.
            for _ in range(1 if attempt else abs(stops)):
                self.tab.keyboard.press("Tab" if stops > 0 else "Shift+Tab")
        raise AssertionError(f"Tab does not reach {target}")

    def _enter(self, target):
        self.reach(target).tab.keyboard.press("Enter")
        return self

    def go(self, name):
        return self._enter(self.tab.get_by_role("link", name=name, exact=True))

    def press(self, name):
        return self._enter(self.tab.get_by_role("button", name=name, exact=True))

    def unfold(self, name):
        return self._enter(self.tab.locator("summary", has_text=name))

    def type(self, label, text):
        self.reach(self.tab.get_by_label(label, exact=True)).tab.keyboard.press("Control+a")
        self.tab.keyboard.insert_text(text)
        return self

    def tick(self, name, group=None):
        within = self.tab.get_by_role("group", name=group) if group else self.tab
        box = within.get_by_role("checkbox", name=re.compile(rf"^{re.escape(name)}\b"))
        self.reach(box).tab.keyboard.press("Space")
        expect(box.first).to_be_checked()
        return self

    def choose(self, label, value):
        select = self.tab.get_by_label(label, exact=True)
        self.reach(select)
        for _ in range(
            select.evaluate("(e, value) => [...e.options].findIndex(o => o.value == value)", value)
        ):
            self.tab.keyboard.press("ArrowDown")
        expect(select).to_have_value(value)
        return self

    def upload(self, label, path):
        with self.tab.expect_file_chooser() as chooser:
            self.reach(self.tab.get_by_label(label)).tab.keyboard.press("Space")
        chooser.value.set_files(path)
        return self

    def download(self, name):
        with self.tab.expect_download() as started:
            self.go(name)
        return started.value.path().read_bytes()

    def at(self, heading, patience=None):
        """Each screen is held to axe's rules as it is seen."""
        expect(self.tab.get_by_role("heading", level=1)).to_have_text(heading, timeout=patience)
        self.tab.wait_for_load_state()
        self.seen += 1
        if SCREENSHOTS:
            name = re.sub(r"\W+", "-", self.tab.title().removesuffix(" · tglm"))
            self.tab.screenshot(
                path=Path(SCREENSHOTS, f"{self.seen:02}-{name}.png"), full_page=True, caret="initial"
            )
        return self.accessible()
